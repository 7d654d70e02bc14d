"""Marks that are seen but not always read."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from secrjax.design.links import Link

ByPair = Float[Array, "pair cell"]
_SUREST = 1 - 1e-15


class Identification(eqx.Module):
    """The design of `pID` for each pair of a block, of which only some are for `sighting`."""

    link: Link = eqx.field(static=True)
    design: Float[Array, "pair coefficient"]
    offset: Float[Array, ""]
    sighting: Bool[Array, " pair"]

    def chances(self, values: Array) -> Float[Array, " pair"]:
        """q, the chance that a mark is read. An animal in the hand is always identified."""
        return jnp.where(self.sighting, self.link.traced_inverse(self.design @ values + self.offset), 1)


def identified(hazard: ByPair, read: Float[Array, " pair"], binary_effort: Array | None) -> ByPair:
    """The hazard of being identified: q h in a count, and that of the chance q (1 - exp(-h)) otherwise.

    `binary_effort` is that of each pair that sights by proximity, and 0 for the rest.
    """
    counted = read[:, None] * hazard
    if binary_effort is None:
        return counted
    binary = binary_effort[:, None] > 0
    effort = jnp.where(binary, binary_effort[:, None], 1)
    chance = -_SUREST * read[:, None] * jnp.expm1(-effort * hazard)
    return jnp.where(binary, -jnp.log1p(-chance) / effort, counted)


def sighted(hazard: ByPair, binary_effort: Array | None) -> ByPair:
    """e: the hazard for one unit of effort in a count, and the chance of a sighting otherwise."""
    if binary_effort is None:
        return hazard
    return jnp.where(binary_effort[:, None] > 0, -jnp.expm1(-binary_effort[:, None] * hazard), hazard)
