"""The spatial log likelihood as a sum of terms, from the logs of its integrals over the mask.

A *target* is one integral. Target 0 is padding; then each block of animals has the integral of being
seen at all, that of density alone, and one for each history.
"""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import NDArray
from scipy.special import gammaln

from secrjax.estimation.objective import Core
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.terms.histories import log_mixed
from secrjax.spatial.terms.number_caught import log_number_caught

SEEN, MASS, FIRST_HISTORY = 0, 1, 2
"""The places of a block's targets."""


class Assembly(eqx.Module):
    """Puts the integrals together. A *unit* is the animals of one session that share their predictors.

    What is the same in every cell of a unit (its level of density, its class weights) enters here,
    so that sessions can share their integrals.
    """

    form: str = eqx.field(static=True)
    constant: Float[Array, ""]
    weight: Float[Array, " animal"]
    animal_constant: Float[Array, " animal"]
    unit: Int[Array, " animal"]
    history: Int[Array, "animal class"]
    present: Bool[Array, " unit"]
    count: Float[Array, " unit"]
    seen: Int[Array, "unit class"]
    mass: Int[Array, " unit"]
    level: Float[Array, "unit coefficient"]
    level_offset: Float[Array, " unit"]
    logits: Float[Array, "unit class coefficient"]
    logit_offset: Float[Array, " class"]

    @classmethod
    def of(cls, catch: Catch, form: str, history: NDArray[np.int32], seen: NDArray[np.int32]) -> "Assembly":
        """`history` and `seen` are targets, by animal or unit, and class."""
        design, count = catch.design, catch.count
        arrays: dict[str, Any] = {
            "constant": np.float64(
                catch.log_multinomial - (0 if form == "conditional" else gammaln(count + 1).sum())
            ),
            "weight": np.ones(len(catch.unit)),
            "animal_constant": catch.animal_constant,
            "unit": catch.unit.astype(np.int32),
            "history": history,
            "present": np.ones(len(count), bool),
            "count": count,
            "seen": seen,
            "mass": seen[:, 0] + np.int32(MASS) if form == "binomial" else seen[:, 0],
            "level": design.level,
            "level_offset": np.full(len(count), design.parameters["D"].offset),
            "logits": design.logits,
            "logit_offset": design.logit_offset,
        }
        return cls(form, **arrays)

    def log_probabilities(self, logs: Float[Array, " target"], values: Array) -> tuple[Array, Array, Array]:
        """log P of each animal, and log λ and log N of each unit."""
        level = self.level @ values + self.level_offset
        log_class = jax.nn.log_softmax(self.logits @ values + self.logit_offset)
        animal = log_mixed(logs[self.history], log_class[self.unit], self.history > 0)
        return (
            jnp.where(self.weight > 0, level[self.unit] + animal, 0),
            jnp.where(self.present, level + log_mixed(logs[self.seen], log_class), 0),
            jnp.where(self.present, level + logs[self.mass], 1),
        )

    def log_likelihood(self, logs: Float[Array, " target"], values: Array) -> Float[Array, ""]:
        animal, log_seen, log_size = self.log_probabilities(logs, values)
        histories = self.weight @ (animal + self.animal_constant)
        numbers = jnp.where(
            self.present, log_number_caught(self.form, self.count, log_seen, log_size), 0
        ).sum()
        return self.constant + histories + numbers


class SpatialCore(Core):
    """The whole likelihood as one pure function; an engine supplies `logs`."""

    assembly: Assembly

    @abstractmethod
    def logs(self, values: Float[Array, " coefficient"]) -> Float[Array, " target"]: ...

    def assembled(self, logs: Float[Array, " target"], values: Array) -> Float[Array, ""]:
        """The sum of all the terms."""
        return self.assembly.log_likelihood(logs, values)

    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]:
        this = jax.tree.map(jnp.asarray, self)
        return this.assembled(this.logs(values), values)

    def log_terms(self, values: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        this = jax.tree.map(jnp.asarray, self)
        animal, seen, _ = this.assembly.log_probabilities(this.logs(values), values)
        return animal - seen[this.assembly.unit] + this.assembly.animal_constant

    def admits(self, values: Float[Array, " coefficient"]) -> Bool[Array, ""]:
        """A binomial population holds at least the animals that were caught."""
        if self.assembly.form != "binomial":
            return super().admits(values)
        this = jax.tree.map(jnp.asarray, self)
        log_size = this.assembly.log_probabilities(this.logs(values), values)[2]
        return (jnp.exp(log_size) >= this.assembly.count).all()
