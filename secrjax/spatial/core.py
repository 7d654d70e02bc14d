"""The spatial log likelihood (Borchers and Efford 2008), from the integrals over the mask."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from secrjax.inference.problem import Core
from secrjax.spatial.kernel import LOG_ZERO, Chunks, Kernel, Work, each, log_integrals, select

_MOST_KEPT = 2_000_000
"""Cells times pairs and slots, above which a derivative recomputes each item and keeps none."""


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

    def log_probabilities(self, logs: Float[Array, " target"], values: Array) -> tuple[Array, Array, Array]:
        """log P of each animal, and log λ and log N of each unit."""
        level = self.level @ values + self.level_offset
        if len(self.logit_offset) == 1:
            animal, seen = logs[self.history[:, 0]], logs[self.seen[:, 0]]
        else:
            log_class = jax.nn.log_softmax(self.logits @ values + self.logit_offset)
            possible = jnp.where(self.history > 0, logs[self.history], LOG_ZERO)
            animal = jax.nn.logsumexp(log_class[self.unit] + possible, axis=1)
            seen = jax.nn.logsumexp(log_class + logs[self.seen], axis=1)
        animal = jnp.where(self.weight > 0, level[self.unit] + animal, 0)
        return (
            animal,
            jnp.where(self.present, level + seen, 0),
            jnp.where(self.present, level + logs[self.mass], 1),
        )

    def log_likelihood(self, logs: Float[Array, " target"], values: Array) -> Float[Array, ""]:
        """Σ log(P / λ) plus the log probability of n, whose -log n! is in `constant`."""
        animal, log_seen, log_size = self.log_probabilities(logs, values)
        n = self.count
        if self.form == "conditional":
            counts = -n * log_seen
        elif self.form == "poisson":
            counts = -jnp.exp(log_seen)
        else:
            size = jnp.exp(log_size)
            missed = jnp.log(-jnp.expm1(jnp.minimum(log_seen - log_size, -1e-15)))
            choices = gammaln(size + 1) - gammaln(jnp.maximum(size - n + 1, 0))
            counts = choices - n * log_size + (size - n) * missed
        return (
            self.constant
            + self.weight @ (animal + self.animal_constant)
            + jnp.where(self.present, counts, 0).sum()
        )


def assemble(assembly: Assembly, logs: Array, values: Array) -> tuple[Array, tuple[Array, Array]]:
    """The log likelihood, and its gradients with respect to the log integrals and the coefficients."""
    return jax.value_and_grad(assembly.log_likelihood, (0, 1))(logs, values)


def assemble_hessian(assembly: Assembly, logs: Array, values: Array, slopes: Array) -> Array:
    """The Hessian, were the log integrals linear in the coefficients with these slopes."""
    return jax.hessian(lambda step: assembly.log_likelihood(logs + slopes @ step, values + step))(0 * values)


class SpatialCore(Core):
    """The whole likelihood as one pure function. `Tiled` computes the same in separate passes.

    `targets` is zeros, one for each; target 0 is padding.
    """

    kernel: Kernel
    chunks: Chunks
    row: Int[Array, "chunk pair"]
    target: Int[Array, "chunk slot"]
    work: Work
    assembly: Assembly
    design: Float[Array, "row parameter coefficient"]
    offset: Float[Array, " parameter"]
    density: Float[Array, "column coefficient"]
    targets: Float[Array, " target"]

    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]:
        this = jax.tree.map(jnp.asarray, self)
        return this.assembly.log_likelihood(this._logs(values), values)

    def log_terms(self, values: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        this = jax.tree.map(jnp.asarray, self)
        animal, seen, _ = this.assembly.log_probabilities(this._logs(values), values)
        return animal - seen[this.assembly.unit] + this.assembly.animal_constant

    def _logs(self, values: Array) -> Float[Array, " target"]:
        linked, density, tiles = self.design @ values + self.offset, self.density @ values, self.work.tiles

        def one(item: Array) -> Array:
            chunk, row = select((self.chunks, self.row), item[1])
            return log_integrals(self.kernel, select(tiles, item[0]), chunk, linked[row].T, density)

        batch: Callable[[Array], Array] = partial(each, one)
        if (
            self.work.items[..., 0].size * tiles.xy.shape[-1] * (self.row.shape[1] + self.target.shape[1])
            > _MOST_KEPT
        ):
            batch = jax.checkpoint(batch, prevent_cse=False)
        pieces = jax.lax.map(batch, self.work.items).ravel()
        target = self.target[self.work.items[..., 1]].ravel()
        peak = (self.targets + LOG_ZERO).at[target].max(jax.lax.stop_gradient(pieces))
        total = self.targets.at[target].add(jnp.exp(pieces - peak[target]))
        return peak + jnp.log(jnp.where(total == 0, 1, total))
