"""Cut a surface into compact patches, and each patch into tiles of one fixed size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from secrjax.spatial.model.density import Surface

_PADDING_LOG_AREA = -1e4


@dataclass(frozen=True, eq=False)
class Patches:
    """`cells` lists each tile's cells; the last tile repeats a cell to fill up, with no area."""

    surface: Surface
    cells: NDArray[np.intp]
    first_tile: NDArray[np.intp]
    low: NDArray[np.float64]
    high: NDArray[np.float64]

    @classmethod
    def cut(cls, surface: Surface, tile_size: int, tiles_in_patch: int) -> "Patches":
        """Halve across the longer side until each piece fits a patch, keeping every tile full."""
        size = tile_size * tiles_in_patch
        axes = np.ascontiguousarray(surface.xy.T)
        pieces, pending = [], [np.arange(len(surface.xy))]
        while pending:
            piece = pending.pop()
            if len(piece) <= size:
                pieces.append(piece)
                continue
            coordinates = axes[:, piece]
            middle = size * -(-len(piece) // (2 * size))
            order = piece[np.argpartition(coordinates[np.ptp(coordinates, axis=1).argmax()], middle)]
            pending += [order[middle:], order[:middle]]
        order = np.concatenate(pieces)
        starts = np.arange(len(pieces)) * size
        low, high = (bound.reduceat(surface.xy[order], starts) for bound in (np.minimum, np.maximum))
        cells = np.pad(order, (0, -len(order) % tile_size), "edge").reshape(-1, tile_size)
        return cls(surface, cells, np.append(starts // tile_size, len(cells)), low, high)

    def __len__(self) -> int:
        return len(self.low)

    @property
    def centres(self) -> NDArray[np.float64]:
        return (self.low + self.high) / 2

    @property
    def n_tiles(self) -> NDArray[np.intp]:
        return np.diff(self.first_tile)

    @property
    def log_area(self) -> NDArray[np.float64]:
        """By tile and cell."""
        log_area = np.log(self.surface.area)[self.cells]
        log_area.reshape(-1)[len(self.surface.xy) :] = _PADDING_LOG_AREA
        return log_area

    def distance(self, xy: NDArray[np.float64]) -> NDArray[np.float64]:
        """From each point (rows) to the nearest edge of each patch."""
        x, y = (
            np.maximum(np.maximum(self.low[:, a] - xy[:, [a]], xy[:, [a]] - self.high[:, a]), 0)
            for a in (0, 1)
        )
        return np.sqrt(x * x + y * y)

    def log_mass(self, density: NDArray[np.float64]) -> NDArray[np.float64]:
        """log Σ a D over each patch."""
        logs = self.surface.design @ density
        mass = np.append(self.surface.area * np.exp(logs - logs.max()), 0)
        by_tile = mass[self.cells].sum(axis=1)  # the repeated cell only makes this a little too large
        return np.log(np.add.reduceat(by_tile, self.first_tile[:-1]) + 1e-300) + logs.max()
