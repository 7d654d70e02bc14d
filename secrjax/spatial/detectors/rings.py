"""Integrals over polygons and lines as weights on rings around each cell: preparation on the host.

The integral of any f(distance) over a shape is linear in f, so it is Σ_j W_j f(r_j) for radii r_j that all
cells share, and weights W that hold the geometry alone. They are found once, and serve every detection
function and every sigma. The radii are Gauss-Legendre nodes on *panels* of equal width in log(1 + r/r0),
where f is taken to be a polynomial.

Along a line the integral is Σ_edges ∫ f(r) dt. Over a polygon it is Σ_edges p ∫ F(r) / r² dt, where
F(r) = ∫ f(ρ) ρ dρ from 0, and p is the distance to the edge's line, positive on its left.

A distant shape meets few panels, so weights are kept in *strips*: one panel of one detector, for one *tile*
of neighbouring cells.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray

from secrjax.data.shapes import Floats, Outlines
from secrjax.design.rows import Indices

NODES = 8
TILE = 32
_PANEL = 0.5
_SHORT = 0.1
"""An edge shorter than this share of its distance needs two nodes; the others have four on each `_PANEL`."""
_PAIRS_AT_ONCE = 40_000
gauss = cache(legendre.leggauss)


@dataclass(frozen=True)
class Rule:
    """`spacing` is that of the mask, below which f has no detail worth following."""

    spacing: float
    fineness: int = 1

    @property
    def core(self) -> float:
        """r0"""
        return self.spacing / 4 / self.fineness

    @property
    def width(self) -> float:
        return _PANEL / self.fineness

    def place(self, radius: Floats) -> Floats:
        """In panels from the centre."""
        return np.log(1 + radius / self.core) / self.width

    def radii(self, panels: int) -> Floats:
        """By panel and node."""
        return self.core * np.expm1(self.width * (np.arange(panels)[:, None] + (gauss(NODES)[0] + 1) / 2))


class Strips(NamedTuple):
    """`weights` are by strip, node and cell of the tile. `place` is each cell's among those of all tiles."""

    detector: NDArray[np.int32]
    tile: NDArray[np.int32]
    panel: NDArray[np.int32]
    weights: Floats
    place: NDArray[np.int32]
    radii: Floats

    def integrals(self, values: Floats) -> Floats:
        """By detector and cell, of functions that have these values by detector, panel and node."""
        sums = np.zeros((len(values), -(-len(self.place) // TILE), TILE))
        parts = np.einsum("sj,sjc->sc", values[self.detector, self.panel], self.weights)
        np.add.at(sums, (self.detector, self.tile), parts)
        return np.maximum(sums.reshape(len(values), -1)[:, self.place], 0)


class Rings:
    """The strips of one layout around some cells. Their `count` is known before they are weighed."""

    def __init__(self, outlines: Outlines, cells: Floats, rule: Rule) -> None:
        self._outlines, self._rule = outlines, rule
        self._order = _in_tiles(cells)
        self._cells = cells[np.pad(self._order, (0, -len(cells) % TILE), "edge")].reshape(-1, TILE, 2)
        self._spans = {one: self._span(one) for one in np.flatnonzero(outlines.is_shape).tolist()}
        self.count = sum(int((high - low).sum()) for low, high, _ in self._spans.values())
        self.radii = rule.radii(max((high.max() for _, high, _ in self._spans.values()), default=1))

    def weighed(self, threads: int = 1) -> Strips:
        index = np.zeros((3, max(self.count, 1)), np.int32)
        weights = np.zeros((max(self.count, 1), NODES, TILE))

        def fill(detector: int, first: int) -> None:
            step = _PAIRS_AT_ONCE // TILE // len(self._outlines.edges[detector]) + 1
            for start in range(0, len(self._cells), step):
                tiles: Any = (one[start : start + step] for one in (self._cells, *self._spans[detector]))
                tile, panel, own = self._weigh(detector, *tiles)
                part = slice(first, first := first + len(own))
                index[:, part], weights[part] = np.broadcast_arrays(detector, start + tile, panel), own

        firsts = np.cumsum([0, *((high - low).sum() for low, high, _ in self._spans.values())]).tolist()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, self._spans, firsts))
        place = np.argsort(self._order).astype(np.int32)
        return Strips(index[0], index[1], index[2], weights, place, self.radii)

    def _span(self, detector: int) -> tuple[Indices, Indices, NDArray[np.bool_]]:
        """By tile, its first panel and the one after its last; and which cells are clear of the shape."""
        box, rule = self._outlines.boxes[detector], self._rule
        offset, half = np.abs(self._cells - box.mean(axis=0)), (box[1] - box[0]) / 2
        nearest, farthest = (np.hypot(*np.maximum(offset + side, 0).T).T for side in (-half, half))
        clear = nearest > rule.core
        low = np.where(clear, rule.place(nearest * (1 - 1e-9)), 0).min(axis=1).astype(np.intp)
        return low, rule.place(farthest.max(axis=1) * (1 + 1e-9)).astype(np.intp) + 1, clear

    def _weigh(
        self, detector: int, cells: Floats, low: Indices, high: Indices, clear: NDArray[np.bool_]
    ) -> tuple[Indices, Indices, Floats]:
        """The tile, panel and weights of these tiles' strips."""
        rule, is_area = self._rule, bool(self._outlines.is_area[detector])
        ends = np.cumsum(high - low)
        tile = np.repeat(np.arange(len(low)), high - low)
        panel = np.arange(len(tile)) - (ends - high)[tile]
        cell, squared, term = _edge_nodes(self._outlines.edges[detector], cells.reshape(-1, 2), is_area, rule)
        place = rule.place(np.sqrt(squared))
        whole = place.astype(np.intp)
        slot = (TILE * (ends - high)[:, None] + np.arange(TILE)).ravel()[cell] + TILE * whole
        local, moments = 2 * (place - whole) - 1, np.empty((NODES + is_area, len(tile), TILE))
        for moment in moments:
            moment[:] = np.bincount(slot, term, moment.size).reshape(moment.shape)
            term *= local
        weights = np.tensordot(_basis(is_area), moments, 1).transpose(1, 0, 2)
        if not is_area:
            return tile, panel, weights
        # F takes in whole every panel below its own. Seen from outside, the edges' angles sum to nothing;
        # taking their sum away leaves only the tail of f, and so keeps distant hazards right.
        running = np.cumsum(moments[0], axis=0)
        total = np.diff(running[ends - 1], axis=0, prepend=0)
        above = running[ends - 1][tile] - running - (total * clear)[tile]
        radii = self.radii[panel]
        weights = weights + gauss(NODES)[1][:, None] * above[:, None]
        return tile, panel, weights * (radii * (radii + rule.core) * rule.width / 2)[..., None]


@cache
def _basis(integrated: bool) -> Floats:
    """The coefficients of each node's Lagrange polynomial, or of its integral from -1."""
    coefficients = np.linalg.inv(polynomial.polyvander(gauss(NODES)[0], NODES - 1))
    return np.asarray(polynomial.polyint(coefficients, lbnd=-1) if integrated else coefficients, float).T


def _edge_nodes(edges: Floats, cells: Floats, is_area: bool, rule: Rule) -> tuple[Indices, Floats, Floats]:
    """Quadrature along the edges, for each cell: every node's cell, r², and dt or p dt / r²."""
    step = edges[:, 1] - edges[:, 0]
    length = np.hypot(*step.T)
    east, north = (cells[:, axis, None] - edges[:, :, axis].mean(axis=1) for axis in (0, 1))
    cosine, sine = step.T / length
    p, middle = north * cosine - east * sine, -(east * cosine + north * sine)
    short = (length * rule.fineness / _SHORT) ** 2 < p * p + middle * middle
    cell, edge = np.nonzero(short)
    half = length[edge] / 2
    far = (cell, p[short], middle[short] + half * gauss(2)[0][:, None], np.broadcast_to(half, (2, len(half))))

    # With t = b sinh v, even steps in v are even in log r, however near the cell is to the edge.
    cell, edge = np.nonzero(~short)
    p, middle = p[~short], middle[~short]
    scale = np.maximum(np.abs(p), 1e-3 * rule.core)
    start, end = (np.arcsinh((middle + side * length[edge] / 2) / scale) for side in (-1, 1))
    pieces = np.ceil((end - start) / rule.width).astype(np.intp)
    own = np.repeat(np.arange(len(pieces)), pieces)
    stride = ((end - start) / pieces)[own]
    nodes, shares = (one[:, None] for one in gauss(4))
    grown = np.exp(
        start[own] + stride * (np.arange(len(own)) - (np.cumsum(pieces) - pieces)[own] + (nodes + 1) / 2)
    )
    reach = scale[own] / 2
    near = (
        cell[own],
        p[own],
        reach * (grown - 1 / grown),
        reach * (grown + 1 / grown) * (shares * stride / 2),
    )

    parts = []
    for cell, p, t, dt in (far, near):
        squared = p * p + t * t
        weight = p * dt / np.maximum(squared, 1e-300) if is_area else dt
        parts.append([one.ravel() for one in (np.broadcast_to(cell, t.shape), squared, weight)])
    cell, squared, weight = map(np.concatenate, zip(*parts, strict=True))
    return cell, squared, weight


def _in_tiles(cells: Floats) -> Indices:
    """An order of the cells in which each `TILE` of them lie together, by halving along the longer side."""
    order, parts = np.arange(len(cells)), [(0, len(cells))]
    while parts:
        first, last = parts.pop()
        if last - first > TILE:
            own = cells[order[first:last]]
            axis = np.ptp(own, axis=0).argmax()
            order[first:last] = order[first:last][np.lexsort((own[:, 1 - axis], own[:, axis]))]
            cut = first + TILE * (-(-(last - first) // TILE) // 2)
            parts += [(first, cut), (cut, last)]
    return order
