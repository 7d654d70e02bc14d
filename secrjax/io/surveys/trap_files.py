"""Trap files to layouts of detectors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.traps import DETECTORS, Traps
from secrjax.errors import DataError, choice, listing
from secrjax.io import options
from secrjax.io.gis.coordinates import Projection, looks_like_kilometres
from secrjax.io.problems import Problems, doubt
from secrjax.io.surveys.effort.deployments import Periods, outage_columns, read_periods
from secrjax.io.surveys.effort.usage import read_usage, split_spare
from secrjax.io.surveys.programs.secr import r_traps
from secrjax.io.tables.covariates import name_columns, typed
from secrjax.io.tables.numbers import required_numbers
from secrjax.io.tables.rfiles import is_r_file, r_object, r_sessions
from secrjax.io.tables.roles import LONGITUDE, Schema, find_column, key
from secrjax.io.tables.slash import without_slash
from secrjax.io.tables.sources import load_table
from secrjax.io.tables.table import DATE, Column, Table, is_value, mostly

TRAPS = Schema(
    "traps",
    "trap_columns",
    ("detector", "x", "y"),
    ("session", "start", "end"),
    numeric=("x", "y"),
    optional="detector",
    more_names={"detector": "id name point label"},
    lists=("usage",),
    sheet_option="traps_sheet",
)
EVERY_SESSION = ""


@dataclass(frozen=True, eq=False)
class Layout:
    """The detectors of the file `name`, with their coordinates as written there.

    With `total`, usage is one number for the whole session. `periods` are the deployments, if any.
    """

    name: str
    traps: Traps
    written_xy: NDArray[np.float64]
    total: bool = False
    periods: Periods | None = None


class LayoutReader:
    """Reads each trap file of a study with the same keywords."""

    def __init__(
        self,
        detector: str | None,
        style: options.Style,
        projection: Projection,
        columns: Any,
        covariates: Any,
        varying: Any,
        sheet: Any,
    ) -> None:
        self.detector = None if detector is None else choice("detector", detector, DETECTORS, DataError)
        self.style, self.projection, self.sheet = style, projection, sheet
        self.covariates = options.names("trap_covariates", covariates)
        given = options.mapping("varying_covariates", varying, "name to a list of columns")
        self.varying = {name: options.names(f"varying_covariates.{name}", given[name]) for name in given}
        self.reserved = self.covariates + [part for parts in self.varying.values() for part in parts]
        self.schema = TRAPS.chosen(columns, self.reserved)

    def read(self, source: Any, name: str, occasions: int | None, problems: Problems) -> dict[str, Layout]:
        """The layouts in `source` by session, or one under `EVERY_SESSION`."""
        if isinstance(source, Traps):
            return {EVERY_SESSION: self.ready(source, name)}
        if is_r_file(source):
            found = r_object(source, ("traps", "capthist", "data.frame"), self.sheet, "traps_sheet")
            if found.is_a("traps") or found.is_a("capthist"):
                parts = r_sessions(found)
                return {
                    session if len(parts) > 1 else EVERY_SESSION: self.ready(
                        r_traps(part, self.detector, name), name, True
                    )
                    for session, part in parts.items()
                }
        table = load_table(source, self.schema, self.style, problems, self.sheet, name)
        dated = all(role in table.roles and mostly(table[role], is_value) for role in ("start", "end"))
        roles = {role: i for role, i in table.roles.items() if dated or role not in ("start", "end")}
        table = replace(table, roles=roles)
        if "session" not in roles:
            return {EVERY_SESSION: self._layout(table, occasions, problems)}
        sessions = table["session"]
        problems.rows(sessions == "", table.where, lambda row: "the session is blank. Fill it in.")
        return {
            session: self._layout(table.take(sessions == session), occasions, problems)
            for session in filter(None, pd.unique(sessions))
        }

    def ready(self, traps: Traps, name: str, from_file: bool = False) -> Layout:
        """The layout of detectors that need no parsing."""
        xy = (
            self.projection.metres(traps.xy, name, False) if from_file or self.projection.lonlat else traps.xy
        )
        detector, crs = self.detector or traps.detector, self.projection.crs or traps.crs
        same = xy is traps.xy and (detector, crs) == (traps.detector, traps.crs)
        return Layout(name, traps if same else replace(traps, xy=xy, detector=detector, crs=crs), traps.xy)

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
        codes = pd.factorize(ids)[0]
        first = np.unique(codes, return_index=True)[1]
        again = first[codes] != np.arange(len(ids))
        problems.rows(
            again & (ids != "") & ((xy != xy[first[codes]]).any(axis=1) | (periods is None)),
            table.where,
            lambda row: (
                f'detector "{ids[row]}" is also at {table.unit} {table.lines[first[codes[row]]]}. '
                "Remove one row, or give a moved detector an ID for each place."
            ),
        )
        outages = {f"outage {column}": column for pair in outage_columns(table) for column in pair}
        table, xy = replace(table.take(first), roles=table.roles | outages), xy[first]
        usage, total, covariates, metres = None, False, {}, xy
        with problems.gathering():
            used, others = self._spare(table)
            if used and periods is None:
                usage, total = read_usage(table, used, occasions, problems)
            covariates = self._covariates(table, others + used * (periods is not None))
        with problems.gathering():
            named = key(table.title(table.roles["x"])) in LONGITUDE.split()
            metres = self.projection.metres(xy, table.name, named)
        if self.projection.lonlat is None and looks_like_kilometres(metres, table.title(table.roles["x"])):
            doubt(
                f"{table.name}: the coordinates look like kilometres, but were taken as metres. Multiply "
                "them by 1000, or give lonlat = false if they are metres."
            )
        if placed.all():
            _doubt_strays(table, metres)
        traps = Traps(
            metres,
            self.detector or "multi",
            ids=tuple(ids[first]),
            usage=usage,
            covariates=covariates,
            crs=self.projection.crs,
        )
        return Layout(table.name, traps, xy, total, periods)

    def _spare(self, table: Table) -> tuple[list[Column], list[Column]]:
        wanted = self.schema.named.get("usage")
        if wanted is None:
            return split_spare(table, self.reserved)
        chosen = [] if wanted is False else list(wanted) if options.is_list(wanted) else [wanted]
        places = [
            find_column(table.header, table.width, one, "trap_columns.usage", table.name) for one in chosen
        ]
        usage = [Column(table.title(place), table.cells[:, place], place) for place in places]
        return usage, without_slash([one for one in table.spare() if one.position not in places])

    def _covariates(self, table: Table, columns: list[Column]) -> dict[str, NDArray[Any]]:
        named = name_columns(columns, list(dict.fromkeys(self.reserved)), "trap_covariates", table)
        by_name = {column.name: column for column in named}
        plain = {
            name: one
            for name, one in by_name.items()
            if not any(name in parts for parts in self.varying.values())
        }
        unasked = [one for one in plain.values() if one.name not in self.reserved]
        dated = [one.name for one in unasked if mostly(one.cells, DATE.fullmatch)]
        if len(dated) > 1 and "start" not in table.roles:
            doubt(
                f"{table.name}: {listing(dated)} hold dates, but were read as covariates and do not limit "
                "effort. If they say when each detector ran, name them with `trap_columns`, as start and end."
            )
        for name, parts in self.varying.items():
            if not parts:
                raise options.wrong(f"varying_covariates.{name}", "a list of columns, one an occasion", parts)
            cells = np.column_stack([by_name[part].cells for part in parts])
            plain[name] = replace(by_name[parts[0]], name=name, cells=cells)
        return {name: typed(table, column) for name, column in plain.items()}


def _doubt_strays(table: Table, xy: NDArray[np.float64]) -> None:
    """Warn of a detector far from all the rest, as a lost digit or swapped x and y leave it."""
    distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
    if len(xy) > 9 and distance.max() > 50 * np.quantile(distance, 0.85) > 0:
        doubt(
            f"{table.where(int(distance.argmax()))}: this detector is {distance.max():,.0f} m from the "
            "middle of the others. Check its coordinates."
        )
