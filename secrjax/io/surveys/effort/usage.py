"""The columns of a trap file after its coordinates: usage, the slash, and covariates."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.numbers import to_numbers
from secrjax.io.tables.roles import key
from secrjax.io.tables.slash import at_slash
from secrjax.io.tables.table import DATE, NUMBER, Cells, Column, Table, mapped, mostly

_DAYS = r"(n|num|total|trap|camera|cam|active|operational)*(days|nights)(active|operational|operating)?"
_USAGE = re.compile(
    rf"(trap|total|sampling)?(usage|useage|effort|used|operation|oper)(string|history|matrix)?\d*|{_DAYS}"
    r"|(x|v|o|s|k|occ|occasion|so|use|eff|day|night|week|period|visit|check)?\d+|unnamed\d+"
)
_TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def split_spare(table: Table, covariates: list[str]) -> tuple[list[Column], list[Column]]:
    """The columns of usage and those of covariates, of which the user named `covariates`."""
    theirs = set(map(key, covariates))

    def is_usage(name: str) -> bool:
        return key(name) not in theirs and bool(_USAGE.fullmatch(key(name)) or DATE.fullmatch(name))

    spare = table.spare()
    aligned = len(table.header) == table.width
    titles = [name for i, name in enumerate(table.header) if i not in table.roles.values()]
    before, after = at_slash(spare)
    if after is not None and aligned and spare[len(spare) - len(after) - 1].position < table.roles["x"]:
        before, after = before + after, None  # the columns are in another order, so only names can tell
    if after and not any(after[-1].cells) and is_usage(after[0].name):
        aligned, after = False, after[:-1]  # one field holds both the usage and a covariate
    if aligned and after is not None:
        named = any(is_usage(one.name) for one in before)
        usage = [one for one in before if _stays_usage(one, named, is_usage(one.name), theirs)]
        return _in_order(usage), _widen(
            [one for one in before if one not in usage] + after, covariates, table
        )
    if after is not None or not aligned:
        words = " ".join(title.replace(" ", "_") for title in titles).partition("/")
        names = (
            [name.strip("_") for name in words[2].split()]
            if words[1]
            else [t for t in titles if t and not is_usage(t)]
        )
        if after is None:
            in_place = titles and all(title and not is_usage(title) for title in titles)
            count = len(before) if in_place and not _binary(before[-1:]) else max(len(names), len(covariates))
            text = [i for i, one in enumerate(before) if not _numeric(one)]
            if len(before) > 1 and all(re.fullmatch("[01]{3,}", cell) for cell in before[0].cells):
                text.append(1)  # a string of usage stands alone
            cut = min([max(len(before) - count, 0), *text])
            before, after = before[:cut], before[cut:]
        after = _widen(after, max(names, covariates, key=len), table)
        return before, [
            replace(one, name=name) for one, name in zip(after, names + [""] * len(after), strict=False)
        ]
    usage = []
    for previous, one in zip([None, *before], before, strict=False):
        if _numeric(one) and (
            is_usage(one.name) or (not one.name and (previous is None or previous in usage))
        ):
            usage.append(one)
    series = [one for one in before if re.fullmatch(r"\D+\d+", one.name) and key(one.name) not in theirs]
    if not usage and len(series) > 1 and _binary(series):
        usage = series
        doubt(
            f"{table.name}: {series[0].name} to {series[-1].name} hold 0 and 1, and were taken as usage. "
            "If they are covariates, give trap_columns = {usage = false}."
        )
    elif not usage and len(series) > 2 and all(map(_numeric, series)):
        doubt(
            f"{table.name}: {series[0].name} to {series[-1].name} were taken as covariates. Name them in "
            "`trap_columns.usage` if they are effort, or else in `trap_covariates`."
        )
    return _in_order(usage), [one for one in before if one not in usage]


def read_usage(
    table: Table, columns: list[Column], occasions: int | None, problems: Problems
) -> tuple[NDArray[np.float64], bool]:
    """Effort by detector and occasion, and whether it is one total for the whole session.

    `occasions`, as far as the captures show them, tells the string 101 from 101 trap-days.
    """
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
        ), False
    words = [_words(one.cells) for one in columns]
    cells = mapped(np.column_stack(words), lambda text: _TRUTH.get(text.lower(), text))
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
        doubt(
            f"{table.where(int(unused.any(axis=1).argmax()))}: usage is missing, and was taken as 0 "
            f"({counted(int(unused.sum()), 'cell')} in all). Write 0 where a detector was not set."
        )
    return np.where(unused, 0, np.where(wrong, 1, values)), cells.shape[1] == 1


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
    if re.fullmatch(_DAYS, key(column.name)) or any(
        NUMBER.fullmatch(text) and not text.isdigit() for text in odd
    ):
        return True
    if max(lengths) > 3:
        return False
    too_short = occasions is not None and occasions > max(lengths)
    one_occasion = occasions == 1 and (len(lengths) > 1 or key(column.name) != "usage")
    return bool(odd) or one_occasion or (too_short and len(lengths) > 1)


def _stays_usage(column: Column, others_named: bool, named: bool, theirs: set[str]) -> bool:
    """Whether a column before the slash is usage: it is, unless its name or its values say otherwise."""
    if named or not column.name:
        return True
    own_name = others_named and not re.search(r"\d", column.name) and not _binary([column])
    return key(column.name) not in theirs and _numeric(column) and not own_name


def _widen(columns: list[Column], names: list[str], table: Table) -> list[Column]:
    """Split one field that holds several covariates with spaces between them."""
    if len(columns) != 1 or len(names) < 2 or table.spaced:
        return columns
    words = _words(columns[0].cells)
    return (
        [replace(columns[0], name="", cells=one) for one in words.T]
        if words.shape[1] == len(names)
        else columns
    )


def _words(cells: Cells) -> Cells:
    rows = [text.split() for text in cells]
    width = max(1, *map(len, rows))
    return np.array([row + [""] * (width - len(row)) for row in rows], object)


def _numeric(column: Column) -> bool:
    return mostly(
        column.cells,
        lambda text: text.lower() in ("true", "false") or all(map(NUMBER.fullmatch, text.split())),
    )


def _binary(columns: list[Column]) -> bool:
    return all(set("".join(one.cells)) <= set("01 ") for one in columns)


def _in_order(columns: list[Column]) -> list[Column]:
    """Columns that are numbered by occasion, in the order of their numbers."""
    found = [re.fullmatch(r"(\D*)(\d+)", one.name) for one in columns]
    if not all(found) or len({one[1] for one in found if one}) > 1:
        return columns
    return sorted(columns, key=lambda one: int(re.sub(r"\D", "", one.name)))
