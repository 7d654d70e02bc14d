"""Files of fixes: secr's, a Movebank export, or any table of animals and places."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.capthist import Session
from secrjax.data.columns import sorted_labels
from secrjax.data.telemetry import Telemetry, centroids
from secrjax.errors import DataError, listing, suggestion
from secrjax.io import account, options
from secrjax.io.gis.coordinates import Projection, looks_like_degrees
from secrjax.io.options import Style
from secrjax.io.problems import Problems, counted, doubt, omit
from secrjax.io.surveys.joint.thinning import doubt_dependence, thinned
from secrjax.io.surveys.left_out import without_id
from secrjax.io.tables.covariates import by_animal, is_missing, typed
from secrjax.io.tables.dates import timed_dates
from secrjax.io.tables.fields import splittings
from secrjax.io.tables.numbers import required_numbers
from secrjax.io.tables.roles import LONGITUDE, Schema, key, matches
from secrjax.io.tables.sources import load_table, opened, source_names
from secrjax.io.tables.table import DATE, Table, mapped, mostly

Floats = NDArray[np.float64]
FIXES = Schema(
    "fixes",
    "telemetry_columns",
    ("session", "animal", "occasion", "x", "y"),
    ("date", "time"),
    numeric=("x", "y"),
    optional="session",
    more_names={"animal": "collar", "date": "acquisitiontime fixtime"},
    sheet_option="telemetry_sheet",
)
_HEADED = replace(FIXES, order=("session", "animal", "x", "y"), others=("occasion", "date", "time"))
_MOVEBANK = {
    "animal": "individuallocalidentifier",
    "date": "timestamp",
    "x": "locationlong",
    "y": "locationlat",
}
_OUTLIERS = {"visible": "false", "manuallymarkedoutlier": "true", "algorithmmarkedoutlier": "true"}
_FARTHEST = 500_000
"""Metres from the detectors, beyond which fixes must be in another coordinate system."""


def read_fixes(
    source: Any,
    sessions: Sequence[Session],
    kind: str,
    columns: Any,
    sheet: Any,
    thin_hours: float | None,
    style: Style,
    datum: Any,
) -> dict[str, Telemetry]:
    """By session. `datum` is the system of any degrees."""
    names, problems, found = [one.name for one in sessions], Problems(), {}
    sources = (
        options.mapping("telemetry", source, "session to file")
        if isinstance(source, Mapping)
        else {"": source}
    )
    for (session, own), name in zip(sources.items(), source_names(sources, "fixes").values(), strict=True):
        table = _usable(_loaded(own, name, columns, sheet, style, problems), problems)
        owner = _sessions(table, session, names, problems)
        written = np.column_stack([required_numbers(table, axis, problems) for axis in "xy"])
        days = _times(table, problems)
        problems.settle()
        if thin_hours is not None and days is None:
            raise DataError(f"{table.name} has no dates and times, so `thin_hours` cannot thin it.")
        for one in sessions:
            if (rows := np.flatnonzero(owner == one.name)).size:
                part, when = table.take(rows), None if days is None else days[rows]
                xy = _metres(part, written[rows], one, datum)
                found[one.name] = _telemetry(part, xy, when, one, kind, thin_hours, problems)
    problems.settle()
    return found


def _loaded(source: Any, name: str, columns: Any, sheet: Any, style: Style, problems: Problems) -> Table:
    """A table that does not name its x and y is in secr's order."""
    content = opened(source, sheet, FIXES, style, name)
    if isinstance(content, Table):
        header = content.header
    else:
        grids = content.values() if isinstance(content, dict) else [next(splittings(content, 3))]
        header = [cell for grid in grids for row in grid.rows[:1] for cell in row]
    named = options.mapping("telemetry_columns", columns, "role to column name or number")
    if {_MOVEBANK["x"], _MOVEBANK["y"]} <= (titles := set(map(key, header))):
        theirs = {role: title for role, title in _MOVEBANK.items() if title in titles}
        named = theirs | {"occasion": False, "time": False} | named
    found = matches(header, _HEADED.chosen(named, []))
    if not {"x", "y"} <= found.keys():
        return load_table(source, FIXES.chosen(named, []), style, problems, sheet, name)
    named = named if "session" in found else {"session": False} | named
    return load_table(source, _HEADED.chosen(named, []), style, problems, sheet, name)


def _usable(table: Table, problems: Problems) -> Table:
    """Less the fixes that failed, and those that Movebank marks as outliers."""
    outliers = np.zeros(len(table), bool)
    for column in table.spare():
        if word := _OUTLIERS.get(key(column.name)):
            table.used_as("marks outliers", column.position)
            outliers |= mapped(column.cells, str.lower) == word
    failed = is_missing(table["x"], table.style) & is_missing(table["y"], table.style) & ~outliers
    for rows, reason in ((outliers, "marked as outliers"), (failed, "with no position")):
        if rows.any():
            omit(f"{table.where(int(rows.argmax()))}: left out {counted(int(rows.sum()), 'row')} {reason}.")
    table = table.take(~outliers & ~failed)
    if not len(table):
        raise DataError(f"{table.name} has no fix with a position.")
    problems.rows(
        without_id(table["animal"]),
        table.where,
        lambda row: "the fix has no animal. Give its ID, or remove the row.",
    )
    return table


def _sessions(table: Table, given: str, names: list[str], problems: Problems) -> NDArray[np.object_]:
    if not given and "session" not in table.roles and len(names) > 1:
        raise DataError(
            f"{table.name} does not say in which of the {len(names)} sessions each fix is. Give it a column "
            '"session", or give `telemetry` a file for each session.'
        )
    owner = (
        table["session"]
        if "session" in table.roles and not given
        else np.full(len(table), given or names[0], object)
    )
    if len(names) == 1 == len(set(owner)) and not given:
        return np.full(len(table), names[0], object)
    for name in set(owner) - set(names):
        place = table.where(int((owner == name).argmax()))
        problems.add(f'{place}: session "{name}" is not in the captures. {suggestion(name, names)}')
    return owner


def _times(table: Table, problems: Problems) -> Floats | None:
    """In days."""
    dated = "date" in table.roles or ("occasion" in table.roles and mostly(table["occasion"], DATE.fullmatch))
    column = table.roles.get("date", table.roles.get("occasion", -1))
    if "occasion" in table.roles and not (dated and column == table.roles["occasion"]):
        table.used_as("not used: fixes have no occasions", table.roles["occasion"])
    return timed_dates(table, column, table.roles.get("time"), "date", problems)[0] if dated else None


def _metres(table: Table, xy: Floats, session: Session, datum: Any) -> Floats:
    traps, title = session.traps, key(table.title(table.roles["x"]))
    named = title in (*LONGITUDE.split(), _MOVEBANK["x"])
    # Detectors in metres may lie near the origin, where their fixes are within the range of degrees.
    among = np.hypot(*(xy.mean(axis=0) - traps.xy.mean(axis=0))) < 1000 and np.ptp(xy, axis=0).max() > 5
    if looks_like_degrees(xy, True) and (named or not among):
        if traps.crs is None:
            raise DataError(
                f"{table.name}: ({xy[0, 0]:g}, {xy[0, 1]:g}) looks like longitude and latitude. To project "
                "the fixes, give `crs`, the coordinate system of the detectors."
            )
        projection = Projection(traps.crs, True)
        projection.source = "EPSG:4326" if title == _MOVEBANK["x"] else datum
        xy = projection.metres(xy, table.name, True)
    problems = Problems()
    gap = np.hypot(*(xy - traps.xy.mean(axis=0)).T) - np.hypot(*np.ptp(traps.xy, axis=0))
    problems.rows(
        gap > _FARTHEST,
        table.where,
        lambda row: (
            f"the fix is {gap[row] / 1000:,.0f} km from the detectors. Correct it, or put both in one "
            "coordinate system."
        ),
    )
    problems.settle()
    return xy


def _telemetry(
    table: Table,
    xy: Floats,
    days: Floats | None,
    session: Session,
    kind: str,
    thin_hours: float | None,
    problems: Problems,
) -> Telemetry:
    ids = sorted_labels(table["animal"])
    animal = pd.Index(ids, dtype=object).get_indexer(pd.Index(table["animal"], dtype=object)).astype(np.int64)
    covariates = {}
    titled = {key(name): name for name in session.covariates}
    spare = table.spare()
    for column in spare:
        if name := titled.get(key(column.name)):
            table.used_as("covariate of the animal", column.position)
            values = typed(table, column, table.where)
            covariates[name] = by_animal(
                values, animal, name, table.style, table.where, table["animal"], problems, False
            )
    kept = np.ones(len(xy), bool) if days is None or thin_hours is None else thinned(animal, days, thin_hours)
    if not kept.all():
        account.leave_out(f"{table.name}: {(~kept).sum():,} of {len(kept):,} fixes, as `thin_hours` asks.")
    telemetry = Telemetry(tuple(ids), animal[kept], xy[kept], kind, covariates=covariates)
    if days is not None:
        doubt_dependence(table.name, animal[kept], days[kept], xy[kept])
    _doubt_strays(table.take(kept), telemetry)
    _doubt_names(table.name, telemetry, session)
    return telemetry


def _doubt_strays(table: Table, telemetry: Telemetry) -> None:
    """One wild fix can double sigma."""
    gaps = np.hypot(*(telemetry.xy - centroids(telemetry)[telemetry.animal]).T)
    usual = np.median(gaps[gaps > 0]) if gaps.any() else np.inf
    if (wild := gaps > 12 * usual).any():
        doubt(
            f"{table.where(int(gaps.argmax()))}: this fix is {gaps.max():,.0f} m from its animal's others, "
            f"where {usual:,.0f} m is usual ({counted(int(wild.sum()), 'such row')} in all). Remove any "
            "that are errors or dispersal, as they inflate sigma."
        )


def _doubt_names(name: str, telemetry: Telemetry, session: Session) -> None:
    if telemetry.type != "concurrent" or not session.animals:
        return
    plain = {key(one).lstrip("0"): one for one in session.animals}
    others = [one for one in telemetry.animals if one not in session.animals]
    if twins := [f'"{one}" and "{twin}"' for one in others if (twin := plain.get(key(one).lstrip("0")))]:
        doubt(
            f"{name}: animals {listing(twins)} were kept apart, as IDs are text. If they are one, write "
            "them alike."
        )
    elif len(others) == len(telemetry.animals):
        doubt(
            f'{name}: no collared animal has the ID of one detected in session "{session.name}", so all are '
            'taken to have been missed. If IDs cannot be matched, give telemetry_type = "independent".'
        )
