"""The values in columns of usage: strings of digits, a number for each occasion, or a total."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from secrjax.errors import listing
from secrjax.io import account
from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.surveys.effort.calendar import Calendar, calendar_of
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.numbers import to_numbers
from secrjax.io.tables.roles import key
from secrjax.io.tables.table import NUMBER, Cells, Column, Table, mapped, mostly

DAYS = r"(n|num|total|trap|camera|cam|active|operational)*(days|nights)(active|operational|operating)?"
TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0", "y": "1", "n": "0"}


@dataclass(frozen=True, eq=False)
class Usage:
    """Effort by detector and column. The columns are occasions, one `total`, or the days of a `calendar`."""

    values: NDArray[np.float64]
    total: bool = False
    calendar: Calendar | None = None


def read_usage(
    table: Table,
    columns: list[Column],
    occasions: int | None,
    problems: Problems,
    blank_is_unset: bool = False,
) -> Usage:
    """The usage in `columns`. `occasions`, as far as the captures show them, tells 101 days from a string.

    With `blank_is_unset`, a missing value is the usual way to say that a detector was not set.
    """
    table.used_as("usage", *(column.position for column in columns))
    calendar = calendar_of(table, columns)
    values = _values(table, columns, occasions, problems, blank_is_unset)
    if calendar is not None and values.shape[1] == len(columns):
        return Usage(values, calendar=calendar)
    if values.shape[1] == len(columns) > 1:
        values = _by_number(values, columns, occasions, table.name)
    return Usage(values, values.shape[1] == 1)


def _by_number(
    values: NDArray[np.float64], columns: list[Column], occasions: int | None, name: str
) -> NDArray[np.float64]:
    """Columns 1, 2, 5 are those occasions if the captures run past 3, and else the first three."""
    found = [re.fullmatch(r"(\D*)(\d{1,3})", column.name) for column in columns]
    numbers = [int(one[2]) for one in found if one]
    if len({one and one[1] for one in found}) > 1 or numbers[:1] != [1] or numbers != sorted(set(numbers)):
        return values
    if not (absent := sorted(set(range(1, numbers[-1])) - set(numbers))):
        return values
    gap = f"{name}: the columns of usage skip {listing(absent)}"
    if (occasions or 0) <= len(columns):
        doubt(
            f"{gap}, and were taken as occasions 1 to {len(columns)}. If those are occasions without effort, "
            f"give occasions = {numbers[-1]}."
        )
        return values
    doubt(f"{gap}, which were taken as occasions without effort.")
    placed = np.zeros((len(values), numbers[-1]))
    placed[:, np.array(numbers) - 1] = values
    return placed


def _values(
    table: Table, columns: list[Column], occasions: int | None, problems: Problems, blank_is_unset: bool
) -> NDArray[np.float64]:
    if len(columns) == 1 and (strings := _strings(table, columns[0], occasions)) is not None:
        lengths = mapped(strings, len, int)
        length = int(np.bincount(lengths).argmax())
        wrong = (lengths != length) | ~mapped(strings, str.isdecimal, bool)
        problems.rows(
            wrong,
            table.where,
            lambda row: (
                f'usage "{strings[row]}" is not {length} digits, one an occasion, as in the other rows. '
                "Correct it."
            ),
        )
        return np.array(
            [[1] * length if bad else [*map(int, text)] for text, bad in zip(strings, wrong, strict=True)],
            float,
        )
    words = [words_of(one.cells) for one in columns]
    cells = mapped(np.column_stack(words), lambda text: TRUTH.get(text.lower(), text))
    values = to_numbers(table, cells)
    short = (cells == "") & (table.spaced or cells.shape[1] > len(columns))
    unused = is_missing(cells, table.style) & ~short & ~mapped(cells, lambda text: text.startswith("#"), bool)
    wrong = ~(values >= 0) & ~unused
    problems.rows(
        wrong.any(axis=1),
        table.where,
        lambda row: (
            f'usage "{cells[row, wrong[row].argmax()]}" on occasion {wrong[row].argmax() + 1} is not a '
            f"number of 0 or more. Give one for each of the {cells.shape[1]} occasions."
        ),
    )
    if unused.any():
        (account.assume if blank_is_unset else doubt)(
            f"{table.where(int(unused.any(axis=1).argmax()))}: usage is missing, and was taken as 0 "
            f"({counted(int(unused.sum()), 'cell')} in all). Write 0 where a detector was not set."
        )
    return np.where(unused, 0, np.where(wrong, 1, values))


def _strings(table: Table, column: Column, occasions: int | None) -> Cells | None:
    """The column as strings of a digit an occasion; None if it holds numbers."""
    cells = column.cells
    longest = max(map(len, cells))
    zeros = any(re.fullmatch(r"0\d+", text) for text in cells)
    if longest < 2 or not (zeros or mostly(cells, re.compile("[01]+").fullmatch)):
        return None
    if not zeros and _are_days(column, occasions):
        return None
    if not zeros and all(re.fullmatch("[01]+", text) for text in cells) and min(map(len, cells)) < longest:
        row = int(mapped(cells, len, int).argmin())
        doubt(
            f'{table.where(row)}: usage "{cells[row]}" was read as "{cells[row].zfill(longest)}", since '
            "spreadsheets drop leading zeros. Save the column as text, or as one column an occasion."
        )
        return mapped(cells, lambda text: text.zfill(longest))
    return cells


def _are_days(column: Column, occasions: int | None) -> bool:
    """Whether values such as 10 and 11, with no leading zero among them, count days."""
    lengths = {len(text) for text in column.cells if text not in ("", "NA")}
    odd = [text for text in column.cells if text != "NA" and not set(text) <= {"0", "1"}]
    if re.fullmatch(DAYS, key(column.name)) or any(
        NUMBER.fullmatch(text) and not text.isdigit() for text in odd
    ):
        return True
    if max(lengths) > 3:
        return False
    too_short = occasions is not None and occasions > max(lengths)
    one_occasion = occasions == 1 and (len(lengths) > 1 or key(column.name) != "usage")
    return bool(odd) or one_occasion or (too_short and len(lengths) > 1)


def words_of(cells: Cells) -> Cells:
    """Cells that hold several values with spaces between them, as a column for each."""
    rows = [text.split() for text in cells]
    width = max(1, *map(len, rows))
    return np.array([row + [""] * (width - len(row)) for row in rows], object)
