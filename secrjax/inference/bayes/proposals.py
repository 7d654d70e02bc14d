"""A distribution close to the posterior, from which independent draws cost no likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from secrjax.inference.bayes.mode import Ellipse
from secrjax.inference.bayes.polynomial import Floats, Polynomial, n_terms
from secrjax.inference.bayes.target import Target

SHARES = (0.75, 0.1, 0.15)
"""Of the proposals that are nearly normal, wide in all directions, and wide along one coefficient."""
WIDE_SCALE, LONG_SCALE, TAIL_FREEDOM = 1.5, 2.5, 3.0
LEAST_KEPT = 0.4
"""However low the surrogate, proposals are kept at this share of the usual rate, in case it is wrong."""
MOST_ROUNDS = 3
_HIGHEST_DEGREE = 6
_MOST_TERMS = 600
_MOST_REJECTED = 50.0


@dataclass(frozen=True)
class Students:
    """A mixture of Student's t distributions on an ellipse, whose wide parts probe the tails.

    A long tail in one coefficient is common: that of log(N - n), or of a probability near 0 or 1.
    """

    ellipse: Ellipse

    @property
    def _axes(self) -> Floats:
        """In standard coordinates, the direction in which each coefficient grows."""
        return self.ellipse.root / np.linalg.norm(self.ellipse.root, axis=1, keepdims=True)

    @property
    def _freedom(self) -> float:
        """Of the nearly normal part; it grows, as in many dimensions a t is far from the normal."""
        return 4.0 + 3 * len(self.ellipse.centre)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        size, part = len(self.ellipse.centre), rng.choice(len(SHARES), count, p=SHARES)
        freedom = np.where(part == 0, self._freedom, TAIL_FREEDOM)
        stretch = np.array([1, WIDE_SCALE, LONG_SCALE])[part] * np.sqrt(freedom / rng.chisquare(freedom))
        normal, axis = rng.standard_normal((count, size)), self._axes[rng.integers(size, size=count)]
        stretched = np.where((part == 2)[:, None], axis * (axis * normal).sum(axis=1)[:, None], normal)
        return self.ellipse.points(normal + (stretch[:, None] - 1) * stretched)

    def log_density(self, points: Floats) -> Floats:
        size, standard = points.shape[1], self.ellipse.standard(points)
        squares, along = (standard**2).sum(axis=1), (standard @ self._axes.T) ** 2
        across = -(squares[:, None] - along + (size - 1) * np.log(2 * np.pi)) / 2
        parts = [
            _log_t(squares, size, self._freedom, 1.0),
            _log_t(squares, size, TAIL_FREEDOM, WIDE_SCALE),
            logsumexp(across + _log_t(along, 1, TAIL_FREEDOM, LONG_SCALE), axis=1) - np.log(size),
        ]
        return logsumexp(np.log(SHARES)[:, None] + parts, axis=0) - np.linalg.slogdet(self.ellipse.root)[1]


def _log_t(squares: Floats, size: int, freedom: float, scale: float) -> Floats:
    """The log density of a spherical t in `size` dimensions, at these squared distances."""
    power, spread = (freedom + size) / 2, freedom * scale**2
    constant = gammaln(power) - gammaln(freedom / 2) - size / 2 * np.log(np.pi * spread)
    return constant - power * np.log1p(squares / spread)


@dataclass(frozen=True)
class Proposals:
    """The `base`, thinned by rejection to the shape of a `surrogate` of the log posterior.

    The surrogate is a polynomial, added to the log of the standard normal. Its ratio to the base is held
    between `lowest` and `highest`, so the density is known up to a constant and keeps the base's tails.
    """

    base: Students
    surrogate: Polynomial | None = None
    lowest: float = 0.0
    highest: float = 0.0

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Independent points, and the log density of each."""
        points, logs, found = [], [], 0
        while found < count:
            tried = self.base.draw(max(2 * count, 256), rng)
            log_base = self.base.log_density(tried)
            log_ratio = np.clip(self.log_ratio(tried, log_base), self.lowest, self.highest)
            kept = log_ratio > self.highest - rng.standard_exponential(len(tried))
            points.append(tried[kept])
            logs.append((log_base + log_ratio)[kept])
            found += int(kept.sum())
        return np.concatenate(points)[:count], np.concatenate(logs)[:count]

    def log_ratio(self, points: Floats, log_base: Floats) -> Floats:
        if self.surrogate is None:
            return np.zeros(len(points))
        standard = self.base.ellipse.standard(points)
        return self.surrogate(standard)[:, 0] - (standard**2).sum(axis=1) / 2 - log_base


def efficiency(log_weights: Floats) -> float:
    """The effective share of an importance sample (Kish's): 1 if all its weights are equal."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / (softmax(log_weights) ** 2).sum() / len(log_weights))


def tune(target: Target, ellipse: Ellipse, allowance: int, rng: np.random.Generator) -> Proposals:
    """Move and reshape the ellipse over a few rounds of about `allowance` points in all, then fit to them.

    Every round's points are weighted against the mixture of all the rounds' distributions.
    """
    size = len(ellipse.centre)
    count = max(allowance // MOST_ROUNDS, 200, 8 * size)
    bases: list[Students] = []
    points, log_density = np.zeros((0, size)), np.zeros(0)
    for _ in range(MOST_ROUNDS):
        bases.append(Students(ellipse))
        fresh = bases[-1].draw(count, rng)
        points = np.vstack([points, fresh])
        log_density = np.append(log_density, target.log_density(fresh, "Tuning"))
        if not np.isfinite(log_density).any():
            return Proposals(bases[0])
        log_mixture = logsumexp([base.log_density(points) for base in bases], axis=0)
        weights = softmax(log_density - log_mixture)
        ellipse = _matched(ellipse, points, weights)
        proposals, error = _fitted(Students(ellipse), points, log_density, weights, rng)
        if error < 0.2:
            break
    return proposals


def _matched(ellipse: Ellipse, points: Floats, weights: Floats) -> Ellipse:
    """Towards the weighted mean and covariance, as far as the effective number of points can tell them."""
    standard, size, effective = ellipse.standard(points), points.shape[1], 1 / (weights**2).sum()
    mean = weights @ standard
    covariance = (standard - mean).T * weights @ (standard - mean)
    trust = effective / (effective + size**2)
    root = np.linalg.cholesky(trust * covariance + (1 - trust) * np.eye(size))
    return Ellipse(ellipse.points(mean * effective / (effective + size)), ellipse.root @ root)


def _fitted(
    base: Students, points: Floats, log_density: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Proposals, float]:
    """With the surrogate that best predicts the points left out, if any beats the base; and its rms error."""
    used = weights > 1e-5 * weights.max()
    points, log_density = points[used], log_density[used]
    weights = np.sqrt(weights[used]) / np.sqrt(weights[used]).sum()  # so that the tails count too
    plain = log_density - base.log_density(points)
    best, least = Proposals(base), float(np.sqrt(weights @ (plain - weights @ plain) ** 2))
    standard = base.ellipse.standard(points)
    excess = (log_density + (standard**2).sum(axis=1) / 2)[:, None]
    for degree in range(1, _HIGHEST_DEGREE + 1):
        if n_terms(points.shape[1], degree) > min(len(points) / 2.5, _MOST_TERMS):
            break
        surrogate, errors = Polynomial.fit(standard, excess, degree, weights)
        if (error := float(np.linalg.norm(errors))) < 0.9 * least:
            best, least = Proposals(base, surrogate), error
    if best.surrogate is None:
        return best, least if len(points) > 10 else np.inf
    ratios = best.log_ratio(points, base.log_density(points))
    highest = float(np.quantile(ratios, 0.99))
    trial = base.draw(1000, rng)
    kept = np.exp(np.minimum(best.log_ratio(trial, base.log_density(trial)) - highest, 0)).mean()
    lowest = highest + np.log(LEAST_KEPT * max(kept, 1 / _MOST_REJECTED))
    return replace(best, lowest=lowest, highest=highest), least
