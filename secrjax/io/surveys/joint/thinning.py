"""Fixes that follow each other too closely to be independent, and their thinning."""

import numpy as np
from numpy.typing import NDArray

from secrjax.io.problems import doubt

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
_HOURS = (0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 96, 168, 336, 720)
_WORTH_A_WARNING, _SLIGHT, _STANDARD_ERRORS = 0.2, 0.1, 3
_LEEWAY = 0.02
"""Of the interval, as a collar takes a minute or two more or less to find its position."""


def thinned(animal: Indices, days: Floats, hours: float) -> NDArray[np.bool_]:
    """Each animal's first fix, and then each that comes at least `hours` after the last one kept."""
    kept = np.zeros(len(animal), bool)
    order = np.lexsort((days, animal))
    for own in np.split(order, np.flatnonzero(np.diff(animal[order])) + 1):
        times, place = days[own], 0
        following = np.searchsorted(times, times + (1 - _LEEWAY) * hours / 24)
        while place < len(own):
            kept[own[place]], place = True, max(following[place], place + 1)
    return kept


def correlation(animal: Indices, days: Floats, xy: Floats) -> tuple[float, int]:
    """That of successive fixes, from their squared steps over those of any two; and the number of steps."""
    order = np.lexsort((days, animal))
    animal, xy = animal[order], xy[order]
    sizes, same = np.bincount(animal), np.diff(animal) == 0
    means = np.column_stack([np.bincount(animal, axis) for axis in xy.T]) / np.maximum(sizes, 1)[:, None]
    spread = np.bincount(animal, ((xy - means[animal]) ** 2).sum(axis=1))
    steps = np.bincount(animal[1:][same], (np.diff(xy, axis=0)[same] ** 2).sum(axis=1), len(sizes))
    usable = (sizes > 2) & (spread > 0)
    if not usable.any():
        return 0.0, 0
    weights = sizes[usable] - 1
    return float(np.average(1 - steps[usable] / (2 * spread[usable]), weights=weights)), int(weights.sum())


def doubt_dependence(name: str, animal: Indices, days: Floats, xy: Floats) -> None:
    found, steps = correlation(animal, days, xy)
    if found < _WORTH_A_WARNING or found * np.sqrt(2 * steps) < _STANDARD_ERRORS:
        return
    remedy = (
        "Thin them with `thin_hours`, though no interval tried was long enough; the animals may be on the "
        "move"
    )
    for hours in _HOURS:
        kept = thinned(animal, days, hours)
        left, steps = correlation(animal[kept], days[kept], xy[kept])
        if steps and left < _SLIGHT:
            remedy = f"Give thin_hours = {hours:g}, which keeps {kept.sum():,} of the {len(kept):,}"
            break
    doubt(
        f"{name}: successive fixes have a correlation of {found:.2f}, but the model takes them to be "
        f"independent, so sigma will look more precise than it is. {remedy}."
    )
