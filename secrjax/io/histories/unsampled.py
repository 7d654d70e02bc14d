"""Occasions without sampling, which MARK writes as a full stop."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.histories import Histories
from secrjax.errors import listing
from secrjax.io.problems import omit

DOT = "."
PARTLY = (
    'marks occasion {} as not sampled ("."), but other animals were sampled then. Only an occasion that all '
    "of a session missed can be left out: fit those animals apart, or write 0 if they could have been caught."
)


def without_occasions(histories: Histories, unsampled: NDArray[np.bool_], name: str) -> Histories:
    """The histories without the `unsampled` occasions. The intervals on either side of one are added."""
    if not unsampled.any():
        return histories
    kept = np.flatnonzero(~unsampled)
    gaps: Any = np.ones(len(unsampled) - 1) if histories.intervals is None else histories.intervals
    intervals = np.diff(np.append(0, np.cumsum(gaps))[kept])
    omit(
        f'{name}: left out occasion {listing(np.flatnonzero(unsampled) + 1)}, which "." marks as not '
        f"sampled. The other {len(kept)} are numbered anew, with the intervals "
        f"{listing(f'{gap:g}' for gap in intervals)}."
    )
    return replace(
        histories,
        captures=histories.captures[:, kept],
        intervals=None if histories.intervals is None and (intervals == 1).all() else intervals,
        occasions=tuple(int((kept < length).sum()) for length in histories.occasions),
        occasion_covariates={title: values[kept] for title, values in histories.occasion_covariates.items()},
    )
