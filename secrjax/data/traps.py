"""A layout of detectors."""

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import Columns, as_columns, frozen, settle
from secrjax.data.detector_types import (
    POLYGONS,
    SEARCHES,
    Types,
    as_table,
    as_types,
    distinct_types,
    in_words,
)
from secrjax.data.shapes import Shapes, as_shape, is_geometry, middle
from secrjax.errors import DataError, listing

if TYPE_CHECKING:
    import pandas as pd

SIGNALS_STAND_ALONE = (
    "Signal detectors cannot share a study with other types: they give the density of sounds, not of animals."
)


@dataclass(frozen=True, eq=False, repr=False)
class Traps:
    """Detectors, with coordinates `xy` in metres.

    `detector` is their type; or a list with one for each occasion; or a table with a row for each detector,
    of one type or of one for each occasion. A polygon or transect is a shapely geometry, given in place of
    its x and y or in `shapes`. It is kept there as well-known text, and `xy` is a point on it.
    `threshold` is the weakest signal that counts as a detection.

    `usage` is the effort of each detector (rows) on each occasion (columns); without it, effort is 1.
    A covariate has one value a detector, or a row of them, one an occasion.
    """

    xy: NDArray[np.float64]
    detector: Types = "multi"
    _: KW_ONLY
    ids: tuple[str, ...] = ()
    usage: NDArray[np.float64] | None = None
    covariates: Columns = field(default_factory=dict)
    crs: str | None = None
    shapes: Shapes | None = None
    threshold: float | None = None

    def __post_init__(self) -> None:
        places, shapes = _places_and_shapes(self.xy, self.shapes)
        xy = frozen(places, float)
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
        detector = as_types(self.detector, len(xy))
        settle(self, xy=xy, ids=ids, usage=usage, covariates=covariates, detector=detector)
        settle(self, shapes=_checked_shapes(self, shapes), threshold=_checked_threshold(self))
        if self.shapes:
            points = [middle(one) if one else own for one, own in zip(self.shapes, xy, strict=True)]
            settle(self, xy=frozen(points, float))

    def __len__(self) -> int:
        return len(self.xy)

    def __repr__(self) -> str:
        covariates = f"; covariates: {listing(self.covariates)}" if self.covariates else ""
        return f"Traps({len(self)} {in_words(distinct_types(self.detector))} detectors{covariates})"

    def to_frame(self) -> "pd.DataFrame":
        """One row a detector. What varies by occasion has a column for each: `usage1`, `usage2`, ..."""
        import pandas as pd

        columns: dict[str, Any] = {"detector": self.ids, "x": self.xy[:, 0], "y": self.xy[:, 1]}
        usage = {} if self.usage is None else {"usage": self.usage}
        table = np.broadcast_to(as_table(self.detector).T, (len(self), len(as_table(self.detector))))
        types = {"detector_type": table[:, 0] if table.shape[1] == 1 else table}
        shapes = {"shape": np.array(self.shapes, object)} if self.shapes else {}
        described = ({} if isinstance(self.detector, str) else types) | usage | dict(self.covariates) | shapes
        for name, values in described.items():
            if values.ndim == 1:
                columns[name] = values
            else:
                columns |= {f"{name}{occasion}": one for occasion, one in enumerate(values.T, start=1)}
        return pd.DataFrame(columns)


def _places_and_shapes(xy: Any, shapes: Any) -> tuple[Any, Any]:
    """Geometries among the coordinates are moved to the shapes, and leave (0, 0) behind."""
    given = [xy] if is_geometry(xy) else xy
    if (
        (isinstance(given, np.ndarray) and given.dtype != object)
        or not np.iterable(given)
        or not any(map(is_geometry, given))
    ):
        return xy, shapes
    shaped = [is_geometry(one) and one.geom_type != "Point" for one in given]
    places = [
        (0, 0) if own else (one.x, one.y) if is_geometry(one) else one
        for one, own in zip(given, shaped, strict=True)
    ]
    return places, [one if own else None for one, own in zip(given, shaped, strict=True)]


def _checked_shapes(traps: Traps, shapes: Any) -> Shapes | None:
    if shapes is None and not set(distinct_types(traps.detector)) & set(SEARCHES):
        return None
    shapes = [None] * len(traps) if shapes is None else list(shapes)
    if len(shapes) != len(traps):
        raise DataError(f"There are {len(shapes)} shapes for {len(traps)} detectors.")
    table = as_table(traps.detector)
    forms = np.broadcast_to(1 * np.isin(table, SEARCHES) + np.isin(table, POLYGONS), (len(table), len(traps)))
    checked, problems = list[str | None](), []
    for name, shape, own in zip(traps.ids, shapes, forms.T, strict=True):
        try:
            checked.append(_checked_shape(f'Detector "{name}"', shape, set(own.tolist())))
        except DataError as error:
            problems += error.problems
    if problems:
        raise DataError(*problems)
    return tuple(checked) if any(checked) else None


def _checked_shape(name: str, shape: Any, forms: set[int]) -> str | None:
    """`forms` are what the detector's types need: 0 for a point, 1 for a line and 2 for a polygon."""
    if len(forms) > 1:
        raise DataError(
            f"{name} cannot be a point, a line and a polygon by turns. Give each a detector of its own; "
            "combine_detectors puts them in one study."
        )
    if forms == {0} and shape is not None:
        raise DataError(f"{name} has a shape, which needs one of the types {listing(SEARCHES)}.")
    if forms != {0} and shape is None:
        raise DataError(
            f"{name} is searched, so it needs a {'polygon' if 2 in forms else 'line'}, not a point."
        )
    return None if shape is None else as_shape(shape, 2 in forms, name)


def _checked_threshold(traps: Traps) -> float | None:
    types, threshold = distinct_types(traps.detector), traps.threshold
    if "signal" not in types:
        if threshold is not None:
            raise DataError(f'A threshold applies to detector = "signal", and these are {in_words(types)}.')
        return None
    if len(types) > 1:
        raise DataError(SIGNALS_STAND_ALONE)
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
        raise DataError("Signal detectors need `threshold`: the weakest signal that counts as a detection.")
    if traps.usage is not None and not np.isin(traps.usage, (0, 1)).all():
        raise DataError("A microphone is on or off, so the usage of signal detectors must be 0 or 1.")
    return float(threshold)


def make_grid(nx: int, ny: int, spacing: float | tuple[float, float], detector: str = "multi") -> Traps:
    """A grid of `nx` by `ny` detectors from (0, 0), `spacing` metres apart (or a spacing for each axis)."""
    step = np.broadcast_to(np.asarray(spacing, float), 2)
    if nx < 1 or ny < 1 or nx % 1 or ny % 1 or not (step > 0).all():
        raise DataError(
            f"A grid needs whole nx and ny and a spacing, all positive, not {nx}, {ny} and {spacing}."
        )
    x, y = np.meshgrid(np.arange(nx) * step[0], np.arange(ny) * step[1])
    return Traps(np.column_stack([x.ravel(), y.ravel()]), detector)
