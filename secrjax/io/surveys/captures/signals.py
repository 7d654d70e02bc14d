"""The strengths of signals, and the rows that are too weak to be detections."""

import numpy as np
from numpy.typing import NDArray

from secrjax.io import account
from secrjax.io.problems import Problems, counted, omit
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.numbers import required_numbers
from secrjax.io.tables.table import Table


def read_signals(table: Table, problems: Problems) -> NDArray[np.float64]:
    """A signal that is missing was not heard, and is weaker than any threshold."""
    signals, absent = np.full(len(table), -np.inf), is_missing(table["signal"], table.style)
    if absent.any():
        omit(
            f"{table.where(int(absent.argmax()))}: left out {counted(int(absent.sum()), 'row')} with no "
            "signal, as not detected."
        )
    if not absent.all():
        signals[~absent] = required_numbers(table.take(~absent), "signal", problems)
    return signals


def loud_enough(
    signals: NDArray[np.float64], sounds: NDArray[np.object_], threshold: float, session: str
) -> NDArray[np.bool_]:
    """Which rows reach the threshold."""
    kept = signals >= threshold
    if weak := int((~kept & np.isfinite(signals)).sum()):
        account.leave_out(
            f'Session "{session}": {counted(weak, "signal")} below the threshold of {threshold:g}, and with '
            f"them {counted(len(set(sounds) - set(sounds[kept])), 'sound')}."
        )
    return kept
