"""Detectors of any types side by side, and microphones: arithmetic on the device.

Given the centre, an occasion has the probability exp(-H) times a term for each detection. For every type
that term is the detection's intensity times (exp(R) - 1) / R, where R is the hazard of all the detectors
at which this animal could not also have been recorded:

    count, polygon, transect            R = 0
    proximity, capped, any binomial     R = the detector's own hazard
    multi, polygonX, transectX          R = the hazard of all the detectors of that type
"""

from functools import reduce
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from secrjax.spatial.detectors.searches import Finds, Searched
from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.model.numerics import log, log1p, log_detected
from secrjax.spatial.model.signals import SignalStrength
from secrjax.spatial.plain.likelihood import (
    Block,
    ByAnimal,
    ByPair,
    Exposure,
    Ground,
    Hazards,
    Points,
    Values,
)

FULLEST = 1 - 1e-9
"""The chance at a capped detector is held below this, as its approximation can pass 1."""


class Contests(eqx.Module):
    """The efforts of each set of rivals, the first of which is empty; and each detection's set."""

    effort: Float[Array, "contest pair"]
    of_detection: Int[Array, " detection"]


class Caps(eqx.Module):
    """Each pair's effort if it is capped, else 0; and the level of density, as `level @ values + offset`."""

    effort: Float[Array, " pair"]
    level: Float[Array, " coefficient"]
    offset: Float[Array, ""]


class Records(eqx.Module):
    """What a block needs besides its detections. A part is absent if no detector has a use for it.

    `lone_effort` is that of a detection at a binomial detector, and otherwise 0.
    """

    contests: Contests | None
    lone_effort: Float[Array, " detection"] | None
    finds: Finds | None
    caps: Caps | None
    signal: Float[Array, " detection"] | None


class Assortment(Exposure):
    """`competitors` fill the capped detectors. They live in the fitted mask, whatever cells `points` have."""

    points: Exposure | None
    searched: Searched | None
    competitors: Ground | None

    def hazards(
        self, kernel: Kernel, block: Block, real: list[Array], values: Values
    ) -> tuple[ByPair, ByPair]:
        records: Records = block.records
        if self.points is not None:
            hazard, remainder = self.points.hazards(kernel, block, real, values)
        if records.caps is not None:
            chance = jnp.minimum(hazard * self.openness(kernel, block, real, values), FULLEST)
            hazard = jnp.where(records.caps.effort[:, None] > 0, -log1p(-chance), hazard)
        if self.searched is None or records.finds is None:
            return hazard, remainder
        searched = self.searched.hazards(kernel.detectfn, block, records.finds, real)
        if self.points is None:
            return searched, jnp.zeros_like(searched)
        return jnp.where(self.searched.is_shape[block.detector, None], searched, hazard), remainder

    def openness(
        self, kernel: Kernel, block: Block, real: list[Array], values: Values
    ) -> Float[Array, "pair 1"]:
        """effort × (1 - exp(-Λ)) / Λ, where Λ = Σ a D h is how many animals are expected to come."""
        caps, ground = block.records.caps, cast(Ground, self.competitors)
        mass = jnp.exp(ground.log_mass(values) + caps.level @ values + caps.offset)
        effort = jnp.where(caps.effort > 0, caps.effort, 1)
        visits = effort * (ground.exposure.hazards(kernel, block, real, values)[0] @ mass)
        return (effort * jnp.exp(log_exprel(visits) - visits))[:, None]

    def log_detections(
        self, kernel: Kernel, block: Block, real: list[Array], values: Values, hazards: Hazards
    ) -> ByAnimal:
        records: Records = block.records
        found, hazard = block.detections, hazards.hazard
        by_detection, by_animal = [], []
        if self.points is not None:
            at_point = True if self.searched is None else ~self.searched.is_shape[block.detector, None]
            by_detection.append(jnp.where(at_point, log(hazard) + hazards.remainder, 0)[found.pair])
        if self.searched is not None and records.finds is not None:
            by_animal.append(self.searched.log_intensities(kernel.detectfn, block, records.finds, real))
        if records.lone_effort is not None:
            effort = records.lone_effort[:, None]
            by_detection.append(
                log_exprel(effort * hazard[found.pair]) + jnp.log(jnp.where(effort > 0, effort, 1))
            )
        if (contests := records.contests) is not None:
            won = block.by_animal(
                jax.nn.one_hot(contests.of_detection, len(contests.effort), dtype=hazard.dtype)
            )
            by_animal.append(won @ log_exprel(contests.effort @ hazard))
        if by_detection:
            by_animal.append(block.by_animal(reduce(jnp.add, by_detection)))
        return reduce(jnp.add, by_animal)


class Microphones(Points):
    """The density of the signal received takes the place of the chance of a miss, which is exp(-hazard)."""

    def log_detections(
        self, kernel: Kernel, block: Block, real: list[Array], values: Values, hazards: Hazards
    ) -> ByAnimal:
        function, pair = cast(SignalStrength, kernel.detectfn), block.detections.pair
        squared = self.distances.squared(values)[block.detector[pair]]
        density = function.log_density(block.records.signal[:, None], squared, *(one[pair] for one in real))
        return block.by_animal(density + hazards.hazard[pair])


def log_exprel(total: Array) -> Array:
    """log((exp(R) - 1) / R), with derivatives that stay right as R goes to 0."""
    small = total < 1e-3
    safe = jnp.where(small, 1, total)
    return jnp.where(small, total * (1 / 2 + total / 24), safe + log_detected(safe) - log(safe))
