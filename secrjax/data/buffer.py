"""Masks that reach a buffer's width around the detectors."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from secrjax.data.capthist import Capthist
from secrjax.data.limits import MOST_CELLS
from secrjax.data.mask import Mask
from secrjax.data.traps import Traps
from secrjax.errors import DataError, LimitError

BUFFER_IN_SIGMAS = 5.0
SPACING_IN_SIGMAS = 0.5
_SQUARE = 32  # cells along a side of the squares by which empty country is skipped
_MOST_SQUARES = 20_000_000


def buffer_masks(
    survey: Capthist | Traps, buffer: float | None, spacing: float | None, habitat: Any = None
) -> Mask | dict[str, Mask]:
    """One mask where all sessions share a layout, else one for each session, by name.

    A buffer or spacing that is not given is chosen from the spread of recaptures. `habitat` is a
    shapely geometry in the coordinates of the traps.
    """
    for name, value in (("buffer", buffer), ("spacing", spacing)):
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < np.inf
        ):
            raise DataError(f"The mask's {name} must be a positive number of metres, not {value!r}.")
    if buffer is None or spacing is None:
        sigma = rough_sigma(survey) if buffer is None or isinstance(survey, Capthist) else buffer / 4
        buffer = buffer or _two_digits(BUFFER_IN_SIGMAS * sigma)
        spacing = spacing or _two_digits(min(SPACING_IN_SIGMAS * sigma, buffer / 8))
    if isinstance(survey, Traps):
        return buffer_mask(survey, buffer, spacing, habitat)
    layouts = {session.traps.xy.tobytes(): session.traps for session in survey.sessions}
    masks = {key: buffer_mask(traps, buffer, spacing, habitat) for key, traps in layouts.items()}
    if len(masks) == 1:
        return masks.popitem()[1]
    return {session.name: masks[session.traps.xy.tobytes()] for session in survey.sessions}


def buffer_mask(traps: Traps, buffer: float, spacing: float, habitat: Any = None) -> Mask:
    """Centres from `min - buffer + spacing / 2` in steps of `spacing`, within `buffer` of a detector."""
    origin = traps.xy.min(axis=0) - buffer + spacing / 2
    counts = np.floor((traps.xy.max(axis=0) + buffer - origin) / spacing + 1e-9) + 1
    tree = KDTree(traps.xy)
    too_many = LimitError(
        f"A buffer of {buffer:g} m at a spacing of {spacing:g} m spans {counts[0]:,.0f} x {counts[1]:,.0f} "
        f"cells; the limit is {MOST_CELLS:,}. Both are in metres; half of sigma is a good spacing."
    )
    if counts.max() >= 2**31 - _SQUARE or np.pi * (buffer / spacing) ** 2 > MOST_CELLS:
        raise too_many
    # The squares are those of the whole rectangle or, if that makes fewer, those around each detector.
    whole, around = np.ceil(counts / _SQUARE).astype(int), int(2 * buffer / spacing / _SQUARE) + 2
    lowest = np.unique(((traps.xy - traps.xy.min(axis=0)) // (_SQUARE * spacing)).astype(np.int32), axis=0)
    if min(np.prod(whole), len(lowest) * around**2) > _MOST_SQUARES:
        raise too_many
    corners = _SQUARE * (
        _lattice(*whole)
        if np.prod(whole) <= len(lowest) * around**2
        else np.unique((lowest[:, None] + _lattice(around, around)).reshape(-1, 2), axis=0)
    )
    half_diagonal = _SQUARE * spacing / np.sqrt(2)
    distance = tree.query(origin + (corners + _SQUARE / 2) * spacing)[0]
    corners = corners[distance <= buffer + half_diagonal]
    if min(len(corners) * _SQUARE**2, np.prod(counts)) > MOST_CELLS:
        raise too_many
    index = (corners[:, None] + _lattice(_SQUARE, _SQUARE)).reshape(-1, 2)
    index = index[(index < counts).all(axis=1)]
    xy = origin + index[np.lexsort(index.T)] * spacing
    xy = xy[tree.query(xy, distance_upper_bound=1.01 * buffer, workers=-1)[0] <= buffer]
    if habitat is not None:
        import shapely

        xy = xy[shapely.intersects_xy(habitat, xy[:, 0], xy[:, 1])]
    if not len(xy):
        remedy = "a smaller spacing" if habitat is None else "a habitat in the coordinates of the traps"
        raise DataError(f"No cell lies within {buffer:g} m of a detector and in the habitat; give {remedy}.")
    outline = None if habitat is None else habitat.wkt
    return Mask(xy, spacing, buffer=float(buffer), habitat=outline, crs=traps.crs)


def rough_sigma(survey: Capthist | Traps) -> float:
    """The root pooled spatial variance of each animal's detections.

    Where animals seldom moved that is too small, so it is at least a third of the detectors' spacing.
    """
    if isinstance(survey, Traps):
        return _detector_spacing([survey])
    squares, freedom = 0.0, 0
    for session in survey.sessions:
        animal, _, detector, count = session.detections.T
        xy = session.traps.xy[detector]
        for axis in xy.T:
            centre = np.bincount(animal, count * axis) / np.bincount(animal, count)
            squares += count @ (axis - centre[animal]) ** 2
        freedom += 2 * (count.sum() - len(session.animals))
    spacing = _detector_spacing([session.traps for session in survey.sessions])
    spread = float(np.sqrt(squares / max(freedom, 1)))
    return max(spread, spacing / 3) if spread > 1e-6 * spacing else spacing


def _detector_spacing(layouts: list[Traps]) -> float:
    """The median distance to the nearest other detector; 100 m where there is no other."""
    sites = [np.unique(xy, axis=0) for xy in {id(traps): traps.xy for traps in layouts}.values()]
    gaps = [KDTree(xy).query(xy, k=2)[0][:, 1] for xy in sites if len(xy) > 1]
    return float(np.median(np.concatenate(gaps))) if gaps else 100.0


def _lattice(nx: int, ny: int) -> NDArray[np.int32]:
    return np.indices((max(nx, 0), max(ny, 0)), dtype=np.int32).reshape(2, -1).T


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
