"""The tiled integrands cell by cell, for surfaces and activity centres."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.runtime.programs import run
from secrjax.spatial.engine import kernel
from secrjax.spatial.engine.objective import Tiled

Floats = NDArray[np.float64]


def chances(
    objective: Tiled, values: Vector, targets: Indices
) -> Iterator[tuple[int, Indices, Floats, Floats]]:
    point, plan = objective.point(values), objective.plan
    point = kernel.Point(point.linked, 0 * point.density)
    block_of = {block.first_target: number for number, block in enumerate(objective.planner.factored.blocks)}
    directions, loadings = objective.directions
    for tile, cells, _, chunks in _tiles(objective, targets):
        for chunk in chunks:
            target = int(plan.target[chunk, 0])  # being seen is a chunk's first slot
            passes = [_item(objective, tile, chunk, point, one) for one in directions if one.any()]
            passes = passes or [_item(objective, tile, chunk, point, None)]
            own = np.exp(passes[0][0][0] - plan.tiles.log_area[tile])[: len(cells)]
            tangents = np.array([tangent[0, : len(cells)] for _, tangent in passes])[: len(loadings)]
            yield target, cells, own, own[:, None] * (tangents.T @ loadings[:, block_of[target]])


def shares(
    objective: Tiled, values: Vector, targets: Indices
) -> Iterator[tuple[Indices, Floats, Indices, Floats]]:
    logs, point = objective.logs(values), objective.point(values)
    for tile, cells, xy, chunks in _tiles(objective, targets):
        own = objective.plan.target[chunks].ravel()
        pieces = np.vstack([_item(objective, tile, chunk, point, None)[0] for chunk in chunks])
        yield cells, xy, own[own > 0], np.exp((pieces - logs[own, None])[own > 0, : len(cells)])


def _tiles(objective: Tiled, wanted: Indices) -> Iterator[tuple[int, Any, Floats, Any]]:
    """Each tile with its cells, their coordinates, and its chunks that hold a wanted target."""
    plan = objective.plan
    items = plan.items[np.isin(plan.target[plan.items[:, 1]], wanted).any(axis=1)]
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
    plan, design = objective.plan, objective.planner.design
    one_tile, one_chunk = (
        jax.tree.map(lambda a: a[tile], plan.tiles),
        jax.tree.map(lambda a: a[chunk], plan.chunks),
    )
    own = kernel.Point(point.linked[chunk], point.density)
    along = 0 * own.linked if direction is None else direction[plan.row[chunk]].T
    arguments = (design.kernel, one_tile, one_chunk, own, along)
    return run(kernel.by_cell, *arguments, device=design.compute.local_device)
