"""Passes over one worker's items. Each adds up on the device, so what returns does not grow with the mask.

Derivatives are those of Σ weight × integral / exp(logs); with the weights ∂ℓ/∂logs, they are those of ℓ.
Each item is recomputed and differentiated by itself, so memory does not grow with the mask either.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from secrjax.spatial.engine.device.arrays import Chunks, Point, Tiles, Work, add_at, select, take
from secrjax.spatial.engine.device.item import Item
from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.model.numerics import LOG_ZERO

Known = Float[Array, "target 2"]
"""Each target's log integral and its weight."""


class Curvature(NamedTuple):
    """The directions of the detection parameters come first, and then the columns of density.

    The second derivatives among those are `products`; for nodes, they follow from `by_node`.
    """

    slopes: Float[Array, "target direction+column"]
    second: Float[Array, "block direction direction+column"]
    products: Float[Array, "column column"]
    by_node: Float[Array, "tile node"]


def integrate(
    kernel: Kernel, tiles: Tiles, chunks: Chunks, work: Work, point: Point
) -> Float[Array, "target 2"]:
    """Each integral, as `exp(first) × second`."""

    def one(place: Array) -> Any:
        item = Item(kernel, tiles, chunks, point, place)
        return item.targets, *item.integrals()

    def step(number: Array, sums: Array) -> Array:
        targets, peak, total = (part.ravel() for part in each(one, select(work.items, number)))
        if work.items.shape[1] > 1:
            return jnp.stack(added(sums[:, 0], sums[:, 1], targets, peak, total), axis=1)
        # No target is twice in one item, so a CPU need touch only its own.
        old_peak, old_total = take(sums, targets).T
        top = jnp.maximum(old_peak, peak)
        new = jnp.stack([top, old_total * jnp.exp(old_peak - top) + total * jnp.exp(peak - top)], axis=1)
        return sums.at[targets].set(new, mode="promise_in_bounds", wrap_negative_indices=False)

    empty = jnp.broadcast_to(jnp.array([LOG_ZERO, 0], point.linked.dtype), (work.targets, 2))
    return lax.fori_loop(0, work.steps, step, empty)


def added(peaks: Array, totals: Array, targets: Array, peak: Array, total: Array) -> tuple[Array, Array]:
    """Integrals in the form `exp(peak) × total`, with some more pieces of them."""
    top = peaks.at[targets].max(peak, mode="promise_in_bounds", wrap_negative_indices=False)
    return top, add_at(totals * jnp.exp(peaks - top), targets, total * jnp.exp(peak - take(top, targets)))


def pull_back(
    kernel: Kernel, tiles: Tiles, chunks: Chunks, work: Work, point: Point, known: Known
) -> tuple[Float[Array, "row parameter"], Float[Array, " column"]]:
    """The gradient."""

    def one(place: Array) -> Any:
        item = Item(kernel, tiles, chunks, point, place)
        logs, weights = take(known, item.targets).T
        by_pair, by_cell = item.gradient(logs, weights), item.summed(weights, item.shares(logs))
        rows = jnp.concatenate([side.pairs.row for side in item.sides])
        return (rows, jnp.concatenate(by_pair)), (None, item.tile.design @ by_cell)

    return _accumulate(one, work, point, point.linked.shape, point.density.shape)


def curvature(
    kernel: Kernel,
    tiles: Tiles,
    chunks: Chunks,
    work: Work,
    point: Point,
    known: Known,
    directions: Float[Array, "row direction parameter"],
    count: Int[Array, ""],
) -> Curvature:
    """Log density is linear in its coefficients, so all their derivatives are moments of its design."""

    def one(place: Array) -> Any:
        item = Item(kernel, tiles, chunks, point, place)
        logs, weights = take(known, item.targets).T
        slopes, second, cross = item.curvature(logs, weights, directions, count)
        shares, design = item.shares(logs), item.tile.design
        by_cell = item.summed(weights, shares)
        return (
            (item.targets, jnp.hstack([slopes, jnp.vstack([own @ design.T for own in shares])])),
            (item.chunk.block, jnp.hstack([second, cross @ design.T])),
            (None, design * by_cell @ design.T),
            (place[0], by_cell),
        )

    columns, along = len(point.density), directions.shape[1]
    by_node = tiles.sign.shape if tiles.nodes and columns else (0,)
    shapes = (
        (work.targets, along + columns),
        (work.blocks, along, along + columns),
        (columns, columns),
        by_node,
    )
    return Curvature(*_accumulate(one, work, point, *shapes))


def chances(
    kernel: Kernel, tiles: Tiles, chunks: Chunks, work: Work, point: Point, direction: Array, weights: Array
) -> Float[Array, "tile 2 cell"]:
    """Σ weight × p· in each cell, and its slope as the rows and the weights (their second column) move."""

    def one(place: Array) -> Any:
        def mean(linked: Array, weight: Array) -> Array:
            item = Item(kernel, tiles, chunks, replace(point, linked=linked), place)
            return take(weight, item.chunk.seen) @ item.seen

        both = jax.jvp(mean, (point.linked, weights[:, 0]), (direction, weights[:, 1]))
        return ((place[0], jnp.stack(both)),)

    return _accumulate(one, work, point, tiles.xy.shape)[0]


def moments(
    kernel: Kernel, tiles: Tiles, chunks: Chunks, work: Work, point: Point, known: Known
) -> tuple[Float[Array, "target 4"], Float[Array, "step batch slot"]]:
    """Σ share × (1, x, y, x² + y²) about each surface's centre; and by item, each slot's largest share."""

    def one(place: Array) -> Any:
        item = Item(kernel, tiles, chunks, point, place)
        shares = jnp.vstack(item.shares(take(known, item.targets)[:, 0]))
        x, y = item.tile.xy + item.chunk.origin[:, None]
        return (
            item.targets,
            shares @ jnp.stack([jnp.ones_like(x), x, y, x * x + y * y], 1),
            shares.max(axis=1),
        )

    def step(number: Array, state: Any) -> Any:
        targets, sums, tops = each(one, select(work.items, number))
        return add_at(state[0], targets, sums), lax.dynamic_update_index_in_dim(state[1], tops, number, 0)

    slots, dtype = chunks.target.shape[1] + chunks.seen.shape[1], point.linked.dtype
    empty = jnp.zeros((work.targets, 4), dtype), jnp.zeros((*work.items.shape[:2], slots), dtype)
    return lax.fori_loop(0, work.steps, step, empty)


def shares(
    kernel: Kernel, tiles: Tiles, chunks: Chunks, own: tuple[Work, Array], point: Point, known: Known
) -> Float[Array, "step batch pick cell"]:
    """Each cell's share of some slots of each item; `own` is the items and those slots."""
    work, slots = own

    def one(place: Array) -> Array:
        item = Item(kernel, tiles, chunks, point, place)
        return jnp.vstack(item.shares(take(known, item.targets)[:, 0]))

    def step(number: Array, found: Array) -> Array:
        picked = jax.vmap(take)(each(one, select(work.items, number)), select(slots, number))
        return lax.dynamic_update_index_in_dim(found, picked, number, 0)

    return lax.fori_loop(
        0, work.steps, step, jnp.zeros((*slots.shape, tiles.sign.shape[1]), point.linked.dtype)
    )


def each(function: Callable[[Array], Any], items: Array) -> Any:
    """A CPU takes one item at a time, and is quicker without the batch axis."""
    if len(items) > 1:
        return jax.vmap(function)(items)
    return jax.tree.map(lambda result: result[None], function(items[0]))


def _accumulate(one: Callable[[Array], Any], work: Work, point: Point, *shapes: tuple[int, ...]) -> Any:
    """Sums of these shapes. For each, an item gives its places (or None for the whole) and what to add."""

    def add(total: Array, places: Array | None, values: Array) -> Array:
        if not total.size:
            return total
        if places is None:
            return total + values.sum(axis=0)
        if places.size > 1:
            return add_at(total, places, values)
        place = places.reshape(())  # quicker to compile than a scatter
        more = select(total, place) + values.reshape(total.shape[1:])
        return lax.dynamic_update_index_in_dim(total, more, place, 0, allow_negative_indices=False)

    def step(number: Array, totals: tuple[Array, ...]) -> tuple[Array, ...]:
        results = each(one, select(work.items, number))
        return tuple(add(total, *own) for total, own in zip(totals, results, strict=True))

    return lax.fori_loop(
        0, work.steps, step, tuple(map(partial(jnp.zeros, dtype=point.linked.dtype), shapes))
    )
