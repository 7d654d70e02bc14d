"""The plain likelihood, piece by piece: arithmetic for the device.

A *part* is one tile of cells with the detectors and the animals of one block that matter there. A
*source* is a detector with one set of real parameters and one effort, and a *sum* is any weighted sum
of the sources' hazards that a history needs. A *piece* is a few parts, stacked until they fill one shape:
each of its rows runs over the cells of its own part's tile.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.model.landscape.expansion import Expansion, squared
from secrjax.spatial.model.numerics import LOG_ZERO, log_detected, log_floor
from secrjax.spatial.terms.assembly import SpatialCore

PARTS = 4
"""The most in a piece."""

Values = Float[Array, " coefficient"]


class Piece(eqx.Module):
    """`route` is each source's row of the table of distances, and `row` that of the detection design.

    Its first `PARTS` slots are each part's unseen animal, and the rest are histories; that of density
    alone is one with no hazard and no detection. `own` marks each slot's
    total hazard, and `part` its part. `rivals` counts an animal's captures against each sum, where detectors
    compete.
    """

    tile: Int[Array, " part"]
    route: Int[Array, " source"]
    row: Int[Array, " source"]
    log_effort: Float[Array, " source"]
    effort: Float[Array, "sum source"]
    count: Float[Array, "animal source"]
    rivals: Float[Array, "animal sum"]
    own: Float[Array, "slot sum"]
    part: Float[Array, "slot part"]
    target: Int[Array, " slot"]


class RoutedCore(SpatialCore):
    """The tiles are those of all surfaces, and `pieces` are stacked. `targets` is zeros, one for each."""

    kernel: Kernel
    distances: Expansion
    log_area: Float[Array, "tile cell"]
    density: Float[Array, "tile column cell"]
    pieces: Piece
    design: Float[Array, "row parameter coefficient"]
    offset: Float[Array, " parameter"]
    targets: Float[Array, " target"]

    def log_chances(
        self, piece: Piece, table: Float[Array, "term route cell"], weights: Array, values: Values
    ) -> Float[Array, "slot cell"]:
        """log p·, and each log Pr(history)."""
        kernel = self.kernel
        real = kernel.real((self.design[piece.row] @ values + self.offset).T[..., None])
        hazard, remainder = kernel.hazard(squared(table[:, piece.route], weights), real)
        floor = math.exp(log_floor(hazard))
        sums = piece.effort @ hazard + floor
        terms = kernel.detector.log_term(hazard, piece.log_effort[:, None]) + remainder
        histories = piece.count @ terms - piece.own[PARTS:] @ sums
        if kernel.detector.competing:
            histories += piece.rivals @ kernel.detector.log_rivalry(sums)
        return jnp.vstack([log_detected(piece.own[:PARTS] @ sums + floor), histories])

    def log_mass(self, piece: Piece, values: Values) -> Float[Array, "slot cell"]:
        log_density = values[: self.density.shape[1]] @ self.density[piece.tile]
        return piece.part @ (self.log_area[piece.tile] + log_density)

    def integrals(self, piece: Piece, table: Array, weights: Array, values: Values) -> Float[Array, " slot"]:
        integrands = self.log_chances(piece, table, weights, values) + self.log_mass(piece, values)
        return jax.nn.logsumexp(integrands, axis=1)

    def logs(self, values: Values) -> Float[Array, " target"]:
        table, weights = self.distances.at(values)
        integrals = jax.checkpoint(lambda piece: self.integrals(piece, table, weights, values))
        parts, target = jax.lax.map(integrals, self.pieces).ravel(), self.pieces.target.ravel()
        count = len(self.targets)
        peak = jnp.maximum(jax.ops.segment_max(jax.lax.stop_gradient(parts), target, count), LOG_ZERO)
        sums = jax.ops.segment_sum(jnp.exp(parts - peak[target]), target, count)
        return jnp.where(jnp.arange(count) > 0, peak + jnp.log(jnp.where(sums == 0, 1, sums)), 0)
