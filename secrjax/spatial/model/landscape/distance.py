"""The `Distance` of a model whose animals do not move in straight lines."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy.spatial.distance import cdist

from secrjax.data.capthist import Capthist
from secrjax.data.distance_matrix import DistanceMatrix
from secrjax.data.mask import Mask
from secrjax.design.parameters import Parameters, Quantity, Vector
from secrjax.design.rows import Indices
from secrjax.design.specification import Specification
from secrjax.errors import DataError, ModelError, listing
from secrjax.runtime.latest import Latest
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.detection_rows import Layout
from secrjax.spatial.model.distances import Distance, Distances, Euclidean
from secrjax.spatial.model.landscape.expansion import Expansion, Held, Rerouted, squared, tabled
from secrjax.spatial.model.landscape.graphs import Floats, grid_graph, point
from secrjax.spatial.model.landscape.resistance import NAME, Resistance
from secrjax.spatial.model.landscape.terrains import AlongLines, Measured, Paths, Straight, Terrain, matched

_WORTH_KEEPING = 10_000_000
"""Detectors times cells, up to which all distances are kept for the next simulation."""


def measures_cost(model: Specification) -> bool:
    """Whether it has `noneuc`, or means to."""
    return model.distance == "least-cost" or NAME in model.formulas


def distance_of(
    capthist: Capthist, model: Specification, masks: Sequence[Mask], groups: pd.DataFrame
) -> Distance:
    """What the model's options and its masks ask for. `groups` has a row for each, with any `g`."""
    linear, least_cost = bool(masks[0].lines), model.distance == "least-cost"
    if any(bool(mask.lines) != linear for mask in masks):
        raise ModelError("Some sessions have a linear mask and some an area, so density has no one unit.")
    if asked := [
        name for name in (NAME, "directions", "cost_mask") if name in (*model.options, *model.formulas)
    ]:
        if linear:
            raise ModelError(
                f"{listing(asked)}: least cost is over a grid of cells, and this mask is linear."
            )
        if not least_cost:
            raise ModelError(f'{listing(asked)}: this needs distance = "least-cost".')
    if not linear and model.distance in (None, "euclidean"):
        return Euclidean()
    if any(session.traps.threshold is not None for session in capthist.sessions):
        raise ModelError(
            "Sound travels in straight lines, so microphones take no other distance or linear mask."
        )
    if any(session.traps.shapes for session in capthist.sessions):
        raise ModelError(
            "A search measures straight lines to every point of its shapes, so it takes no other distance or "
            "linear mask. Cut it into short pieces, each a count detector."
        )
    return Landscape(capthist, model, masks, groups)


class Landscape(Distance):
    """Each of the model's surfaces has its terrain, which `on` chooses."""

    continuous = False
    apart: list[int]

    def __init__(
        self, capthist: Capthist, model: Specification, masks: Sequence[Mask], groups: pd.DataFrame
    ) -> None:
        self._sessions, self._masks, self._model = capthist.sessions, masks, model
        self.matrices: list[DistanceMatrix] = []
        self.resistance: Resistance | None = None
        self.terrains: list[Terrain] = []
        self.columns, self.number, self._kept = slice(0, 0), 0, Latest[Floats]()
        session = np.repeat(np.arange(len(masks)), len(groups))
        if model.distance == "least-cost" and not masks[0].lines:
            self._crossed = self._by_session(model.cost_mask, Mask, "cost_mask") if model.cost_mask else masks
            self.resistance = Resistance(capthist, model, self._crossed, groups)
            ways = self.resistance.kind.tolist()
        else:
            if not isinstance(model.distance, str | None):
                self.matrices = self._by_session(model.distance, DistanceMatrix, "distance")
                self._require_one_place_for_a_name()
            named = [
                (one.traps.ids, matrix) for one, matrix in zip(self._sessions, self.matrices, strict=False)
            ]
            ways = [(self._sessions[one].traps.xy.tobytes(), *named[one : one + 1]) for one in session]
        keys: dict[Any, int] = {}
        self.apart = [
            keys.setdefault((way, masks[one]), len(keys))
            for way, one in zip(ways, session.tolist(), strict=True)
        ]
        self._session_of_stratum = session

    def learn(self, parameters: Parameters) -> None:
        if self.resistance:
            self.resistance.learn(parameters)
            self.columns = self.resistance.parameter.columns
        graphs: dict[Mask, Any] = {}
        for stratum in np.unique(self.apart, return_index=True)[1]:
            session = int(self._session_of_stratum[stratum])
            mask, traps = self._masks[session], self._sessions[session].traps
            if self.resistance:
                cells = self._crossed[session]
                if cells.lines:
                    raise ModelError(
                        "cost_mask: least cost is over a grid of cells, and this mask is linear."
                    )
                graphs[cells] = graphs.get(cells) or grid_graph(cells, self._model.directions)
                design = self.resistance.designs[self.resistance.kind[stratum]]
                self.terrains.append(Paths(mask, cells, design, graphs[cells]))
            elif self.matrices:
                rows, columns = matched(self.matrices[session], mask, traps)
                self.terrains.append(
                    Measured(mask, traps.xy, self.matrices[session].metres.T[columns][:, rows])
                )
            elif self._model.distance == "euclidean":
                self.terrains.append(Straight(mask, traps.xy))
            else:
                self.terrains.append(AlongLines(mask, traps.xy))
        self._router = _Router(self.terrains)

    @property
    def terrain(self) -> Terrain:
        return self.terrains[self.number]

    @property
    def count(self) -> int:
        """The number of coefficients."""
        return self.columns.stop - self.columns.start

    def on(self, surface: Surface) -> "Landscape":
        other = copy.copy(self)
        other.number = surface.terrain
        return other

    def of_session(self, session: int) -> Terrain:
        """That of its first group. The others differ in resistance alone."""
        return self.terrains[self.apart[np.searchsorted(self._session_of_stratum, session)]]

    def stretch(self, values: Vector | None) -> float:
        return self.terrain.stretch(self.slopes(values))

    def slopes(self, values: Vector | None) -> Vector:
        """The coefficients of resistance among these values, or their first guess."""
        if values is None:
            return self.resistance.first_guess() if self.resistance else np.zeros(0)
        return values[self.columns]

    def first_guess(self, values: Vector, share: float = 1.0) -> Vector:
        values = values.copy()
        values[self.columns] = share * self.slopes(None)
        return values

    def quantities(self, newdata: pd.DataFrame | None) -> list[Quantity]:
        """The resistance, where it is estimated."""
        return [self.resistance.quantity(newdata)] if self.resistance and self.count else []

    def between(self, points: Floats, layout: Layout, values: Vector | None, limit: float = np.inf) -> Floats:
        terrain, slopes = self.terrain, self.slopes(values)
        if values is None:
            return self.stretch(None) * cdist(points, layout.xy)
        origins, (nodes, gaps), size = terrain.origins(layout.xy), terrain.join(points), len(terrain.cells)
        if np.isfinite(limit) or len(origins) * size > _WORTH_KEEPING:
            return terrain.table(origins, nodes, gaps, slopes, 0, limit)[0].T
        whole = self._kept.get(
            (self.number, origins.tobytes(), slopes.tobytes()),
            lambda: terrain.table(origins, np.arange(size), np.zeros(size), slopes, 0)[0],
        )
        return (whole[:, nodes] + gaps * terrain.terms(slopes, 0)[0, nodes]).T

    def on_device(self, layout: Layout, surface: Surface) -> "PathDistances":
        terrain = self.terrains[surface.terrain]
        details: Any = (np.array(surface.terrain), terrain.origins(layout.xy), *terrain.join(surface.xy))
        if self.count:
            return PathDistances(Rerouted(self.columns.start, self.count, self._router, details, (1, 2)))
        none: Any = np.zeros(0)
        return PathDistances(Held(0, 0, self._router(none, *details), none))

    def _by_session(self, given: Any, kind: type, option: str) -> list[Any]:
        names = [session.name for session in self._sessions]
        by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        if absent := [name for name in names if not isinstance(by_name.get(name), kind)]:
            raise ModelError(
                f"{option} has nothing for session {listing(absent)}; give one for all, or for each."
            )
        return [by_name[name] for name in names]

    def _require_one_place_for_a_name(self) -> None:
        places: dict[Any, Any] = {}
        for session, matrix in zip(self._sessions, self.matrices, strict=True):
            columns = session.traps.ids if matrix.detectors else range(len(session.traps))
            for column, name, xy in zip(columns, session.traps.ids, session.traps.xy, strict=True):
                if np.abs((first := places.setdefault((id(matrix), column), xy)) - xy).max() > 0.01:
                    raise DataError(
                        f"{matrix.name} has one column for detector {name}, which is at {point(xy)} in "
                        f'session "{session.name}" but at {point(first)} in another. Give a matrix for each '
                        "session."
                    )


class PathDistances(Distances):
    """They are infinite where there is no way."""

    expansion: Expansion

    def squared(self, values: Float[Array, " coefficient"]) -> Float[Array, "detector cell"]:
        return squared(*self.expansion.at(values))


class _Router:
    """What the device calls on the host. It is one object for all terrains, so that their arrays stack."""

    def __init__(self, terrains: Sequence[Terrain]) -> None:
        self._terrains = terrains

    def __call__(self, slopes: Vector, number: Any, origins: Indices, nodes: Indices, gaps: Floats) -> Any:
        return tabled(self._terrains[int(number)].table(origins, nodes, gaps, slopes.astype(float), 2))
