"""Any source of a table: a text file, a workbook, a data frame of R's, or a DataFrame."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from secrjax.errors import DataError, listing
from secrjax.io import account, options
from secrjax.io.options import Style
from secrjax.io.problems import Problems, doubt, omit
from secrjax.io.tables.fields import Grid, splittings, usual
from secrjax.io.tables.header import arrange, assign_roles, fits
from secrjax.io.tables.parts import Member, Part, sheet_of
from secrjax.io.tables.rfiles import is_r_file, r_object
from secrjax.io.tables.roles import Schema, matches
from secrjax.io.tables.table import Table
from secrjax.io.tables.text import decode, read_bytes
from secrjax.io.tables.workbook import cell_text, is_workbook, read_sheets

Source = str | PathLike[str] | pd.DataFrame


def is_path(source: object) -> bool:
    """Whether `source` names a file."""
    return isinstance(source, str | PathLike)


def source_names(sources: Mapping[str, Any], noun: str) -> dict[str, str]:
    """What errors call each source: a file's name, with its folder where two files share a name."""
    files = {Path(source) for source in sources.values() if is_path(source)}
    names = {}
    for key, source in sources.items():
        if isinstance(source, Member | Table):
            names[key] = source.name
        elif not is_path(source):
            names[key] = f"the {noun}" + (f' "{key}"' if len(sources) > 1 else "")
        else:
            namesakes = sum(file.name == Path(source).name for file in files) > 1
            names[key] = "/".join(Path(source).parts[-1 - namesakes :])
            if isinstance(source, Part) and is_r_file(source) and source.sheet != Path(source).stem:
                names[key] += f', object "{source.sheet}"'
    return names


def load_table(
    source: Any, schema: Schema, style: Style, problems: Problems, sheet: Any = None, name: str = ""
) -> Table:
    """The table in `source`, with the column of each role in `schema`. Its columns enter the account."""
    if isinstance(source, Table):
        return source
    name = name or source_names({"": source}, schema.noun)[""]
    content = opened(source, sheet, schema, style, name)
    if isinstance(content, Table):
        table = assign_roles(content, schema)
    elif isinstance(content, str):
        table = _from_text(splittings(content, schema.least), name, schema, style)
        _check_widths(table, schema, problems)
    else:
        table = _from_workbook(content, name, schema, style)
    for note in table.notes:
        (omit if "skipped" in note else doubt)(note)
    for note in table.skipped:
        account.leave_out(note)
    if unmatched := [title for title in table.header[table.width :] if title != "/"]:
        account.assume(
            f"{table.name}: the header has more names than there are columns, ending in {listing(unmatched)}."
        )
    return replace(table, holds=schema.noun).entered()


def opened(source: Any, sheet: Any, schema: Schema, style: Style, name: str) -> Table | str | dict[str, Grid]:
    """What `source` holds: a table with its header, text, or the sheets of a workbook by title."""
    sheet = sheet_of(source, sheet)
    if sheet is not None and not isinstance(sheet, str) and not options.is_whole(sheet):
        raise options.wrong(schema.sheet_option, "a sheet's title or its number from 1", sheet)
    if is_r_file(source):
        found = r_object(source, ("data.frame", "matrix"), sheet, schema.sheet_option)[1]
        source, labels = found.frame(name, style.clock), found.row_names()
        if not all(label.replace(".", "").isdecimal() for label in labels):
            roles = matches(list(source.columns), schema)
            if schema.row_names and schema.row_names not in roles and roles.get("x", [0]) == [0]:
                source.index = pd.Index(labels)
            else:
                account.leave_out(f"{name}: the row names, such as {labels[0]}, were not used.")
    if isinstance(source, pd.DataFrame):
        return frame_table(source, name, style)
    if isinstance(source, Member):
        return decode(source.content, name, style.encoding)
    if not is_path(source):
        raise DataError(
            f"Give the {schema.noun} as the path of a file or as a DataFrame, not {source!r:.60}."
        )
    if is_workbook(content := read_bytes(source)):
        titles, sheets = read_sheets(content, name, sheet)
        account.choose_part(name, titles, "")
        return sheets
    if sheet is not None:
        raise DataError(f"{name} is not a workbook; remove `{schema.sheet_option}`.")
    return decode(content, name, style.encoding)


def take_sheet(grid: Grid, name: str, title: str) -> None:
    """Enter a sheet as read, unless it has formulas without values."""
    if grid.uncalculated:
        raise DataError(
            f'{name}, sheet "{title}": the formula in cell {listing(grid.uncalculated)} was never '
            "calculated, so the file holds no value for it. Open the workbook in Excel or LibreOffice, and "
            "save it."
        )
    account.choose_part(name, [title], title)


def frame_table(frame: pd.DataFrame, name: str, style: Style) -> Table:
    """A DataFrame as text. An index of labels becomes the first column; rows count from 1."""
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    header = [] if unnamed else [cell_text(title) for title in frame.columns]
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        levels = [level for level in range(index.nlevels) if index.names[level] not in header]
        columns = [index.get_level_values(level).to_series() for level in levels] + columns
        header = header and [cell_text(index.names[level]) for level in levels] + header
    cells = np.empty((len(frame), len(columns)), object)
    for place, column in enumerate(columns):
        try:
            codes, distinct = pd.factorize(column)
        except TypeError:
            codes, distinct = pd.factorize(column.map(str))
        values = [style.clock.shown(one) if isinstance(one, datetime) else one for one in distinct.tolist()]
        cells[:, place] = np.array([*map(cell_text, values), ""], object)[codes]
    filled = (cells != "").any(axis=1)
    if not filled.any():
        raise DataError(f"There are no rows of data in {name}.")
    categorical = frozenset(i for i, one in enumerate(columns) if isinstance(one.dtype, pd.CategoricalDtype))
    return Table(
        name, header, cells[filled], np.flatnonzero(filled) + 1, style, "row", categorical=categorical
    )


def _from_text(grids: Iterable[Grid], name: str, schema: Schema, style: Style) -> Table:
    """The first reading whose columns hold what they should; else the likeliest, with its faults."""
    outcomes: list[Table | DataError] = []
    for grid in grids:
        try:
            table = arrange(grid, name, "line", schema, style)
        except DataError as error:
            if not outcomes and not grid.spaced and usual(map(len, grid.rows)) > schema.least:
                raise
            outcomes.append(error)
            continue
        # A blank in a file with separators must not let the fields after it slide to the left.
        slid = outcomes and isinstance(outcomes[0], Table) and table.width < len(outcomes[0].header)
        if fits(table, schema) and not slid:
            return table
        outcomes.append(table)
    if isinstance(outcomes[0], DataError):
        raise outcomes[0]
    return outcomes[0]


def _from_workbook(sheets: dict[str, Grid], name: str, schema: Schema, style: Style) -> Table:
    """The one sheet that holds such a table."""
    sheets = {title: grid for title, grid in sheets.items() if grid.rows or grid.uncalculated} or sheets
    tables = {}
    for title, grid in sheets.items():
        try:
            table = arrange(grid, f'{name}, sheet "{title}"', "row", schema, style)
        except DataError:
            if len(sheets) == 1:
                take_sheet(grid, name, title)
                raise
            continue
        named = len(matches(table.header, schema).keys() & {*schema.order, *schema.instead.values()})
        hinted = schema.noun[:4] in title.casefold()
        if len(sheets) == 1 or (fits(table, schema) and table.width > 1 - bool(table.roles)):
            tables[title] = ((named >= schema.least, hinted, bool(table.roles)), table)
    best = [title for title in tables if tables[title][0] == max(score for score, _ in tables.values())]
    for title in best if len(best) == 1 else [title for title in sheets if sheets[title].uncalculated]:
        take_sheet(sheets[title], name, title)
    if len(best) != 1:
        raise DataError(
            f"{name} has the sheets {listing(sheets)}. Name that of the {schema.noun} with "
            f"`{schema.sheet_option}`."
        )
    return tables[best[0]][1]


def _check_widths(table: Table, schema: Schema, problems: Problems) -> None:
    """Report the few rows that run on past the header and past the other rows."""
    if table.width <= len(table.header) or (not table.header and (schema.ragged or not table.spaced)):
        return
    widths = table.width - (table.cells[:, ::-1] != "").argmax(axis=1)
    width = max(int(np.bincount(widths).argmax()), len(table.header))
    long = widths > width

    def fault(row: int) -> str:
        return (
            f'there are {widths[row]} fields where other rows have {width}, ending in "'
            f'{table.cells[row, widths[row] - 1]}". Put quotes round a value that holds a separator.'
        )

    if not schema.ragged:
        problems.rows(long, table.where, fault)
    elif long.any():
        doubt(f"{table.where(int(long.argmax()))}: {fault(int(long.argmax()))}")
