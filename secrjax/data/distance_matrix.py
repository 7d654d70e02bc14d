"""Distances from cells to detectors that were measured elsewhere."""

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import frozen, settle
from secrjax.errors import DataError, listing


@dataclass(frozen=True, eq=False, repr=False)
class DistanceMatrix:
    """`metres` by cell and detector, infinite where there is no way.

    Without `xy` and `detectors`, rows and columns are in the order of the mask and the traps. `name`
    says in messages where it came from.
    """

    metres: NDArray[np.float64]
    _: KW_ONLY
    xy: NDArray[np.float64] | None = None
    detectors: tuple[str, ...] | None = None
    name: str = field(default="the matrix of distances", compare=False)

    def __post_init__(self) -> None:
        try:
            metres = frozen(self.metres, float)
        except (TypeError, ValueError):
            metres = np.zeros(0)
        if metres.ndim != 2 or not metres.size:
            raise DataError(f"{self.name} must hold numbers, in a row for each cell and a column a detector.")
        if not (metres >= 0).all():
            row, column = np.argwhere(~(metres >= 0))[0]
            raise DataError(
                f"{self.name}, row {row + 1}, column {column + 1}: {metres[row, column]} is not a distance. "
                "Give metres, or infinity where there is no way."
            )
        detectors = None if self.detectors is None else tuple(map(str, self.detectors))
        if repeated := [name for name, count in Counter(detectors or ()).items() if count > 1]:
            raise DataError(f"{self.name} has two columns for detector {listing(repeated)}; remove one.")
        settle(
            self, metres=metres, detectors=detectors, xy=None if self.xy is None else frozen(self.xy, float)
        )

    def __repr__(self) -> str:
        return f"<distances from {len(self.metres):,} cells to {self.metres.shape[1]:,} detectors>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, DistanceMatrix)
            and self.detectors == other.detectors
            and np.array_equal(self.metres, other.metres)
            and np.array_equal(self.xy, other.xy)  # type: ignore[arg-type]
        )

    def __hash__(self) -> int:
        return hash((self.metres.shape, self.detectors))
