"""Observed against expected counts, the expectations from simulated surveys."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.capthist import Capthist
from secrjax.runtime.shapes import padded

SURVEYS = 200


def expected_counts(
    data: Capthist, simulate: Callable[[np.random.Generator], Capthist]
) -> dict[str, pd.DataFrame]:
    """Detections at each detector, and animals by their number of detections and of detectors."""
    rng, observed = np.random.default_rng(0), _tallies(data)
    simulated = [_tallies(simulate(rng)) for _ in range(SURVEYS)]
    detectors = [(session.name, name) for session in data.sessions for name in session.traps.ids]
    found = {}
    for place, (name, label) in enumerate(
        {"detector": "", "animal": "detections", "spread": "detectors"}.items()
    ):
        tallies = [observed[place], *(one[place] for one in simulated)]
        counts = np.array([padded(one, max(map(len, tallies))) for one in tallies])
        index = pd.RangeIndex(1, counts.shape[1] + 1, name=label)
        lower, upper = np.quantile(counts[1:], [0.025, 0.975], axis=0)
        found[name] = pd.DataFrame(
            {
                "observed": counts[0].astype(int),
                "expected": counts[1:].mean(axis=0),
                "lower": lower,
                "upper": upper,
            },
            index if label else pd.MultiIndex.from_tuples(detectors, names=["session", "detector"]),
        )
    return found


def _tallies(capthist: Capthist) -> list[NDArray[np.intp]]:
    by_detector, by_animal, places = [], [], []
    for session in capthist.sessions:
        animal, _, detector, count = session.detections.T
        by_detector.append(np.bincount(detector, count, len(session.traps)))
        by_animal.append(np.bincount(animal, count).astype(int))
        places.append(np.bincount(np.unique(animal * len(session.traps) + detector) // len(session.traps)))
    return [
        np.concatenate(by_detector),
        *(np.bincount(np.concatenate(one))[1:] for one in (by_animal, places)),
    ]
