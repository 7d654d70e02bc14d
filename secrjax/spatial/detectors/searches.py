"""Area and line searches (Royle and Young 2008; Efford 2011): arithmetic on the device.

An animal centred at x leaves finds at u with the intensity lambda0 f(|u - x|) / C. A detector's hazard is
the integral of that over its shape, which `rings.py` has made a weighted sum.
"""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from secrjax.spatial.detectors.extents import extents
from secrjax.spatial.detectors.rings import TILE, Strips
from secrjax.spatial.model.detection_functions import DetectionFunction, HalfNormal
from secrjax.spatial.model.distances import squared_gaps
from secrjax.spatial.model.numerics import log_floor
from secrjax.spatial.plain.likelihood import Block, ByAnimal, ByPair


class Finds(eqx.Module):
    """Where each detection was made. A detector's pairs lie in its *slots*, so that they share its strips."""

    xy: Float[Array, "2 detection"]
    pair_in_slot: Int[Array, "detector slot"]
    slot: Int[Array, " pair"]


class Searched(eqx.Module):
    """The shapes of one layout. Coordinates are about its centre."""

    strips: Strips
    cells: Float[Array, "2 cell"]
    is_shape: Bool[Array, " detector"]
    is_area: Bool[Array, " detector"]

    def hazards(self, function: DetectionFunction, block: Block, finds: Finds, real: list[Array]) -> ByPair:
        """lambda0 I / C"""
        strips = self.strips
        log_values = function.log_value(jnp.square(strips.radii.ravel()), *real) - self._log_extent(
            function, block, real
        )
        values = jnp.exp(jnp.maximum(log_values, log_floor(log_values))).reshape(-1, *strips.radii.shape)
        own = values[finds.pair_in_slot].transpose(0, 2, 1, 3)[strips.detector, strips.panel]
        shape = len(self.is_shape), -(-len(strips.place) // TILE), own.shape[1], TILE
        sums = (
            jnp.zeros(shape)
            .at[strips.detector, strips.tile]
            .add(jnp.einsum("slj,sjc->slc", own, strips.weights))
        )
        hazard = sums[block.detector, :, finds.slot].reshape(len(values), -1)[:, strips.place]
        return jnp.where(hazard < 0, 0, hazard) + math.exp(log_floor(hazard))

    def log_intensities(
        self, function: DetectionFunction, block: Block, finds: Finds, real: list[Array]
    ) -> ByAnimal:
        """Σ log(lambda0 f / C) over finds: each one's hazard times its position's density. I cancels."""
        pair = block.detections.pair
        is_find, own = self.is_shape[block.detector[pair], None], [one[pair] for one in real]
        log_extent = self._log_extent(function, block, real)[pair]
        if not isinstance(function, HalfNormal):
            log_values = function.log_value(squared_gaps(finds.xy, self.cells), *own)
            return block.by_animal(jnp.where(is_find, log_values - log_extent, 0))
        # Squared distances from an animal's finds sum to that from their mean, and their spread about it.
        weight = jnp.where(is_find, 0.5 / own[1] ** 2, 0)
        total, moment = jnp.hsplit(block.by_animal(jnp.hstack([weight, weight * finds.xy.T])), np.array([1]))
        mean = moment / jnp.where(total > 0, total, 1)
        spread = ((finds.xy.T - mean[block.detections.animal]) ** 2).sum(axis=1, keepdims=True)
        constant = block.by_animal(jnp.where(is_find, jnp.log(own[0]) - log_extent - weight * spread, 0))
        return constant - total * squared_gaps(mean.T, self.cells)

    def _log_extent(
        self, function: DetectionFunction, block: Block, real: list[Array]
    ) -> Float[Array, "pair 1"]:
        line, plane = extents(function, *real)
        searched = (self.is_shape[block.detector] & block.effort.any(axis=0))[:, None]
        return jnp.log(jnp.where(searched, jnp.where(self.is_area[block.detector, None], plane, line), 1))
