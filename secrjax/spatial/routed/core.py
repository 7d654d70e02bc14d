"""The plain likelihood, piece by piece: arithmetic for the device.

A *piece* is one tile of cells with the detectors and the animals of one block that matter there. A
*source* is a detector with one set of real parameters and one effort, and a *sum* is any weighted sum
of the sources' hazards that a history needs.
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

Values = Float[Array, " coefficient"]


class Piece(eqx.Module):
    """`route` is each source's row of the table of distances, and `row` that of the detection design.

    The first sum is an unseen animal's total hazard, and `own` marks each animal's. `rivals` counts its
    captures against each sum, where detectors compete. The first target is that of being seen.
    """

    tile: Int[Array, ""]
    route: Int[Array, " source"]
    row: Int[Array, " source"]
    log_effort: Float[Array, " source"]
    effort: Float[Array, "sum source"]
    count: Float[Array, "animal source"]
    own: Float[Array, "animal sum"]
    rivals: Float[Array, "animal sum"]
    target: Int[Array, " slot"]


class Cells(eqx.Module):
    """The tiles of all surfaces; and for each block and tile of its surface, the target of density alone."""

    log_area: Float[Array, "tile cell"]
    design: Float[Array, "tile column cell"]
    mass_tile: Int[Array, " part"]
    mass_target: Int[Array, " part"]

    def log_mass(self, tile: Array | slice, values: Values) -> Array:
        return self.log_area[tile] + values[: self.design.shape[1]] @ self.design[tile]


class RoutedCore(SpatialCore):
    """`pieces` are stacked along a first axis. `targets` is zeros, one for each."""

    kernel: Kernel
    distances: Expansion
    cells: Cells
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
        total = piece.effort @ hazard + math.exp(log_floor(hazard))
        terms = kernel.detector.log_term(hazard, piece.log_effort[:, None]) + remainder
        histories = piece.count @ terms - piece.own @ total
        if kernel.detector.competing:
            histories += piece.rivals @ kernel.detector.log_rivalry(total)
        return jnp.vstack([log_detected(total[0]), histories])

    def logs(self, values: Values) -> Float[Array, " target"]:
        table, weights = self.distances.at(values)

        def integrals(piece: Piece) -> Float[Array, " slot"]:
            integrands = self.log_chances(piece, table, weights, values)
            return jax.nn.logsumexp(integrands + self.cells.log_mass(piece.tile, values), axis=1)

        cells, count = self.cells, len(self.targets)
        masses = jax.nn.logsumexp(cells.log_mass(slice(None), values), axis=1)[cells.mass_tile]
        parts = jnp.append(jax.lax.map(jax.checkpoint(integrals), self.pieces), masses)
        target = jnp.append(self.pieces.target, cells.mass_target)
        peak = jnp.maximum(jax.ops.segment_max(jax.lax.stop_gradient(parts), target, count), LOG_ZERO)
        sums = jax.ops.segment_sum(jnp.exp(parts - peak[target]), target, count)
        return jnp.where(jnp.arange(count) > 0, peak + jnp.log(jnp.where(sums == 0, 1, sums)), 0)
