"""Detectors with several rows in a trap file: one for each deployment, or for each camera of a station."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.io import account
from secrjax.io.gis.coordinates import nearest_gap
from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.roles import key
from secrjax.io.tables.table import Cells, Column, Table

_CAMERA = ("camera", "cam", "cameraid", "camid", "cameraname", "camerano", "cameranumber", "camara")
_ONE_STATION = 0.25  # of the distance between stations


def one_row_each(
    table: Table, ids: Cells, xy: NDArray[np.float64], deployed: bool, problems: Problems
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The first row of each detector, and its place. Cameras that stand close together make one station."""
    codes = pd.factorize(ids)[0]
    first = np.unique(codes, return_index=True)[1]
    if len(first) == len(ids):
        return first, xy
    again, moved = first[codes] != np.arange(len(ids)), (xy != xy[first[codes]]).any(axis=1)
    cameras = next((one.cells for one in table.spare() if key(one.name) in _CAMERA), None)
    places, allowed = xy[first], ~moved & deployed
    if cameras is not None:
        centres = pd.DataFrame(xy).groupby(codes).mean().to_numpy()
        close = np.hypot(*(xy - centres[codes]).T) <= _ONE_STATION * nearest_gap(centres)
        other = cameras != cameras[first[codes]]
        allowed |= other & close & (deployed or not any(map(_is_usage, table.spare())))
        if (apart := again & moved & allowed).any():
            places = np.where(np.isin(np.arange(len(first)), codes[apart])[:, None], centres, places)
            doubt(
                f'{table.where(int(apart.argmax()))}: the cameras of station "{ids[apart][0]}" stand apart, '
                f"and it was put at their mean ({counted(len(set(codes[apart])), 'station')} in all). To "
                "make each camera a detector, name its column in `trap_columns` and `capture_columns`."
            )
        if (again & other).any():
            account.assume(f"{table.name}: a station counts as set while any of its cameras ran.")
    problems.rows(
        again & (ids != "") & ~allowed,
        table.where,
        lambda row: (
            f'detector "{ids[row]}" is also at {table.unit} {table.lines[first[codes[row]]]}. '
            "Remove one row, or give a moved detector an ID for each place."
        ),
    )
    return first, places


def doubt_later_rows(table: Table, ids: Cells, first: NDArray[np.int64], columns: list[Column]) -> None:
    """Warn where a detector's later rows have another value of a covariate than its first."""
    earlier = first[pd.factorize(ids)[0]]
    for column in columns:
        cells = table.cells[:, column.position]
        if (differs := (cells != cells[earlier]) & ~is_missing(cells, table.style)).any():
            row = int(differs.argmax())
            (account.assume if key(column.name) in _CAMERA else doubt)(
                f'{table.where(row)}: detector "{ids[row]}" has {column.name} "{cells[row]:.40}", but '
                f'"{cells[earlier[row]]:.40}" in its first row, which was kept. For a covariate that '
                "changes, give the detector an ID for each deployment."
            )


def _is_usage(column: Column) -> bool:
    """Whether a column may be one of a series of usage, which the first row alone would not give."""
    return not column.name or key(column.name)[-1:].isdigit() or key(column.name) in ("usage", "effort")
