"""Estimators of N that need no search over a model's coefficients."""

from collections.abc import Callable
from math import comb, factorial
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize
from numpy.typing import NDArray
from scipy.special import chndtr, digamma, gammaincinv

from secrjax.closed.abundance import log_normal_limits
from secrjax.closed.classical.summary import Counts, Summary, summaries
from secrjax.data.capthist import Capthist
from secrjax.data.histories import Histories
from secrjax.estimation.tables import COLUMNS

HIGHEST_JACKKNIFE = 5
CRITICAL_CHI_SQUARE = 3.84
_UNDEFINED = (np.nan, np.nan)
Result = tuple[float, float]
"""An estimate of N, and its variance."""


def classical_estimates(data: Histories | Capthist, level: float = 0.95) -> pd.DataFrame:
    """The classical estimators of N, by session and estimator, with the `model` that each assumes.

    Lincoln-Petersen and Chapman take the first half of the occasions as one sample, and the rest as the
    other. Intervals are log-normal in the number uncaught, but Schnabel's is that of a Poisson number of
    recaptures. An estimator that the data leave undefined, as when there is no recapture, is NaN.
    """
    rows = {}
    for session, summary in summaries(data).items():
        for name, (model, estimator) in _ESTIMATORS.items():
            with np.errstate(divide="ignore", invalid="ignore"):
                usable = summary.animals and summary.occasions > 1
                size, variance = estimator(summary) if usable else _UNDEFINED
                if not np.isfinite(size):
                    size, variance = _UNDEFINED
                if estimator is schnabel:
                    limits = _poisson_limits(summary, size, level)
                else:
                    limits = log_normal_limits(size, np.sqrt(variance), summary.animals, level)
                rows[session, name] = (model, size, np.sqrt(variance), *limits)
    index = pd.MultiIndex.from_tuples(rows, names=["session", "estimator"])
    return pd.DataFrame(list(rows.values()), index, ["model", *COLUMNS])


def lincoln_petersen(summary: Summary) -> Result:
    """n1 n2 / m2."""
    first, second, both = _two_samples(summary)
    return first * second / both, first * second * (first - both) * (second - both) / both**3


def chapman(summary: Summary) -> Result:
    """(n1 + 1)(n2 + 1) / (m2 + 1) - 1, with the variance of Seber (1982)."""
    first, second, both = _two_samples(summary)
    if not first * second:
        return _UNDEFINED
    ratio = (first + 1) * (second + 1) / (both + 1)
    return ratio - 1, ratio * (first - both) * (second - both) / ((both + 1) * (both + 2))


def schnabel(summary: Summary) -> Result:
    """Σ n M / Σ m, where the recaptures Σ m are Poisson."""
    recaptures = summary.caught.sum() - summary.animals
    size = summary.caught @ summary.marked / recaptures
    return size, size**2 / recaptures


def darroch(summary: Summary) -> Result:
    """The maximum likelihood estimate under Mt, with the variance of Darroch (1958)."""
    caught, animals = summary.caught, summary.animals
    if caught.sum() == animals:
        return _UNDEFINED

    def slope(size: float) -> float:
        return float(digamma(size + 1) - digamma(size - animals + 1) + np.log1p(-caught / size).sum())

    size = animals
    if slope(animals) > 0:
        size = scipy.optimize.brentq(slope, animals, caught.sum() ** 2 / (caught.sum() - animals), xtol=1e-9)
    missed = 1 - caught / size
    return size, size / (1 / missed.prod() + len(caught) - 1 - (1 / missed).sum()) if missed.all() else 0.0


def jackknife(summary: Summary) -> Result:
    """Burnham and Overton (1978), interpolated to where the next order stops making a difference.

    The variance allows for the choice of order: it is that of a mixture of the orders, each weighted by
    the estimated chance that the sequence of tests stops there.
    """
    counts, animals = summary.times_caught, summary.animals
    if animals == counts[0] or animals < 2:
        return _UNDEFINED
    orders = range(1, min(HIGHEST_JACKKNIFE, summary.occasions - 1) + 1)
    weights = np.array([_jackknife_weights(summary.occasions, order) for order in orders])
    sizes, steps = weights @ counts, np.diff(weights, axis=0)
    spread = animals / (animals - 1) * (steps**2 @ counts - np.diff(sizes) ** 2 / animals)
    tests = np.nan_to_num(np.diff(sizes) ** 2 / np.maximum(spread, 0), posinf=1e12)
    # The number caught is the estimate of order 0, and the highest order is never rejected.
    statistics = np.array([counts[0] * sizes[0] / (sizes[0] - counts[0]), *tests, 0])
    order = 1 + int(np.argmax(statistics[1:] < CRITICAL_CHI_SQUARE))
    pair = [order, order - 1]
    size = sizes[order - 1]
    if statistics[order - 1] >= CRITICAL_CHI_SQUARE:
        size = np.interp(CRITICAL_CHI_SQUARE, statistics[pair], np.append(animals, sizes)[pair])
    power = 1 - chndtr(CRITICAL_CHI_SQUARE, 1, np.clip(tests - 1, 0, 1e3))
    stops = np.append(1, np.cumprod(power)) * np.append(1 - power, 1)
    variance = stops @ (weights**2 @ counts - sizes + (sizes - stops @ sizes) ** 2)
    return (size, variance) if size >= animals else _UNDEFINED


def chao(summary: Summary) -> Result:
    """n + f1² / 2 f2: the lower bound of Chao (1987)."""
    once, twice = summary.times_caught[:2]
    ratio = once / twice
    return summary.animals + once * ratio / 2, twice * (ratio**4 / 4 + ratio**3 + ratio**2 / 2)


def chao_modified(summary: Summary) -> Result:
    """Chao's (1987) bound corrected for a finite number of occasions, where her conditions for it hold."""
    once, twice, thrice = np.append(summary.times_caught, 0)[:3]
    k = summary.occasions
    size, variance = chao(summary)
    if not (k * once > 2 * twice and k * twice > 3 * thrice and 3 * once * thrice > 2 * twice**2):
        return size, variance
    factor = (1 - 2 * twice / (k * once)) / (1 - 3 * thrice / (k * twice))
    ratio = once / twice
    variance = twice * (factor**2 * ratio**4 / 4 + factor**2 * ratio**3 + factor * ratio**2 / 2)
    return summary.animals + factor * (size - summary.animals), variance


def chao_coverage(summary: Summary, corrected: bool = False) -> Result:
    """The sample coverage estimator of Chao, Lee and Jeng (1992), with the delta method's variance."""
    times, k = summary.histories.sum(axis=1), summary.occasions
    if times.max() == 1:
        return _UNDEFINED
    # All that the estimator reads is a sum over animals of these.
    parts = np.column_stack([times > 0, times == 1, times == 2, times * (times - 1), summary.histories])

    def estimate(sums: NDArray[Any]) -> Any:
        (animals, once, twice, pairs), caught = sums[:4], sums[4:]
        coverage = 1 - (once - corrected * 2 * twice / (k - 1)) / caught.sum()
        coverage = coverage if coverage.real < 1 else 1.0
        squared_cv = animals / coverage * pairs / (caught.sum() ** 2 - caught @ caught) - 1
        return (animals + once * (squared_cv if squared_cv.real > 0 else 0)) / coverage

    sums = summary.frequency @ parts
    size = estimate(sums)
    # A step along the imaginary axis gives a derivative with no rounding error.
    slopes = parts @ [estimate(sums + 1e-20j * step).imag / 1e-20 for step in np.eye(len(sums))]
    return size, max(summary.frequency @ slopes**2 - (summary.frequency @ slopes) ** 2 / size, 0.0)


_ESTIMATORS: dict[str, tuple[str, Callable[[Summary], Result]]] = {
    "Lincoln-Petersen": ("Mt", lincoln_petersen),
    "Chapman": ("Mt", chapman),
    "Schnabel": ("Mt", schnabel),
    "Darroch": ("Mt", darroch),
    "jackknife": ("Mh", jackknife),
    "Chao": ("Mh", chao),
    "Chao modified": ("Mh", chao_modified),
    "Chao coverage": ("Mth", chao_coverage),
    "Chao coverage corrected": ("Mth", lambda summary: chao_coverage(summary, corrected=True)),
}


def _two_samples(summary: Summary) -> Counts:
    """The animals caught in the first half of the occasions, in the second, and in both."""
    first, second = (half.any(axis=1) for half in np.array_split(summary.histories, 2, axis=1))
    return np.array([first, second, first & second]) @ summary.frequency


def _jackknife_weights(k: int, order: int) -> Counts:
    """The multiplier of each capture frequency, in Σ_i (-1)^i C(order, i) (k - i)^order n_(-i) / order!.

    n_(-i) is the mean number of animals left when i occasions are dropped.
    """
    drops = range(order + 1)
    return np.array(
        [
            1
            - sum((-1) ** i * comb(order, i) * (k - i) ** order * comb(i, j) for i in drops)
            / (factorial(order) * comb(k, j))
            for j in range(1, k + 1)
        ]
    )


def _poisson_limits(summary: Summary, size: float, level: float) -> Result:
    recaptures = summary.caught.sum() - summary.animals
    most, fewest = gammaincinv([recaptures + 1, recaptures], [(1 + level) / 2, (1 - level) / 2])
    return np.maximum(size * recaptures / most, np.minimum(size, summary.animals)), size * recaptures / fewest
