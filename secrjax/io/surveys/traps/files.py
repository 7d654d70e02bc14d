"""Trap files to layouts of detectors."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from secrjax.data.detector_types import POLYGONS, Types
from secrjax.data.traps import Traps
from secrjax.errors import DataError, listing
from secrjax.io import account, options
from secrjax.io.gis.coordinates import Projection, check_scale, other_unit
from secrjax.io.problems import Problems, doubt
from secrjax.io.surveys.effort.calendar import Calendar, in_season
from secrjax.io.surveys.effort.columns import split_spare
from secrjax.io.surveys.effort.deployments import Periods, read_periods, with_period_roles
from secrjax.io.surveys.effort.usage import Usage, read_usage
from secrjax.io.surveys.lookalikes import doubt_detector_columns
from secrjax.io.surveys.programs.secr import r_traps
from secrjax.io.surveys.searches import shape_files
from secrjax.io.surveys.searches.finds import Placing
from secrjax.io.surveys.traps.covariates import detector_covariates, present_columns, varying_columns
from secrjax.io.surveys.traps.detector_keyword import Detectors
from secrjax.io.surveys.traps.stations import doubt_later_rows, one_row_each
from secrjax.io.tables.covariates import name_columns
from secrjax.io.tables.numbers import required_numbers, to_numbers
from secrjax.io.tables.parts import sheet_of
from secrjax.io.tables.r_values import r_sessions
from secrjax.io.tables.rfiles import is_r_file, r_object
from secrjax.io.tables.roles import LONGITUDE, Schema, find_column, key
from secrjax.io.tables.slash import enter_slash, without_slash
from secrjax.io.tables.sources import load_table
from secrjax.io.tables.table import NUMBER, Cells, Column, Table, is_value, mostly

TRAPS = Schema(
    "traps",
    "trap_columns",
    ("detector", "x", "y"),
    ("session", "start", "end"),
    numeric=("x", "y"),
    optional="detector",
    more_names={"detector": "id name point label"},
    lists=("usage", "failures"),
    row_names="detector",
    sheet_option="traps_sheet",
)
R_TRAPS = ("traps", "capthist", "data.frame", "matrix")
EVERY_SESSION = ""


@dataclass(frozen=True, eq=False)
class Layout:
    """The detectors of the file `name`, with their coordinates as written there.

    With `total`, usage is one number for the whole session. With a `calendar`, its columns are dates.
    `periods` are the deployments where they give the effort, and `opened` is the day of the first.
    `usage_name` is the source of the usage, where that is another. `placing` puts finds on shapes, and
    `typed` is the number of occasions for which `detector` lists a type, if it does.
    """

    name: str
    traps: Traps
    written_xy: NDArray[np.float64]
    total: bool = False
    periods: Periods | None = None
    calendar: Calendar | None = None
    opened: float | None = None
    usage_name: str = ""
    placing: Placing | None = None
    typed: int = 0

    def with_types(self, types: Types | None) -> "Layout":
        """The layout whose detectors are of these types, if any are given."""
        if types is None or (isinstance(types, str) and np.array_equal(types, self.traps.detector)):
            return self
        typed = 0 if isinstance(types, str) else len(types)
        return replace(self, traps=replace(self.traps, detector=types), typed=typed)

    def with_usage(self, usage: Usage) -> "Layout":
        """The layout whose effort is `usage`."""
        traps = replace(self.traps, usage=usage.values)
        return replace(self, traps=traps, total=usage.total, calendar=usage.calendar, periods=None)

    def with_periods(self, periods: Periods) -> "Layout":
        """The layout whose effort comes from deployments."""
        first = min((start for spans in periods.values() for start, _ in spans), default=None)
        return replace(
            self, periods=periods, calendar=None, opened=None if first is None else float(np.floor(first))
        )


class LayoutReader:
    """Reads each trap file of a study with the same keywords."""

    def __init__(
        self,
        detectors: Detectors,
        style: options.Style,
        projection: Projection,
        columns: Any,
        covariates: Any,
        varying: Any,
    ) -> None:
        self.detectors, self.detector = detectors, detectors.first
        self.style, self.projection = style, projection
        self.covariates = options.names("trap_covariates", covariates)
        self.varying = varying_columns(varying)
        more = {"detector": f"{shape_files.SHAPE_NAMES} " * detectors.searched + TRAPS.more_names["detector"]}
        self.schema = replace(TRAPS, more_names=more).chosen(
            columns, self.covariates + [part for parts in self.varying.values() for part in parts]
        )

    def read(self, source: Any, name: str, occasions: int | None, problems: Problems) -> dict[str, Layout]:
        """The layouts in `source` by session, or one under `EVERY_SESSION`."""
        if isinstance(source, Traps):
            return {EVERY_SESSION: self.ready(source, name)}
        if is_r_file(source):
            _, found = r_object(source, R_TRAPS, sheet_of(source, None), "traps_sheet")
            if found.is_a("traps") or found.is_a("capthist"):
                parts = r_sessions(found)
                return {
                    session if len(parts) > 1 else EVERY_SESSION: self.ready(
                        r_traps(part, self.detector, name, self.detectors.threshold), name, True
                    )
                    for session, part in parts.items()
                }
        drawn = None
        if shape_files.is_drawn(source) and self.detectors.searched:
            areas = self.detector in POLYGONS
            drawn = shape_files.read_drawn(source, name, areas, self.schema, self.style, self.projection)
            table = drawn.table
        elif isinstance(source, pd.DataFrame) or not shape_files.is_drawn(source):
            table = load_table(source, self.schema, self.style, problems, name=name)
        else:
            raise DataError(
                f'{name} holds shapes, so it needs a `detector` that is searched, such as "polygon" or '
                '"transect". Detectors that are points come as a table of x and y.'
            )
        dated = all(role in table.roles and mostly(table[role], is_value) for role in ("start", "end"))
        roles = {role: i for role, i in table.roles.items() if dated or role not in ("start", "end")}
        table = replace(table, roles=roles)
        if not isinstance(source, Table):  # a package has given its own roles
            table = (with_period_roles(table, self.schema) if dated else table).entered()
            enter_slash(table)
        lay_out = partial(self._shapes, drawn) if self.detectors.searched else self._layout
        if "session" not in roles:
            return {EVERY_SESSION: lay_out(table, occasions, problems)}
        sessions = table["session"]
        problems.rows(sessions == "", table.where, lambda row: "the session is blank. Fill it in.")
        return {
            session: lay_out(table.take(sessions == session), occasions, problems)
            for session in filter(None, pd.unique(sessions))
        }

    def ready(self, traps: Traps, name: str, from_file: bool = False) -> Layout:
        """The layout of detectors that need no parsing."""
        xy, shapes, from_degrees = traps.xy, traps.shapes, False
        if shapes and all(shapes) and (from_file or self.projection.lonlat):
            moved, from_degrees = shape_files.in_metres(
                shapely.from_wkt(list(shapes)), None, name, self.projection
            )
            shapes = tuple(moved) if from_degrees else shapes
        elif from_file or self.projection.lonlat:
            xy = self.projection.metres(traps.xy, name, False)
            self._doubt_units(xy, name, "")
        elif crs := self.projection.crs or traps.crs:
            check_scale(crs, xy, name)
        threshold = self.detectors.threshold
        wanted: dict[str, Any] = {
            "xy": xy,
            "shapes": shapes,
            "detector": self.detector or traps.detector,
            "crs": self.projection.crs or traps.crs,
            "threshold": traps.threshold
            if threshold is None and self.detector in (None, "signal")
            else threshold,
        }
        same = all(np.array_equal(value, getattr(traps, field)) for field, value in wanted.items())
        placing = Placing(name, self.projection, from_degrees, self.detectors.tolerance) if shapes else None
        return Layout(name, traps if same else replace(traps, **wanted), traps.xy, placing=placing)

    def _shapes(
        self, drawn: shape_files.Drawn | None, table: Table, occasions: int | None, problems: Problems
    ) -> Layout:
        """The polygons or transects that are `drawn`, or those whose vertices are the rows of `table`."""
        if drawn is None:
            faults = Problems()
            xy = np.column_stack([required_numbers(table, axis, faults) for axis in "xy"])
            faults.settle()
            title = table.title(table.roles["x"])
            parts = self.projection.metres(xy, table.name, key(title) in LONGITUDE.split())
            self._doubt_units(parts, table.name, title)
            from_degrees, numbers = parts is not xy, np.ones(len(table), int)
        else:
            parts, from_degrees, numbers = drawn.of(table), drawn.from_degrees, table.lines
        ids = table["detector"] if "detector" in table.roles else numbers.astype(str)
        problems.rows(ids == "", table.where, lambda row: "the detector has no ID. Give it one.")
        first, shapes = shape_files.one_shape_each(table, ids, parts, self.detector in POLYGONS, problems)
        table, ids = table.take(first), ids[first]
        periods = read_periods(table, problems) if {"start", "detector"} <= table.roles.keys() else None
        usage, covariates = self._spare(table, ids, np.arange(len(ids)), periods, occasions, problems)
        traps = Traps(
            np.zeros((len(ids), 2)),
            self.detector or "",
            ids=tuple(ids),
            covariates=covariates,
            crs=self.projection.crs,
            shapes=tuple(shapes),
            threshold=self.detectors.threshold,
        )
        placing = Placing(table.name, self.projection, from_degrees, self.detectors.tolerance)
        layout = Layout(table.name, traps, traps.xy, placing=placing)
        layout = layout if periods is None else layout.with_periods(periods)
        return layout if usage is None else layout.with_usage(usage)

    def _layout(self, table: Table, occasions: int | None, problems: Problems) -> Layout:
        """The layout in `table`. A faulty row stays, so that its captures are not reported as well."""
        xy = np.column_stack([required_numbers(table, axis, problems) for axis in "xy"])
        placed = np.isfinite(xy).all(axis=1)
        if not placed.any():
            raise DataError(f"{table.name}: no detector has an x and a y. Name them with `trap_columns`.")
        xy[~placed] = xy[placed][0]
        ids = table["detector"] if "detector" in table.roles else np.arange(1, len(xy) + 1).astype(str)
        problems.rows(ids == "", table.where, lambda row: "the detector has no ID. Give it one.")
        periods = read_periods(table, problems) if {"start", "detector"} <= table.roles.keys() else None
        first, xy = one_row_each(table, ids, xy, periods is not None, problems)
        covariates: dict[str, NDArray[Any]] = {}
        usage, metres = None, xy
        with problems.gathering():
            usage, covariates = self._spare(table, ids, first, periods, occasions, problems)
        with problems.gathering():
            named = key(table.title(table.roles["x"])) in LONGITUDE.split()
            metres = self.projection.metres(xy, table.name, named)
        self._doubt_units(metres, table.name, table.title(table.roles["x"]))
        if placed.all():
            _doubt_strays(table.take(first), metres)
        traps = Traps(
            metres,
            self.detector or "multi",
            ids=tuple(ids[first]),
            covariates=covariates,
            crs=self.projection.crs,
            threshold=self.detectors.threshold,
        )
        layout = Layout(table.name, traps, xy)
        layout = layout if periods is None else layout.with_periods(periods)
        return layout if usage is None else layout.with_usage(usage)

    def _doubt_units(self, xy: NDArray[np.float64], name: str, title: str) -> None:
        if self.projection.lonlat is None and (unit := other_unit(xy, title)):
            doubt(f"{name}: {unit}, or give lonlat = false if they are metres.")

    def _spare(
        self,
        whole: Table,
        ids: Cells,
        first: NDArray[np.int64],
        periods: Periods | None,
        occasions: int | None,
        problems: Problems,
    ) -> tuple[Usage | None, dict[str, NDArray[Any]]]:
        """The usage and covariates in the `first` row of each detector. Deployments outrank unnamed usage."""
        table, wanted = whole.take(first), self.schema.named.get("usage")
        varying = present_columns(self.varying, table)
        asked = list(dict.fromkeys(self.covariates + [part for parts in varying.values() for part in parts]))
        if wanted is None:
            used, others = split_spare(table, asked)
        else:
            chosen = [] if wanted is False else list(wanted) if options.is_list(wanted) else [wanted]
            places = [
                find_column(table.header, table.width, one, "trap_columns.usage", table.name)
                for one in chosen
            ]
            used = [Column(table.title(place), table.cells[:, place], place) for place in places]
            others = without_slash([one for one in table.spare() if one.position not in places])
        used = in_season(used, table) if "session" in table.roles and periods is None else used
        outranked = used if periods is not None and wanted is None else []
        usage = read_usage(table, used, occasions, problems) if used and not outranked else None
        if usage is not None and periods is not None:
            problems.rows(
                ~np.isin(np.arange(len(whole)), first),
                whole.where,
                lambda row: (
                    f'detector "{ids[row]}" has a second row, but usage needs one for each. Merge them.'
                ),
            )
            account.assume(f"{table.name}: effort is that of `trap_columns.usage`, and not of the dates.")
        named = name_columns(others + outranked, asked, "trap_covariates", table)
        unasked = [one for one in named if one.name not in asked]
        if periods is not None and usage is None:
            unasked = [one for one in unasked if not _agrees(one, table, ids[first], periods)]
        positions = {one.position for one in outranked}
        if ignored := [one.name for one in unasked if one.position in positions]:
            doubt(
                f"{table.name}: effort was taken from the start and end, and {listing(ignored)} as "
                "covariates. To use those instead, name them in `trap_columns.usage`."
            )
        rest = [
            replace(one, cells=whole.cells[:, one.position]) if len(whole) > len(table) else one
            for one in unasked
            if one.position not in positions
        ]
        doubt_detector_columns(whole, rest, "trap_columns", wanted is False)
        doubt_later_rows(whole, ids, first, named)
        shared = {one.position for one in used if usage is not None}
        covariates = detector_covariates(table, named, varying)
        table.used_as("usage, then covariates of the detector", *(shared & {one.position for one in named}))
        return usage, covariates


def _agrees(column: Column, table: Table, ids: Cells, periods: Periods) -> bool:
    """Whether a column only repeats the days between the dates, counted with or without the last."""
    days = np.array([sum(end - start for start, end in periods.get(one, [])) for one in ids])
    return mostly(column.cells, NUMBER.fullmatch) and bool(
        (np.abs(to_numbers(table, column.cells) - days) <= 1).all()
    )


def _doubt_strays(table: Table, xy: NDArray[np.float64]) -> None:
    """Warn of a detector far from all the rest, as a lost digit or swapped x and y leave it."""
    distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
    if len(xy) > 9 and distance.max() > 50 * np.quantile(distance, 0.85) > 0:
        doubt(
            f"{table.where(int(distance.argmax()))}: this detector is {distance.max():,.0f} m from the "
            "middle of the others. Check its coordinates."
        )
