"""Captures and detectors, from the files that field workers keep."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from secrjax.data.capthist import Capthist
from secrjax.data.columns import label, sorted_labels
from secrjax.data.traps import Traps
from secrjax.errors import DataError, choice, listing
from secrjax.io import options, suffixes
from secrjax.io.gis.coordinates import Projection
from secrjax.io.options import Style
from secrjax.io.problems import Problems, doubt
from secrjax.io.surveys.all_sessions import build_sessions
from secrjax.io.surveys.capture_rows import Records, read_records
from secrjax.io.surveys.effort.deployments import DEPLOYMENTS
from secrjax.io.surveys.left_out import NO_CAPTURE
from secrjax.io.surveys.matching import assign_layouts, deploy, read_layouts
from secrjax.io.surveys.occasions import schedules
from secrjax.io.surveys.period_covariates import period_covariates
from secrjax.io.surveys.programs.secr import r_captures, r_traps
from secrjax.io.surveys.trap_files import EVERY_SESSION, Layout, LayoutReader
from secrjax.io.tables.rfiles import is_r_file, r_object, r_sessions
from secrjax.io.tables.roles import Schema
from secrjax.io.tables.sources import Source, is_path, load_table, source_names
from secrjax.io.tables.table import Table

CAPTURES = Schema(
    "captures",
    "capture_columns",
    ("session", "animal", "occasion", "detector"),
    ("date", "time", "x", "y", "died"),
    numeric=("occasion",),
    optional="session",
    instead={"occasion": "date", "detector": "x"},
    ragged=True,
    sheet_option="captures_sheet",
)


def read_traps(
    traps: Source,
    detector: str | None = None,
    *,
    trap_columns: Mapping[str, Any] | None = None,
    trap_covariates: Sequence[str] | None = None,
    varying_covariates: Mapping[str, Sequence[str]] | None = None,
    traps_sheet: str | int | None = None,
    crs: str | int | None = None,
    lonlat: bool | None = None,
    missing: Sequence[str | float] | None = None,
    ignore_case: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Traps:
    """One layout of detectors, from a file or a DataFrame. The keywords are those of `read_capthist`."""
    style = Style(encoding, decimal, missing=missing, ignore_case=ignore_case)
    reader = LayoutReader(
        detector,
        style,
        Projection(crs, lonlat),
        trap_columns,
        trap_covariates,
        varying_covariates,
        traps_sheet,
    )
    problems, name = Problems(), source_names({"": traps}, "traps")[""]
    with problems.gathering():
        layout, *others = reader.read(traps, name, None, problems).values()
        if others:
            problems.add(f"{name} holds the detectors of several sessions. Read it with read_capthist.")
        if layout.periods is not None:
            doubt(f"{name}: deployments become effort only in read_capthist, which knows the occasions.")
    problems.settle()
    return layout.traps


def read_capthist(
    captures: Source | Sequence[Source] | Mapping[str, Source],
    traps: Source | Traps | Sequence[Source | Traps] | Mapping[str, Source | Traps] | None = None,
    detector: str | None = None,
    *,
    format: str | None = None,
    species: str | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
    varying_covariates: Mapping[str, Sequence[str]] | None = None,
    occasion_covariates: Source | Mapping[str, Any] | None = None,
    session_covariates: Source | Mapping[str, Any] | None = None,
    occasions: int | Sequence[int] | Mapping[str, int] | None = None,
    occasion_lengths: Sequence[Any] | Mapping[str, Sequence[float]] | None = None,
    no_capture: str = NO_CAPTURE,
    start_date: str | date | Sequence[str | date] | Mapping[str, str | date] | None = None,
    occasion_days: float | Sequence[float] | Mapping[str, float] | None = None,
    day_first: bool | None = None,
    deployments: Source | None = None,
    crs: str | int | None = None,
    lonlat: bool | None = None,
    capture_columns: Mapping[str, Any] | None = None,
    trap_columns: Mapping[str, Any] | None = None,
    deployment_columns: Mapping[str, Any] | None = None,
    captures_sheet: str | int | None = None,
    traps_sheet: str | int | None = None,
    deployments_sheet: str | int | None = None,
    missing: Sequence[str | float] | None = None,
    ignore_case: bool | None = None,
    conflicts: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Capthist:
    """Capture histories from text files, workbooks, R's data files or DataFrames.

    Captures have the columns session, animal, occasion (or date) and detector (or x and y); traps have
    detector, x and y, then any usage. Other columns are covariates. `detector` is "multi" (the default),
    "single", "proximity" or "count". One `DataError` lists every fault of every file, and doubts are
    `DataWarning`s. docs/data.md describes each keyword.
    """
    style = Style(encoding, decimal, day_first, missing, ignore_case, conflicts)
    reader = LayoutReader(
        detector,
        style,
        Projection(crs, lonlat),
        trap_columns,
        trap_covariates,
        varying_covariates,
        traps_sheet,
    )
    names = options.names("covariates", covariates)
    schema = _schema(format, detector).chosen(capture_columns, names)
    if not isinstance(no_capture, str) and not options.is_whole(no_capture):
        raise options.wrong("no_capture", "the animal ID that marks an empty session", no_capture)
    marker, problems = str(no_capture), Problems()

    sources, own_layouts, own_occasions = _capture_sources(captures, captures_sheet, reader, marker, problems)
    tables: list[Table] = []
    for _, source, name in sources:
        with problems.gathering():
            sheet = captures_sheet if is_path(source) else None
            tables.append(load_table(source, schema, style, problems, sheet, name))
    records, sessions, last = None, [], None
    if tables and len(tables) == len(sources):
        by_date = "occasion" not in schema.named and (
            "date" in schema.named or (start_date, occasion_days) != (None, None)
        )
        with problems.gathering():
            records = read_records(
                tables, [session for session, *_ in sources], names, marker, by_date, species, problems
            )
            sessions = sorted_labels(filter(None, records.rows["session"].unique()))
            last = int(np.nan_to_num(records.rows["occasion"].abs().max())) or None
            last = occasions if isinstance(occasions, int) else last

    if traps is None and suffixes.of(captures) in suffixes.WORKBOOK:
        traps = captures
    layouts = own_layouts
    if traps is not None:
        with problems.gathering():
            layouts = read_layouts(traps, sessions, reader, last, problems)
    elif not layouts and not problems:
        problems.add("Give `traps`, the file or DataFrame of detectors.")
    deployed = None
    if deployments is not None:
        with problems.gathering():
            deployed = load_table(
                deployments, DEPLOYMENTS.chosen(deployment_columns, []), style, problems, deployments_sheet
            )
    if records is None or not layouts or (deployments is not None and deployed is None):
        raise DataError(*problems.found or ["`traps` names no file. Give one, or one for each session."])

    built, extras = [], {}
    with problems.gathering():
        layouts = assign_layouts(layouts, records, problems)
        if own_layouts:  # an R object has its own order of sessions
            layouts = {name: layouts[name] for name in [*own_layouts, *layouts] if name in layouts}
        else:
            _doubt_order(list(layouts), records, occasions, start_date, occasion_days, session_covariates)
        layouts = layouts if deployed is None else deploy(layouts, deployed, problems)
        given = own_occasions or None if occasions is None else occasions
        plans = schedules(list(layouts), given, start_date, occasion_days, occasion_lengths)
        built = [session for session in build_sessions(records, layouts, plans, problems) if session]
    with problems.gathering():
        extras["session_covariates"] = period_covariates("session", session_covariates, list(layouts), style)
    problems.settle()
    numbers = [str(number + 1) for number in range(max(session.occasions for session in built))]
    return Capthist(
        tuple(built),
        occasion_covariates=period_covariates("occasion", occasion_covariates, numbers, style),
        **extras,
    )


def _doubt_order(sessions: list[str], records: Records, *by_session: Any) -> None:
    """Warn where a list by session follows the sorted names, and the files have them in another order."""
    given = [part for one in by_session for part in (one.values() if isinstance(one, Mapping) else [one])]
    lists = [sorted(map(label, one)) for one in given if options.is_list(one)]
    as_read = [name for name in records.rows["session"].unique() if name in sessions]
    sorted_as_read = [name for name in sessions if name in as_read]
    by_position = lists and sorted(sessions) not in lists
    if by_position and as_read != sorted_as_read and not all(map(str.isdecimal, sessions)):
        doubt(
            f"Lists by session were taken in the order {listing(sessions)}, which is not that of the "
            "captures. A table of session to value is safer."
        )


def _schema(format: Any, detector: str | None) -> Schema:
    schema = replace(CAPTURES, others=CAPTURES.others + ("count",) * (detector == "count"))
    if format is None:
        return schema
    spelling = {"trapid": "trapID", "xy": "XY"}.get(str(format).lower(), format)
    others = tuple(role for role in schema.others if role not in ("x", "y"))
    if choice("format", spelling, ("trapID", "XY"), DataError) == "trapID":
        return replace(schema, others=others)
    order = (*schema.order[:3], "x", "y")
    return replace(schema, order=order, others=others, numeric=order[2:], instead={"occasion": "date"})


def _capture_sources(
    captures: Any, sheet: Any, reader: LayoutReader, marker: str, problems: Problems
) -> tuple[list[tuple[str, Any, str]], dict[str, Layout | None], dict[str, int]]:
    """Each table of captures with its session and name; and the layouts and occasions in an R capthist."""
    if is_r_file(captures) and (
        found := r_object(captures, ("capthist", "data.frame"), sheet, "captures_sheet")
    ).is_a("capthist"):
        file, sources = Path(captures).name, []
        layouts: dict[str, Layout | None] = {}
        occasions = {}
        for session, part in r_sessions(found).items():
            layout = reader.ready(r_traps(part, reader.detector, file), file, from_file=True)
            rows, occasions[session] = r_captures(part, layout.traps, marker, file)
            layouts[session] = layout
            sources.append((session, rows, f'{file}, session "{session}"'))
        return sources, layouts, occasions
    if isinstance(captures, Mapping):
        given = {label(session): source for session, source in captures.items()}
    else:
        listed = list(captures) if options.is_list(captures) else [captures]
        given = {str(number): source for number, source in enumerate(listed, start=1)}
    files = [Path(source) for source in given.values() if is_path(source)]
    if not given or len(set(files)) < len(files) or EVERY_SESSION in given:
        problems.add("`captures` must name one or more files, each once.")
    if marks := [one.name for one in files if suffixes.of(one) in suffixes.MARK]:
        raise DataError(
            f"{marks[0]} is a MARK file, which has no locations. Read it with read_histories, or as "
            "`histories` in an analysis file."
        )
    names = source_names(given, "captures")
    return [(key if isinstance(captures, Mapping) else "1", given[key], names[key]) for key in given], {}, {}
