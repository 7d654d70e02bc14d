"""Cells in tiles, and the distances from detectors to the tiles that they reach."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.runtime.latest import Latest
from secrjax.spatial.model.landscape.expansion import NO_WAY, tabled
from secrjax.spatial.model.landscape.routing import neighbourhoods, term_count
from secrjax.spatial.model.landscape.terrains import Terrain
from secrjax.spatial.terms.engine import Floats

TILE = 128
"""Cells in a tile."""


class Tiles:
    """`cells` by tile. A tile that is short repeats its cells, and `real` says which count."""

    def __init__(self, xy: Floats) -> None:
        groups = neighbourhoods(xy, TILE)
        self.cells = np.array([np.resize(group, TILE) for group in groups])
        self.real = np.arange(TILE) < np.array([len(group) for group in groups])[:, None]

    def __len__(self) -> int:
        return len(self.cells)


@dataclass(frozen=True, eq=False)
class Reach:
    """All routes up to `limit`. By detector and tile: the distances of the `nearest` and the `farthest`
    cell, and its `row` of `table`, of which the first is that of a tile out of reach."""

    limit: float
    nearest: Floats
    farthest: Floats
    row: NDArray[np.int32]
    table: Floats


class Field:
    """Some detectors, on some cells of one terrain. It is routed once, for however many sessions."""

    def __init__(self, terrain: Terrain, origins: Indices, xy: Floats, tiles: Tiles) -> None:
        self._terrain, self._origins, self._latest = terrain, origins, Latest[Reach]()
        self._nodes, self._gaps = (array[tiles.cells] for array in terrain.join(xy))
        self.shape = len(origins), len(tiles)

    def reach(self, slopes: Vector, limit: float, order: int) -> Reach:
        """It may go farther, and hold more terms, than is asked."""
        terms = term_count(len(slopes), order)
        return self._latest.get(
            slopes.tobytes(),
            lambda: self._routed(slopes, limit, order),
            lambda kept: kept.limit >= limit and len(kept.table) >= terms,
        )

    def _routed(self, slopes: Vector, limit: float, order: int) -> Reach:
        nearest, farthest = np.full((2, *self.shape), np.inf)
        row, count = np.zeros(self.shape, np.int32), 1
        parts = [np.zeros((term_count(len(slopes), order), 1, TILE))]
        parts[0][0] = NO_WAY
        beyond = self._terrain.terms(slopes, order)[:, self._nodes] * self._gaps if self._gaps.any() else None
        for routes in self._terrain.routes(self._origins, slopes, limit, order):
            places = routes.place[self._nodes]
            tiles = np.flatnonzero((places < routes.entry.shape[1] - 1).any(axis=1))
            entries = routes.entry.take(places[tiles], axis=1)
            origin, tile = np.nonzero(entries.min(axis=2) < routes.terms.shape[1] - 1)
            terms, pairs = (
                routes.terms.take(entries[origin, tile], axis=1),
                (routes.origins[origin], tiles[tile]),
            )
            if beyond is not None:
                terms += beyond[:, tiles[tile]]
            nearest[pairs], farthest[pairs] = terms[0].min(axis=1), terms[0].max(axis=1)
            row[pairs], count = count + np.arange(len(tile)), count + len(tile)
            parts.append(tabled(terms))
        return Reach(limit, nearest, farthest, row, np.concatenate(parts, axis=1))
