"""Tests of whether a population was closed."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from secrjax.closed.classical.estimators import darroch
from secrjax.closed.classical.summary import Summary, summaries
from secrjax.data.capthist import Capthist
from secrjax.data.histories import Histories
from secrjax.errors import DataWarning

LEAST_EXPECTED = 2
"""A table of Stanley and Burnham's test with a smaller expected count is left out."""
FEWEST_RECAPTURED = 10
"""The test of Otis et al. wants this many animals that were recaptured, yet not caught every time."""
Test = tuple[float, float]
"""A chi-square statistic, and its degrees of freedom."""


def closure_tests(data: Histories | Capthist) -> pd.DataFrame:
    """The `statistic`, `df` and `p` of the closure tests, by session and test; NaN where data are too few.

    "Otis" (Otis et al. 1978) is a one-sided z test that allows for heterogeneity, but not for effects of
    time or behaviour. "Stanley-Burnham" (1999) tests Mt against the Jolly-Seber model (JS), so it allows
    for time alone. Its components go by way of a model with no recruitment (NR) or with no mortality
    (NM): "NR vs JS" and "Mt vs NM" detect additions, and "Mt vs NR" and "NM vs JS" detect losses.
    """
    rows = {}
    for session, summary in summaries(data).items():
        z = _otis(summary)
        rows[session, "Otis"] = (z, np.nan, ndtr(z))
        for name, (statistic, df) in _stanley_burnham(summary).items():
            rows[session, name] = (statistic, df, chdtrc(df, statistic)) if df > 0 else (np.nan,) * 3
    index = pd.MultiIndex.from_tuples(rows, names=["session", "test"])
    return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "p"])


def _otis(summary: Summary) -> float:
    """Whether the times from first to last capture are shorter than those of captures placed at random."""
    k, counts = summary.occasions, summary.times_caught
    spans = k - 1 - summary.backwards().histories.argmax(axis=1) - summary.histories.argmax(axis=1)
    totals = np.bincount(summary.histories.sum(axis=1) - 1, summary.frequency * spans, k)
    times = np.arange(1, k + 1)
    used = (times > 1) & (times < k) & (counts > 0)
    if not used.any():
        return np.nan
    if counts[used].sum() < FEWEST_RECAPTURED:
        message = (
            f"The test of Otis et al. rests on only {counts[used].sum():.0f} animals, so its p is rough."
        )
        warnings.warn(DataWarning(message), stacklevel=3)
    mean = (times - 1) * (k + 1) / (times + 1)
    variance = 2 * (times - 1) * (k - times) * (k + 1) / ((times + 2) * (times + 1) ** 2)
    return float(
        (totals[used] / counts[used] - mean[used]).sum() / np.sqrt((variance[used] / counts[used]).sum())
    )


def _stanley_burnham(summary: Summary) -> dict[str, Test]:
    additions, losses = _recruitment(summary), _recruitment(summary.backwards())
    mortality = _mortality(summary)
    total = (additions[0] + mortality[0], additions[1] + mortality[1])
    return {
        "Stanley-Burnham": total,
        "NR vs JS": additions,
        "NM vs JS": losses,
        "Mt vs NR": mortality,
        "Mt vs NM": (max(total[0] - losses[0], 0.0), total[1] - losses[1]),
    }


def _recruitment(summary: Summary) -> Test:
    """Among animals caught on an occasion or later, are the marked and unmarked as likely to be caught on it?

    With time reversed, this tests for mortality where there may be recruitment.
    """
    caught, new, marked = summary.caught, summary.new, summary.marked
    last = summary.backwards().new[::-1]
    skipped = marked - (np.cumsum(last) - last) - (caught - new)
    tables = np.array([[caught - new, new], [skipped, summary.animals - marked - new]])[..., 1:-1]
    expected = tables.sum(axis=0) * tables.sum(axis=1)[:, None] / np.maximum(tables.sum(axis=(0, 1)), 1)
    used = (expected >= LEAST_EXPECTED).all(axis=(0, 1))
    return float(((tables - expected)[..., used] ** 2 / expected[..., used]).sum()), int(used.sum())


def _mortality(summary: Summary) -> Test:
    """Pearson's test of the fitted Mt on the statistics that are sufficient when there is no recruitment.

    They are two binomials an occasion: the animals of its catch that are caught again, and its catch
    among the animals caught then or later.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        size = darroch(summary)[0]
    worked = summary.caught > 0
    caught, last = summary.caught[worked], summary.backwards().new[::-1][worked]
    p = caught / size
    ever = 1 - np.cumprod(1 - p[::-1])[::-1]  # the chance of a capture on each occasion or later
    remaining = np.cumsum(last[::-1])[::-1]
    successes = np.array([caught - last, caught])[:, :-1]
    trials = np.array([caught, remaining])[:, :-1]
    chance = np.array([ever[1:], (p / ever)[:-1]])
    used = (chance > 0) & (chance < 1)
    df = int(used.sum() - (p < 1).sum())
    if df < 1:
        return np.nan, 0
    residual, variance = successes - trials * chance, trials * chance * (1 - chance)
    return float((residual[used] ** 2 / variance[used]).sum()), df
