"""A session's tables of sightings as the `Counts` of the likelihood: preparation on the host."""

from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from secrjax.data.sightings import MARKING, Sightings, counted_at, stand_alone, tables_of
from secrjax.design.rows import Indices
from secrjax.spatial.model.detection_rows import Layout
from secrjax.spatial.terms.counts import Counts
from secrjax.spatial.terms.engine import Floats


def counts_of(
    sightings: Sightings | None,
    layout: Layout,
    pair: Indices,
    efforts: Floats,
    stages: int,
    c_hat: tuple[float, float],
) -> Counts:
    """`pair` is by occasion and detector, and `efforts` by occasion and pair. All sessions have `stages`."""
    marking, tallies, records = np.zeros((stages, efforts.shape[1])), list[Any](), list[Any]()
    first = 0
    for name, table in tables_of(sightings).items() if sightings else ():
        roles = sightings.marking_occasions  # type: ignore[union-attr]
        stage = stage_of_occasion(roles)
        if not stand_alone(sightings):
            before = np.cumsum(efforts * (roles == MARKING)[:, None], axis=0)
            marking[stage[roles != MARKING]] = before[roles != MARKING]
        detector, occasion = np.nonzero(counted_at(name, roles, layout.effort))
        places = (np.zeros_like(detector), detector, detector * len(roles) + occasion)[table.ndim]
        kept, record = np.unique(places, return_inverse=True)
        binary, unread = layout.types[occasion, detector] == "proximity", name == "unidentified"
        pool = 0 * occasion if name == "unresolved" else 1 + stages * unread + stage[occasion]
        effort = np.where(binary, 1, layout.effort[occasion, detector])
        tallies.append(
            (pool, pair[occasion, detector], effort, np.full(len(pool), unread), binary, first + record)
        )
        size = np.bincount(record, minlength=len(kept))
        trials = np.where(np.bincount(record, binary, len(kept)) == size, size, 0).astype(float)
        observed = table.ravel()[kept].astype(float)
        records.append((observed, trials, _constant(observed, trials), np.full(len(kept), 1 / c_hat[unread])))
        first += len(kept)
    # One idle tally and record, so that no array is empty.
    tallies.append(
        (*(np.zeros(1, kind) for kind in (np.intp, np.intp, float, bool, bool)), np.array([first]))
    )
    records.append(tuple(np.zeros((4, 1))))
    arrays: Any = [
        marking,
        *(np.concatenate(one) for part in (tallies, records) for one in zip(*part, strict=True)),
    ]
    return Counts(*arrays)


def stage_of_occasion(roles: Indices) -> Indices:
    """Sighting occasions with no marking between them share a stage."""
    marked = np.cumsum(roles == MARKING)
    return np.searchsorted(np.unique(marked[roles != MARKING]), marked)


def count_stages(roles: Indices) -> int:
    return int(stage_of_occasion(roles)[roles != MARKING].max(initial=0)) + 1


def saturated(counts: Counts) -> tuple[float, int]:
    """The log likelihood were each record its own mean, and the number of records."""
    observed, trials, weight = map(np.asarray, (counts.observed, counts.trials, counts.weight))
    misses = np.maximum(trials - observed, 0)
    logs = xlogy(observed, observed) + np.where(trials > 0, xlogy(misses, misses), -observed)
    return float((weight * (logs + np.asarray(counts.constant))).sum()), int((weight > 0).sum())


def _constant(observed: Floats, trials: Floats) -> Floats:
    """A binomial's chances come as sums over its trials, so they lack their divisor."""
    choices = gammaln(trials + 1) - gammaln(np.maximum(trials - observed, 0) + 1) - xlogy(trials, trials)
    return np.where(trials > 0, choices, 0) - gammaln(observed + 1)
