"""Tables of sightings: a row for each detector, and a column for each occasion or one for them all."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.capthist import Session
from secrjax.data.sightings import Counts, are_counts
from secrjax.errors import DataError, listing, suggestion
from secrjax.io import options
from secrjax.io.options import Style
from secrjax.io.problems import Problems, counted
from secrjax.io.tables.fields import Grid, splittings
from secrjax.io.tables.numbers import to_numbers
from secrjax.io.tables.roles import NAMES, Schema, key
from secrjax.io.tables.sources import is_path, opened, source_names, take_sheet
from secrjax.io.tables.table import NUMBER, Table

_FORMS = "a file, a table by detector and occasion, a sum for each detector, or one total"


def read_counts(option: str, given: Any, sessions: Sequence[Session], style: Style) -> dict[str, Counts]:
    """By session, from one file for all, or from a file or numbers for each."""
    names = [one.name for one in sessions]
    if is_path(given) or isinstance(given, pd.DataFrame):
        return _from_table(_loaded(option, given, style, ""), option, sessions)
    if len(names) > 1 and not isinstance(given, Mapping):
        raise options.wrong(option, "one file for all sessions, or a table of session to counts", given)
    found: dict[str, Counts] = {}
    parts = options.by_session(option, given, names) if isinstance(given, Mapping) else {names[0]: given}
    for session in sessions:
        if is_path(own := parts[session.name]) or isinstance(own, pd.DataFrame):
            found |= _from_table(_loaded(option, own, style, session.name), option, [session])
            continue
        try:
            counts = np.asarray(own)
        except ValueError:
            counts = np.asarray(None)
        if counts.dtype.kind not in "iuf" or counts.ndim > 2 or not are_counts(counts).all():
            raise options.wrong(option, f"{_FORMS}, in whole numbers from 0", own)
        found[session.name] = counts.astype(np.int64)
    return found


def _loaded(option: str, source: Any, style: Style, session: str) -> Table:
    noun = f"{option} sightings" + f' of session "{session}"' * bool(session)
    name = source_names({"": source}, noun)[""]
    content = opened(source, None, Schema(noun, option, ()), style, name)
    if isinstance(content, dict):
        if len(sheets := {title: grid for title, grid in content.items() if grid.rows}) != 1:
            raise DataError(f"{name} must have the {option} sightings on its only sheet.")
        ((title, grid),) = sheets.items()
        take_sheet(grid, name, title)
        content = _arranged(grid, name, "row", style)
    elif isinstance(content, str):
        content = _arranged(next(iter(splittings(content, 2))), name, "line", style)
    return replace(content, holds=noun).entered()


def _arranged(grid: Grid, name: str, unit: str, style: Style) -> Table:
    """The first row is a header if it names the session or detector, or has no number."""
    rows, lines = [list(row) for row in grid.rows], np.array(grid.lines)
    if not rows:
        raise DataError(f"There are no rows of data in {name}.")
    first = rows[0]
    named = _role(first[0]) or not first[0] or not any(NUMBER.fullmatch(one) for one in first)
    header, rows, lines = (first, rows[1:], lines[1:]) if named else ([], rows, lines)
    if not rows:
        raise DataError(f"There are no rows of data in {name}.")
    cells = np.full((len(rows), max(map(len, rows))), "", object)
    for own, row in zip(cells, rows, strict=True):
        own[: len(row)] = row
    return Table(
        name, [""] * (cells.shape[1] - len(header)) + header if header else [], cells, lines, style, unit
    )


def _role(title: str) -> str | None:
    bare = re.sub(r"(?<=..)(id|name)$", "", key(title))
    return next((role for role in ("session", "detector") if bare in NAMES[role].split()), None)


def _from_table(table: Table, option: str, sessions: Sequence[Session]) -> dict[str, Counts]:
    roles = _labels(table, sessions)
    for role, column in roles.items():
        table.used_as(role, column)
    names = table.cells[:, roles["session"]] if "session" in roles else np.full(len(table), sessions[0].name)
    problems, known, found = Problems(), [one.name for one in sessions], {}
    if len(sessions) == 1 == len(set(names)):
        names = np.full(len(table), known[0])
    for name in set(names) - set(known):
        place = table.where(int((names == name).argmax()))
        problems.add(f'{place}: session "{name}" is not in the captures. {suggestion(name, known)}')
    for session in sessions:
        with problems.gathering():
            found[session.name] = _of_session(table.take(names == session.name), roles, option, session)
    problems.settle()
    return found


def _labels(table: Table, sessions: Sequence[Session]) -> dict[str, int]:
    """The leading columns that name the session and the detector: by their titles, or else their values."""
    roles: dict[str, int] = {}
    ids = {name for one in sessions for name in one.traps.ids}
    longest = max(one.occasions for one in sessions)
    for column in range(min(2, table.width - 1)):
        values, role = set(table.cells[:, column]), _role(table.title(column))
        surplus = table.width - column > longest
        if role is None and values <= ids and len(values) > len(sessions) and (surplus or values == ids):
            role = "detector"
        elif role is None and not column and (surplus or values == {one.name for one in sessions}):
            role = "session"
        if role is None or role in roles:
            break
        roles[role] = column
    if "session" not in roles and len(sessions) > 1:
        raise DataError(
            f"{table.name} must give the session in its first column, as there are {len(sessions)}."
        )
    return roles


def _of_session(table: Table, roles: dict[str, int], option: str, session: Session) -> Counts:
    ids, problems = session.traps.ids, Problems()
    if not len(table):
        raise DataError(
            f'{table.name} has no rows for session "{session.name}". Give its counts, even if all are 0.'
        )
    cells = table.cells[:, len(roles) :]
    # Sessions may differ in length, and a table of them all is as wide as the longest.
    while cells.shape[1] > session.occasions and np.isin(cells[:, -1], ("", "NA", "0")).all():
        cells = cells[:, :-1]
    if cells.shape[1] not in (1, session.occasions):
        raise DataError(
            f'{table.name} has {counted(cells.shape[1], "column")} of counts, but session "{session.name}" '
            f"has {counted(session.occasions, 'occasion')}. Give one for each, with 0 for marking; or their "
            "sum."
        )
    table.used_as(f"{option} sightings", *range(len(roles), table.width))
    counts = to_numbers(table, cells)
    counts = np.where(np.isin(cells, ("", "NA")) & _idle(table, roles, session, cells.shape), 0, counts)
    wrong = ~are_counts(counts)
    problems.rows(
        wrong.sum(axis=1) > 0,
        table.where,
        lambda row: (
            f'the count "{cells[row, wrong[row].argmax()]}" is not a whole number from 0. Correct it.'
        ),
    )
    if "detector" in roles:
        named = table.cells[:, roles["detector"]]
        order = pd.Index(ids).get_indexer(pd.Index(named))
        problems.rows(
            order < 0,
            table.where,
            lambda row: f'detector "{named[row]}" is not in the traps. {suggestion(named[row], ids)}',
        )
        problems.rows(
            pd.Index(named).duplicated(),
            table.where,
            lambda row: f'detector "{named[row]}" has a second row. Add them up.',
        )
        if absent := [name for name in ids if name not in set(named)]:
            problems.add(
                f'{table.name} has no row for detector {listing(absent)} in session "{session.name}". Give '
                "it zeros."
            )
        problems.settle()
        counts = counts[np.argsort(order)]
    elif len(counts) != len(ids) and counts.size > 1:
        problems.add(
            f'{table.name} has {counted(len(counts), "row")} for session "{session.name}", which has '
            f"{counted(len(ids), 'detector')}. Give a row for each, in the order of the traps."
        )
    problems.settle()
    whole = counts.astype(np.int64)
    if len(whole) != len(ids):
        return whole.reshape(())
    return whole if whole.shape[1] == session.occasions else whole[:, 0]


def _idle(table: Table, roles: dict[str, int], session: Session, shape: tuple[int, ...]) -> Any:
    """Where a count may be left blank, as there was no effort."""
    if shape != session.effort.T.shape:
        return False
    if "detector" not in roles:
        return session.effort.T == 0
    return (
        session.effort.T[pd.Index(session.traps.ids).get_indexer(pd.Index(table.cells[:, roles["detector"]]))]
        == 0
    )
