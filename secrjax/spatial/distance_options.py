"""The options that say how distance is measured. Files are read when the model meets its data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.distance_matrix import DistanceMatrix
from secrjax.data.mask import Mask
from secrjax.design.options import Option, between, such_that
from secrjax.errors import ModelError, suggestion

_NAMED = ("euclidean", "least-cost")


@dataclass(frozen=True, eq=False, repr=False)
class UnreadTable:
    """A DataFrame in a form that a model can compare and print."""

    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"<a table of {len(self.table):,} rows>"


def _distance(given: Any, by_session: bool = True) -> Any:
    if isinstance(given, DistanceMatrix | UnreadTable) or (by_session and given is None):
        return given
    if isinstance(given, str) and by_session:
        if given not in _NAMED:
            hint = f'For a matrix, write {{file = "{given}"}}.' if "." in given else suggestion(given, _NAMED)
            raise ModelError(f'distance = "{given}" is not known. {hint}')
        return given
    if isinstance(given, str | os.PathLike):
        return {"file": given}
    if isinstance(given, pd.DataFrame):
        return UnreadTable(given)
    if isinstance(given, Mapping) and "file" in given:
        return UnreadTable(given["file"]) if isinstance(given["file"], pd.DataFrame) else dict(given)
    if isinstance(given, Mapping) and given and by_session:
        return {str(name): _distance(one, by_session=False) for name, one in given.items()}
    if isinstance(given, list | tuple) or np.ndim(given) == 2:
        return DistanceMatrix(given)
    raise ModelError(
        f'distance = {given!r:.60} must be "euclidean", "least-cost", {{file = ...}}, or an array of cells '
        "by detectors."
    )


DISTANCE = Option("distance", None, _distance)
"""Without it, distances are straight lines; on a linear mask, they follow its lines."""
DIRECTIONS = such_that(
    "directions", 16, lambda count: between(count, 4, 16) and count in (4, 8, 16), "4, 8 or 16"
)
COST_MASK = such_that(
    "cost_mask",
    None,
    lambda given: isinstance(given, Mask | Mapping) and len(given) > 0,
    "a mask, a table of one for each session, or the keys of make_mask or read_mask",
    lambda given: {str(name): one for name, one in given.items()} if isinstance(given, Mapping) else given,
)
