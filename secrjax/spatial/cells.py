"""Results cell by cell: density, the chance of being detected, and where each animal lives."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import softmax

from secrjax.design.links import LOG, LOGIT
from secrjax.design.parameters import Vector
from secrjax.inference import tables
from secrjax.inference.estimate import Estimate
from secrjax.inference.programs import run
from secrjax.inference.shapes import padded
from secrjax.spatial import derived, kernel
from secrjax.spatial.objective import Tiled

if TYPE_CHECKING:
    from secrjax.spatial.problem import SpatialProblem

Floats = NDArray[np.float64]
_NUMBERS_AT_ONCE = 4_000_000
_TIE = 1 - 1e-5


def density(
    problem: "SpatialProblem", estimate: Estimate, units: NDArray[np.intp], level: float
) -> dict[str, Floats]:
    """The density of some units of one session together, in each cell of its mask."""
    design, values = problem.design, estimate.values
    levels = derived.levels(problem, values).at(units)
    surfaces = [design.density.surfaces[number] for number in design.surface[units]]
    counts = np.maximum(problem.integrals.assembly.count[units], 1)
    step, parts = _NUMBERS_AT_ONCE // (len(values) * len(units) + 1) + 1, []
    for first in range(0, len(surfaces[0].xy), step):
        rows = np.stack([one.design[first : first + step] for one in surfaces], axis=1)
        rows = padded(rows, *rows.shape[:2], len(values))
        by_unit = derived.Logs(rows @ values, rows).plus(levels)
        total = derived.log_sum(by_unit)
        with np.errstate(invalid="ignore"):
            extra = softmax(by_unit.value, axis=1) ** 2 @ (1 / counts) if problem.conditional else 0.0
        parts.append(tables.wald(total.value, np.sqrt(estimate.se(total.slope) ** 2 + extra), LOG, level))
    return {name: np.concatenate([part[name] for part in parts]) for name in tables.COLUMNS}


def detection(
    problem: "SpatialProblem", estimate: Estimate, units: NDArray[np.intp], level: float
) -> dict[str, Floats]:
    """p·, averaged over latent classes and over the units by their numbers in the mask."""
    design, values, objective = problem.design, estimate.values, problem.objective(estimate.values)
    numbers = (
        derived.masses(design, design.density.surfaces, values)
        .plus(derived.levels(problem, values))
        .at(units)
    )
    if not np.isfinite(numbers.value).any():
        numbers = derived.Logs(np.zeros(len(units)), 0 * numbers.slope)
    shares = numbers.plus(derived.log_sum(numbers), -1)
    weights = derived.class_weights(design, values).at(units).plus(shares.at((slice(None), None)))
    targets = problem.factored.seen[units].ravel()
    weight = np.bincount(targets, np.exp(weights.value).ravel(), len(objective.logs(values)))
    weight_slope = np.zeros((len(weight), len(values)))
    np.add.at(
        weight_slope, targets, (np.exp(weights.value)[..., None] * weights.slope).reshape(len(targets), -1)
    )
    size = len(design.masks[design.session[units[0]]])
    chance, slope = np.zeros(size), np.zeros((size, len(values)))
    point = objective.point(values)
    point = kernel.Point(point.linked, 0 * point.density)
    block_of = {block.first_target: number for number, block in enumerate(problem.factored.blocks)}
    directions, loadings = objective.directions
    plan = objective.plan
    for tile, cells, _, chunks in _tiles(objective, weight > 0):
        for chunk in chunks:
            target = int(plan.target[chunk, 0])  # being seen is a chunk's first slot
            passes = [_item(objective, tile, chunk, point, one) for one in directions if one.any()]
            passes = passes or [_item(objective, tile, chunk, point, None)]
            own = np.exp(passes[0][0][0] - plan.tiles.log_area[tile])[: len(cells)]
            tangents = np.array([tangent[0, : len(cells)] for _, tangent in passes])[: len(loadings)]
            chance[cells] += weight[target] * own
            slope[cells] += own[:, None] * (
                weight_slope[target] + weight[target] * tangents.T @ loadings[:, block_of[target]]
            )
    chance = np.clip(chance, 1e-300, 1 - 1e-15)
    return tables.wald(LOGIT.forward(chance), estimate.se(slope) / (chance * (1 - chance)), LOGIT, level)


def class_probabilities(problem: "SpatialProblem", values: Vector) -> Floats:
    """By animal and latent class."""
    factored = problem.factored
    logs = (
        problem.objective(values).logs(values)[factored.history]
        + problem.design.log_class_weights(values)[factored.unit]
    )
    return softmax(np.where(factored.history > 0, logs, -np.inf), axis=1)


def centre_probabilities(
    problem: "SpatialProblem", values: Vector, animals: NDArray[np.intp]
) -> Iterator[tuple[Any, Floats, Any, Floats]]:
    """For each tile: its cells and their coordinates, which of `animals` may live there, and the chances."""
    objective = problem.objective(values)
    logs, point = objective.logs(values), objective.point(values)
    history = problem.factored.history[animals]
    entries = (
        class_probabilities(problem, values)[animals].ravel(),
        (np.indices(history.shape)[0].ravel(), history.ravel()),
    )
    classes = sparse.csc_array(entries, (len(animals), len(logs)))
    classes.eliminate_zeros()
    for tile, cells, xy, chunks in _tiles(objective, np.diff(classes.indptr) > 0):
        targets = objective.plan.target[chunks].ravel()
        pieces = np.vstack([_item(objective, tile, chunk, point, None)[0] for chunk in chunks])
        own = sparse.csr_array(classes[:, targets[targets > 0]])
        present = np.flatnonzero(np.diff(own.indptr))
        yield (
            cells,
            xy,
            present,
            own[present] @ np.exp((pieces - logs[targets, None])[targets > 0, : len(cells)]),
        )


def activity_centres(problem: "SpatialProblem", values: Vector) -> pd.DataFrame:
    count = problem.data.n_animals
    origin = np.vstack(
        [np.tile(one.traps.xy.mean(axis=0), (len(one.animals), 1)) for one in problem.data.sessions]
    )
    sums, squares, mode, peak = np.zeros((count, 2)), np.zeros(count), np.zeros((count, 2)), np.zeros(count)
    mode_cell = np.zeros(count, np.intp)
    for cells, xy, animals, chances in centre_probabilities(problem, values, np.arange(count)):
        offsets = xy - origin[animals, None]
        sums[animals] += np.einsum("ac,acx->ax", chances, offsets)
        squares[animals] += np.einsum("ac,acx->a", chances, offsets**2)
        # Cells tie on a symmetric grid; the first of the mask is taken, however it was tiled.
        top = chances.max(axis=1)
        best = np.where(chances >= _TIE * top[:, None], cells, np.iinfo(np.intp).max).argmin(axis=1)
        tied = (top >= _TIE * peak[animals]) & (cells[best] < mode_cell[animals])
        wins = (_TIE * top > peak[animals]) | tied
        winners = animals[wins]
        peak[winners], mode[winners], mode_cell[winners] = top[wins], xy[best[wins]], cells[best[wins]]
    x, y = (origin + sums).T
    sd = np.sqrt(np.maximum(squares - (sums**2).sum(axis=1), 0) / 2)
    return pd.DataFrame(
        {"x": x, "y": y, "sd": sd, "mode_x": mode[:, 0], "mode_y": mode[:, 1]}, animal_index(problem)
    )


def animal_index(problem: "SpatialProblem") -> pd.MultiIndex:
    names = [(session.name, animal) for session in problem.data.sessions for animal in session.animals]
    return pd.MultiIndex.from_tuples(names, names=["session", "animal"])


def _tiles(objective: Tiled, wanted: NDArray[np.bool_]) -> Iterator[tuple[int, Any, Floats, Any]]:
    """Each tile with its cells, their coordinates, and its chunks that hold a wanted target."""
    plan = objective.plan
    items = plan.items[wanted[plan.target[plan.items[:, 1]]].any(axis=1)]
    items = items[np.argsort(items[:, 0], kind="stable")]
    tiles, starts = np.unique(items[:, 0], return_index=True)
    edges = np.cumsum([0, *(len(one.cells) for one in plan.patches)])
    for tile, chunks in zip(tiles, np.split(items[:, 1], starts[1:]), strict=False):
        number = np.searchsorted(edges, tile, "right") - 1
        patches, own = plan.patches[number], tile - edges[number]
        cells = patches.cells[own, : len(patches.surface.xy) - own * patches.cells.shape[1]]
        yield tile, cells, patches.surface.xy[cells], chunks


def _item(
    objective: Tiled, tile: int, chunk: int, point: kernel.Point, direction: Any
) -> tuple[Floats, Floats]:
    plan, design = objective.plan, objective.integrals.design
    one_tile, one_chunk = (
        jax.tree.map(lambda a: a[tile], plan.tiles),
        jax.tree.map(lambda a: a[chunk], plan.chunks),
    )
    own = kernel.Point(point.linked[chunk], point.density)
    along = 0 * own.linked if direction is None else direction[plan.row[chunk]].T
    arguments = (design.kernel, one_tile, one_chunk, own, along)
    return run(kernel.by_cell, *arguments, device=design.compute.local_device)
