"""Tables of predictors: their factors, and their distinct rows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import label, sorted_labels

Indices = NDArray[np.intp]


def frame(columns: Mapping[str, Any], length: int) -> pd.DataFrame:
    """A table of `length` rows, even where there is no column."""
    return pd.DataFrame(dict(columns), index=pd.RangeIndex(length))


def factor(codes: Any, levels: Any) -> pd.Categorical:
    """A factor from positions in `levels`, which keep their order."""
    return pd.Categorical.from_codes(
        np.asarray(codes), pd.Index([label(level) for level in levels], dtype=object)
    )


def as_labels(values: Any) -> list[str]:
    """Each value as the name of a level, so that a number and a factor's level compare."""
    return [label(value) for value in np.asarray(values).tolist()]


def levels_of(column: NDArray[Any]) -> tuple[Indices, list[str]]:
    """Each value's place among the sorted levels, -1 where it is missing; and the levels."""
    codes, values = pd.factorize(column)
    labels = [label(value) for value in values]
    levels = sorted_labels(labels)
    return np.append(pd.Index(levels).get_indexer(pd.Index(labels)), -1)[codes], levels


def take(table: pd.DataFrame, rows: Any) -> pd.DataFrame:
    return frame({str(name): table[name].array[rows] for name in table.columns}, len(rows))


def beside(*tables: pd.DataFrame) -> pd.DataFrame:
    return frame({str(name): table[name].array for table in tables for name in table.columns}, len(tables[0]))


def distinct(table: pd.DataFrame) -> tuple[NDArray[np.intp], pd.DataFrame]:
    """The distinct rows of a table in order of appearance, and each row's place among them."""
    codes = np.zeros(len(table), np.intp)
    for name in table.columns:
        codes = pd.factorize(codes * len(table) + pd.factorize(table[name])[0])[0]
    return codes, take(table, np.unique(codes, return_index=True)[1])


def distinct_rows(columns: Iterable[Any], length: int) -> tuple[Indices, Indices]:
    """One row of each distinct combination of values, in sorted order, and every row's place among them."""
    key, span = np.zeros(length, np.int64), 1
    for column in columns:
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        if span * len(values) >= 2**62:
            key, span = np.unique(key, return_inverse=True)[1], length
        key, span = key * len(values) + codes, span * len(values)
    _, examples, places = np.unique(key, return_index=True, return_inverse=True)
    return examples, places
