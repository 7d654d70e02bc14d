"""Jolly-Seber in the superpopulation form: each of N animals enters the population at some occasion."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from secrjax.openpop.models.family import Family, Observations, Real, Slot, Transitions, matrix


@dataclass(frozen=True)
class JollySeber(Family):
    """The states are alive, dead and yet to enter."""

    title = "Jolly-Seber"
    entry = True

    @property
    def slots(self) -> tuple[Slot, ...]:
        return (
            Slot("phi", "interval", 0.6, per_time=True),
            Slot("p", "occasion", 0.5),
            Slot("pent", "occasion", 0.3, skip=1, shares=True),
        )

    def entrants(self, real: Real) -> Float[Array, "profile class step"]:
        """In proportion to the numbers that are first present at each occasion."""
        return jax.nn.softmax(real["pent"], axis=-1)

    def transitions(self, real: Real) -> Transitions:
        phi, entrants = real["phi"] ** real["time"], self.entrants(real)
        later = entrants @ jnp.tri(entrants.shape[-1], k=-1)
        waiting = jnp.where(entrants + later == 0, 1, entrants + later)
        return matrix([phi, 1 - phi, 0], [0, 1, 0], [entrants / waiting, 0, later / waiting])

    def observations(self, real: Real) -> Observations:
        return matrix([1 - real["p"], real["p"]], [1, 0], [1, 0])
