"""The shapes, finds and signals in the objects of R's secr."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.traps import Traps
from secrjax.errors import DataError
from secrjax.io.tables.r_values import RValue


def r_shapes(value: RValue, xy: NDArray[np.float64], file: str) -> dict[str, NDArray[np.float64]]:
    """The vertices of each polygon or transect, in the order of their usage and covariates."""
    owner = value.attribute("polyID")
    if owner is None or len(labels := owner.array().astype(str)) != len(xy):
        raise DataError(
            f"{file}: the vertices do not say whose they are. Check the object with verify() in R."
        )
    return {
        name: xy[labels == name] for name in owner.strings("levels") or pd.unique(labels) if name in labels
    }


def r_threshold(capthist: RValue | None, given: float | None, file: str) -> float | None:
    """The one that is `given`, or else that at which the object was cut."""
    cut = capthist.attribute("cutval") if capthist is not None else None
    own = float(cut.array()[0]) if cut is not None and cut.array().size else None
    if own is not None and given is not None and given < own:
        raise DataError(f"{file} has lost its signals below {own:g}, so `threshold` cannot be {given:g}.")
    return own if given is None else given


def r_records(value: RValue, traps: Traps, order: Any, file: str) -> dict[str, NDArray[np.float64]]:
    """Columns of a capture file. secr keeps them by detector, occasion and animal: in `order`."""
    if not traps.shapes and traps.threshold is None:
        return {}
    name, columns = ("detectedXY", ["x", "y"]) if traps.shapes else ("signalframe", ["signal"])
    table = pd.DataFrame() if (found := value.attribute(name)) is None else found.frame(file)
    if len(table) != len(order) or not set(columns) <= set(table):
        raise DataError(
            f'{file}: the attribute "{name}" does not match the detections. Check it with verify() in R.'
        )
    return {column: table[column].to_numpy(float)[np.argsort(order)] for column in columns}
