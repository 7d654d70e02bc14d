"""The habitat mask: the square cells in which an activity centre may lie."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import Columns, as_columns, frozen, settle
from secrjax.errors import DataError, listing

if TYPE_CHECKING:
    import pandas as pd

SQUARE_METRES_PER_HECTARE = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Mask:
    """Cells of side `spacing` metres, centred on `xy`, with their covariates.

    `buffer` is the distance from the detectors out to which the mask was built, where that is known.
    `habitat` is the polygon (as well-known text) to which it was clipped, where there was one.
    A linear mask has `lines` (as well-known text); its cells are lengths of `spacing` metres along them.
    """

    xy: NDArray[np.float64]
    spacing: float
    _: KW_ONLY
    covariates: Columns = field(default_factory=dict)
    buffer: float | None = None
    habitat: str | None = None
    crs: str | None = None
    lines: str | None = None

    def __post_init__(self) -> None:
        xy = frozen(self.xy, float)
        if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy) or not np.isfinite(xy).all():
            raise DataError("A mask needs a finite x and y for each of one or more cells.")
        if not 0 < self.spacing < np.inf:
            raise DataError(f"The spacing of a mask must be a positive number of metres, not {self.spacing}.")
        covariates = as_columns(self.covariates, len(xy), "cell")
        settle(self, xy=xy, spacing=float(self.spacing), covariates=covariates)

    @property
    def cell_area(self) -> float:
        """The area of one cell, in hectares; on a linear mask, its length in kilometres."""
        return self.spacing / 1000 if self.lines else self.spacing**2 / SQUARE_METRES_PER_HECTARE

    @property
    def area(self) -> float:
        """The area of the mask, in hectares; of a linear mask, its length in kilometres."""
        return self.cell_area * len(self)

    def __len__(self) -> int:
        return len(self.xy)

    def __repr__(self) -> str:
        covariates = f"; covariates: {listing(self.covariates)}" if self.covariates else ""
        size = f"{self.area:,.6g} {'km of lines' if self.lines else 'ha'}"
        return f"Mask({len(self):,} cells of {self.spacing:g} m, {size}{covariates})"

    def to_frame(self) -> "pd.DataFrame":
        """One row a cell: x, y and the covariates."""
        import pandas as pd

        return pd.DataFrame({"x": self.xy[:, 0], "y": self.xy[:, 1], **self.covariates})


def density_unit(mask: Mask) -> str:
    return "animals per kilometre" if mask.lines else "animals per hectare"


class MasksInOrder(dict[str, Mask]):
    """Masks without the names of their sessions: numbered from 1, they go to the sessions in order."""


def masks_by_name(masks: Mapping[str, Mask], sessions: list[str]) -> dict[str, Mask]:
    """The masks under the names of their sessions."""
    if not isinstance(masks, MasksInOrder):
        return {str(name): one for name, one in masks.items()}
    if len(masks) != len(sessions):
        raise DataError(
            f"There are {len(masks)} masks without names for the sessions {listing(sessions)}. Give one for "
            "each, or a table of session to mask."
        )
    return dict(zip(sessions, masks.values(), strict=True))
