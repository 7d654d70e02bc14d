"""Matching each session with its detectors and their deployments."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from secrjax.data.columns import label, sorted_labels
from secrjax.errors import DataError, listing, suggestion
from secrjax.io import options
from secrjax.io.problems import Problems, doubt
from secrjax.io.surveys.capture_rows import Records
from secrjax.io.surveys.effort.deployments import read_periods
from secrjax.io.surveys.one_session import find_detectors
from secrjax.io.surveys.trap_files import EVERY_SESSION, Layout, LayoutReader
from secrjax.io.tables.sources import is_path, source_names
from secrjax.io.tables.table import Table


def read_layouts(
    traps: Any, sessions: list[str], reader: LayoutReader, occasions: int | None, problems: Problems
) -> dict[str, Layout | None]:
    """The layout of each session, or one under `EVERY_SESSION`; None for a file that cannot be read."""
    sources = {EVERY_SESSION: traps}
    if isinstance(traps, Mapping):
        sources = {label(session): source for session, source in traps.items()}
    elif options.is_list(traps):
        sources = _match_files(list(traps), sessions)
    names = source_names(sources, "traps")
    read: dict[Any, dict[str, Layout]] = {}
    layouts: dict[str, Layout | None] = {}
    for session, source in sources.items():
        identity = Path(source) if is_path(source) else id(source)
        if identity not in read:
            read[identity] = {}
            with problems.gathering():
                read[identity] = reader.read(source, names[session], occasions, problems)
        found = read[identity]
        if session == EVERY_SESSION and found:
            layouts |= found
        elif len(found) > 1 and session not in found:
            problems.add(
                f'{names[session]} has no detectors for session "{session}". {suggestion(session, found)}'
            )
            layouts[session] = None
        else:
            layouts[session] = found.get(session, next(iter(found.values()), None))
    return layouts


def assign_layouts(
    layouts: dict[str, Layout | None], records: Records, problems: Problems
) -> dict[str, Layout | None]:
    """The layout of each session, in the order of sessions."""
    first = records.rows["session"].drop_duplicates()
    seen = {name: row for row, name in zip(first.index, first, strict=True) if name}
    unlabelled = not any("session" in table.roles for table in records.tables) and len(seen) == 1
    if EVERY_SESSION in layouts or (len(layouts) == 1 and unlabelled):
        return dict.fromkeys(sorted_labels(seen), next(iter(layouts.values())))
    for name in sorted(seen.keys() - layouts.keys()):
        problems.add(
            f'{records.where(seen[name])}: `traps` has no detectors for session "{name}". '
            f"{suggestion(name, layouts)}"
        )
    if (idle := sorted_labels(layouts.keys() - seen.keys())) and not problems:
        doubt(
            f"Session {listing(idle)} has detectors but no row of captures, and was taken as a session "
            "that caught nothing."
        )
    return {name: layouts.get(name) for name in sorted_labels([*seen, *layouts])}


def deploy(layouts: dict[str, Layout | None], table: Table, problems: Problems) -> dict[str, Layout | None]:
    """The layouts with the deployments in `table`."""
    if "session" in table.roles:
        problems.rows(
            ~np.isin(table["session"], list(layouts)),
            table.where,
            lambda row: (
                f'session "{table["session"][row]}" is not in the captures. '
                f"{suggestion(table['session'][row], layouts)}"
            ),
        )
    elif len(layouts) > 1:
        raise DataError(f"{table.name} needs a column for the session, since there are {len(layouts)}.")
    deployed = dict(layouts)
    for name, layout in layouts.items():
        own = table.take(table["session"] == name) if "session" in table.roles else table
        if layout is None:
            continue
        if not len(own):
            raise DataError(f'{table.name} has no deployment in session "{name}". Add them.')
        places = find_detectors(own["detector"], layout, table.style.ignore_case, own.where, problems)
        spelling = {
            written: layout.traps.ids[place] for written, place in zip(own["detector"], places, strict=True)
        }
        periods: dict[str, list[tuple[float, float]]] = {}
        for written, spans in read_periods(own, problems).items():
            periods.setdefault(spelling[written], []).extend(spans)
        if layout.traps.usage is not None:
            doubt(f"The usage in {layout.name} was replaced by the effort from {table.name}.")
        if idle := [one for one in layout.traps.ids if one not in periods]:
            doubt(
                f'{table.name} has no deployment of {listing(idle)} in session "{name}", so their effort '
                "is zero."
            )
        deployed[name] = replace(layout, periods=periods)
    return deployed


def _match_files(files: list[Any], sessions: list[str]) -> dict[str, Any]:
    """A list of trap files by session: by the session's name in the path, else in order."""
    if len(files) == 1:
        return {EVERY_SESSION: files[0]}
    if not sessions:
        return {str(number): file for number, file in enumerate(files, start=1)}
    for part in (lambda path: path.stem, lambda path: path.parent.name):
        matched = {}
        for name in sessions:
            edge = r"(?<!\d)0*" if name[0].isdigit() else ""
            pattern = re.compile(
                edge + re.escape(name) + (r"(?!\d)" if name[-1].isdigit() else r"(?![a-z])"), re.IGNORECASE
            )
            if len(hits := [one for one in files if is_path(one) and pattern.search(part(Path(one)))]) == 1:
                matched[name] = hits[0]
        if len(matched) == len(set(matched.values())) == len(sessions) == len(files):
            return matched
    if len(files) != len(sessions):
        raise DataError(
            f"`traps` lists {len(files)} files for the sessions {listing(sessions)}. Give a table of "
            "session to file."
        )
    doubt(
        f"The trap files were matched in order with the sessions {listing(sessions)}. A table of session "
        "to file is safer."
    )
    return dict(zip(sessions, files, strict=True))
