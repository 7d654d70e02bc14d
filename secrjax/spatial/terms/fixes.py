"""The fixes of collared animals, as independent draws from their home ranges.

    F_i(m) = Π_fixes f(distance from the fix to m) / (2π σ²)

`f` is exp(-d² / 2σ²) or exp(-d / σ), so the sum of d² / 2 or of d is all that the fixes need give.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from secrjax.design.links import Link
from secrjax.spatial.terms.histories import log_mixed


class Fixes(eqx.Module):
    """Those of one block of animals. `spread` is that sum, and `power` the power of σ that divides it."""

    link: Link = eqx.field(static=True)
    power: int = eqx.field(static=True)
    design: Float[Array, " coefficient"]
    offset: Float[Array, ""]
    animal: Int[Array, " collar"]
    count: Float[Array, " collar"]
    spread: Float[Array, "collar cell"]

    def log_densities(self, values: Array, animals: int) -> Float[Array, "animal cell"]:
        """log F, which is 0 for an animal without a collar."""
        sigma = self.link.traced_inverse(self.design @ values + self.offset)
        logs = -self.count[:, None] * jnp.log(2 * math.pi * sigma**2) - self.spread / sigma**self.power
        return jax.ops.segment_sum(logs, self.animal, animals)


class Undetected(eqx.Module):
    """The collared animals that have no history, each with its target and that of an animal with no fix.

    Both integrands have the factor 1 - p· where the collars are concurrent.
    """

    present: Bool[Array, " collar"]
    unit: Int[Array, " collar"]
    possible: Bool[Array, "collar class"]
    with_fixes: Int[Array, "collar class"]
    without: Int[Array, "collar class"]

    def log_likelihood(
        self, logs: Float[Array, " target"], log_class: Float[Array, "unit class"]
    ) -> Float[Array, ""]:
        """Σ_i log Σ_m π_m (1 - p·) F_i - log Σ_m π_m (1 - p·), given any known class."""
        above, below = (
            log_mixed(logs[targets], log_class[self.unit], self.possible)
            for targets in (self.with_fixes, self.without)
        )
        return jnp.where(self.present, above - below, 0).sum()
