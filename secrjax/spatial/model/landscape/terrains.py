"""The ground as some animals meet it: what distances are measured over, on the host."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from secrjax.data.distance_matrix import DistanceMatrix
from secrjax.data.mask import Mask
from secrjax.data.traps import Traps
from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.errors import DataError, listing, suggestion
from secrjax.spatial.model.landscape.graphs import Floats, Graph, line_graph, nearest_cells, point
from secrjax.spatial.model.landscape.routing import Routes, neighbourhoods, node_terms, route

_SAME_CELL = 0.1
"""The share of the spacing by which the coordinates in a matrix may miss a cell's."""
_MOST_LOG_RESISTANCE = 300.0


class Terrain(ABC):
    """Animals live in the cells of `habitat`. Routes end at *nodes*, of which the first are `cells`.

    `design` is that of log resistance by node, and `slopes` below are its coefficients.
    """

    def __init__(self, habitat: Mask, cells: Mask, design: Floats) -> None:
        self.habitat, self.cells, self.design = habitat, cells, design

    @abstractmethod
    def origins(self, detectors: Floats) -> Indices:
        """Where the routes of the detectors at these coordinates start."""

    @abstractmethod
    def routes(self, origins: Indices, slopes: Vector, limit: float, order: int) -> Iterator[Routes]: ...

    @abstractmethod
    def patches(self, origins: Indices) -> NDArray[np.bool_]:
        """By origin, which patches of habitat it reaches; the cells of a patch are alike in that."""

    def stretch(self, slopes: Vector) -> float:
        """Roughly, its metres for each metre of a straight line."""
        return float(np.exp(self._log_resistance(slopes).mean()))

    def terms(self, slopes: Vector, order: int) -> Floats:
        """Those of a metre at each node."""
        return node_terms(np.exp(self._log_resistance(slopes)), self.design, order)

    def nearest(self, points: Floats) -> Indices:
        return nearest_cells(self._tree, points, self.cells.spacing)

    def outside(self, points: Floats) -> NDArray[np.bool_]:
        """Which points lie in none of the cells."""
        return self._tree.query(points, p=np.inf)[0] > self.cells.spacing * 0.501

    def join(self, points: Floats) -> tuple[Indices, Floats]:
        """Each point's node; and for one beyond all masks, the metres that remain, at its resistance."""
        nodes, beyond = self.nearest(points), self.outside(points)
        if beyond.any() and self.habitat is not self.cells:
            beyond &= KDTree(self.habitat.xy).query(points, p=np.inf)[0] > self.habitat.spacing * 0.501
        return nodes, beyond * np.hypot(*(points - self.cells.xy[nodes]).T)

    def table(
        self,
        origins: Indices,
        nodes: Indices,
        gaps: Floats,
        slopes: Vector,
        order: int,
        limit: float = np.inf,
    ) -> Floats:
        """By term, origin and point."""
        last = self.terms(slopes, order)[:, None, nodes] * gaps
        table = np.empty((len(last), len(origins), len(nodes)))
        for routes in self.routes(origins, slopes, limit, order):
            table[:, routes.origins] = routes.to(nodes) + last
        return table

    def _log_resistance(self, slopes: Vector) -> Floats:
        return np.clip(np.nan_to_num(self.design @ slopes), -_MOST_LOG_RESISTANCE, _MOST_LOG_RESISTANCE)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.cells.xy)


class Paths(Terrain):
    """The least cost over the steps of a graph."""

    def __init__(self, habitat: Mask, cells: Mask, design: Floats, graph: Graph) -> None:
        super().__init__(habitat, cells, design)
        self.graph = graph

    def origins(self, detectors: Floats) -> Indices:
        return self.nearest(detectors)

    def routes(self, origins: Indices, slopes: Vector, limit: float, order: int) -> Iterator[Routes]:
        return route(self.graph, self.terms(slopes, order), origins, limit)

    def patches(self, origins: Indices) -> NDArray[np.bool_]:
        component = self.graph.component
        return component[origins, None] == np.intersect1d(component[origins], self._inhabited)

    @cached_property
    def _inhabited(self) -> Indices:
        own = np.arange(len(self.cells)) if self.habitat is self.cells else self.nearest(self.habitat.xy)
        return np.unique(self.graph.component[own])


class AlongLines(Paths):
    """The shortest way along the lines of a mask, for one set of detectors."""

    def __init__(self, mask: Mask, detectors: Floats) -> None:
        graph = line_graph(mask, detectors)
        super().__init__(mask, mask, np.zeros((len(graph.xy), 0)), graph)

    def origins(self, detectors: Floats) -> Indices:
        return len(self.cells) + np.arange(len(detectors))

    def stretch(self, slopes: Vector) -> float:
        """Movement that a plane would share between two axes is all along one."""
        return float(np.sqrt(2))


class Straight(Terrain):
    """Straight lines, for one set of detectors."""

    def __init__(self, mask: Mask, detectors: Floats) -> None:
        super().__init__(mask, mask, np.zeros((len(mask), 0)))
        self._xy = np.vstack([mask.xy, detectors])

    def origins(self, detectors: Floats) -> Indices:
        return len(self.cells) + np.arange(len(detectors))

    def routes(self, origins: Indices, slopes: Vector, limit: float, order: int) -> Iterator[Routes]:
        cells = self.cells.xy
        for group in neighbourhoods(self._xy[origins], 32):
            xy = self._xy[origins[group]]
            window = ((cells >= xy.min(axis=0) - limit) & (cells <= xy.max(axis=0) + limit)).all(axis=1)
            metres, place = cdist(xy, cells[window]), np.where(window, window.cumsum() - 1, window.sum())
            yield Routes.of(group, place.astype(np.int32), np.where(metres <= limit, metres, np.inf))

    def patches(self, origins: Indices) -> NDArray[np.bool_]:
        return np.ones((len(origins), 1), bool)


class Measured(Terrain):
    """Given `metres`, by detector and cell, for one set of detectors."""

    def __init__(self, mask: Mask, detectors: Floats, metres: Floats) -> None:
        super().__init__(mask, mask, np.zeros((len(mask), 0)))
        self._detectors, self._metres = detectors, metres

    def origins(self, detectors: Floats) -> Indices:
        return np.arange(len(detectors))

    def routes(self, origins: Indices, slopes: Vector, limit: float, order: int) -> Iterator[Routes]:
        for group in neighbourhoods(self._detectors[origins], 32):
            metres = self._metres[origins[group]]
            yield Routes.of(
                group, np.arange(len(self.cells), dtype=np.int32), np.where(metres <= limit, metres, np.inf)
            )

    def patches(self, origins: Indices) -> NDArray[np.bool_]:
        return np.isfinite(self._metres[origins])

    def stretch(self, slopes: Vector) -> float:
        return self._stretch

    def terms(self, slopes: Vector, order: int) -> Floats:
        return np.full((1, len(self.cells)), self._stretch)

    @cached_property
    def _stretch(self) -> float:
        """From the nearest tenth of the pairs, as a matrix need not be in metres of ground."""
        some = slice(None, None, len(self.cells) // 2000 + 1)
        given, straight = self._metres[:, some], cdist(self._detectors, self.cells.xy[some])
        usable = np.isfinite(given) & (given > 0) & (straight > 0)
        if not usable.any():
            return 1.0
        usable &= straight <= np.quantile(straight[usable], 0.1)
        return float(np.median(given[usable] / straight[usable]))


def matched(matrix: DistanceMatrix, mask: Mask, traps: Traps) -> tuple[Indices, Indices]:
    """The matrix's row for each cell, and its column for each detector."""
    if matrix.xy is None or matrix.detectors is None:
        if matrix.metres.shape != (len(mask), len(traps)):
            turned = " Transpose it." * (matrix.metres.shape == (len(traps), len(mask)))
            raise DataError(
                f"An array of distances needs a row for each of the {len(mask):,} cells and a column for "
                f"each of the {len(traps):,} detectors, but has the shape {matrix.metres.shape}.{turned}"
            )
        return np.arange(len(mask)), np.arange(len(traps))
    columns, problems = {name: place for place, name in enumerate(matrix.detectors)}, []
    if absent := [name for name in traps.ids if name not in columns]:
        spare = [name for name in columns if name not in set(traps.ids)]
        hint = suggestion(absent[0], spare) if spare else "Add it."
        problems.append(f"{matrix.name} has no column for detector {listing(absent)}. {hint}")
    gap, rows = KDTree(matrix.xy).query(mask.xy, k=2)
    within = gap <= _SAME_CELL * mask.spacing
    if (lacking := ~within[:, 0]).any():
        problems.append(
            f"{matrix.name} has no row for {lacking.sum():,} of the mask's {len(mask):,} cells, the first at "
            f"{point(mask.xy[lacking][0])}. Measure the distances on the mask that is fitted."
        )
    # The cells of lines that cross may be that close.
    if (twice := within[:, 1] & (gap[:, 1] <= (gap[:, 0] if mask.lines else np.inf))).any():
        problems.append(f"{matrix.name} has two rows for the cell at {point(mask.xy[twice][0])}; remove one.")
    if problems:
        raise DataError(*problems)
    return rows[:, 0], np.array([columns[name] for name in traps.ids])
