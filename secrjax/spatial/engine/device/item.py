"""One item's integrands, with their first and second derivatives.

    fields = weights @ hazards          totals = tables @ fields
    log Pr(history) = Σ terms - total survived + Σ rivalry(total of an occasion of capture)
    p· = 1 - exp(-total unseen)

The detection function and the detector are differentiated by JAX, pair by pair. The rest is linear but for
two functions of the totals, and its derivatives are written out, so that every direction shares the hazards.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from secrjax.spatial.engine.device.arrays import Chunks, Point, Tiles, over_pairs, select, take, transposed
from secrjax.spatial.engine.device.features import Features, Side, combined
from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.model.numerics import log, log_floor

Both = tuple[Float[Array, "slot cell"], Float[Array, "seen cell"]]
"""For the histories, and for being seen. They stay apart, as a loop that joined them would be slow."""


class Item:
    """A tile against a chunk. Its `targets` are the chunk's histories, and then those of being seen."""

    def __init__(self, kernel: Kernel, tiles: Tiles, chunks: Chunks, point: Point, item: Array) -> None:
        self.tile, self.chunk = tile, chunk = select(tiles, item[0]), select(chunks, item[1])
        self.targets, self._slots = jnp.concatenate([chunk.target, chunk.seen]), len(chunk.target)
        # The tables have a spare slot (see `over_pairs`). Any more terms than pairs are padding.
        terms, caught = (
            table[: self._slots + 1].astype(tile.xy.dtype)
            for table in (chunk.terms[:, : len(chunk.near.row)], chunk.caught)
        )
        self._terms, self._caught = terms[: self._slots], caught[: self._slots]
        self._tables = jnp.concatenate([chunk.survived, chunk.unseen, chunk.sums])
        self.sides = [
            Side(kernel, chunk.near, tile.xy, point.linked, self._terms.shape[1], chunk.log_effort, None)
        ]
        if len(chunk.far.row):
            xy, spread = _far_points(point, tile.xy, chunk.half)
            self.sides.append(Side(kernel, chunk.far, xy, point.linked, 0, chunk.log_effort, spread))
        own = [side.features for side in self.sides]
        # Interpolated hazards can sum to a little less than nothing.
        totals = jnp.maximum(self._totals(own), 0)
        _, unseen, sums = self._parts(totals)
        log_area = (
            tile.log_area + point.density @ tile.design
            if len(point.density) and not tile.nodes
            else tile.log_area
        )
        self._logs = over_pairs(terms, own[0][1]) - totals[: len(terms)] + log_area
        self._rivalry = _rivalry(sums)
        if len(sums):
            self._logs += caught @ self._rivalry[0]
        self.logs = self._logs[: self._slots]
        self.seen = math.exp(log_floor(unseen)) - jnp.expm1(-unseen)
        self._top = lax.stop_gradient(log_area).max()
        self._mass = jnp.exp(log_area - self._top) * tile.sign

    def integrals(self) -> tuple[Float[Array, " target"], Float[Array, " target"]]:
        """Each is `exp(first) × second`."""
        peak = lax.stop_gradient(self._logs).max(axis=1)[: self._slots]
        return (
            jnp.concatenate([peak, jnp.full(len(self.seen), self._top)]),
            jnp.concatenate([jnp.exp(self.logs - peak[:, None]) @ self.tile.sign, self.seen @ self._mass]),
        )

    def shares(self, logs: Array) -> Both:
        """Each cell's share of integrals that have these `logs` over the whole mask."""
        return self._relative(logs, self.seen)

    def _weighted(self, weights: Array, own: Both) -> Both:
        return weights[: self._slots, None] * own[0], weights[self._slots :, None] * own[1]

    def summed(self, weights: Array, own: Both) -> Float[Array, " cell"]:
        return weights[: self._slots] @ own[0] + weights[self._slots :] @ own[1]

    def gradient(self, logs: Array, weights: Array) -> list[Float[Array, "pair parameter"]]:
        """That of Σ weight × integral / exp(logs), for each side."""
        by_feature = self._back(self._weighted(weights, self._slopes(logs)))[0]
        return [side.gradient(own) for side, own in zip(self.sides, by_feature, strict=True)]

    def curvature(
        self, logs: Array, weights: Array, directions: Float[Array, "row direction parameter"], count: Array
    ) -> tuple[Array, Array, Array]:
        """Along the first `count` directions of the detection parameters.

        The slopes of the log integrals, by target; the second derivatives of Σ weight × integral /
        exp(logs); and those of it with each cell's log area.
        """
        slopes, slots = self._slopes(logs), self._slots
        weighted = self._weighted(weights, slopes)
        by_feature, by_rivalry = self._back(weighted)
        first, seconds = zip(*map(Side.derivatives, self.sides, by_feature), strict=True)
        moves = [take(directions, side.pairs.row) for side in self.sides]

        def tangent(number: Array, stack: Array) -> Array:
            own = [
                lax.dynamic_index_in_dim(one, number, 1, False, allow_negative_indices=False) for one in moves
            ]
            moved = list(map(combined, first, own))
            totals = self._totals(moved)
            survived, _, sums = self._parts(totals)
            histories = over_pairs(self._terms, moved[0][1]) - survived
            if len(sums):
                histories += self._caught @ (self._rivalry[1] * sums)
            rows = jnp.concatenate([histories, totals[slots:]])
            return lax.dynamic_update_index_in_dim(stack, rows, number, 0, allow_negative_indices=False)

        empty = jnp.zeros((directions.shape[1], len(self._tables), len(self._mass)), logs.dtype)
        stack = lax.fori_loop(0, count, tangent, empty)
        bends = jnp.concatenate([weighted[0], -weighted[1], by_rivalry * self._rivalry[2]])
        left, right = (own.reshape(len(stack), -1) for own in (stack * bends, stack))
        second = lax.dot_general(left, right, (((1,), (1,)), ((), ())))
        for own, move in zip(seconds, moves, strict=True):
            bent = sum(move[..., a, None] * own[a].T[:, None] for a in range(len(own)))
            second += jnp.einsum("kcb,kdb->cd", bent, move)
        parts = stack[:, : len(logs)] * jnp.concatenate(slopes)
        return parts.sum(axis=2).T, second, jnp.einsum("t,ctm->cm", weights, parts)

    def _slopes(self, logs: Array) -> Both:
        """Of each share: in the log probability of a history, or in the total hazard of the unseen."""
        return self._relative(logs, 1 - self.seen)

    def _relative(self, logs: Array, chance: Array) -> Both:
        histories, others = jnp.split(logs[:, None], [self._slots])
        scale = jnp.exp(jnp.minimum(self._top - others, -2 * log_floor(logs)))
        return jnp.exp(self.logs - histories) * self.tile.sign, scale * self._mass * chance

    def _back(self, weighted: Both) -> tuple[list[Features], Array]:
        """From derivatives in what `_slopes` are in, to those in the sides' features and the rivalries."""
        histories, unseen = weighted
        by_rivalry = transposed(self._caught) @ histories
        by_totals = (-histories, unseen, by_rivalry * self._rivalry[1])
        parts = [
            transposed(table) @ own for table, own in zip(self._parts(self._tables), by_totals, strict=True)
        ]
        by_field = sum(parts[1:], parts[0])
        by_hazard = [side.back(by_field) for side in self.sides]
        by_term = [transposed(self._terms) @ histories, *(one[:0] for one in by_hazard[1:])]
        return list(zip(by_hazard, by_term, strict=True)), by_rivalry

    def _totals(self, own: Sequence[Features]) -> Float[Array, "total cell"]:
        fields = [side.fields(hazard) for side, (hazard, _) in zip(self.sides, own, strict=True)]
        return self._tables @ sum(fields[1:], fields[0])

    def _parts(self, totals: Array) -> list[Array]:
        return jnp.split(totals, [self._slots, len(self.targets)])


def _rivalry(total: Array) -> list[Array]:
    """log((1 - exp(-H)) / H) and its two derivatives; by their series where they would cancel."""
    if not len(total):
        return [total] * 3
    small = total < (1e-3 if total.dtype == jnp.float64 else 0.05)
    safe = lax.select(small, jnp.ones_like(total), total)
    caught, inverse = -jnp.expm1(-safe), 1 / safe
    odds = 1 / caught - 1
    exact = log(caught * inverse), odds - inverse, inverse * inverse - odds * (odds + 1)
    series = total * (total / 24 - 0.5), total / 12 - 0.5, jnp.full_like(total, 1 / 12)
    return [lax.select(small, *both) for both in zip(series, exact, strict=True)]


def _far_points(point: Point, cells: Array, half: Array) -> tuple[Array, Float[Array, "point cell"]]:
    """A grid over the patch, and the weights that interpolate from it to the cells."""
    points, count = point.far.points, len(point.far.points)
    unit = jnp.clip(cells / jnp.where(half > 0, half, 1)[:, None], -1, 1)
    east, north = point.far.basis @ jnp.stack([unit**power for power in range(count)], axis=1)
    xy = jnp.stack([jnp.repeat(points, count), jnp.tile(points, count)]) * half[:, None]
    return xy, (east[:, None] * north).reshape(count * count, -1)
