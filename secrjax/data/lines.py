"""The lines of a linear habitat: their segments, where they meet, and places along them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from secrjax.errors import DataError

SAME_VERTEX = 1e-3
"""Metres within which two vertices are one."""

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Places(NamedTuple):
    """Points on the lines: the `segment` of each, and its `offset` in metres from that segment's start."""

    segment: Indices
    offset: Floats


class Lines:
    """From well-known text. A *segment* runs from the vertex `start` to the next, and is part of a `line`."""

    def __init__(self, text: str) -> None:
        import shapely

        self.shapes = shapely.get_parts(shapely.from_wkt(text, on_invalid="ignore"))
        if not len(self.shapes) or (shapely.get_dimensions(self.shapes) != 1).any():
            raise DataError(
                "A mask's `lines` must be lines in well-known text; make_mask(lines=...) gives them."
            )
        self.vertices, self.line_of_vertex = shapely.get_coordinates(self.shapes, return_index=True)
        self.start = np.flatnonzero(np.diff(self.line_of_vertex) == 0)
        self.line = self.line_of_vertex[self.start]
        self.length = np.hypot(*(self.vertices[self.start + 1] - self.vertices[self.start]).T)

    @cached_property
    def junction(self) -> Indices:
        """For each vertex, a number that it shares with those at the same place."""
        pairs = KDTree(self.vertices).query_pairs(SAME_VERTEX * (1 + 1e-5), output_type="ndarray")
        return _groups(pairs[:, 0], pairs[:, 1], len(self.vertices))

    @cached_property
    def network(self) -> Indices:
        """For each line, a number that it shares with those that can be reached from it."""
        junction = self.junction
        joined = _groups(junction[self.start], junction[self.start + 1], junction.max() + 1)
        return joined[junction[np.searchsorted(self.line_of_vertex, np.arange(len(self.shapes)))]]

    def cells(self, spacing: float) -> Places:
        """Along each line at `spacing / 2`, `3 spacing / 2`, ... from its first vertex, short of its end."""
        lengths = np.bincount(self.line, self.length)
        counts = np.ceil(lengths / spacing - 0.5 - 1e-9).astype(np.intp)
        line = np.repeat(np.arange(len(lengths)), counts)
        along = (np.arange(len(line)) - (np.cumsum(counts) - counts)[line] + 0.5) * spacing
        ends = np.cumsum(self.length)
        starts = ends - self.length
        travelled = starts[np.searchsorted(self.line, line)] + along
        segment = np.minimum(np.searchsorted(ends, travelled), np.searchsorted(self.line, line, "right") - 1)
        return Places(segment, np.clip(travelled - starts[segment], 0, self.length[segment]))

    def nearest(self, points: Floats) -> Places:
        """The nearest place on any line to each point."""
        import shapely

        found: Any = self._tree.query_nearest(shapely.points(points), all_matches=False)
        segment = found[1][np.argsort(found[0])]
        along = ((points - self.vertices[self.start[segment]]) * self._direction(segment)).sum(axis=1)
        return Places(segment, np.clip(along, 0, self.length[segment]))

    def xy(self, places: Places) -> Floats:
        first = self.vertices[self.start[places.segment]]
        return first + places.offset[:, None] * self._direction(places.segment)

    def _direction(self, segment: Indices) -> Floats:
        step = self.vertices[self.start[segment] + 1] - self.vertices[self.start[segment]]
        return step / np.maximum(self.length[segment], 1e-300)[:, None]

    @cached_property
    def _tree(self) -> Any:
        import shapely

        ends = np.stack([self.vertices[self.start], self.vertices[self.start + 1]], axis=1)
        return shapely.STRtree(shapely.linestrings(ends))


def _groups(one: Indices, other: Indices, count: int) -> Indices:
    links = sparse.coo_array((np.ones(len(one)), (one, other)), (count, count))
    return connected_components(links, directed=False)[1].astype(np.intp)
