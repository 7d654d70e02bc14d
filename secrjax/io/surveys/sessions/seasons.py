"""Sessions for captures that name none, where the detectors or their deployments do."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.io import account
from secrjax.io.problems import counted, doubt
from secrjax.io.surveys.captures.rows import Records
from secrjax.io.surveys.traps.files import Layout

_ELSEWHERE = 1e9  # days: further than any date


def share_out(records: Records, layouts: dict[str, Layout]) -> Records:
    """The records, each in the session in which its detector was then deployed, or else was nearest to it.

    Without dates that is the only session that has the detector. If nothing decides, they are unchanged.
    """
    moments, ids = records.rows["moment"].to_numpy(), records.rows["detector"].to_numpy(object)
    fold = str.casefold if records.tables[0].style.ignore_case else str
    ids = np.array(list(map(fold, ids)), object)
    dated = np.isfinite(moments).any() and all(one.periods or one.calendar for one in layouts.values())
    distance = np.zeros((len(layouts), len(moments)))
    for away, layout in zip(distance, layouts.values(), strict=True):
        place = pd.Index(list(map(fold, layout.traps.ids))).get_indexer(pd.Index(ids))
        if dated:
            start, end = _spans(layout)[place].T
            away += np.nan_to_num(np.maximum(start - moments, 0) + np.maximum(moments - end + 1e-6, 0))
        away += _ELSEWHERE * (place < 0)
    real = ~records.rows["empty"].to_numpy()
    tied = real & ((distance == distance.min(axis=0)).sum(axis=0) > 1) & (distance.min(axis=0) < _ELSEWHERE)
    if not dated and (tied.any() or not any(ids)):
        return records
    sessions = np.array(list(layouts), object)[distance.argmin(axis=0)]
    if (tied := tied & np.isfinite(moments)).any():
        doubt(
            f"{records.where(int(tied.argmax()))}: this detector was then deployed in two sessions, and the "
            f'row went to "{sessions[tied][0]}" ({counted(int(tied.sum()), "row")} in all). Give the '
            "captures a column `session`."
        )
    account.assume(
        f"{records.tables[0].name} names no sessions, so each row went to that of its "
        f"{'deployment' if dated else 'detector'}."
    )
    return replace(records, rows=records.rows.assign(session=pd.Series(sessions, dtype=object)))


def _spans(layout: Layout) -> NDArray[np.float64]:
    """When each detector was first set and last taken in; and in a last row, the same for all."""
    if layout.calendar is not None:
        return np.tile([layout.calendar.starts[0], layout.calendar.ends[-1]], (len(layout.traps) + 1, 1))
    periods = layout.periods or {}
    every = [span for spans in periods.values() for span in spans] or [(-_ELSEWHERE, -_ELSEWHERE)]
    own = [periods.get(one) or every for one in layout.traps.ids]
    return np.array([(np.min(spans), np.max(spans)) for spans in [*own, every]])
