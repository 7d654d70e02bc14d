"""The integrals over the mask, and their derivatives: arithmetic on the device.

A *target* is one integral: of a distinct history, of the probability of being seen at all, or of
density alone. Work comes in *items* of one fixed shape, each a *tile* of cells against a *chunk* of
targets with the detectors that they need. `plan.py` builds them.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from secrjax.design.links import Link
from secrjax.spatial.detectfn import DetectionFunction
from secrjax.spatial.detectors import Detector
from secrjax.spatial.numerics import log, log_detected, log_floor

LOG_ZERO = -1e30


class Kernel(eqx.Module):
    """The kind of model, which is all that a compiled program knows of it."""

    detectfn: DetectionFunction = eqx.field(static=True)
    links: tuple[Link, ...] = eqx.field(static=True)
    detector: Detector = eqx.field(static=True)

    def real(self, linked: Float[Array, "row parameter"]) -> Float[Array, "row parameter"]:
        return jnp.stack([link.traced_inverse(linked[:, place]) for place, link in enumerate(self.links)], 1)


class Tiles(eqx.Module):
    """Cells, in coordinates about their patch's centre, with their density design."""

    xy: Float[Array, "tile 2 cell"]
    log_area: Float[Array, "tile cell"]
    design: Float[Array, "tile cell column"]


class Chunks(eqx.Module):
    """Targets, as sums of shared features. A *pair* is a detector with one row of real parameters.

    The first pairs are also the terms for actual detections. Sum 0 is the total hazard of an animal
    never yet caught. `mix` counts the sums that a slot survived and, where traps compete, those in
    which it was caught. Chunk 0 and target 0 are padding.
    """

    xy: Float[Array, "chunk 2 pair"]
    row: Int[Array, "chunk pair"]
    log_effort: Float[Array, "chunk term"]
    sums: Float[Array, "chunk sum pair"]
    mix: Float[Array, "chunk slot outcome sum"]
    seen: Float[Array, "chunk slot"]
    entry_slot: Int[Array, "chunk entry"]
    entry_term: Int[Array, "chunk entry"]
    entry_count: Float[Array, "chunk entry"]
    target: Int[Array, "chunk slot"]


class Work(eqx.Module):
    """One worker's share: `steps` batches of items, each item a tile and a chunk."""

    tiles: Tiles
    items: Int[Array, "step batch 2"]
    steps: Int[Array, ""]


class Point(eqx.Module):
    """Where to evaluate: detection parameters on the link scale, and the coefficients of density."""

    linked: Float[Array, "row parameter"]
    density: Float[Array, " column"]


def log_integrand(
    kernel: Kernel, tile: Tiles, chunk: Chunks, real: Float[Array, "pair parameter"], density: Array
) -> Float[Array, "slot cell"]:
    """log(a D Pr(history | cell)) for one item: minus shared total hazards, plus the detections' terms."""
    squared_distance = (chunk.xy[0][:, None] - tile.xy[0]) ** 2 + (chunk.xy[1][:, None] - tile.xy[1]) ** 2
    hazard, remainder = kernel.detectfn.hazard(
        squared_distance, *(real[:, [p]] for p in range(real.shape[1]))
    )
    totals = chunk.sums @ hazard + jnp.exp(log_floor(hazard))
    detected = log_detected(totals if kernel.detector.competing else totals[:1])
    caught = [detected - log(totals)] if kernel.detector.competing else []
    mix = jnp.concatenate([chunk.seen[:, None], chunk.mix.reshape(len(chunk.mix), -1)], axis=1)
    shared = mix @ jnp.concatenate([detected[:1], -totals, *caught])
    count = len(chunk.log_effort)
    terms = kernel.detector.log_term(hazard[:count], chunk.log_effort[:, None]) + remainder[:count]
    own = chunk.entry_count[:, None] * _take(terms, chunk.entry_term)
    log_density = tile.log_area + tile.design @ density if len(density) else tile.log_area
    return (
        (shared + log_density)
        .at[chunk.entry_slot]
        .add(own, mode="promise_in_bounds", wrap_negative_indices=False)
    )


def item_logs(
    kernel: Kernel, chunks: Chunks, tiles: Tiles, real: Array, density: Array, items: Array
) -> Array:
    """The log integrals of a batch of items, by slot."""

    def one(item: Array) -> Array:
        tile, chunk = _select(tiles, item[0]), _select(chunks, item[1])
        logs = log_integrand(kernel, tile, chunk, _take(real, chunk.row), density)
        peak = lax.stop_gradient(logs.max(axis=1))
        return peak + jnp.log(jnp.exp(logs - peak[:, None]).sum(axis=1))

    return _each(one, items)  # type: ignore[no-any-return]


def gather_logs(logs: Array, targets: Array, size: int) -> Float[Array, " target"]:
    """Add up, on the log scale, the pieces that belong to each target."""
    logs, targets = logs.ravel(), targets.ravel()
    peak = jnp.full(size, LOG_ZERO, logs.dtype).at[targets].max(lax.stop_gradient(logs))
    total = jnp.zeros(size, logs.dtype).at[targets].add(jnp.exp(logs - _take(peak, targets)))
    return peak + jnp.log(jnp.where(total == 0, 1, total))


def integrate(
    kernel: Kernel, chunks: Chunks, work: Work, point: Point, like: Array
) -> Float[Array, " target"]:
    """The log integral of every target over this share of the cells."""
    real = kernel.real(point.linked)

    def step(number: Array, logs: Array) -> Array:
        batch = item_logs(kernel, chunks, work.tiles, real, point.density, _select(work.items, number))
        return lax.dynamic_update_index_in_dim(logs, batch, number, 0)

    empty = jnp.zeros((*work.items.shape[:2], chunks.target.shape[1]), real.dtype)
    logs = lax.fori_loop(0, work.steps, step, empty)
    return gather_logs(logs, _take(chunks.target, work.items[..., 1]), len(like))


def pull_back(
    kernel: Kernel, chunks: Chunks, work: Work, point: Point, logs: Array, weights: Array
) -> tuple[Float[Array, "row parameter"], Float[Array, "row column"], Float[Array, " target"]]:
    """The gradient of Σ weight × integral / exp(logs), and each target's `integral / exp(logs)`.

    With the weights ∂ℓ/∂logs this is the gradient of the log likelihood. Each item is recomputed and
    differentiated by itself, so memory does not grow with the mask. The gradient for density is
    filed under a row of the item's own block, which lets the Hessian keep the blocks apart.
    """
    real, to_linked = jax.vjp(kernel.real, point.linked)

    def one(item: Array) -> Any:
        tile, chunk = _select(work.tiles, item[0]), _select(chunks, item[1])

        def shares(real: Array, density: Array) -> Array:
            return _posterior(kernel, tile, chunk, real, density, logs).sum(axis=1)

        share, back = jax.vjp(shares, _take(real, chunk.row), point.density)
        by_pair, by_column = back(_take(weights, chunk.target))
        return (chunk.row, chunk.row[0], chunk.target), (by_pair, by_column, share)

    totals = (
        jnp.zeros_like(real),
        jnp.zeros((len(real), len(point.density)), real.dtype),
        jnp.zeros_like(logs),
    )
    by_row, by_column, shares = _accumulate(one, work, totals)
    return to_linked(by_row)[0], by_column, shares


def push_forward(
    kernel: Kernel, chunks: Chunks, work: Work, point: Point, logs: Array, weights: Array, direction: Array
) -> Any:
    """The derivative of `pull_back` along a direction of the detection parameters."""

    def gradient(linked: Array) -> Any:
        return pull_back(kernel, chunks, work, Point(linked, point.density), logs, weights)

    return jax.jvp(gradient, (point.linked,), (direction,))[1]


def density_moments(
    kernel: Kernel, chunks: Chunks, work: Work, point: Point, logs: Array, weights: Array
) -> tuple[Float[Array, "target column"], Float[Array, "1 column column"]]:
    """Log density is linear in its coefficients, so all their derivatives are moments of the design."""
    real = kernel.real(point.linked)

    def one(item: Array) -> Any:
        tile, chunk = _select(work.tiles, item[0]), _select(chunks, item[1])
        posterior = _posterior(kernel, tile, chunk, _take(real, chunk.row), point.density, logs)
        by_cell = _take(weights, chunk.target) @ posterior
        return (chunk.target, 0 * item[0]), (posterior @ tile.design, tile.design.T * by_cell @ tile.design)

    columns = len(point.density)
    totals = (jnp.zeros((len(logs), columns), real.dtype), jnp.zeros((1, columns, columns), real.dtype))
    return _accumulate(one, work, totals)  # type: ignore[no-any-return]


def by_cell(
    kernel: Kernel, tile: Tiles, chunk: Chunks, point: Point, direction: Array
) -> tuple[Array, Array]:
    """One item's log integrand, and its derivative along a direction of the detection parameters."""

    def logs(linked: Array) -> Array:
        return log_integrand(kernel, tile, chunk, kernel.real(linked), point.density)

    return jax.jvp(logs, (point.linked,), (direction,))  # type: ignore[no-any-return]


def log_hazards(kernel: Kernel, squared_distance: Float[Array, " pair"], linked: Array) -> Array:
    hazard, remainder = kernel.detectfn.hazard(squared_distance, *kernel.real(linked).T)
    return jnp.log(hazard) + remainder


def _posterior(kernel: Kernel, tile: Tiles, chunk: Chunks, real: Array, density: Array, logs: Array) -> Array:
    """Each cell's share of its target's integral; zero for padding."""
    norm = jnp.where(chunk.target == 0, -LOG_ZERO, _take(logs, chunk.target))
    return jnp.exp(log_integrand(kernel, tile, chunk, real, density) - norm[:, None])


def _accumulate(one: Callable[[Array], Any], work: Work, totals: tuple[Array, ...]) -> Any:
    """Add each item's results into `totals`, at the places that it names."""

    def step(number: Array, totals: tuple[Array, ...]) -> tuple[Array, ...]:
        places, results = _each(one, _select(work.items, number))
        return tuple(
            total.at[place].add(result, mode="promise_in_bounds", wrap_negative_indices=False)
            if total.size
            else total
            for total, place, result in zip(totals, places, results, strict=True)
        )

    return lax.fori_loop(0, work.steps, step, totals)


def _each(function: Callable[[Array], Any], items: Array) -> Any:
    """A CPU takes one item at a time, and is quicker without the batch axis."""
    if len(items) > 1:
        return jax.vmap(function)(items)
    return jax.tree.map(lambda result: result[None], function(items[0]))


def _select(arrays: Any, index: Array) -> Any:
    return jax.tree.map(
        lambda array: lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False),
        arrays,
    )


def _take(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
