"""Cut surfaces into compact patches, and each patch into tiles of one fixed size."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.design.rows import Indices
from secrjax.runtime.shapes import aligned_zeros
from secrjax.spatial.engine.device.arrays import NO_AREA, Tiles
from secrjax.spatial.model.density import Surface

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Patches:
    """Boxes on one surface, each with a run of tiles.

    Every cell is in one patch. After those may come *wide* patches, each the `parent` of several.
    """

    surface: Surface
    low: Floats
    high: Floats
    first_tile: Indices
    n_tiles: Indices
    of_cell: Any
    parent: Indices | None = None
    _masses: dict[bytes, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.low)

    @property
    def narrow(self) -> int:
        """How many are not wide."""
        return len(self if self.parent is None else self.parent)

    @property
    def centres(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def widths(self) -> Floats:
        """To the cells' outer edges, so that an interpolation's errors cancel over them."""
        return self.high - self.low + self.surface.spacing

    def distance(self, xy: Floats) -> Floats:
        """From each point (rows) to the nearest edge of each patch."""
        x, y = (
            np.maximum(np.maximum(self.low[:, a] - xy[:, [a]], xy[:, [a]] - self.high[:, a]), 0)
            for a in (0, 1)
        )
        return np.sqrt(x * x + y * y)

    def log_mass(self, density: Floats) -> Floats:
        """log Σ a D over each narrow patch."""
        if (known := self._masses.get(density.tobytes())) is None:
            logs = self.surface.design @ density
            logs -= (top := logs.max())
            mass = np.exp(logs, out=logs) * self.surface.area
            known = np.log(np.bincount(self.of_cell, mass, self.narrow) + 1e-300) + top
            self._masses.clear()
            self._masses[density.tobytes()] = known
        return known


class Cells:
    """The cells of all surfaces as tiles of `size`. Without `tiles_in_patch`, each surface is one patch."""

    def __init__(
        self, surfaces: Sequence[Surface], size: int, tiles_in_patch: Sequence[int] | None = None
    ) -> None:
        self.size, self.patches, self._orders, self.n_tiles = size, list[Patches](), list[Any](), 0
        for number, surface in enumerate(surfaces):
            axes, of_cell, order = surface.xy.T, None, None
            length = size * tiles_in_patch[number] if tiles_in_patch else len(surface.xy)
            starts = np.arange(0, len(surface.xy), length)
            if tiles_in_patch:
                order = _halved(axes := np.ascontiguousarray(axes), length)
                axes, of_cell = axes[:, order], np.empty(len(order), np.intp)
                of_cell[order] = np.arange(len(order)) // length
            low, high = (
                np.column_stack([end.reduceat(one, starts) for one in axes])
                for end in (np.minimum, np.maximum)
            )
            edges = self.n_tiles + np.append(starts // size, -(-len(surface.xy) // size))
            self.patches.append(Patches(surface, low, high, edges[:-1], np.diff(edges), of_cell))
            self._orders.append(order)
            self.n_tiles = int(edges[-1])

    def bytes(self, columns: int) -> int:
        return 8 * self.n_tiles * self.size * (6 + columns)

    @cached_property
    def cells(self) -> Indices:
        """Each tile's cells, by their places in their surface; -1 fills up a surface's last tile."""
        own = [
            np.arange(len(patches.surface.xy)) if order is None else order
            for patches, order in zip(self.patches, self._orders, strict=True)
        ]
        return np.concatenate([np.pad(one, (0, -len(one) % self.size), constant_values=-1) for one in own])

    def tiles(self, width: int, columns: int, length: int) -> Tiles:
        """Cut to `width` cells, and padded to `length` tiles and so many columns of density."""
        shapes = (2, width), (width,), (width,), (columns, width)
        xy, log_area, sign, design = (aligned_zeros((length, *shape)) for shape in shapes)
        parts = self.size // width
        for patches in self.patches:
            first, surface = patches.first_tile[0] * parts, patches.surface
            own = slice(first, first + patches.n_tiles.sum() * parts)
            cells = self.cells.reshape(-1, width)[own]
            sign[own] = cells >= 0
            cells = np.where(cells >= 0, cells, cells.ravel()[len(surface.xy) - 1])
            log_area[own] = np.where(sign[own], np.log(surface.area[cells]), NO_AREA)
            # Coordinates about the patch's centre are small enough for float32.
            centres = np.repeat(patches.centres, patches.n_tiles * parts, axis=0)
            for axis in (0, 1):
                xy[own, axis] = surface.xy[:, axis][cells] - centres[:, [axis]]
            for column, values in enumerate(surface.design.T):
                design[own, column] = values[cells]
        return Tiles(xy, log_area, sign, design)


def _halved(axes: Floats, size: int) -> Indices:
    """An order of the cells: halve across the longer side until each piece fits, keeping all but one full."""
    pieces, pending = [], [np.arange(axes.shape[1])]
    while pending:
        piece = pending.pop()
        if len(piece) <= size:
            pieces.append(piece)
            continue
        coordinates = axes.take(piece, axis=1)
        middle = size * -(-len(piece) // (2 * size))
        order = piece[np.argpartition(coordinates[np.ptp(coordinates, axis=1).argmax()], middle)]
        pending += [order[middle:], order[:middle]]
    return np.concatenate(pieces)
