"""Masks, built around the detectors or read from a file."""

from typing import Any

import pandas as pd

from secrjax.data.buffer import buffer_masks
from secrjax.data.capthist import Capthist
from secrjax.data.mask import Mask
from secrjax.data.traps import Traps


def make_mask(
    survey: Capthist | Traps,
    buffer: float | None = None,
    spacing: float | None = None,
    *,
    habitat: Any = None,
) -> Mask | dict[str, Mask]:
    """The cells within `buffer` of a detector."""
    if isinstance(habitat, str) or hasattr(habitat, "__fspath__"):
        import pyogrio.raw
        import shapely

        habitat = shapely.union_all(shapely.from_wkb(pyogrio.raw.read(habitat)[2]))
    return buffer_masks(survey, buffer, spacing, habitat)


def read_mask(file: Any, spacing: float) -> Mask:
    """A mask from a table of x, y and covariates."""
    table = pd.read_csv(file)
    return Mask(table[["x", "y"]].to_numpy(), spacing, covariates=dict(table.drop(columns=["x", "y"])))
