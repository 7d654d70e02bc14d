"""A surface as a GeoTIFF."""

import os
from typing import TYPE_CHECKING

import numpy as np

from secrjax.errors import DataError, ModelError
from secrjax.files import atomically

if TYPE_CHECKING:
    import xarray as xr


def write_geotiff(
    surface: "xr.Dataset | xr.DataArray", path: str | os.PathLike[str], crs: str | None = None
) -> None:
    """Write a surface from a fit, with a named band for each variable (and session). Needs the extra `gis`.

    `crs`, such as "EPSG:2193", is needed only if the traps or the mask had none.
    """
    try:
        import rasterio
    except ImportError:
        raise DataError("Writing a GeoTIFF needs rasterio: pip install 'secrjax[gis]'.") from None
    if "spacing" not in getattr(surface, "attrs", {}):
        raise ModelError("write_geotiff takes a surface from a fit, such as fit.density_surface().")
    spacing, crs = surface.attrs["spacing"], crs or surface.attrs.get("crs")
    bands = {}
    for name, grid in getattr(surface, "data_vars", {getattr(surface, "name", None): surface}).items():
        for session in grid["session"].to_numpy() if "session" in grid.dims else [None]:
            title, own = (
                (str(name), grid) if session is None else (f"{name} {session}", grid.sel(session=session))
            )
            bands[title] = np.flipud(own.transpose("y", "x"))
    west, north = float(surface["x"][0]) - spacing / 2, float(surface["y"][-1]) + spacing / 2
    try:
        system = crs and rasterio.crs.CRS.from_user_input(crs)
    except rasterio.errors.CRSError:
        raise DataError(
            f'crs = "{crs}" is not a coordinate system; give a code such as "EPSG:2193".'
        ) from None
    layout = {
        "width": surface.sizes["x"],
        "height": surface.sizes["y"],
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
    }
    transform = rasterio.Affine(spacing, 0, west, 0, -spacing, north)
    with (
        atomically(path) as temporary,
        rasterio.open(
            temporary, "w", "GTiff", crs=system, transform=transform, compress="deflate", **layout
        ) as file,
    ):
        file.write(np.stack(list(bands.values())))
        file.descriptions = tuple(bands)
