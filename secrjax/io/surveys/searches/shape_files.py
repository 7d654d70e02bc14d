"""Polygons and lines: from a table of their vertices, or from a GIS file and its attributes."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from secrjax.data.shapes import as_shape, is_geometry
from secrjax.errors import DataError
from secrjax.io import account, options, suffixes
from secrjax.io.gis.coordinates import Projection, gis, metric_crs, parse_crs
from secrjax.io.gis.polygons import Features, read_features
from secrjax.io.problems import Problems, doubt
from secrjax.io.surveys.searches.gpx import read_gpx
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.parts import sheet_of
from secrjax.io.tables.roles import Schema
from secrjax.io.tables.sources import load_table
from secrjax.io.tables.table import Cells, Table

SHAPE_NAMES = "polygon transect plot polyid trail route track line"
_PLACE = ("(shape) x", "(shape) y")


class Drawn(NamedTuple):
    """The attributes of some features as a table, and the shape of each of its rows, in metres."""

    table: Table
    shapes: NDArray[Any]
    from_degrees: bool

    def of(self, table: Table) -> NDArray[Any]:
        """The shapes of some of its rows."""
        return self.shapes[table.lines - 1]


def gathered(traps: Any) -> Any:
    """A list of geometries as one source, which a list of sources by session is not."""
    listed = (
        options.is_list(traps) and not hasattr(traps, "crs") and len(traps) and all(map(is_geometry, traps))
    )
    return shapely.GeometryCollection(list(traps)) if listed else traps


def is_drawn(source: Any) -> bool:
    """Whether a source holds geometries, and not rows of coordinates."""
    frame = hasattr(source, "geometry") and hasattr(source, "crs")
    return frame or is_geometry(source) or suffixes.of(source) in (*suffixes.VECTOR, ".gpx")


def read_drawn(
    source: Any, name: str, areas: bool, schema: Schema, style: options.Style, projection: Projection
) -> Drawn:
    """A GIS file's layer is its "sheet". Each member of a geometry collection is a detector."""
    if suffixes.of(source) == ".gpx":
        features = read_gpx(Path(source), areas)
    elif is_geometry(source):
        members = list(source.geoms) if source.geom_type == "GeometryCollection" else [source]
        features = Features(name, np.array(members, object), {})
    else:
        features = read_features(source, "traps", sheet_of(source, None), lines=not areas)
    if shapely.is_empty(features.shapes).any() or not len(features.shapes):
        raise DataError(f"{name}: a shape is empty. Remove it.")
    shapes, from_degrees = in_metres(features.shapes, features.crs, name, projection)
    corners = dict(zip(_PLACE, shapely.bounds(shapes)[:, :2].T, strict=True))
    given = {key: values for key, values in features.attributes.items() if not pd.isna(values).all()}
    schema = replace(schema, named={**schema.named, "x": 1, "y": 2})
    table = load_table(pd.DataFrame(corners | given), schema, style, Problems(), name=name)
    return Drawn(replace(table, unit="feature"), shapes, from_degrees)


def in_metres(shapes: NDArray[Any], crs: Any, name: str, projection: Projection) -> tuple[NDArray[Any], bool]:
    """Shapes in the study's system, and whether they were in degrees. `crs` is their own, where known."""
    xy = shapely.get_coordinates(shapes)
    if crs is None:
        metres = projection.metres(xy, name, False)
        return shapely.set_coordinates(shapes.copy(), metres), metres is not xy
    if crs.is_projected and projection.crs is None and crs.axis_info[0].unit_conversion_factor == 1:
        projection.crs = metric_crs(crs)
    own = Projection(projection.crs, not crs.is_projected or projection.crs is None)
    target = own.source if own.lonlat else projection.crs
    if not crs.equals(parse_crs(target), ignore_axis_order=True):
        xy = np.column_stack(gis("pyproj").Transformer.from_crs(crs, target, always_xy=True).transform(*xy.T))
        account.assume(f"{name} was transformed from {crs.name}.")
    xy, projection.crs = own.metres(xy, name, bool(own.lonlat)), own.crs
    return shapely.set_coordinates(shapes.copy(), xy), crs.is_geographic


def one_shape_each(
    table: Table, ids: Cells, parts: NDArray[Any], areas: bool, problems: Problems
) -> tuple[NDArray[np.int64], list[str]]:
    """The first row of each detector, and its shape. `parts` are the rows' vertices, or their own shapes."""
    codes = pd.factorize(ids)[0]
    first = np.unique(codes, return_index=True)[1]
    if parts.dtype != object:
        problems.rows(
            np.append(False, np.diff(codes) != 0) & (first[codes] != np.arange(len(ids))),
            table.where,
            lambda row: (
                f'the vertices of "{ids[row]}" began at {table.unit} {table.lines[first[codes[row]]]}, and '
                "others came between. Keep them together, or give each piece an ID of its own."
            ),
        )
    shapes, faults = [], Problems()
    for row, own in zip(first, pd.Series(codes).groupby(codes).indices.values(), strict=True):
        with faults.gathering():
            shape = parts[own] if parts.dtype != object else _joined(parts[own], areas)
            shapes.append(as_shape(shape, areas, f'{table.where(row)}: detector "{ids[row]}"'))
    faults.settle()
    _doubt_later_rows(table, ids, first[codes])
    return first, shapes


def _joined(pieces: NDArray[Any], areas: bool) -> Any:
    """Features that share an ID are one detector. A line that is walked twice counts twice."""
    if len(pieces) == 1:
        return pieces[0]
    parts = shapely.get_parts(pieces)
    if not shapely.is_valid(parts).all() or (shapely.get_dimensions(parts) != 1 + areas).any():
        return shapely.GeometryCollection(list(parts))
    return shapely.union_all(parts) if areas else shapely.MultiLineString(list(parts))


def _doubt_later_rows(table: Table, ids: Cells, first: NDArray[np.int64]) -> None:
    for column in table.spare():
        if (differs := (column.cells != column.cells[first]) & ~is_missing(column.cells, table.style)).any():
            row = int(differs.argmax())
            doubt(
                f'{table.where(row)}: detector "{ids[row]}" has "{column.cells[row]:.40}" in column '
                f'{table.heading(column.position)}, but "{column.cells[first[row]]:.40}" in its first row, '
                "which counts. Cut a shape into detectors where its effort or covariates change."
            )
