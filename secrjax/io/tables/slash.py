"""The slash with which secr's files mark the start of the covariates."""

import re
from dataclasses import replace

import numpy as np

from secrjax.io.tables.table import DATE, Column, Table, mostly

_SLASHED = re.compile(r"([\d.,\s]*)/\s*(.*)")


def at_slash(columns: list[Column]) -> tuple[list[Column], list[Column] | None]:
    """The columns before and after a slash, which may be glued to either; None after, if there is none."""
    for place, column in enumerate(columns):
        symbol = column.name.lower() == "sep" and len(set(column.cells)) == 1
        if symbol or (column.name == "/" and not any(column.cells)):
            return columns[:place], columns[place + 1 :]
        if mostly(
            column.cells,
            lambda text: (
                _SLASHED.fullmatch(text)
                and not re.fullmatch(r"\d\d?/\d.*", text)
                and not DATE.fullmatch(text)
            ),
        ):
            found = [_SLASHED.fullmatch(text) for text in column.cells]
            left = np.array([one[1].strip() if one else "" for one in found], object)
            right = np.array(
                [one[2] if one else text for one, text in zip(found, column.cells, strict=True)], object
            )
            first, _, last = column.name.rpartition("/")
            before = [replace(column, name=first.strip(), cells=left)] * any(left)
            after = [replace(column, name=last.strip(), cells=right)] * any(right)
            return columns[:place] + before, after + columns[place + 1 :]
    return columns, None


def without_slash(columns: list[Column]) -> list[Column]:
    """The columns, less the slash that stands before the covariates."""
    before, after = at_slash(columns)
    return before + (after or [])


def enter_slash(table: Table) -> None:
    """Put the column of the slash in the account, if there is one."""
    before, after = at_slash(table.spare())
    kept = {one.position for one in before + (after or [])}
    table.used_as(
        "start of the covariates", *(one.position for one in table.spare() if one.position not in kept)
    )
