"""Telling titles, the header and the data apart, and finding the column of each role."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from secrjax.data.limits import MOST_TABLE_CELLS
from secrjax.errors import DataError, LimitError, listing
from secrjax.io.options import Style
from secrjax.io.tables.fields import SAMPLE, Grid, usual
from secrjax.io.tables.roles import Schema, by_position, find_column, key, matches
from secrjax.io.tables.table import NUMBER, Table, are_row_numbers, is_value, mostly

_MOST_TITLE_ROWS = 60
_TOTALS = ("total", "totals", "grandtotal", "sum", "mean", "average")
_NUMBERED_THINGS = ("animal", "individual", "tag", "detector", "trap", "station", "camera")
_ROW_NAMES = re.compile(r"|X|Unnamed: 0|\.\.\.1|index|rownames?|#")


def arrange(grid: Grid, name: str, unit: str, schema: Schema, style: Style) -> Table:
    """The table in `grid`. A header in a comment counts only if the data bear it out."""
    if not grid.rows:
        raise DataError(f"{name} holds no data. Check that it is the right file, and was saved in full.")
    start, header = _named_header(grid, schema)
    notes: list[str] = []
    left_out: tuple[str, ...] = ()
    if header is None:
        start, header = _first_data_row(grid, schema)
        skipped = grid.lines[: start - bool(header)]
        if skipped and not header:
            notes.append(f"{name}, {unit} {listing(skipped)}: skipped as a title. Start a title with #.")
    if titles := grid.lines[: start - bool(header)]:
        left_out = (f"{name}, {unit} {listing(titles)}: skipped as a title.",)
    table = _table(
        grid, start, header, Table(name, [], np.empty((0, 0), object), np.empty(0, int), style, unit)
    )
    table = replace(table, notes=table.notes + tuple(notes), skipped=() if notes else left_out)
    if not header:
        above = [words for line, words in grid.comments if line < grid.lines[start]][-_MOST_TITLE_ROWS:]
        for words in sorted(above, key=lambda words: len(matches(words, schema)))[::-1]:
            if len(matches(words, schema)) >= _enough(schema) and not _is_prose(words, table, schema):
                commented = _table(grid, start, words, table)
                try:
                    commented = assign_roles(commented, schema)
                except DataError:
                    continue
                if fits(commented, schema):
                    return _without_extras(commented, grid, schema)
    return _without_extras(assign_roles(_with_row_names(table, grid, schema), schema), grid, schema)


def fits(table: Table, schema: Schema) -> bool:
    """Whether the columns that must hold numbers or dates mostly do."""
    return all(mostly(table[role], is_value) for role in schema.numeric if role in table.roles)


def assign_roles(table: Table, schema: Schema) -> Table:
    """The table with the column of each role. Row names that play no role get the role "row"."""
    header = table.header[: table.width]
    found = {
        role: find_column(header, table.width, column, f"{schema.option}.{role}", table.name)
        for role, column in schema.named.items()
        if column is not False and role not in schema.lists
    }
    numbered = bool(header and _ROW_NAMES.fullmatch(header[0])) and are_row_numbers(table.cells[:, 0])
    for role, columns in matches(header, schema).items():
        columns = [column for column in columns if column not in found.values()]
        if numbered and len(columns) > 1 and columns[0] == 0:
            columns = columns[1:]
        if len(columns) > 1 and any((table.cells[:, columns[0]] != table.cells[:, i]).any() for i in columns):
            raise DataError(
                f"{table.name}: columns {listing(f'{i + 1} ({header[i]})' for i in columns)} could each be "
                f"the {role}. Say which, as in {schema.option} = {{{role} = {columns[0] + 1}}}."
            )
        if columns and role not in found:
            found[role] = columns[0]
    placed = by_position(header, table.width, found, schema)
    if numbered and 0 not in found.values():
        rest = {role: column - 1 for role, column in found.items()}
        shifted = {r: i + 1 for r, i in by_position(header[1:], table.width - 1, rest, schema).items()}
        one_session = placed.get("session") == 0 and len(table) > 1
        if one_session or placed.keys() <= shifted.keys():
            placed = shifted | {"row": 0}
    if placed.get("session") == 0 and header and len(table) > 3 and len(set(table.cells[:, 0])) == len(table):
        placed["row"] = placed.pop("session")
    roles = found | placed
    if "x" in roles and "y" not in roles and "x" not in schema.order:
        del roles["x"]
    needed = [role for role in schema.order if role != schema.optional]
    if absent := [role for role in needed if role not in roles and schema.instead.get(role) not in roles]:
        seen = f"Its header is: {listing(header)}" if header else f"It has {table.width} column(s)"
        raise DataError(
            f"{table.name}: no column was found for {listing(absent)}. {seen}. A table of {schema.noun} has "
            f"the columns {listing(schema.order)}; name them in a header, or with `{schema.option}`."
        )
    guesses = [
        f'"{table.title(i)}" as the {role}'
        for role, i in placed.items()
        if role != "row"
        and key(table.title(i))
        and (role == "session" or not key(table.title(i)).endswith("id"))
    ]
    note = f"{table.name}: guessed {listing(guesses)}. Confirm or correct this with `{schema.option}`."
    if "session" in placed:
        note += f" {schema.option} = {{session = false}} says that there is one session."
    return replace(table, roles=roles, notes=table.notes + (note,) * bool(guesses))


def _enough(schema: Schema) -> int:
    return 2 if schema.order else 1


def _named_header(grid: Grid, schema: Schema) -> tuple[int, list[str] | None]:
    """The row below the header that names most roles, and that header. The search ends at the data."""
    best, most = None, _enough(schema)
    width = usual(_filled(row) for row in grid.rows[:SAMPLE])
    for place, row in enumerate(grid.rows[:_MOST_TITLE_ROWS]):
        count = len(matches(row, schema))
        if count >= most and (schema.order or _filled(row) >= min(width, 2)):
            if best is None or row != grid.rows[best]:
                best, most = place, count
            if count >= max(schema.least, 3):
                break
        elif _filled(row) >= width and _holds_values(row, schema):
            break
    if best is None:
        return 0, None
    below = grid.rows[best + 1 : best + SAMPLE]
    if not schema.order and any(
        row[:1] == grid.rows[best][:1] != [""] and row != grid.rows[best] for row in below
    ):
        return 0, None
    return best + 1, grid.rows[best]


def _holds_values(row: list[str], schema: Schema) -> bool:
    values = sum(map(is_value, row))
    return values >= max(len(schema.numeric) - bool(schema.instead), 1) and not (
        values == 1 and is_value(row[-1]) and len(row) > 3
    )


def _first_data_row(grid: Grid, schema: Schema) -> tuple[int, list[str]]:
    """Where the data start in a file with no known names, and the header of unknown names, if any."""
    rows = grid.rows[:SAMPLE]
    width = usual(map(_filled, rows))
    margin = _margin(rows[len(rows) // 2 :])
    order = schema.order[width - margin < len(schema.order) and bool(schema.optional) :]
    numeric = [margin + place for place, role in enumerate(order) if role in schema.numeric]
    start = 0
    while start < min(len(rows) - 1, _MOST_TITLE_ROWS):
        row, below = rows[start], rows[start + 1 :]
        if schema.order:
            leading = list(enumerate(row[: margin + len(order)]))
            recurs = any(word and other[i : i + 1] == [word] for i, word in leading for other in below)
            valued = any(i in numeric and is_value(word) for i, word in leading)
            # pandas numbers the columns of a frame that has no names.
            counting = start == 0 and len(row) > 2 and row == [str(i) for i in range(len(row))]
            shortest = margin + (3 if recurs else len(order))
            if (recurs or valued) and _filled(row) >= min(width, shortest) and not counting:
                break
        elif _filled(row) >= width and schema.headed:
            return start + 1, row
        elif _filled(row) >= width and not _names_columns(row, below[len(below) // 2 :]):
            break
        start += 1
    if start == len(rows) - 1 > 1 and schema.order:
        return 0, []
    titled = start > 0 and margin + max(schema.least, 1) <= _filled(rows[start - 1])
    if titled and grid.spaced and _filled(rows[start - 1]) != width:
        titled = False
    return start, rows[start - 1] if titled else []


def _names_columns(row: list[str], below: list[list[str]]) -> bool:
    """Whether `row` is a header, in a table of histories or covariates."""
    columns = [(word, {other[i] for other in below if i < len(other)}) for i, word in enumerate(row)]
    coded = [word for word, values in columns if all(len(value) <= 1 for value in values)]
    digits = [int(word) for word in coded if word.isdecimal()]
    if len(digits) > 2 and all(b == a + 1 for a, b in pairwise(digits)):
        return True
    if len(coded) > 1:
        return 2 * sum(len(word) > 1 and word not in ("NA", "0.0", "1.0") for word in coded) > len(coded)
    counted = [word for word, values in columns if all(re.search(r"\d", value) for value in values)]
    if len(row) == 1 and counted:
        return not re.search(r"\d", row[0]) and not (
            row[0].isupper() and {len(row[0])} == set(map(len, columns[0][1]))
        )
    return (
        bool(counted)
        and not any(map(is_value, counted))
        and not any(w in v or "0" in w[:1] for w, v in columns)
    )


def _is_prose(words: list[str], table: Table, schema: Schema) -> bool:
    """Whether a comment that mentions some roles is a sentence, and no header."""
    found = matches(words, schema)
    return len(found) < schema.least and any(
        role in schema.order and columns[0] >= len(schema.order) and len(words) != table.width
        for role, columns in found.items()
    )


def _filled(row: list[str]) -> int:
    """The length of a row without its trailing blanks."""
    return next((len(row) - i for i, word in enumerate(reversed(row)) if word), 0)


def _margin(rows: list[list[str]]) -> int:
    return min(next((i for i, word in enumerate(row) if word), 0) for row in rows)


def _table(grid: Grid, start: int, header: list[str], blank: Table) -> Table:
    rows, lines = grid.rows[start:], np.array(grid.lines[start:], np.int64)
    if not rows:
        raise DataError(f"{blank.name} has a header but no data. Check that it was saved in full.")
    if len(rows) * (width := max(map(len, rows))) > MOST_TABLE_CELLS:
        raise LimitError(
            f"{blank.name} has {len(rows):,} rows of up to {width:,} fields; the limit is "
            f"{MOST_TABLE_CELLS:,} in all."
        )
    header = header[: _filled(header)]
    if grid.spaced and len(header) > width:
        header = _rejoined(header)
    width = max(width, 0 if grid.spaced else len(header))
    cells = np.array([row if len(row) == width else row + [""] * (width - len(row)) for row in rows], object)
    if header:
        repeats = np.flatnonzero(cells[:, min(len(header), width) - 1] == header[min(len(header), width) - 1])
        again = [row for row in repeats if rows[row][: len(header)] == header]
        if again and len(again) < len(rows):
            cells, lines = np.delete(cells, again, axis=0), np.delete(lines, again)
    used = [i for i in range(width) if any(header[i : i + 1]) or any(cells[:, i])]
    return replace(
        blank,
        header=header[used[0] :],
        cells=cells[:, used[0] : used[-1] + 1],
        lines=lines,
        separator=grid.separator,
        spaced=grid.spaced,
    )


def _rejoined(words: list[str]) -> list[str]:
    """A header with names such as "Trap ID" and "x (m)", which spaces had parted, whole again."""
    header: list[str] = []
    for word in words:
        second_half = key(word) in ("id", "no", "number") and header and key(header[-1]) in _NUMBERED_THINGS
        if header and (second_half or word.startswith(("(", "["))):
            header[-1] += f" {word}"
        else:
            header.append(word)
    return header


def _with_row_names(table: Table, grid: Grid, schema: Schema) -> Table:
    """Allow for R's `write.table`, which gives its column of row names no place in the header."""
    if len(table.header) != table.width - 1 or not table.header or not pd.Index(table.cells[:, 0]).is_unique:
        return table
    first, second = table.cells[:, 0], table.cells[:, 1]
    leading = next((role for role, columns in matches(table.header, schema).items() if columns[0] == 0), "")
    counts_up = are_row_numbers(first) and list(first[:3]) == ["1", "2", "3"]
    if leading in ("x", "y"):
        shifted = counts_up or not mostly(first, NUMBER.fullmatch)
    elif leading == "detector" and "x" in schema.numeric:
        shifted = counts_up and ((first == second).all() or not mostly(second, NUMBER.fullmatch))
    else:
        shifted = counts_up and leading != "animal"
    if shifted or (grid.quoted_row_names and (are_row_numbers(first) or leading in ("x", "y"))):
        return replace(table, header=["", *table.header])
    return table


def _without_extras(table: Table, grid: Grid, schema: Schema) -> Table:
    """The table without a row of units below its header and a row of totals at its foot."""
    keep, notes = np.ones(len(table), bool), list(table.notes)
    first, last = table.cells[0], table.cells[-1]
    if len(table) > 1 and table.header and schema.numeric:
        recurs = any(
            word and word in table.cells[1:SAMPLE, i]
            for i, word in enumerate(first)
            if i in table.roles.values()
        )
        if not recurs and not any(re.search(r"\d", first[i]) for i in table.roles.values()):
            keep[0] = False
            notes.append(f"{table.where(0)} was skipped as a row of units. Remove it, or start it with #.")
    label = next(i for i, word in enumerate(last) if word)
    if len(table) > 2 and key(last[label]) in _TOTALS and last[label] not in table.cells[:-1, label]:
        keep[-1] = False
        notes.append(f"{table.where(-1)} was skipped as a row of totals. Remove it, or start it with #.")
    hidden = [
        line
        for line, words in grid.comments
        if line > table.lines[0] and len(words) == table.width > 2 and words[0].isdigit() and not grid.spaced
    ]
    if hidden:
        notes.append(
            f"{table.name}, {table.unit} {listing(hidden)}: a row that starts with # is a comment, and was "
            "skipped. If the # is part of an ID, put the ID in quotes."
        )
    return replace(table if keep.all() else table.take(keep), notes=tuple(notes))
