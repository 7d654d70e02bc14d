"""The cells over which animals are followed: the mask's own, or the grid that bounds it."""

from dataclasses import replace

import numpy as np

from secrjax.data.grid import off_grid
from secrjax.data.limits import MOST_CELLS
from secrjax.design.rows import Indices
from secrjax.errors import DataError, LimitError, ModelError
from secrjax.openspatial.device.movement import Afresh, Kernel, Movement, Static
from secrjax.openspatial.model.design import OpenSpatialDesign
from secrjax.spatial.model.density import Surface

_WORTH_TRANSFORMING = 3e5
"""The multiplications of a direct move, above which Fourier transforms are quicker."""


class Cells:
    """`place` is where each cell of the mask lies among those of `surfaces`; cells outside it have no area.

    Squares of `merge` by `merge` cells become one, for a rough search. `direct` asks for moves that are
    right however unlikely.
    """

    def __init__(self, design: OpenSpatialDesign, merge: int = 1, direct: bool = False) -> None:
        mask, self.surfaces = design.mask, design.density.surfaces
        self.place: Indices = np.arange(len(mask))
        self.movement: Movement = Static() if design.shape == "static" else Afresh()
        if not design.shape.startswith("BV"):
            self.surfaces = [one.coarsened(merge) if merge > 1 else one for one in self.surfaces]
            return
        if (astray := off_grid(mask.xy, mask.spacing)).any():
            x, y = mask.xy[astray][0]
            raise DataError(
                f"A kernel moves animals by whole cells, but the mask's cell at ({x:.10g}, {y:.10g}) is off "
                "its grid."
            )
        column, row = np.rint((mask.xy - mask.xy.min(axis=0)) / mask.spacing).astype(np.intp).T // merge
        shape, spacing, cut = (
            (int(row.max()) + 1, int(column.max()) + 1),
            merge * mask.spacing,
            design.model.move_radius,
        )
        radius = round(cut / spacing) if cut else int(np.ceil(np.hypot(row.max(), column.max())))
        if merge == 1 and cut and not radius:
            raise ModelError(
                f"move_radius = {cut:g} m is under half the mask's spacing, so no animal could move."
            )
        if max(shape[0] * shape[1], radius**2) > MOST_CELLS:
            raise LimitError(
                f"Movement over {shape[1]:,} x {shape[0]:,} cells, up to {radius:,} cells at a time, needs "
                f"more than {MOST_CELLS:,}; use a wider spacing or a smaller move_radius."
            )
        self.place = row * shape[1] + column
        self.surfaces = [self._gridded(one, shape[0] * shape[1], spacing) for one in self.surfaces]
        kernel = Kernel(
            design.shape, shape, spacing, max(radius, 1), direct=True, fft=not design.compute.on_cpu
        )
        self.movement = replace(
            kernel, direct=direct or (merge == 1 and kernel.products < _WORTH_TRANSFORMING)
        )

    def _gridded(self, surface: Surface, size: int, spacing: float) -> Surface:
        area = np.bincount(self.place, surface.area, size).astype(float)
        columns = np.column_stack([surface.xy, surface.design])
        sums = np.column_stack([np.bincount(self.place, surface.area * column, size) for column in columns.T])
        means = np.where(area[:, None] > 0, sums / np.maximum(area, 1e-300)[:, None], columns[0])
        return Surface(means[:, :2], area, means[:, 2:], spacing)
