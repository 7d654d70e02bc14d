"""Proposals and chains, on posteriors that are known exactly."""

import numpy as np
import pytest
from scipy import stats

from secrjax.inference.bayes.independence import UnsuitedError, run_chains
from secrjax.inference.bayes.mode import Ellipse
from secrjax.inference.bayes.polynomial import Polynomial
from secrjax.inference.bayes.proposals import Proposals, Students, tune


class Known:
    """A `Target` whose terms are the point itself."""

    def __init__(self, log_density):
        self._log_density = log_density

    def __call__(self, points):
        return self._log_density(points), points

    def log_density(self, points, _):
        return self._log_density(points)


def test_the_base_has_the_density_that_it_claims():
    root = np.array([[1, 0, 0], [0.8, 0.5, 0], [0, -1, 2]])
    base = Students(Ellipse(np.arange(3.0), root))
    points = base.draw(100_000, np.random.default_rng(0))
    ratios = stats.multivariate_t(np.arange(3.0), root @ root.T, df=5).logpdf(points) - base.log_density(
        points
    )
    assert np.exp(ratios).mean() == pytest.approx(1, abs=0.004)


@pytest.mark.parametrize("size", [1, 4, 12])
def test_chains_have_a_skewed_posterior_from_a_misplaced_start(size):
    rng, exact = np.random.default_rng(size), stats.loggamma(6)
    target = Known(lambda points: exact.logpdf(np.minimum(points, 50)).sum(axis=1))
    proposals = tune(target, Ellipse(np.full(size, 1.9), 0.35 * np.eye(size)), 1200, rng)
    draws = run_chains(target, proposals, 4, 1500, rng)
    assert max(stats.kstest(one, exact.cdf).statistic for one in draws.values.reshape(-1, size).T) < 0.03
    np.testing.assert_array_equal(draws.terms, draws.values)


def test_a_funnel_is_left_to_nuts():
    def funnel(points):
        neck = np.clip(points[:, :1], -30, 30)
        return stats.norm.logpdf(points[:, 0], 0, 3) + stats.norm.logpdf(points[:, 1:], 0, np.exp(neck)).sum(
            1
        )

    rng, target = np.random.default_rng(0), Known(funnel)
    with pytest.raises(UnsuitedError):
        run_chains(target, tune(target, Ellipse(np.zeros(6), np.eye(6)), 1200, rng), 4, 1000, rng)


def test_a_posterior_that_no_proposal_reaches_is_left_to_nuts():
    target, base = (
        Known(lambda points: np.full(len(points), -np.inf)),
        Students(Ellipse(np.zeros(1), np.eye(1))),
    )
    with pytest.raises(UnsuitedError, match="only 0%"):
        run_chains(target, Proposals(base), 2, 10, np.random.default_rng(0))


def test_a_polynomials_error_is_that_of_leaving_each_point_out():
    points = np.random.default_rng(0).normal(size=(30, 2))
    values = np.sin(points @ [[1.0], [0.5]])
    errors = Polynomial.fit(points, values, 3)[1]
    without = Polynomial.fit(points[1:], values[1:], 3)[0]
    assert errors[0] == pytest.approx(values[0] - without(points[:1])[0])
