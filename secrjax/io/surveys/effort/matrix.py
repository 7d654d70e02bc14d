"""A matrix of detectors by occasions in a source of its own, such as camtrapR's operation matrix."""

import re
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.limits import MOST_OCCASIONS
from secrjax.errors import DataError, listing, suggestion
from secrjax.io import account, options
from secrjax.io.problems import Problems, counted, omit
from secrjax.io.surveys.effort.calendar import in_season
from secrjax.io.surveys.effort.usage import TRUTH, Usage, read_usage
from secrjax.io.tables.covariates import MISSING
from secrjax.io.tables.dates import header_dates
from secrjax.io.tables.fields import Grid, splittings
from secrjax.io.tables.roles import Schema, matches
from secrjax.io.tables.sources import opened, take_sheet
from secrjax.io.tables.table import NUMBER, Column, Table, are_row_numbers, mapped, mostly

USAGE = Schema(
    "usage",
    "usage",
    (),
    ("session", "detector", "x", "y", "occasion", "date"),
    more_names={"detector": "id name"},
    row_names="detector",
    sheet_option="usage.sheet",
)
_CAMTRAPR = re.compile(r"(.*?)(?:__SESS_(.*?))?(?:__CAM_.*)?")
_SHEET = re.compile("usage|effort|oper|camop", re.IGNORECASE)


def read_matrix(
    source: Any,
    name: str,
    session: str,
    ids: tuple[str, ...],
    occasions: int | None,
    style: options.Style,
    problems: Problems,
) -> Usage:
    """The usage of the detectors `ids` in one session. Rows are matched by ID, or else taken in order."""
    table = _with_roles(_load(source, name, len(ids), style), ids).entered()
    table = _pivoted(table) if _is_long(table) else table
    columns = [one for one in table.spare() if one.name or set(one.cells) != {"/"}]
    if not table.header:
        columns = [
            Column("", table.cells[:, i], i) for i in range(table.width) if i not in table.roles.values()
        ]
    if not columns:
        raise DataError(f"{name} has no column of effort. Give one for each occasion.")
    labels, sessions = _labels(table)
    if any(sessions):
        if session not in sessions and len(set(sessions)) > 1:
            raise DataError(
                f'{name} has no row for session "{session}". {suggestion(session, sorted(set(sessions)))}'
            )
        own = sessions == session if session in sessions else np.ones(len(table), bool)
        table, labels = table.take(own), labels[own]
        columns = in_season([replace(one, cells=one.cells[own]) for one in columns], table)
    dated = header_dates([one.name for one in columns], style) is not None
    usage = read_usage(table, columns, occasions, problems, blank_is_unset=dated)
    if "detector" not in table.roles:
        if len(table) != len(ids):
            turned = " It seems to have a column for each; transpose it." * (len(columns) == len(ids))
            raise DataError(
                f"{name} has {counted(len(table), 'row')} for {counted(len(ids), 'detector')}. Give a row "
                f"for each, in order or with its ID.{turned}"
            )
        account.assume(f"{name} names no detectors, so its rows were taken in the order of the traps.")
        return usage
    fold = str.casefold if style.ignore_case else str
    place = pd.Index(list(map(fold, ids))).get_indexer(pd.Index(list(map(fold, labels))))
    if absent := [ids[i] for i in sorted(set(range(len(ids))) - set(place))]:
        raise DataError(
            f"{name} has no row for detector {listing(absent)}. Add one, with 0 where it was not set."
        )
    if (place < 0).any():
        omit(f'{name}: left out {listing(labels[place < 0])}, which the traps of session "{session}" lack.')
    again = pd.Index(table["detector"]).duplicated()
    problems.rows(again, table.where, lambda row: f'detector "{labels[row]}" has a second row. Remove one.')
    if (place >= 0).sum() > len(ids):
        account.assume(f"{name}: a station's effort is that of the camera that ran longest on each occasion.")
    values = np.zeros((len(ids), usage.values.shape[1]))
    np.maximum.at(values, place[place >= 0], usage.values[place >= 0])
    return replace(usage, values=values)


def _load(source: Any, name: str, detectors: int, style: options.Style) -> Table:
    if isinstance(source, np.ndarray | list | tuple):
        rows = [list(row) if options.is_list(row) else [row] for row in source]
        source = pd.DataFrame(rows)
    content = opened(source, None, USAGE, style, name)
    if isinstance(content, Table):
        return replace(content, holds=USAGE.noun)
    if isinstance(content, str):
        return _arranged(next(splittings(content, 1)), name, "line", detectors, style)
    titles = [title for title, grid in content.items() if grid.rows or grid.uncalculated]
    titles = titles if len(titles) == 1 else list(filter(_SHEET.search, titles))
    if len(titles) != 1:
        raise DataError(
            f"{name} has the sheets {listing(content)}. Name that of the usage, as in usage = "
            f'{{file = "{name}", sheet = 1}}.'
        )
    take_sheet(content[titles[0]], name, titles[0])
    return _arranged(content[titles[0]], f'{name}, sheet "{titles[0]}"', "row", detectors, style)


def _arranged(grid: Grid, name: str, unit: str, detectors: int, style: options.Style) -> Table:
    """The grid as a table. A first row of words, of dates or of 1, 2, 3, ... is its header."""
    if not grid.rows:
        raise DataError(f"{name} holds no data. Check that it is the right file, and was saved in full.")
    full = max(map(len, grid.rows[len(grid.rows) // 2 :]))
    titles = takewhile(lambda row: _is_title(row, full), grid.rows[:-1])
    skip = len(list(titles))
    width = max(map(len, grid.rows[skip:]))
    if skip:
        omit(f"{name}, {unit} {listing(grid.lines[:skip])}: skipped as a title. Start a title with #.")
    rows, lines = grid.rows[skip:], grid.lines[skip:]
    first = rows[0]
    counting = any(
        first[at:] == [str(i + base) for i in range(len(first) - at)]
        for at in (0, 1)
        for base in (0, 1)
        if len(first) > at + 1
    )
    headed = len(rows) > 1 and (
        not all(map(_is_effort, first[width > 1 :]))
        or bool(matches(first[:1], USAGE))
        or header_dates(first[-1:], style) is not None
        or (counting and (len(rows) == detectors + 1 or (len(first) > 3 and len(rows) != detectors)))
    )
    commented = [words for line, words in grid.comments if line < lines[0] and len(words) == width][-1:]
    header = (
        first
        if headed
        else next(
            (
                one
                for one in commented
                if header_dates(one[-1:], style) is not None or matches(one[:1], USAGE)
            ),
            [],
        )
    )
    if header and len(header) == width - 1 and grid.spaced | grid.quoted_row_names:
        header = ["", *header]  # R's write.table gives the row names no heading
    cells = np.array([row + [""] * (width - len(row)) for row in rows[headed:]], object)
    cells = cells[:, : max(i for i in range(width) if any(header[i : i + 1]) or any(cells[:, i])) + 1]
    return Table(
        name,
        header,
        cells,
        np.array(lines[headed:]),
        style,
        unit,
        grid.separator,
        grid.spaced,
        holds=USAGE.noun,
    )


def _is_title(row: list[str], width: int) -> bool:
    """Whether a row is words that do not fill the table's width, as a header's would."""
    filled = [text for text in row if text]
    short = (
        len(filled) < width - 1 or (len(filled) == 1 < width and " " in filled[0]) or len(filled) > width + 1
    )
    return short and not _is_effort(filled[-1]) and not (row[0] == "" or matches(row[:1], USAGE))


def _is_effort(text: str) -> bool:
    return bool(NUMBER.fullmatch(text)) or text in MISSING or text.lower() in TRUTH


def _with_roles(table: Table, ids: tuple[str, ...]) -> Table:
    """The table with its column of IDs, if it has one, and any of sessions or coordinates."""
    named = [
        re.sub(r"^Unnamed: 0$|^X$", "", title) if not place else title
        for place, title in enumerate(table.header)
    ]
    roles = {role: columns[0] for role, columns in matches(named[: table.width], USAGE).items()}
    if not ("x" in roles and "y" in roles):
        roles = {role: place for role, place in roles.items() if role not in ("x", "y")}
    first = table.cells[:, 0]
    if "detector" not in roles and 0 not in roles.values() and table.width > 1:
        unheaded = bool(named) and not named[0] and any(named)
        listed = set(ids) <= set(first) and len(set(first)) == len(first) and (len(ids) > 2 or unheaded)
        if listed or (not mostly(first, _is_effort) and any(set(first) - {*MISSING})):
            roles["detector"] = 0
        elif unheaded and are_row_numbers(first):
            roles["row"] = 0
    return replace(table, roles=roles)


def _is_long(table: Table) -> bool:
    return "detector" in table.roles and bool(table.roles.keys() & {"occasion", "date"})


def _pivoted(table: Table) -> Table:
    """A row for each detector and occasion, as a matrix. Where there is no row, there was no effort."""
    if len(spare := table.spare()) != 1:
        raise DataError(
            f"{table.name} has a row for each detector and occasion, so it needs one more column, of effort, "
            f"not {len(spare)}."
        )
    table.used_as("usage", spare[0].position)
    owners = [role for role in ("session", "detector") if role in table.roles]
    row, _ = pd.MultiIndex.from_arrays([table[role] for role in owners]).factorize()
    when = table["occasion" if "occasion" in table.roles else "date"]
    numbered = all(text.isdecimal() and 0 < int(text) <= MOST_OCCASIONS for text in set(when))
    titles = [str(i + 1) for i in range(max(map(int, when)))] if numbered else list(dict.fromkeys(when))
    if not numbered and header_dates(titles, table.style) is None:
        raise DataError(f"{table.name}: each row needs a date, or the number of an occasion from 1.")
    column = mapped(when, lambda text: int(text) - 1 if numbered else titles.index(text), int)
    if (again := pd.Index(row * len(titles) + column).duplicated()).any():
        raise DataError(
            f"{table.where(int(again.argmax()))}: this detector and occasion have a row already. Remove one."
        )
    first = np.unique(row, return_index=True)[1]
    values = np.full((len(first), len(titles)), "0", object)
    values[row, column] = spare[0].cells
    cells = np.column_stack([*(table[role][first] for role in owners), values])
    roles: dict[str, int] = {role: place for place, role in enumerate(owners)}
    return replace(
        table, header=owners + titles, cells=cells, lines=table.lines[first], roles=roles, holds=""
    )


def _labels(table: Table) -> tuple[Any, Any]:
    """Each row's detector and session. camtrapR joins them, as in StationA__SESS_2009__CAM_1."""
    written = table["detector"] if "detector" in table.roles else np.full(len(table), "", object)
    parts = np.array([found.groups("") for found in map(_CAMTRAPR.fullmatch, written) if found], object)
    return parts[:, 0], table["session"] if "session" in table.roles else parts[:, 1]
