"""Huggins's likelihood for many animals with covariates, cut into pieces."""

from dataclasses import replace
from typing import Any

import numpy as np

from secrjax.closed.core import ClosedCore, Logits
from secrjax.estimation.pieces import Pieces, in_pieces, own_rows, to_each
from secrjax.runtime.devices import Compute


def cut(whole: ClosedCore, histories: int, length: int, compute: Compute) -> Pieces:
    """Each piece has a profile for each of its histories, and just the rows of the design that they use."""
    core: Any = whole
    profile, trials, frequency, excluded = (
        in_pieces(array[:histories], length)
        for array in (core.profile, core.trials, core.frequency, core.excluded)
    )
    count, occasions = len(profile), trials.shape[-1]
    codes = np.concatenate([trials, core.never[profile]], axis=-1)
    rows, places = own_rows((codes.reshape(count * length, -1) + 1) // 2, length)
    codes = np.where(places > 0, 2 * places - codes % 2, 0).astype(np.int32)
    size = 16.0 * rows.size * core.capture.design[0].size
    compute.require_memory(size, "The design of p", "Round the covariates of the animals")
    stacked = ClosedCore(
        capture=replace(
            core.capture,
            design=core.capture.design[rows[:, 1:] - 1],
            offset=to_each(core.capture.offset, count),
        ),
        classes=Logits(core.classes.design[profile], to_each(core.classes.offset, count)),
        unseen=None,
        never=codes[..., occasions:],
        trials=codes[..., :occasions],
        profile=to_each(np.arange(length, dtype=np.int32), count),
        frequency=frequency,
        excluded=excluded,
    )
    present: Any = np.ones(count)
    return Pieces(stacked, present)
