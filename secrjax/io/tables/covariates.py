"""Spare columns to covariates: their names, types and missing values."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import label
from secrjax.errors import DataError, listing, suggestion
from secrjax.io import account
from secrjax.io.options import Style
from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.tables.fields import ERROR_VALUES
from secrjax.io.tables.numbers import to_numbers
from secrjax.io.tables.roles import key
from secrjax.io.tables.table import Cells, Column, Table, mapped

MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", *ERROR_VALUES)
_PERHAPS_MISSING = ("u", "unk", "unkn", "unknown", "undetermined", "?", ".", "-", "--", "na", "nd", "null")
_SEXES = {"f", "m", "female", "male"}
UNNAMED = re.compile(r"V\d+")


def is_missing(cells: Cells, style: Style) -> NDArray[np.bool_]:
    """Where the cells are blank, NA, or one of the user's codes for a missing value."""
    return mapped(cells, {*MISSING, *(style.missing or ())}.__contains__, bool)


def name_columns(columns: list[Column], given: list[str], option: str, table: Table) -> list[Column]:
    """The columns under the user's names, else the header's, else V1, V2, ...

    A given name finds its column in the header. Failing that, it goes to the next column that has no
    name; or, where there are as many names as columns, to the next column.
    """
    titles: dict[int, str] = {}
    for same in (str, key):
        for name in given:
            places = [i for i, one in enumerate(columns) if same(one.name) == same(name) and i not in titles]
            if places and name not in titles.values():
                titles[places[0]] = name
    unmatched = [name for name in given if name not in titles.values()]
    free = [
        i for i, one in enumerate(columns) if i not in titles and (not one.name or len(given) == len(columns))
    ]
    if len(unmatched) > len(free):
        known = [one.name for one in columns if one.name]
        hint = (
            suggestion(unmatched[-1], known) if known else f"It has {counted(len(columns), 'spare column')}."
        )
        raise DataError(f'{table.name} has no column for "{unmatched[-1]}", which `{option}` names. {hint}')
    titles |= dict(zip(free, unmatched, strict=False))
    for place, column in enumerate(columns):
        if place not in titles:
            title = re.sub(r"[^\w.]+", "_", column.name).strip("_.") or f"V{place + 1}"
            while title in titles.values():
                title += "_"
            titles[place] = title
    return [replace(column, name=titles[place]) for place, column in enumerate(columns)]


def as_covariates(table: Table, columns: list[Column], owner: str) -> dict[str, NDArray[Any]]:
    """Named columns as the covariates of an `owner`, such as a cell."""
    enter_covariates(table, columns, owner)
    return {column.name: typed(table, column) for column in columns}


def enter_covariates(table: Table, columns: list[Column], owner: str) -> None:
    """Put named columns in the account, as covariates of an `owner`."""
    for column in columns:
        renamed = f", as {column.name}" * (column.name != table.title(column.position))
        table.used_as(f"covariate of the {owner}{renamed}", column.position)


def typed(table: Table, column: Column, where: Callable[[int], str] | None = None) -> NDArray[Any]:
    """A covariate as numbers with NaN, or as text with None. `where` places a row, if not `table` does."""
    where = where or table.where
    cells = column.cells
    absent = is_missing(cells, table.style)
    if (
        failed := mapped(
            cells, set(ERROR_VALUES[1:]).difference(table.style.missing or ()).__contains__, bool
        )
    ).any():
        doubt(
            f'{where(_first_row(failed))}: {column.name} is "{cells[failed][0]}", the result of a formula '
            "that failed, and was taken as missing. Correct it, or list it in `missing`."
        )
    if column.categorical:
        return np.where(absent, None, cells)  # type: ignore[call-overload]
    values = to_numbers(table, cells)
    if codes := [float(code) for code in table.style.missing or () if re.fullmatch(r"-?\d+(\.\d+)?", code)]:
        absent |= np.isin(values, codes)
    if table.style.missing is None:
        absent |= _guess_missing(column, absent, ~np.isnan(values), where)
    words = np.isnan(values) & ~absent
    padded = any(re.fullmatch(r"0\d+", text) for text in pd.unique(cells.ravel())[:1000])
    if not words.any() and not padded:
        return np.where(absent, np.nan, values)
    if 0 < words.sum() < 0.2 * (~absent).sum() and len(set(cells[~absent & ~words].tolist())) > 1:
        doubt(
            f'{where(_first_row(words))}: {column.name} is "{cells[words][0]}" among numbers, so it is read '
            "as a factor. Correct the value, or list it in `missing`."
        )
    text = one_case(np.where(absent, "", cells), column.name, table.style, where)
    return np.where(absent, None, text)  # type: ignore[call-overload]


def one_case(cells: Cells, noun: str, style: Style, where: Callable[[int], str], merge: bool = True) -> Cells:
    """The cells with labels that differ only in case under their commonest spelling.

    `merge` says what to do, with a warning, when `ignore_case` is not given.
    """
    distinct = pd.unique(cells.ravel())
    if style.ignore_case is False or len(set(map(_folded, distinct))) == len(distinct):
        return cells
    counts = Counter(cells.ravel().tolist())
    commonest = {_folded(text): text for text, _ in reversed(counts.most_common())}
    merged = mapped(cells, lambda text: commonest[_folded(text)])
    if style.ignore_case is None:
        odd = merged != cells
        doubt(
            f'{where(_first_row(odd))}: {noun} "{cells[odd][0]}" differs from "{merged[odd][0]}" only in '
            f"case or a full stop; they were {'taken as one' if merge else 'kept apart'}. Settle it with "
            "ignore_case = true or false."
        )
    return merged if merge or style.ignore_case else cells


def by_animal(
    values: NDArray[Any],
    animal: NDArray[np.int64],
    name: str,
    style: Style,
    where: Callable[[int], str],
    ids: Cells,
    problems: Problems,
    of_row: bool = False,
) -> NDArray[Any]:
    """One value for each animal (numbered from 0) from the values of its rows, which may be missing.

    A column `of_row`, such as the name of a picture, is expected to differ among an animal's rows.
    """
    rows = np.flatnonzero(~pd.isna(values))
    rows = rows[::-1] if style.conflicts == "last" else rows
    known, first = np.unique(animal[rows], return_index=True)
    result = np.full(animal.max(initial=-1) + 1, None if values.dtype == object else np.nan, values.dtype)
    result[known] = values[rows[first]]
    differs = np.zeros(len(values), bool)
    differs[rows] = values[rows] != result[animal[rows]]

    def fault(row: int) -> str:
        earlier = rows[first[np.searchsorted(known, animal[row])]]
        own, other = label(values[row]), label(values[earlier])
        return f'animal "{ids[row]}" has {name} {own}, but {other} at {where(earlier)}.'

    remedy = 'Correct the file, or choose with conflicts = "first", "last" or "missing".'
    if style.conflicts == "error" and not of_row:
        problems.rows(differs, where, lambda row: f"{fault(row)} {remedy}")
    elif style.conflicts == "missing":
        result[animal[differs]] = None if values.dtype == object else np.nan
    elif style.conflicts is None and differs.any() and not of_row:
        row, animals = _first_row(differs), counted(len(set(animal[differs])), "animal")
        say = account.assume if UNNAMED.fullmatch(name) else doubt
        say(f"{where(row)}: {fault(row)} The first value was kept, for {animals}. {remedy}")
    return result


def _guess_missing(
    column: Column, absent: NDArray[np.bool_], numeric: NDArray[np.bool_], where: Callable[[int], str]
) -> NDArray[np.bool_]:
    """Codes such as U and ?. A lone U is a level, but among sexes or numbers it means unknown."""
    words = set(column.cells[~absent & ~numeric].tolist())
    codes = {word for word in words if word.casefold() in _PERHAPS_MISSING}
    others = {word.casefold() for word in words - codes}
    if not (others <= _SEXES or key(column.name) == "sex") or not (others or numeric.any()):
        codes = {word for word in codes if word.casefold() not in ("u", "-", "na", "nd")}
    guessed = mapped(column.cells, codes.__contains__, bool)
    if codes:
        quoted = listing(f'"{code}"' for code in sorted(codes))
        doubt(
            f"{where(_first_row(guessed))}: {quoted} in {column.name} was taken as a missing value. Confirm "
            f"this with missing = [{quoted}], or keep it as a level with missing = []."
        )
    return guessed


def _folded(text: str) -> str:
    return text.casefold().removesuffix(".") or text


def _first_row(marked: NDArray[np.bool_]) -> int:
    return int(np.argwhere(marked)[0, 0])
