"""The saturated model, and observed against expected counts of animals that return."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from secrjax.data.capthist import Capthist
from secrjax.design.rows import Indices
from secrjax.openspatial.model.animals import Animals
from secrjax.openspatial.model.design import OpenSpatialDesign
from secrjax.spatial.results.counts import SURVEYS


def saturated(design: OpenSpatialDesign, animals: Animals, of_type: Indices) -> tuple[float, int]:
    """Each distinct history has a probability of its own, among animals that are taken as alike."""
    histories: list[list[Any]] = [[] for _ in range(len(animals))]
    for number, (session, present) in enumerate(zip(animals.data.sessions, animals.by_session, strict=True)):
        parts = np.split(session.detections[:, 1:], np.flatnonzero(np.diff(session.detections[:, 0])) + 1)
        for animal, part, died in zip(present, parts, session.died, strict=False):
            histories[animal].append((number, part.tobytes(), died))
    tallies: dict[Any, Counter[Any]] = {}
    given = design.entry == "given"
    for own, history, first in zip(of_type.tolist(), histories, animals.first, strict=True):
        if not given or first < len(design.intervals):
            tallies.setdefault((own, *history[: int(given)]), Counter())[tuple(history)] += 1
    total = 0.0
    for counts in (np.array(list(tally.values())) for tally in tallies.values()):
        n = counts.sum()
        total += xlogy(counts, counts / n).sum() + (design.form != "conditional") * (
            xlogy(n, n) - n - gammaln(n + 1)
        )
    return float(total), sum(map(len, tallies.values()))


def returns(data: Capthist, simulate: Callable[[np.random.Generator], Capthist]) -> pd.DataFrame:
    """The m-array: animals detected in one session and next in another, against simulated surveys."""
    names, rng = np.array([session.name for session in data.sessions]), np.random.default_rng(0)
    pairs = np.triu_indices(len(names), 1)

    def tally(survey: Capthist) -> Any:
        animals, counts = Animals(survey), np.zeros((len(names),) * 2, int)
        order = np.argsort(animals.of_row, kind="stable")
        session, again = animals.session[order], np.diff(animals.of_row[order]) == 0
        np.add.at(counts, (session[:-1][again], session[1:][again]), 1)
        return counts[pairs]

    simulated = np.array([tally(simulate(rng)) for _ in range(SURVEYS)])
    lower, upper = np.quantile(simulated, [0.025, 0.975], axis=0)
    index = pd.MultiIndex.from_arrays([names[one] for one in pairs], names=["session", "next"])
    return pd.DataFrame(
        {"observed": tally(data), "expected": simulated.mean(axis=0), "lower": lower, "upper": upper}, index
    )
