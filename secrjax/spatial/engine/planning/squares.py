"""Cut surfaces into squares of cells, each with one tile of nodes: preparation for `device/nodes.py`."""

from collections.abc import Sequence
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np

from secrjax.runtime.shapes import aligned_zeros, bucket, padded
from secrjax.spatial.engine.device import nodes
from secrjax.spatial.engine.planning.interpolation import Floats, gauss_points, lagrange
from secrjax.spatial.engine.planning.patches import Patches
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.design import SpatialDesign

WIDE = 4
"""Squares along a side of a wide square."""
_NUMBERS_IN_A_BATCH = {True: 2**15, False: 2**23}
"""By whether on a CPU."""
_MOST_WASTE = 4
_WINDOW = 5


class Squares:
    """Squares of `side` cells, whose nodes fill a tile of `size`. Tile 0 is empty; wide ones are last."""

    def __init__(
        self, surfaces: Sequence[Surface], lattices: Sequence[Any], side: int, size: int, on_cpu: bool
    ) -> None:
        self.side, self.size, self._order = side, size, isqrt(size)
        self._surfaces, self._lattices = surfaces, lattices
        cut = [_occupied([one // side for one in index]) for _, index in lattices]
        self._batch = max(_NUMBERS_IN_A_BATCH[on_cpu] // (side**2 * (1 + surfaces[0].design.shape[1])), 1)
        count = 1 + sum(len(corners) for corners, _ in cut)
        self._batch = min(self._batch, count)
        self._narrow = -(-count // self._batch) * self._batch
        self.patches, self._children = list[Patches](), []
        first, self.n_tiles = 1, self._narrow
        for surface, (origin, _), (corners, of_cell) in zip(surfaces, lattices, cut, strict=True):
            wide, parent = _occupied(list((corners // WIDE).T))
            own = first + np.arange(len(corners))
            children = np.zeros((len(wide), WIDE, WIDE), np.int32)
            children[parent, *(corners % WIDE).T] = own
            low = origin + surface.spacing * side * np.vstack([corners, WIDE * wide])
            high = (
                low + surface.spacing * np.repeat([side - 1, WIDE * side - 1], [len(own), len(wide)])[:, None]
            )
            tiles = np.append(own, self.n_tiles + np.arange(len(wide)))
            self.patches.append(Patches(surface, low, high, tiles, np.ones_like(tiles), of_cell, parent))
            self._children.append(children)
            first, self.n_tiles = first + len(own), self.n_tiles + len(wide)

    def bytes(self, columns: int) -> int:
        cells = sum(len(one.xy) for one in self._surfaces)
        return 8 * (
            self._narrow * self.side**2 * (1 + columns)
            + 3 * cells
            + 4 * self.n_tiles * self.size * (4 + columns)
        )

    @property
    def usable(self) -> bool:
        """Not if most of the squares' room is empty, nor if two cells lie at one place."""
        cells = sum(len(one.xy) for one in self._surfaces)
        return self._narrow * self.side**2 < _MOST_WASTE * cells and np.count_nonzero(self._cells[0]) == cells

    def arrays(self, wide: bool, roomy: bool) -> tuple[nodes.Cells, nodes.Rule, nodes.Rule]:
        """With the rule, and one of a lower order to check it."""
        children = np.concatenate(self._children)[: None if wide else 0]
        length = self._narrow + len(children)
        length = bucket(length, 64, 2) if roomy else length
        area, design = self._cells
        steps = (self._narrow // self._batch, self._batch)
        arrays: Any = (
            area.reshape(*steps, *area.shape[1:]),
            design.reshape(*steps, *design.shape[1:]),
            children,
        )
        return nodes.Cells(*arrays), self._rule(self._order, length), self._rule(self._order - 1, length)

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        side, columns = self.side, self._surfaces[0].design.shape[1]
        area, design = (
            aligned_zeros((self._narrow, side, side)),
            aligned_zeros((self._narrow, columns, side, side)),
        )
        for patches, (_, (east, north)) in zip(self.patches, self._lattices, strict=True):
            square, within = patches.of_cell + patches.first_tile[0], east % side * side + north % side
            area.reshape(-1)[square * side**2 + within] = patches.surface.area
            places = square * (columns * side**2) + within
            for column, values in enumerate(patches.surface.design.T):
                design.reshape(-1)[column * side**2 :][places] = values
        return area, design

    def _rule(self, order: int, length: int) -> nodes.Rule:
        """Where the nodes are the cells themselves, there is nothing to check in a narrow square."""
        side, full = self.side, self._order
        points = gauss_points(full if side == full else order, side)
        wide = gauss_points(order, WIDE * side)
        xy = np.zeros((max(length, self.n_tiles), 2, self.size))
        for patches in self.patches:
            for own, line in zip(np.split(patches.first_tile, [patches.narrow]), (points, wide), strict=True):
                line = np.pad(line, (0, full - len(line))) * patches.surface.spacing
                xy[own, :, : full * full] = [np.repeat(line, full), np.tile(line, full)]
        offsets = side * (np.arange(WIDE) - (WIDE - 1) / 2)
        basis = padded(lagrange(points, gauss_points(side, side)), side, full)
        arrays: Any = xy[:length], basis, padded(lagrange(wide, offsets[:, None] + points), WIDE, full, full)
        return nodes.Rule(*arrays)


def lattice(surface: Surface) -> tuple[Floats, list[Any]] | None:
    """The lowest corner of its grid, and each cell's column and row; None if the cells are on no grid."""
    origin, index = np.array([axis.min() for axis in surface.xy.T]), []
    for axis, low in zip(surface.xy.T, origin, strict=True):
        steps = (axis - low) / surface.spacing
        index.append((steps + 0.5).astype(np.int32))
        steps -= index[-1]
        if max(steps.max(), -steps.min()) > 1e-7:
            return None
    return origin, index


def widest_side(
    design: SpatialDesign,
    linked: Floats,
    detections: Floats,
    allowed: Floats,
    spacing: float,
    size: int,
    most: int,
) -> int:
    """The most cells along a square's side, up to `most`, at which the check of its nodes should pass; or 0.

    It is tried on animals with these rows and so many `detections`, all at one detector, each `allowed` a
    relative error. A function with a cusp or a kink fails at any side.
    """
    order = isqrt(size)
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (3, 2, 1))

    def passes(side: int) -> bool:
        sums = []
        for own in (order, order - 1):
            points = gauss_points(own, side)
            weights = np.tile(lagrange(points, gauss_points(side, side)).sum(axis=0), _WINDOW)
            line = (side * (np.arange(_WINDOW)[:, None] - _WINDOW // 2) + points).ravel()
            east, north = (spacing * (line + side * shifts)).swapaxes(0, 1)
            logs = design.log_hazard(np.hypot(east[..., None], north[:, None]), linked[:, None, None, None])
            sums.append((logs, weights))
        peak = sums[0][0].max(axis=(2, 3), keepdims=True)
        with np.errstate(all="ignore"):
            first, second = (
                np.exp(detections[:, None, None, None, None] * (logs - peak)) @ weights @ weights
                for logs, weights in sums
            )
            return bool((np.abs(second / first - 1).max(axis=(1, 2)) <= allowed).all())

    sides = np.unique(np.geomspace(3 * order // 2, max(most, 3 * order // 2), 15).astype(int))
    low, high = -1, len(sides)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if passes(sides[middle]) else (low, middle)
    return int(sides[low]) if low >= 0 else 0


def _occupied(index: list[Any]) -> tuple[Any, Any]:
    """The distinct places of a grid, and which of them each is."""
    rows = int(index[1].max()) + 1
    key = index[0].astype(np.intp) * rows + index[1]
    if key.max() > 8 * len(key):
        keys, which = np.unique(key, return_inverse=True)
    else:
        used = np.bincount(key) > 0
        keys, which = np.flatnonzero(used), (used.cumsum() - 1)[key]
    return np.column_stack(np.divmod(keys, rows)), which
