"""A layout of detectors."""

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import Columns, as_columns, frozen, settle
from secrjax.errors import DataError, choice, listing

if TYPE_CHECKING:
    import pandas as pd

DETECTORS = ("multi", "single", "proximity", "count")


@dataclass(frozen=True, eq=False, repr=False)
class Traps:
    """Detectors of one type, with coordinates `xy` in metres.

    `usage` is the effort of each detector (rows) on each occasion (columns); without it, effort is 1.
    A covariate has one value a detector, or a row of them, one an occasion.
    """

    xy: NDArray[np.float64]
    detector: str = "multi"
    _: KW_ONLY
    ids: tuple[str, ...] = ()
    usage: NDArray[np.float64] | None = None
    covariates: Columns = field(default_factory=dict)
    crs: str | None = None

    def __post_init__(self) -> None:
        choice("detector", self.detector, DETECTORS, DataError)
        xy = frozen(self.xy, float)
        if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy) or not np.isfinite(xy).all():
            raise DataError("Traps need a finite x and y for each of one or more detectors.")
        ids = tuple(map(str, self.ids if len(self.ids) else range(1, len(xy) + 1)))
        if len(ids) != len(xy):
            raise DataError(f"There are {len(ids)} detector IDs for {len(xy)} detectors.")
        if repeated := [name for name, count in Counter(ids).items() if count > 1]:
            raise DataError(f"Detector IDs must be distinct; these are repeated: {listing(repeated)}.")
        usage = None if self.usage is None else frozen(self.usage, float)
        if usage is not None and (usage.ndim != 2 or len(usage) != len(xy)):
            raise DataError(f"Usage needs a row for each of {len(xy)} detectors and a column an occasion.")
        if usage is not None and not (np.isfinite(usage) & (usage >= 0)).all():
            raise DataError("Usage must be zero or a positive number throughout.")
        covariates = as_columns(self.covariates, len(xy), "detector", by_occasion=True)
        settle(self, xy=xy, ids=ids, usage=usage, covariates=covariates)

    def __len__(self) -> int:
        return len(self.xy)

    def __repr__(self) -> str:
        covariates = f"; covariates: {listing(self.covariates)}" if self.covariates else ""
        return f"Traps({len(self)} {self.detector} detectors{covariates})"

    def to_frame(self) -> "pd.DataFrame":
        """One row a detector. What varies by occasion has a column for each: `usage1`, `usage2`, ..."""
        import pandas as pd

        columns: dict[str, Any] = {"detector": self.ids, "x": self.xy[:, 0], "y": self.xy[:, 1]}
        usage = {} if self.usage is None else {"usage": self.usage}
        for name, values in (usage | dict(self.covariates)).items():
            if values.ndim == 1:
                columns[name] = values
            else:
                columns |= {f"{name}{occasion}": one for occasion, one in enumerate(values.T, start=1)}
        return pd.DataFrame(columns)


def make_grid(nx: int, ny: int, spacing: float | tuple[float, float], detector: str = "multi") -> Traps:
    """A grid of `nx` by `ny` detectors from (0, 0), `spacing` metres apart (or a spacing for each axis)."""
    step = np.broadcast_to(np.asarray(spacing, float), 2)
    if nx < 1 or ny < 1 or nx % 1 or ny % 1 or not (step > 0).all():
        raise DataError(
            f"A grid needs whole nx and ny and a spacing, all positive, not {nx}, {ny} and {spacing}."
        )
    x, y = np.meshgrid(np.arange(nx) * step[0], np.arange(ny) * step[1])
    return Traps(np.column_stack([x.ravel(), y.ravel()]), detector)
