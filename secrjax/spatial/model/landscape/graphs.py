"""The steps that a path may take: between the cells of a grid, or along lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from secrjax.data.grid import off_grid
from secrjax.data.lines import Lines, Places
from secrjax.data.mask import Mask
from secrjax.design.rows import Indices
from secrjax.errors import DataError

Floats = NDArray[np.float64]

_MOVES = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (2, -1), (1, 2), (1, -2)])
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes at `xy`, of which the first are the cells of a mask, and the length of each step, both ways."""

    xy: Floats
    steps: sparse.csr_array

    @cached_property
    def tails(self) -> NDArray[np.int32]:
        """The node at which each step starts; `steps.indices` is that at which it ends."""
        return np.repeat(np.arange(len(self.xy), dtype=np.int32), np.diff(self.steps.indptr))

    @cached_property
    def component(self) -> Indices:
        """For each node, a number that it shares with those that can be reached from it."""
        return connected_components(self.steps, directed=False)[1]


class Lattice:
    """The `place` of each cell of a mask on its grid, counted in cells."""

    def __init__(self, mask: Mask) -> None:
        self.place = np.rint((mask.xy - mask.xy[0]) / mask.spacing).astype(np.int64)
        self._low, self._height = self.place.min(axis=0) - 2, np.ptp(self.place[:, 1]) + 5
        self._keys, self._cells = np.unique(self._key(self.place), return_index=True)
        astray = off_grid(mask.xy, mask.spacing)
        astray[np.setdiff1d(np.arange(len(mask)), self._cells)] = True
        if astray.any():
            raise DataError(
                f"Least-cost paths need cells on one grid, but the cell at {point(mask.xy[astray][0])} is "
                f"off the {mask.spacing:g} m grid or repeats another. Correct it, or give a `cost_mask`."
            )

    def cell_at(self, place: NDArray[np.int64]) -> Indices:
        """-1 where there is none. A place may be up to two cells beyond the mask."""
        keys = self._key(place)
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, self._cells[found], -1)

    def _key(self, place: NDArray[np.int64]) -> NDArray[np.int64]:
        return (place[..., 0] - self._low[0]) * self._height + place[..., 1] - self._low[1]


def grid_graph(mask: Mask, directions: int) -> Graph:
    """A step needs only its two ends to be cells."""
    lattice, moves = Lattice(mask), np.vstack([_MOVES[: directions // 2], -_MOVES[: directions // 2]])
    heads = np.column_stack([lattice.cell_at(lattice.place + move).astype(np.int32) for move in moves])
    lengths = np.broadcast_to(mask.spacing * np.hypot(*moves.T), heads.shape)
    firsts = np.append(0, np.cumsum((heads >= 0).sum(axis=1))).astype(np.int32)
    steps = sparse.csr_array((lengths[heads >= 0], heads[heads >= 0], firsts), (len(mask), len(mask)))
    return Graph(mask.xy[0] + mask.spacing * lattice.place, steps)


def line_graph(mask: Mask, detectors: Floats) -> Graph:
    """Its nodes are the cells, then the detectors at their nearest places on the lines, then the vertices."""
    lines = Lines(str(mask.lines))
    cells, stands = _places_of(mask, lines), lines.nearest(detectors)
    stops = Places(np.append(cells.segment, stands.segment), np.append(cells.offset, stands.offset))
    count, segments = len(stops.segment), np.arange(len(lines.start))
    corners = np.empty((lines.junction.max() + 1, 2))
    corners[lines.junction] = lines.vertices
    vertex = count + lines.junction
    node = np.concatenate([vertex[lines.start], np.arange(count), vertex[lines.start + 1]])
    segment = np.concatenate([segments, stops.segment, segments])
    offset = np.concatenate([np.zeros(len(segments)), stops.offset, lines.length])
    order = np.lexsort([offset, segment])
    onward = np.diff(segment[order]) == 0
    tail, head, length = node[order[:-1]][onward], node[order[1:]][onward], np.diff(offset[order])[onward]
    tail, head, size = np.append(tail, head), np.append(head, tail), count + len(corners)
    # Lines that overlap repeat a step, whose lengths a sparse array would add.
    once = np.unique(tail * size + head, return_index=True)[1]
    ends = tail[once].astype(np.int32), head[once].astype(np.int32)
    steps = sparse.csr_array((np.tile(length, 2)[once], ends), (size, size))
    return Graph(np.vstack([lines.xy(stops), corners]), steps)


def nearest_cells(tree: KDTree, points: Floats, spacing: float) -> Indices:
    """Ties go to the greatest x, and then to the least y."""
    gap, cells = tree.query(points, k=list(range(1, min(4, tree.n) + 1)))
    x, y = np.moveaxis(tree.data[cells], 2, 0)
    x = np.where(gap <= gap[:, :1] + _TIE * spacing, x, -np.inf)
    y = np.where(x >= x.max(axis=1, keepdims=True) - spacing / 2, y, np.inf)
    return cells[np.arange(len(cells)), y.argmin(axis=1)]


def point(xy: Floats) -> str:
    """A place, as a message gives it."""
    return f"({round(xy[0], 1):.10g}, {round(xy[1], 1):.10g})"


def _places_of(mask: Mask, lines: Lines) -> Places:
    """A cell where two lines cross belongs to the one along which it was laid."""
    laid = lines.cells(mask.spacing)
    xy = lines.xy(laid)
    if np.array_equal(xy, mask.xy):
        return laid
    places = lines.nearest(mask.xy)
    if len(xy):
        gap, own = KDTree(xy).query(mask.xy)
        same = gap < _TIE * mask.spacing
        places.segment[same], places.offset[same] = laid.segment[own[same]], laid.offset[own[same]]
    return places
