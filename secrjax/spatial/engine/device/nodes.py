"""A fine mask as few nodes: Σ_cells a D f(cell) ≈ Σ_nodes f(node) × Σ_cells a D L_node(cell).

The L are the polynomials that interpolate between the nodes of one square of cells. Density and the edge of
the habitat are summed cell by cell, however rough they are; only the chance of a history must be smooth.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from secrjax.spatial.engine.device.arrays import NO_AREA, Tiles, take


class Cells(eqx.Module):
    """Squares of cells, in batches; where there is no cell the area is 0, as it is in all of square 0.

    A *wide* square is made of its `children`.
    """

    area: Float[Array, "step square x y"]
    design: Float[Array, "step square column x y"]
    children: Int[Array, "wide child child"]


class Rule(eqx.Module):
    """The nodes of every square, the wide ones last; and their L at the cells, or at the children's nodes."""

    xy: Float[Array, "tile 2 node"]
    basis: Float[Array, "x order"]
    wide_basis: Float[Array, "child order order"]


def weigh(cells: Cells, rule: Rule, density: Float[Array, " column"]) -> Tiles:
    """The nodes' areas at this density, with their slopes."""
    return _tiles(rule, *_widened(cells, rule, *_sums(cells, rule, density, slopes=True)))


def weigh_alone(cells: Cells, rule: Rule, density: Float[Array, " column"]) -> Tiles:
    """Without the slopes, for JAX to differentiate."""
    return _tiles(rule, *_widened(cells, rule, *_sums(cells, rule, density, slopes=False)))


def products(
    cells: Cells, rule: Rule, density: Array, by_node: Float[Array, "tile node"]
) -> Float[Array, "column column"]:
    """The Hessian in density of a sum of the nodes' areas, whose terms are now `by_node`."""
    peak, sums = _sums(cells, rule, density, slopes=False)
    areas, back = jax.vjp(lambda own: _widened(cells, rule, peak, own)[1], sums)
    terms = by_node[: len(areas), : areas[0].size].reshape(areas.shape)
    (by_sum,) = back(terms / jnp.where(areas == 0, 1, areas))

    def one(area: Array, design: Array, own: Array) -> Array:
        by_cell = _masses(area, design, density)[1] * (rule.basis @ own[:, 0] @ rule.basis.T)
        return jnp.einsum("scxy,sdxy->scd", design * by_cell[:, None], design).sum(axis=0)

    return _in_batches(one, cells, by_sum.reshape(*cells.area.shape[:2], *by_sum.shape[1:])).sum(axis=0)


def _masses(area: Array, design: Array, density: Array) -> tuple[Array, Array]:
    """a D of each cell, as `exp(first) × second`."""
    logs = jnp.einsum("scxy,c->sxy", design, density)
    peak = jnp.where(area > 0, lax.stop_gradient(logs), NO_AREA).max(axis=(1, 2))
    return peak, area * jnp.exp(jnp.where(area > 0, logs - peak[:, None, None], 0))


def _sums(cells: Cells, rule: Rule, density: Array, slopes: bool) -> tuple[Array, Array]:
    def one(area: Array, design: Array) -> tuple[Array, Array]:
        peak, mass = _masses(area, design, density)
        parts = [mass[:, None], *[mass[:, None] * design] * slopes]
        return peak, jnp.concatenate([rule.basis.T @ (part @ rule.basis) for part in parts], axis=1)

    peak, sums = _in_batches(one if slopes else jax.checkpoint(one), cells)
    return peak.ravel(), sums.reshape(peak.size, *sums.shape[2:])


def _in_batches(function: Callable[..., Any], cells: Cells, *more: Array) -> Any:
    return lax.map(lambda arrays: function(*arrays), (cells.area, cells.design, *more))


def _widened(cells: Cells, rule: Rule, peak: Array, sums: Array) -> tuple[Array, Array]:
    if not len(cells.children):
        return peak, sums
    peaks = take(peak, cells.children)
    top = peaks.max(axis=(1, 2))
    own = take(sums, cells.children) * jnp.exp(peaks - top[:, None, None])[..., None, None, None]
    wide = jnp.einsum("wabcij,aik,bjl->wckl", own, rule.wide_basis, rule.wide_basis)
    return jnp.concatenate([peak, top]), jnp.concatenate([sums, wide])


def _tiles(rule: Rule, peak: Array, sums: Array) -> Tiles:
    peak, flat = peak[: len(rule.xy)], sums.reshape(*sums.shape[:2], -1)[: len(rule.xy)]
    flat = jnp.pad(flat, ((0, len(rule.xy) - len(flat)), (0, 0), (0, rule.xy.shape[2] - flat.shape[2])))
    empty = jnp.abs(flat[:, 0]) < jnp.finfo(flat.dtype).tiny ** 0.25
    area = jnp.where(empty, 1, flat[:, 0])
    log_area = jnp.log(jnp.abs(area)) + jnp.pad(peak, (0, len(flat) - len(peak)))[:, None]
    sign = jnp.where(empty, 0, jnp.sign(area))
    return Tiles(rule.xy, jnp.where(empty, NO_AREA, log_area), sign, flat[:, 1:] / area[:, None], nodes=True)
