"""The fixes of collared animals."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import Columns, as_columns, frozen, settle
from secrjax.errors import DataError, choice, listing

TELEMETRY_TYPES = ("concurrent", "dependent", "independent")


@dataclass(frozen=True, eq=False, repr=False)
class Telemetry:
    """The fixes of one session: each has its `xy` in metres, and its `animal`, a position in `animals`.

    `type` says how the collared animals came to be chosen: at random among all those of the mask
    ("concurrent"), among those that were detected ("dependent"), or apart from the survey, so that names
    are not matched ("independent"). `covariates` are those of the collared animals.
    """

    animals: tuple[str, ...]
    animal: NDArray[np.int64]
    xy: NDArray[np.float64]
    type: str = "concurrent"
    _: KW_ONLY
    covariates: Columns = field(default_factory=dict)

    def __post_init__(self) -> None:
        animals, animal = tuple(map(str, self.animals)), frozen(self.animal, np.int64)
        xy = frozen(self.xy, float)
        choice("telemetry_type", self.type, TELEMETRY_TYPES, DataError)
        if animal.ndim != 1 or xy.shape != (len(animal), 2) or not np.isfinite(xy).all():
            raise DataError("Every fix needs an animal, and a finite x and y.")
        if len(set(animals)) < len(animals) or not np.array_equal(np.unique(animal), range(len(animals))):
            raise DataError("Every collared animal needs a name of its own, and one or more fixes.")
        covariates = as_columns(self.covariates, len(animals), "collared animal")
        settle(self, animals=animals, animal=animal, xy=xy, covariates=covariates)

    def __repr__(self) -> str:
        return f"Telemetry({len(self.xy)} fixes of {len(self.animals)} animals, {self.type})"


def fixes_by_collar(telemetry: Telemetry) -> NDArray[np.intp]:
    return np.bincount(telemetry.animal, minlength=len(telemetry.animals))


def centroids(telemetry: Telemetry) -> NDArray[np.float64]:
    sums = np.zeros((len(telemetry.animals), 2))
    np.add.at(sums, telemetry.animal, telemetry.xy)
    return sums / fixes_by_collar(telemetry)[:, None]


def scatter(telemetry: Telemetry) -> NDArray[np.float64]:
    """Each animal's sum of squared distances from its fixes to their mean."""
    squares = ((telemetry.xy - centroids(telemetry)[telemetry.animal]) ** 2).sum(axis=1)
    return np.bincount(telemetry.animal, squares, len(telemetry.animals)).astype(float)


def wearers(telemetry: Telemetry, detected: tuple[str, ...]) -> NDArray[np.intp]:
    """For each collar, its animal's position among those `detected`, or -1."""
    places = {} if telemetry.type == "independent" else {name: place for place, name in enumerate(detected)}
    return np.array([places.get(name, -1) for name in telemetry.animals], np.intp)


def telemetry_fault(telemetry: Telemetry, detected: tuple[str, ...], marked_before: bool) -> str | None:
    """`marked_before` says that the survey is of sightings alone."""
    others = [
        name for name, own in zip(telemetry.animals, wearers(telemetry, detected), strict=True) if own < 0
    ]
    if not others or telemetry.type == "independent":
        return None
    if marked_before:
        return (
            f"collared animal {listing(others)} is not among the marked animals. List a known mark with "
            'occasion 0, or give telemetry_type = "independent"'
        )
    if telemetry.type == "dependent":
        return (
            f"collared animal {listing(others)} was never detected, which dependent telemetry rules out. "
            'Correct the ID, or give telemetry_type = "concurrent" or "independent"'
        )
    return None
