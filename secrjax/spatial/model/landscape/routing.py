"""Shortest paths from many origins, out to a limit, with their derivatives.

A distance comes with its *terms*: itself, its slope in each coefficient of resistance, and its second
derivative in each pair of them, as far as the `order` asked for. With the paths held fixed, each is a
sum over the steps of |a - b| (t_a + t_b) / 2, where a node's t is r, r x or r x xᵀ.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from secrjax.design.rows import Indices
from secrjax.spatial.model.landscape.graphs import Floats, Graph

_NEIGHBOURS = 32
"""Origins that are routed on one window of the graph."""
_NUMBERS_AT_ONCE = 4_000_000
_WORTH_A_WINDOW = 0.5


@dataclass(frozen=True, eq=False)
class Routes:
    """From some `origins`, by their places in the list that was asked for.

    `terms[:, entry[origin, place[node]]]` is the route to a node. The last of the terms stands for
    no route and is infinite, and the last place for the nodes that none of these origins can reach.
    """

    origins: Indices
    place: NDArray[np.int32]
    entry: NDArray[np.int32]
    terms: Floats

    @classmethod
    def of(cls, origins: Indices, place: NDArray[np.int32], metres: Floats, terms: int = 1) -> "Routes":
        """From distances by origin and place. Any other terms are left at zero."""
        found = np.isfinite(metres)
        count = np.count_nonzero(found)
        entry = np.full((len(metres), metres.shape[1] + 1), count, np.int32)
        entry[:, :-1][found] = np.arange(count, dtype=np.int32)
        table = np.zeros((terms, count + 1))
        table[0, :-1], table[0, -1] = metres[found], np.inf
        return cls(origins, place, entry, table)

    def to(self, nodes: Indices) -> Floats:
        """By term and origin, and then in the shape of `nodes`."""
        return self.terms.take(self.entry[:, self.place[nodes]], axis=1)

    def found(self) -> tuple[Indices, Indices, Floats]:
        """The origin, the node and the terms of each route."""
        origin, place = np.nonzero(self.entry < self.terms.shape[1] - 1)
        nodes = np.flatnonzero(self.place < self.entry.shape[1] - 1)
        return self.origins[origin], nodes[place], self.terms.take(self.entry[origin, place], axis=1)


def term_count(coefficients: int, order: int) -> int:
    return 1 + (order > 0) * coefficients + (order > 1) * coefficients * (coefficients + 1) // 2


def node_terms(resistance: Floats, design: Floats, order: int) -> Floats:
    """By term and node."""
    one, other = np.triu_indices(design.shape[1] * (order > 1))
    columns = design.T[: design.shape[1] * (order > 0)]
    return resistance * np.vstack([np.ones(len(design)), columns, design.T[one] * design.T[other]])


def route(graph: Graph, terms: Floats, origins: Indices, limit: float) -> Iterator[Routes]:
    """The routes of cost up to `limit` from these nodes, a few origins at a time; `terms` are the nodes'."""
    steps, resistance = graph.steps, terms[0]
    costs = steps.data * (resistance[graph.tails] + resistance[steps.indices]) / 2
    whole = sparse.csr_array((costs, steps.indices, steps.indptr), steps.shape)
    # No route ends farther away than this, so that the work need not grow with the whole graph.
    farthest = 1.001 * limit / resistance.min()
    x, y = np.ascontiguousarray(graph.xy.T)
    for group in neighbourhoods(graph.xy[origins], _NEIGHBOURS):
        xy = graph.xy[origins[group]]
        (west, south), (east, north) = xy.min(axis=0) - farthest, xy.max(axis=0) + farthest
        window = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
        if len(window) > _WORTH_A_WINDOW * len(x):
            window, part = np.arange(len(x)), whole
        else:
            part = whole[window][:, window]
        place = np.full(len(x), len(window), np.int32)
        place[window] = np.arange(len(window))
        nodes = terms[1:, window], x[window], y[window]
        starts, start_of = np.unique(place[origins[group]], return_inverse=True)
        step = _NUMBERS_AT_ONCE // (len(window) * len(terms)) + 1
        for first in range(0, len(starts), step):
            metres, parents = dijkstra(
                part, indices=starts[first : first + step], limit=limit, return_predecessors=True
            )
            own = (start_of >= first) & (start_of < first + step)
            routes = Routes.of(group[own], place, metres, len(terms))
            if len(terms) > 1:
                _sum_along_paths(routes, parents, *nodes)
            yield Routes(routes.origins, place, routes.entry[start_of[own] - first], routes.terms)


def neighbourhoods(xy: Floats, size: int) -> list[Indices]:
    """The points in compact groups, all but one of this size, by halving along the longer side."""
    waiting, groups = [np.arange(len(xy))], []
    while waiting:
        if len(points := waiting.pop()) <= size:
            groups.append(points)
            continue
        own = xy[points]
        cut = size * (-(-len(points) // size) // 2)
        order = np.argpartition(own[:, np.ptp(own, axis=0).argmax()], cut)
        waiting += [points[order[cut:]], points[order[:cut]]]
    return groups


def _sum_along_paths(routes: Routes, parents: NDArray[np.int32], terms: Floats, x: Floats, y: Floats) -> None:
    """Fill in the derivatives. Each round adds an ancestor's sum, and so doubles the steps covered."""
    none = routes.terms.shape[1] - 1
    origin, node = np.nonzero(routes.entry < none)
    parent = parents[origin, node]
    above = np.append(routes.entry[origin, np.where(parent < 0, -1, parent)], none)
    parent = np.where(parent < 0, node, parent)
    half_step = np.sqrt((x[node] - x[parent]) ** 2 + (y[node] - y[parent]) ** 2) / 2
    sums = routes.terms[1:]
    sums[:, :-1] = half_step * (terms.take(node, axis=1) + terms.take(parent, axis=1))
    while above.min() < none:
        for row in sums:
            row += row.take(above)
        above = above.take(above)
