"""Observed against expected counts."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.closed.design import ClosedDesign
from secrjax.closed.patterns import Patterns
from secrjax.design.parameters import Vector


def expected_counts(
    design: ClosedDesign,
    patterns: Patterns,
    values: Vector,
    sizes: Vector,
    times: NDArray[np.float64],
    loss: NDArray[np.float64],
) -> dict[str, pd.DataFrame]:
    """Animals caught on each occasion, caught then for the first time, and caught 1, 2, ... times.

    `sizes` is the N of each profile, `times` the weight of each class of occasion, by session, and `loss`
    the chance that a capture is an animal's last, by profile and occasion.
    """
    capture, session = design.capture(values), design.profiles.session
    # Animals still at large by profile, class, state and number of captures; and those that were lost.
    at_large = np.zeros((len(session), len(design.classes), 3, design.occasions + 1))
    at_large[:, :, 0, 0] = sizes[:, None] * design.class_weights(values)
    lost = np.zeros((len(session), design.occasions + 1))
    caught, first = np.zeros((2, len(session), design.occasions))
    for occasion in range(design.occasions):
        p = np.einsum("psct,pt->pcs", capture[design.row[:, occasion]], times[session, occasion])
        taken = at_large * p[..., None]
        caught[:, occasion], first[:, occasion] = taken.sum(axis=(1, 2, 3)), taken[:, :, 0].sum(axis=(1, 2))
        again = np.roll(taken.sum(axis=2), 1, axis=2)
        kept = 1 - loss[:, occasion, None, None]
        at_large -= taken
        at_large[:, :, 1] += at_large[:, :, 2]
        at_large[:, :, 2] = again * kept
        lost += (again * (1 - kept)).sum(axis=1)
    places = np.arange(design.occasions)
    tables = {
        "caught": ("occasion", patterns.caught, caught),
        "first caught": ("occasion", patterns.caught.argmax(axis=1)[:, None] == places, first),
        "times caught": (
            "captures",
            patterns.caught.sum(axis=1)[:, None] == places + 1,
            (at_large.sum(axis=(1, 2)) + lost)[:, 1:],
        ),
    }
    member = session == np.arange(len(design.sessions))[:, None]
    held_in, held = np.nonzero(design.held)
    return {
        name: pd.DataFrame(
            {
                "observed": ((member[:, patterns.profile] * patterns.frequency) @ observed)[design.held],
                "expected": (member @ expected)[design.held],
            },
            pd.MultiIndex.from_arrays(
                [np.array(design.sessions)[held_in], held + 1], names=["session", axis]
            ),
        )
        for name, (axis, observed, expected) in tables.items()
    }
