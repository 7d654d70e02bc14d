"""A surface as a GeoTIFF."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from secrjax.errors import DataError, ModelError
from secrjax.files import atomically

if TYPE_CHECKING:
    import xarray as xr


def write_geotiff(
    surface: "xr.Dataset | xr.DataArray", path: str | os.PathLike[str], crs: str | None = None
) -> None:
    """Write a surface from a fit, with a named band for each variable (and session). Needs the extra `gis`.

    It lies where its coordinates `x` and `y` say, so it may first be cut, sorted, thinned or coarsened.
    `crs`, such as "EPSG:2193", is needed only if the traps or the mask had none.
    """
    try:
        import rasterio
    except ImportError:
        raise DataError("Writing a GeoTIFF needs rasterio: pip install 'secrjax[gis]'.") from None
    if "cell" in getattr(surface, "dims", ()):
        raise ModelError(
            "The cells of a linear mask are no raster. Write `surface.to_dataframe()` as points."
        )
    if not {"x", "y"} <= set(getattr(surface, "indexes", ())):
        raise ModelError(
            "write_geotiff takes a surface with the dimensions x and y, such as fit.density_surface()."
        )
    if not (surface.sizes["x"] and surface.sizes["y"]):
        raise ModelError("This surface has no cells. A slice of x or y must run in the order of that axis.")
    surface = surface.sortby("x").sortby("y", ascending=False)
    width, height = _cell_size(surface)
    west, north = float(surface["x"][0]) - width / 2, float(surface["y"][0]) + height / 2
    bands, crs = _bands(surface), crs or surface.attrs.get("crs")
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
    transform = rasterio.Affine(width, 0, west, 0, -height, north)
    with (
        atomically(path) as temporary,
        rasterio.open(
            temporary, "w", "GTiff", crs=system, transform=transform, compress="deflate", **layout
        ) as file,
    ):
        file.write(np.stack(list(bands.values())))
        file.descriptions = tuple(bands)


def _cell_size(surface: "xr.Dataset | xr.DataArray") -> tuple[float, float]:
    """The steps of x and y. Only an axis with one cell needs the spacing that the surface remembers."""
    steps = {}
    for name in ("x", "y"):
        if len(axis := np.sort(surface[name].to_numpy().astype(float))) > 1:
            steps[name] = step = np.ptp(axis) / (len(axis) - 1)
            if not np.abs(axis - axis[0] - step * np.arange(len(axis))).max() < step / 100:
                raise ModelError(
                    f"A GeoTIFF needs evenly spaced cells, but the steps of {name} run from "
                    f"{np.diff(axis).min():g} to {np.diff(axis).max():g}. Use `where` without `drop`, or "
                    'coarsen with boundary="trim".'
                )
    spacing = surface.attrs.get("spacing")
    if len(steps) < 2 and not (spacing and np.allclose(list(steps.values()), spacing)):
        raise ModelError("This surface is one cell across, so the size of its cells is unknown; keep more.")
    return float(steps.get("x", spacing or 0)), float(steps.get("y", spacing or 0))


def _bands(surface: "xr.Dataset | xr.DataArray") -> dict[str, Any]:
    """By title: each variable at each place along its other dimensions, such as the session."""
    bands = {}
    for name, grid in getattr(surface, "data_vars", {getattr(surface, "name", None): surface}).items():
        if not {"x", "y"} <= set(grid.dims):
            raise ModelError(f'"{name}" does not vary over x and y, so it cannot be a band; drop it.')
        others = [one for one in grid.dims if one not in ("x", "y")]
        values = grid.transpose(*others, "y", "x").to_numpy().astype(float)
        for place in np.ndindex(values.shape[:-2]):
            labels = [grid[one].to_numpy()[at] for one, at in zip(others, place, strict=True)]
            if (title := " ".join(map(str, [name, *labels]))) in bands:
                raise ModelError(f'Two bands would be called "{title}"; give them labels of their own.')
            bands[title] = values[place]
    return bands
