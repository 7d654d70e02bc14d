"""The types of detector, and what each can record."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.errors import DataError, choice

POLYGONS = ("polygon", "polygonX")
TRANSECTS = ("transect", "transectX")
SEARCHES = (*POLYGONS, *TRANSECTS)
"""Each detector is a shape, and each detection has a position on it."""
TYPES = ("multi", "single", "proximity", "count", "capped", *SEARCHES, "signal")
COUNTING = ("count", "polygon", "transect")
"""One detector can record an animal several times on one occasion."""
RIVALS = (("multi", "single"), ("polygonX",), ("transectX",))
"""Within each of these sets, the detectors together record an animal at most once an occasion."""

Types = str | tuple[str, ...] | NDArray[Any]
"""One type; one for each occasion; or a row for each detector, of one type or of one for each occasion."""


def as_types(given: Any, detectors: int) -> Types:
    """`given`, checked, in the simplest of the three forms that says the same."""
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        return choice("detector", given, TYPES, DataError)
    table = np.array(given, dtype=object)
    for name in {str(one): one for one in table.ravel()}.values():
        choice("detector", name, TYPES, DataError)
    if table.ndim > 1 and (table.ndim > 2 or len(table) != detectors or not table.size):
        raise DataError(f"A table of types needs a row for each of the {detectors} detectors.")
    table = np.atleast_2d(table).astype(str).astype(object)
    table = table[:, :1] if (table == table[:, :1]).all() else table
    if (table == table[:1]).all():
        return table[0, 0] if table.shape[1] == 1 else tuple(table[0])
    table.flags.writeable = False
    return table


def as_table(types: Types) -> NDArray[np.str_]:
    """By occasion (rows) and detector, with a single row or column where all are alike."""
    return np.atleast_2d(np.asarray(types, str)).T


def distinct_types(*several: Types) -> tuple[str, ...]:
    found = {name for one in several for name in ([one] if isinstance(one, str) else np.ravel(one).tolist())}
    return tuple(name for name in TYPES if name in found)


def rival_sets(table: NDArray[np.str_]) -> NDArray[np.intp]:
    """For each type, the number from 1 of its set in `RIVALS`; 0 for one that has no rivals."""
    return np.select([np.isin(table, names) for names in RIVALS], list(range(1, len(RIVALS) + 1)))


def in_words(names: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
