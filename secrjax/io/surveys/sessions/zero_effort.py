"""Detections at a detector whose effort was zero: an error, or on request dropped or kept."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.traps import Traps
from secrjax.errors import DataError, choice
from secrjax.io.problems import counted, doubt, omit

REMEDY = 'To leave such rows out, or to count the detector as set, give zero_effort = "drop" or "keep".'


def policy(keyword: Any) -> str:
    """The keyword `zero_effort`, checked."""
    return choice("zero_effort", keyword, ("error", "drop", "keep"), DataError)


def report_dropped(dropped: NDArray[np.bool_], where: Callable[[int], str], session: str, why: str) -> None:
    """Warn of the rows that `zero_effort` leaves out."""
    if dropped.any():
        omit(
            f"{where(int(dropped.argmax()))}: left out {counted(int(dropped.sum()), 'row')} of session "
            f'"{session}" {why}, as `zero_effort` asks.'
        )


def as_set(
    traps: Traps,
    site: NDArray[np.int64],
    occasion: NDArray[np.int64],
    lengths: tuple[float, ...] | None,
    place: str,
) -> Traps:
    """The detectors with effort at each `site` on its `occasion` (from 0).

    That is one whole occasion; or, where effort is in larger units, the median of the detectors then set.
    """
    assert traps.usage is not None
    usage = traps.usage.copy()
    whole = np.ones(usage.shape[1]) if lengths is None else np.array(lengths[: usage.shape[1]])
    for column in np.unique(occasion):
        others = traps.usage[:, column] if traps.usage[:, column].any() else traps.usage
        shares = (traps.usage <= whole).all()
        usage[site[occasion == column], column] = whole[column] if shares else np.median(others[others > 0])
    doubt(
        f"{place}: kept {counted(len(site), 'row')} at zero effort, as `zero_effort` asks; the detector "
        f"counts as set on that occasion, with effort {usage[site[0], occasion[0]]:g}. Effort that only a "
        "detection reveals makes detection seem a little likelier than it is."
    )
    return replace(traps, usage=usage)
