"""Values by cell as an xarray grid."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.limits import MOST_CELLS
from secrjax.data.mask import Mask
from secrjax.errors import LimitError

if TYPE_CHECKING:
    import xarray as xr


def gridded(mask: Mask, columns: Mapping[str, NDArray[Any]], units: str) -> "xr.Dataset":
    """Dimensions y and x, at the centres of the cells; NaN outside the mask.

    A linear mask is no grid: it has the one dimension `cell`, with the coordinates x and y.
    """
    import xarray as xr

    attributes = {"spacing": mask.spacing} | ({"crs": mask.crs} if mask.crs else {})
    if mask.lines:
        return xr.Dataset(
            {name: ("cell", np.asarray(values, float), {"units": units}) for name, values in columns.items()},
            {name: ("cell", axis, {"units": "m"}) for name, axis in zip("xy", mask.xy.T, strict=True)},
            attributes,
        )
    low = mask.xy.min(axis=0)
    column, row = np.rint((mask.xy - low) / mask.spacing).astype(np.int64).T
    shape = int(row.max()) + 1, int(column.max()) + 1
    if shape[0] * shape[1] > MOST_CELLS:
        raise LimitError(
            f"The grid around this mask has {shape[1]:,} x {shape[0]:,} cells; the limit is {MOST_CELLS:,}."
        )
    variables = {}
    for name, values in columns.items():
        grid = np.full(shape, np.nan)
        grid[row, column] = values
        variables[name] = (("y", "x"), grid, {"units": units})
    axes = {
        "x": low[0] + mask.spacing * np.arange(shape[1]),
        "y": low[1] + mask.spacing * np.arange(shape[0]),
    }
    return xr.Dataset(
        variables, {name: (name, axis, {"units": "m"}) for name, axis in axes.items()}, attributes
    )
