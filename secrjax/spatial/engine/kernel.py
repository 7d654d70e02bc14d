"""The integrals over the mask, and their derivatives: arithmetic on the device.

A *target* is one integral: of a distinct history, of the probability of being seen at all, or of
density alone. Work comes in *items* of one fixed shape, each a *tile* of cells against a *chunk*:
some targets, each in a *slot*, with the detectors that they need. `plan.py` builds them.

An item is only slices, elementwise arithmetic and matrix products. Gathers and scatters would
double the time that XLA takes to compile it, so arguments come and results go by chunk.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from secrjax.spatial.model.distances import squared_gaps
from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.model.numerics import log, log_detected, log_floor

BySlot = Float[Array, "chunk slot"]
ByPair = Float[Array, "chunk parameter pair"]


class Tiles(eqx.Module):
    """Cells, in coordinates about their patch's centre, with their density design."""

    xy: Float[Array, "tile 2 cell"]
    log_area: Float[Array, "tile cell"]
    design: Float[Array, "tile cell column"]


class Chunks(eqx.Module):
    """Targets, as sums of shared features. A *pair* is a detector with one row of real parameters.

    `sums` weights the pairs' hazards; sum 0 is the total for an animal never yet caught. A slot is
    either the one for being `seen`, or counts the sums that it `survived`, those in which it was
    `caught` (where traps compete) and its `terms` for actual detections, which are the first
    pairs. Chunk 0 is padding.
    """

    xy: Float[Array, "chunk 2 pair"]
    log_effort: Float[Array, "chunk term"]
    sums: Float[Array, "chunk sum pair"]
    seen: Float[Array, "chunk slot 1"]
    survived: Float[Array, "chunk slot sum"]
    caught: Float[Array, "chunk slot sum"]
    terms: Float[Array, "chunk slot term"]


class Work(eqx.Module):
    """One worker's share: `steps` batches of items, each item a tile and a chunk."""

    tiles: Tiles
    items: Int[Array, "step batch 2"]
    steps: Int[Array, ""]


class Point(eqx.Module):
    """Where to evaluate: detection parameters on the link scale, and the coefficients of density."""

    linked: ByPair
    density: Float[Array, " column"]


def log_integrand(
    kernel: Kernel, tile: Tiles, chunk: Chunks, linked: Float[Array, "parameter pair"], density: Array
) -> Float[Array, "slot cell"]:
    """log(a D Pr(history | cell)) for one item: minus shared total hazards, plus the detections' terms."""
    hazard, remainder = kernel.detectfn.hazard(
        squared_gaps(chunk.xy, tile.xy), *kernel.real(linked[..., None])
    )
    totals = chunk.sums @ hazard + math.exp(log_floor(hazard))
    count = min(len(chunk.log_effort), len(hazard))  # any more terms than pairs are padding
    terms = kernel.detector.log_term(hazard[:count], chunk.log_effort[:count, None]) + remainder[:count]
    if kernel.detector.competing:
        detected = log_detected(totals)
        counts, shared = [chunk.caught], [detected - log(totals)]
    else:
        detected, counts, shared = log_detected(totals[:1]), [], []
    mix = jnp.concatenate([chunk.seen, chunk.survived, *counts], axis=1)
    log_density = tile.log_area + tile.design @ density if len(density) else tile.log_area
    return (
        mix @ jnp.concatenate([detected[:1], -totals, *shared]) + chunk.terms[:, :count] @ terms + log_density
    )


def log_integrals(
    kernel: Kernel, tile: Tiles, chunk: Chunks, linked: Array, density: Array
) -> Float[Array, " slot"]:
    logs = log_integrand(kernel, tile, chunk, linked, density)
    peak = lax.stop_gradient(logs).max(axis=1)
    return peak + jnp.log(jnp.exp(logs - peak[:, None]).sum(axis=1))


def integrate(kernel: Kernel, chunks: Chunks, work: Work, point: Point) -> Float[Array, "step batch slot"]:
    """The log integrals of every item."""

    def one(item: Array) -> Array:
        chunk, linked = select((chunks, point.linked), item[1])
        return log_integrals(kernel, select(work.tiles, item[0]), chunk, linked, point.density)

    def step(number: Array, logs: Array) -> Array:
        batch = each(one, select(work.items, number))
        return lax.dynamic_update_index_in_dim(logs, batch, number, 0, allow_negative_indices=False)

    empty = jnp.zeros((*work.items.shape[:2], chunks.seen.shape[1]), point.linked.dtype)
    return lax.fori_loop(0, work.steps, step, empty)


def pull_back(
    kernel: Kernel, chunks: Chunks, work: Work, point: Point, logs: BySlot, weights: BySlot
) -> tuple[ByPair, Float[Array, "chunk column"]]:
    """The gradient of Σ weight × integral / exp(logs); with the weights ∂ℓ/∂logs, that of ℓ.

    Each item is recomputed and differentiated by itself, so memory does not grow with the mask.
    """

    def one(item: Array) -> Any:
        chunk, linked, norm, weight = select((chunks, point.linked, logs, weights), item[1])
        return _gradient(kernel, select(work.tiles, item[0]), chunk, point.density, norm, weight, linked)[0]

    return _accumulate(one, work, (point.linked.shape, (len(logs), len(point.density))))


def push_forward(
    kernel: Kernel, chunks: Chunks, work: Work, point: Point, logs: BySlot, weights: BySlot, direction: ByPair
) -> tuple[ByPair, Float[Array, "chunk column"], BySlot]:
    """Along a direction of the detection parameters: the derivatives of `pull_back`, and of `logs`."""

    def one(item: Array) -> Any:
        tile = select(work.tiles, item[0])
        chunk, linked, along, *own = select((chunks, point.linked, direction, logs, weights), item[1])
        gradient = partial(_gradient, kernel, tile, chunk, point.density, *own)
        (by_pair, by_column), by_slot = jax.jvp(gradient, (linked,), (along,))[1]
        return by_pair, by_column, by_slot

    return _accumulate(one, work, (point.linked.shape, (len(logs), len(point.density)), logs.shape))


def density_moments(
    kernel: Kernel, chunks: Chunks, work: Work, point: Point, logs: BySlot, weights: BySlot
) -> tuple[Float[Array, "chunk slot column"], Float[Array, "1 column column"]]:
    """Log density is linear in its coefficients, so all their derivatives are moments of the design."""

    def one(item: Array) -> Any:
        tile = select(work.tiles, item[0])
        chunk, linked, norm, weight = select((chunks, point.linked, logs, weights), item[1])
        shares = jnp.exp(log_integrand(kernel, tile, chunk, linked, point.density) - norm[:, None])
        return shares @ tile.design, tile.design.T * (weight @ shares) @ tile.design

    columns = len(point.density)
    return _accumulate(one, work, ((*logs.shape, columns), (1, columns, columns)))


def by_cell(
    kernel: Kernel, tile: Tiles, chunk: Chunks, point: Point, direction: Array
) -> tuple[Array, Array]:
    """One item's log integrand, and its derivative along a direction of the detection parameters."""

    def logs(linked: Array) -> Array:
        return log_integrand(kernel, tile, chunk, linked, point.density)

    return jax.jvp(logs, (point.linked,), (direction,))


def each(function: Callable[[Array], Any], items: Array) -> Any:
    """A CPU takes one item at a time, and is quicker without the batch axis."""
    if len(items) > 1:
        return jax.vmap(function)(items)
    return jax.tree.map(lambda result: result[None], function(items[0]))


def select(arrays: Any, index: Array) -> Any:
    def one(array: Array) -> Array:
        return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(one, arrays)


def _gradient(
    kernel: Kernel, tile: Tiles, chunk: Chunks, density: Array, logs: Array, weights: Array, linked: Array
) -> Any:
    """One item's part of `pull_back`, and its share of each integral."""
    integrand, back = jax.vjp(lambda *at: log_integrand(kernel, tile, chunk, *at), linked, density)
    shares = jnp.exp(integrand - logs[:, None])
    return back(weights[:, None] * shares), shares.sum(axis=1)


def _accumulate(one: Callable[[Array], Any], work: Work, shapes: tuple[tuple[int, ...], ...]) -> Any:
    """Add up the items' results by chunk, or all together where a shape has room for only one."""

    def add(total: Array, chunk: Array, results: Array) -> Array:
        if len(total) == 1 or not total.size:
            return total + results.sum(axis=0)
        if len(results) > 1:
            return total.at[chunk].add(results, mode="promise_in_bounds")
        summed = select(total, chunk[0]) + results[0]
        return lax.dynamic_update_index_in_dim(total, summed, chunk[0], 0, allow_negative_indices=False)

    def step(number: Array, totals: tuple[Array, ...]) -> tuple[Array, ...]:
        items = select(work.items, number)
        return tuple(
            add(total, items[:, 1], own) for total, own in zip(totals, each(one, items), strict=True)
        )

    return lax.fori_loop(
        0, work.steps, step, tuple(jnp.zeros(shape, work.tiles.xy.dtype) for shape in shapes)
    )
