"""The values of rasters, polygons and tables at the cells of a mask."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from secrjax.data.columns import as_column, as_columns, label, missing
from secrjax.data.grid import infer_spacing
from secrjax.data.limits import MOST_TABLE_CELLS
from secrjax.data.mask import Mask
from secrjax.errors import DataError, LimitError, listing, suggestion
from secrjax.io import account, options, suffixes
from secrjax.io.gis.coordinates import gis
from secrjax.io.gis.polygons import defined_crs, read_features, reconcile
from secrjax.io.problems import Problems, doubt
from secrjax.io.tables.covariates import enter_covariates, name_columns, typed
from secrjax.io.tables.numbers import required_numbers
from secrjax.io.tables.roles import Schema
from secrjax.io.tables.sources import is_path, load_table
from secrjax.io.tables.text import existing_file

CELLS = Schema("mask", "columns", ("x", "y"), numeric=("x", "y"))
_NO_DATA = (-9999, -99999, -32768)
Values = dict[str, NDArray[Any]]


def sample(
    mask: Mask, source: Any, wanted: dict[str, Any], layer: Any, reproject: bool
) -> tuple[str, Values]:
    """The name of `source`, and its values at each cell. `wanted` maps names to its columns or bands."""
    suffix = suffixes.of(source)
    if suffix in suffixes.RASTER:
        return Path(source).name, _from_raster(mask, existing_file(source), wanted, reproject)
    if suffix in suffixes.VECTOR or isinstance(source, shapely.Geometry) or hasattr(source, "crs"):
        return _from_polygons(mask, source, wanted, layer, reproject)
    by_row = isinstance(source, Mapping | pd.DataFrame) and not {"x", "y"} <= {
        str(name).lower() for name in source
    }
    if by_row:
        return "the table", _select(as_columns(source, len(mask), "cell"), wanted, "the table")
    return _from_table(mask, pd.DataFrame(source) if isinstance(source, Mapping) else source, wanted, layer)


def filled(mask: Mask, values: NDArray[Any], fill: Any, name: str, source: str) -> NDArray[Any]:
    """The covariate with `fill` in its gaps; without `fill`, a gap is an error that says where."""
    gaps = missing(values)
    if not gaps.any():
        return values
    if fill is None or gaps.all():
        places = listing(f"({x:.10g}, {y:.10g})" for x, y in mask.xy[gaps][:3])
        remedy = (
            "Check that it is in the coordinates of the detectors."
            if gaps.all()
            else 'Cover the whole mask, clip the mask with `habitat`, or give `fill`: a value or "nearest".'
        )
        raise DataError(
            f'{source} gives no value of "{name}" for {gaps.sum():,} of {len(mask):,} cells, such as '
            f"{places}. {remedy}"
        )
    account.assume(f'{source} gives no value of "{name}" for {gaps.sum():,} cells, which took fill = {fill}.')
    if fill == "nearest":
        return values[~gaps][KDTree(mask.xy[~gaps]).query(mask.xy)[1]]
    if values.dtype != object and isinstance(fill, str):
        raise options.wrong("fill", f'a number or "nearest", since "{name}" is numeric', fill)
    return as_column(np.where(gaps, fill, values.astype(object)))


def _select(columns: Values, wanted: dict[str, Any], source: str, enter: bool = True) -> Values:
    entry = account.entry(source, "covariates of the cell") if enter else account.Entry()
    entry.names |= {name: name for name in columns}
    entry.roles |= dict.fromkeys(wanted.values() or columns, "covariate of the cell")
    for column in wanted.values():
        if column not in columns:
            raise DataError(f'{source} has no column "{column}". {suggestion(column, columns)}')
    if not columns:
        raise DataError(f"{source} holds no covariates.")
    return {name: columns[column] for name, column in wanted.items()} or columns


def _at(values: NDArray[Any], rows: NDArray[np.int64]) -> NDArray[Any]:
    """The values of `rows`; missing for row -1."""
    return np.append(values, None if values.dtype == object else np.nan)[rows]  # type: ignore[arg-type]


def _from_polygons(
    mask: Mask, source: Any, wanted: dict[str, Any], layer: Any, reproject: bool
) -> tuple[str, Values]:
    features = read_features(source, "source", layer).within(mask.crs, mask.xy, reproject)
    points = shapely.points(mask.xy)
    shape, cell = shapely.STRtree(points).query(features.shapes, predicate="intersects")
    owner = np.full(len(mask), len(features.shapes))
    np.minimum.at(owner, cell, shape)
    owner[owner == len(features.shapes)] = -1
    if not features.attributes:
        if len(wanted) != 1:
            raise DataError(
                f"{features.name} has no attributes. Give one name, for a covariate that is 1 inside it."
            )
        return features.name, dict.fromkeys(wanted, (owner >= 0).astype(float))
    columns = _select(
        {name: as_column(one) for name, one in features.attributes.items()}, wanted, features.name
    )
    for name, values in columns.items():
        rival = (values[shape] != values[owner[cell]]) & ~missing(values[shape])
        rival[rival] = shapely.contains(features.shapes[shape[rival]], points[cell[rival]])
        if rival.any():
            x, y = mask.xy[cell[rival][0]]
            doubt(
                f'{features.name}: polygons that differ in "{name}" overlap, as at ({x:.10g}, {y:.10g}). '
                "The first was used."
            )
    return features.name, {name: _at(values, owner) for name, values in columns.items()}


def _from_raster(mask: Mask, file: Path, wanted: dict[str, Any], reproject: bool) -> Values:
    rasterio = gis("rasterio")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(file)
        with raster:
            bands = _bands(raster.descriptions, file, wanted)
            entry = account.entry(file.name, "bands")
            entry.names |= {place: title or "" for place, title in enumerate(raster.descriptions)}
            entry.roles |= {band - 1: f"covariate of the cell, as {name}" for name, band in bands.items()}
            crs = defined_crs(raster.crs and raster.crs.to_wkt())
            transformer = reconcile(file.name, mask.crs, crs, mask.xy, reproject)
            x, y = transformer.transform(*mask.xy.T) if transformer else mask.xy.T
            pixel = np.floor(
                np.reshape(tuple(~raster.transform), (3, 3))[1::-1] @ [x, y, np.ones(len(mask))]
            ).T
            inside = ((pixel >= 0) & (pixel < raster.shape)).all(axis=1)
            values = {name: np.full(len(mask), np.nan) for name in bands}
            if not inside.any():
                return values
            pixel = pixel[inside].astype(np.int64)
            low, high = pixel.min(axis=0), pixel.max(axis=0) + 1
            if np.prod(high - low) > MOST_TABLE_CELLS:
                raise LimitError(
                    f"{file.name} has over {MOST_TABLE_CELLS:,} pixels under the mask. Resample it more "
                    "coarsely."
                )
            for name, band in bands.items():
                window = raster.read(
                    band, window=tuple(zip(low.tolist(), high.tolist(), strict=True)), masked=True
                )
                stored = window[tuple((pixel - low).T)].astype(float).filled(np.nan)
                if (undeclared := np.isin(stored, _NO_DATA) | (np.abs(stored) > 1e30)).any():
                    doubt(f"{file.name}: {stored[undeclared][0]:g} was taken to mean no data. Declare it so.")
                    stored[undeclared] = np.nan
                values[name][inside] = stored * raster.scales[band - 1] + raster.offsets[band - 1]
                if raster.colorinterp[band - 1].name == "palette":
                    values[name] = _classes(values[name])
            return values
    except rasterio.errors.RasterioError:
        raise DataError(f"{file.name} cannot be read as a raster. Save it as a GeoTIFF.") from None


def _classes(codes: NDArray[np.float64]) -> NDArray[Any]:
    """The codes of a raster with a colour table, as the levels of a factor."""
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([None if np.isnan(code) else label(code) for code in distinct.tolist()], object)[places]


def _bands(descriptions: tuple[str | None, ...], file: Path, wanted: dict[str, Any]) -> dict[str, int]:
    """The number of each wanted band: by its number or description, else in order."""
    stem = re.sub(r"\W+", "_", file.stem)
    titles = [
        title or stem + str(band) * (len(descriptions) > 1) for band, title in enumerate(descriptions, 1)
    ]
    bands = {}
    for place, (name, band) in enumerate((wanted or {title: title for title in titles}).items(), start=1):
        if band in titles:
            bands[name] = titles.index(band) + 1
        elif options.is_whole(band) and 1 <= band <= len(titles):
            bands[name] = band
        elif band == name and len(wanted) == len(titles):
            bands[name] = place
        else:
            raise DataError(f'{file.name} has no band "{band}". {suggestion(band, titles)}')
    return bands


def _from_table(mask: Mask, source: Any, wanted: dict[str, Any], sheet: Any) -> tuple[str, Values]:
    """Each cell takes the values of the nearest point of the table, if that point's own cell holds it."""
    problems = Problems()
    table = load_table(
        source, CELLS, options.Style(), problems, sheet, "" if is_path(source) else "the table"
    )
    xy = np.column_stack([required_numbers(table, axis, problems) for axis in "xy"])
    problems.settle()
    spare = name_columns(table.spare(), [], "covariates", table)
    columns = {one.name: typed(table, one) for one in spare}
    enter_covariates(table, [one for one in spare if not wanted or one.name in wanted.values()], "cell")
    reach = max(infer_spacing(xy) or 0, mask.spacing) / 2 * (1 + 1e-6)
    rows = KDTree(xy).query(mask.xy)[1]
    rows[np.abs(xy[rows] - mask.xy).max(axis=1) > reach] = -1
    return table.name, {
        name: _at(values, rows) for name, values in _select(columns, wanted, table.name, enter=False).items()
    }
