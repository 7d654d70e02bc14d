"""Covariates, and the order of labels.

A covariate is a read-only array: floats with NaN for a missing value, or text with None.
"""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from secrjax.errors import DataError

Columns = Mapping[str, NDArray[Any]]


def frozen(values: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A read-only copy; an array that is read-only already is shared."""
    array = np.asarray(values, dtype=dtype)
    if array.flags.writeable:
        array = array.copy()
        array.flags.writeable = False
    return array


def settle(instance: object, **fields: object) -> None:
    """Store the validated fields of a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def _is_absent(value: object) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def as_column(values: Any) -> NDArray[Any]:
    """Numbers and truth values as floats, anything else as text."""
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return frozen(array, float)
    flat = [None if _is_absent(value) else value for value in np.asarray(values, dtype=object).ravel()]
    if all(value is None or isinstance(value, Real) for value in flat):
        return frozen(
            np.reshape([math.nan if value is None else value for value in flat], array.shape), float
        )
    text = np.array([None if value is None else str(value) for value in flat], dtype=object)
    return frozen(text.reshape(array.shape))


def as_columns(table: Any, length: int, owner: str, by_occasion: bool = False) -> dict[str, NDArray[Any]]:
    """Covariates from a mapping or a DataFrame, each with one value for each of `length` `owner`s."""
    columns = {} if table is None else {str(name): as_column(values) for name, values in table.items()}
    for name, column in columns.items():
        if column.ndim not in ((1, 2) if by_occasion else (1,)) or len(column) != length:
            found = " x ".join(map(str, column.shape)) or "1"
            raise DataError(f'Covariate "{name}" has {found} values; give one for each {owner} ({length}).')
    return columns


def missing(column: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a covariate has no usable value."""
    return column == np.array(None) if column.dtype == object else ~np.isfinite(column)


def label(value: object) -> str:
    """A value as the name of a level: 2.0 is "2"."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def sorted_labels(labels: Iterable[str]) -> list[str]:
    """The distinct labels in order: as numbers where all are numbers, else as text."""
    distinct = sorted(set(labels))
    try:
        numbers = {text: float(text) for text in distinct}
    except ValueError:
        return distinct
    return (
        sorted(distinct, key=numbers.__getitem__) if all(map(math.isfinite, numbers.values())) else distinct
    )
