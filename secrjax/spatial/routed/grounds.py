"""The surfaces of a model in tiles, with the detectors that look over them: all that no catch changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from secrjax.design.parameters import Vector
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.model.landscape.distance import Landscape
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.routed.reach import Field, Reach, Tiles
from secrjax.spatial.terms.engine import Floats


class Grounds:
    """`tiles` are by surface, and those of all surfaces are numbered together from each one's `first_tile`.

    `field_of` a layout and surface is its place among the `fields`. `sizes` are the largest that the arrays
    of any plan have had; later plans keep to them, and so to the programs that are compiled.
    """

    def __init__(self, design: SpatialDesign, landscape: Landscape, surfaces: Sequence[Surface]) -> None:
        self.landscape, self.surfaces = landscape, surfaces
        tiled = {id(surface.xy): surface.xy for surface in surfaces}
        tiles = {key: Tiles(xy) for key, xy in tiled.items()}
        self.tiles = [tiles[id(surface.xy)] for surface in surfaces]
        self.first_tile = np.cumsum([0, *map(len, self.tiles)])
        pairs = list(zip(surfaces, self.tiles, strict=True))
        self.log_area = np.vstack(
            [np.where(own.real, np.log(one.area)[own.cells], LOG_ZERO) for one, own in pairs]
        )
        self.design = np.vstack([one.design[own.cells].transpose(0, 2, 1) for one, own in pairs])
        self.fields, self.field_of = list[Field](), dict[tuple[int, int], int]()
        places: dict[Any, int] = {}
        for layout, surface in dict.fromkeys(
            zip(design.layout.tolist(), design.surface.tolist(), strict=True)
        ):
            terrain, own = landscape.terrains[surfaces[surface].terrain], self.tiles[surface]
            origins = terrain.origins(design.detection.layouts[layout].xy)
            self.field_of[layout, surface] = places.setdefault((terrain, origins.tobytes(), own), len(places))
            if len(places) > len(self.fields):
                self.fields.append(Field(terrain, origins, surfaces[surface].xy, own))
        self.sizes = np.zeros(5, int)

    def cell(self, values: Vector) -> float:
        """About what it costs to cross a cell."""
        return self.landscape.stretch(values) * self.surfaces[0].spacing

    def masses(self, values: Vector) -> list[Floats]:
        """log Σ a D, by surface and tile."""
        logs = logsumexp(self.log_area + values[: self.design.shape[1]] @ self.design, axis=1)
        return np.split(logs, self.first_tile[1:-1])

    def reaches(self, values: Vector, limit: float, order: int) -> list[Reach]:
        return [field.reach(self.landscape.slopes(values), limit, order) for field in self.fields]
