"""The overdispersion of counts of sightings: the variance of their total, over that of independent counts.

One animal adds to many tallies. With Poisson numbers of animals, two tallies j and l have the covariance

    C_jl = Σ_m min(w_j, w_l)(m) e_j(m) e_l(m)

as the animals of the smaller pool are all in the larger. A tally of 0 or 1 is 0 with the chance z = exp(-μ),
so its covariance with a count is z C, and with another like itself z z (exp(C) - 1).
"""

from typing import Any

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.spatial.joint.engine import JointEngine


def overdispersion(engine: JointEngine, values: Vector) -> tuple[float, float]:
    """ĉ of the unmarked and unresolved animals, and of the unidentified marks: the means over sessions."""
    found: tuple[list[float], list[float]] = ([], [])
    for session in range(len(engine.data.sessions)):
        counts: Any = engine.counts(session)
        expected = engine.expected(session, values)
        for unread, ratios in enumerate(found):
            if (chosen := (counts.effort > 0) & (counts.unread == unread) & (expected.means > 0)).any():
                ratios.append(_variance(counts, expected, chosen) / _independent(counts, expected, chosen))
    unmarked, unidentified = (max(float(np.mean(ratios or [1])), 1.0) for ratios in found)
    return unmarked, unidentified


def _independent(counts: Any, expected: Any, chosen: Any) -> float:
    """The variance that the likelihood gives the total."""
    means, record = expected.means[chosen], counts.record[chosen]
    sums = np.bincount(record, np.where(counts.binary[chosen], -np.expm1(-means), means), len(counts.trials))
    return float(sums @ np.where(counts.trials > 0, 1 - sums / np.maximum(counts.trials, 1), 1))


def _variance(counts: Any, expected: Any, chosen: Any) -> float:
    """Within a pool, all the counts act as one, and tallies of 0 or 1 that share a pair are alike."""
    pools, total = np.maximum(expected.pools, 0), float(expected.means[chosen & ~counts.binary].sum())
    groups = []
    for pool in np.unique(counts.pool[chosen]):
        here = chosen & (counts.pool == pool)
        counted, binary = here & ~counts.binary, np.flatnonzero(here & counts.binary)
        summed = (
            np.bincount(counts.pair[counted], expected.factors[counted], len(expected.each)) @ expected.each
        )
        _, first, times = np.unique(counts.pair[binary], return_index=True, return_counts=True)
        each = expected.factors[binary[first], None] * expected.each[counts.pair[binary[first]]]
        empty = np.exp(-expected.means[binary[first]])
        groups.append((pools[pool], summed, each, times * empty))
        total += times @ (empty * (1 - empty) - empty**2 * np.expm1(each**2 @ pools[pool]))
    for animals, summed, each, weights in groups:
        for others, their_sum, their_each, their_weights in groups:
            shared = np.minimum(animals, others)
            total += (summed + 2 * weights @ each) * shared @ their_sum
            total += weights @ np.expm1((each * shared) @ their_each.T) @ their_weights
    return total
