"""No default prior piles the posterior on a boundary."""

import numpy as np
import pytest
from scipy.special import gammaln, log_expit, softmax
from scipy.stats import norm

import secrjax as sj
from secrjax.api.families import make_problem, split_options
from secrjax.estimation.estimate import Estimate
from secrjax.estimation.solution import Solution
from secrjax.inference.bayes.priors import default_covariance, make_prior
from secrjax.runtime.programs import run
from tests.surveys import grid_survey

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::secrjax.FitWarning")


@pytest.mark.parametrize("p", [0.4, 0.7])
def test_closed_n_has_the_posterior_that_the_prior_one_over_n_gives(p):
    """At the higher p the maximum is on the boundary, N = n."""
    data = sj.simulate(family="closed", N=35, p=p, occasions=5, seed=2)
    n, captures = data.n_animals, data.n_detections
    size, logit = n + np.arange(0.005, 30, 0.01)[:, None], np.linspace(-3, 3, 300)
    logs = gammaln(size + 1) - gammaln(size - n + 1) - np.log(size) + norm.logpdf(logit, 0, 3)
    exact = softmax(logs + captures * log_expit(logit) + (5 * size - captures) * log_expit(-logit)).sum(
        axis=1
    )
    draws = sj.fit(data, family="closed").sample(2000, seed=1).posterior["N"].to_numpy()
    assert np.abs((draws.reshape(-1, 1) < size[::10, 0]).mean(axis=0) - exact.cumsum()[::10]).max() < 0.03


def log_density(prior, values):
    return prior.log_density(values)


def unfitted(data, *formulas, **options):
    """All that a prior needs of a solution, without the search."""
    problem = make_problem(data, *split_options(formulas, options))
    unit = np.eye(problem.parameters.size)
    return Solution(problem, Estimate(problem.start(), 0, 0, unit, 0 * unit), 0, [], 0)


def histories(occasions, **fields):
    caught = np.random.default_rng(0).random((60, occasions)) < 0.5
    return sj.Histories(caught[caught.any(axis=1)].astype(int), **fields)


@pytest.mark.parametrize(("family", "fields"), [("js", {}), ("robust", {"intervals": [0, 1, 0, 1, 0]})])
def test_the_prior_of_f0_is_one_over_n(family, fields):
    fit = unfitted(histories(6, **fields), family=family, likelihood="full")
    prior, parameters, sizes = make_prior(fit, None), fit.problem.parameters, fit.chosen("N")

    def on_the_scale_of_n(f0):
        values = parameters.constant({"f0": f0})
        density = run(log_density, prior, values, device=fit.problem.compute.local_device)
        return density - len(sizes.rows) * np.log(f0) + np.log(sizes.at(values)).sum()

    assert [on_the_scale_of_n(f0) for f0 in (1e-6, 0.5)] == pytest.approx(
        [on_the_scale_of_n(20.0)] * 2, abs=0.01
    )


@pytest.mark.parametrize("formula", ["phi ~ t", "phi ~ 0 + t"])
def test_a_factors_levels_do_not_spread_with_their_number(formula):
    parameter = unfitted(histories(25), formula, family="cjs").problem.parameters["phi"]
    variances = np.diag(parameter.matrix @ default_covariance(parameter) @ parameter.matrix.T)
    np.testing.assert_allclose(variances, 3**2 + 2.5**2)


def test_recruitment_is_not_presumed_to_be_nil():
    parameter = unfitted(histories(5), "f ~ 1", family="pradel").problem.parameters["f"]
    assert norm.cdf(np.log(0.01), 0, np.sqrt(default_covariance(parameter).item())) < 0.07


def test_a_binomial_population_holds_the_animals_that_were_caught():
    survey, _ = grid_survey()
    mask = sj.make_mask(survey, buffer=30, spacing=15)
    fit = sj.fit(survey, mask=mask, distribution="binomial", fixed={"g0": 0.7, "sigma": 40})
    posterior = fit.sample(300, seed=1).posterior
    sizes = posterior["D"].to_numpy() * mask.area
    assert survey.n_animals <= sizes.min() < survey.n_animals + 0.1
