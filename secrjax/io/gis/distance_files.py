"""A matrix of distances from a table: x and y for each cell, and a column for each detector."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from secrjax.data.distance_matrix import DistanceMatrix
from secrjax.errors import DataError, choice
from secrjax.io import options
from secrjax.io.problems import Problems
from secrjax.io.tables.numbers import required_numbers, to_numbers
from secrjax.io.tables.roles import Schema
from secrjax.io.tables.sources import is_path, load_table
from secrjax.io.tables.table import mapped

_KEYS = ("file", "columns", "sheet", "decimal", "encoding")
_DISTANCES = Schema("distances", "columns", ("x", "y"), numeric=("x", "y"), headed=True)


def read_distances(source: Any) -> DistanceMatrix:
    """From a DataFrame, or a table of `file` and how to read it."""
    keys: Any = source if isinstance(source, Mapping) else {"file": source}
    for key in keys:
        choice("A key of `distance`", key, _KEYS, DataError)
    problems, style = Problems(), options.Style(keys.get("encoding"), keys.get("decimal"))
    schema, name = (
        _DISTANCES.chosen(keys.get("columns"), []),
        "" if is_path(keys["file"]) else "the table of distances",
    )
    table = load_table(keys["file"], schema, style, problems, keys.get("sheet"), name)
    xy = np.column_stack([required_numbers(table, axis, problems) for axis in "xy"])
    # R and pandas write the numbers of the rows under no name.
    if not (columns := [one for one in table.spare() if one.name or one.position]):
        raise DataError(
            f"{table.name} needs, beside x and y, a column for each detector, headed by its name."
        )
    for one in columns:
        table.used_as("distances to a detector", one.position)
    cells = table.cells[:, [one.position for one in columns]]
    metres = to_numbers(table, cells)
    unread = np.isnan(metres)
    infinite = mapped(cells[unread], lambda text: text.lower().lstrip("+") in ("inf", "infinity", "∞"), bool)
    metres[unread] = np.where(infinite, np.inf, np.nan)
    faulty: Any = ~(metres >= 0)

    def fault(row: int) -> str:
        column = faulty[row].argmax()
        return (
            f'"{cells[row, column]:.60}", for detector {columns[column].name}, is not a distance. Give '
            "metres, or Inf where there is no way."
        )

    problems.rows(faulty.any(axis=1), table.where, fault)
    problems.settle()
    return DistanceMatrix(metres, xy=xy, detectors=tuple(one.name for one in columns), name=table.name)
