"""The samplers, against closed forms and through ArviZ."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import secrjax as sj
from secrjax.inference.bayes.draws import Draws
from tests.surveys import grid_fit, grid_survey

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@cache
def known_detection():
    """With detection known and a flat prior on log D, the posterior of D is Gamma(n, esa)."""
    survey, mask = grid_survey()
    fit = sj.fit(survey, mask=mask, fixed={"g0": 0.2, "sigma": 25})
    return fit, stats.gamma(survey.n_animals, scale=1 / fit.derived().loc["esa", "estimate"])


@cache
def closed_fit():
    return sj.fit(sj.simulate(family="closed", N=150, p=0.3, occasions=5, seed=1), family="closed")


def test_independent_proposals_give_the_gamma_posterior_of_density():
    fit, exact = known_detection()
    posterior = fit.sample(2500, seed=1, priors={"D": (0, 1000)}).posterior
    assert posterior.attrs["sampler"] == "independence"
    assert stats.kstest(posterior["D"].to_numpy().ravel(), exact.cdf).statistic < 0.017
    assert stats.skew(np.log(posterior["D"].to_numpy().ravel())) < -0.05  # which a normal would miss


def test_arviz_summarises_plots_and_cross_validates_the_draws():
    import arviz as az

    fit = grid_fit()
    posterior = fit.sample(600, seed=1)
    summary = az.summary(posterior, var_names=["D", "g0", "sigma"]).astype(float)
    np.testing.assert_allclose(summary["mean"], fit.predict()["estimate"], rtol=0.05)
    assert (summary["r_hat"] < 1.02).all()
    assert (summary["ess_bulk"] > 1800).all()
    assert not posterior.sample_stats["diverging"].any()
    assert {"energy", "lp", "acceptance_rate", "n_steps", "step_size"} <= set(posterior.sample_stats)
    az.plot_trace(posterior, var_names=["D"])
    loo, likelihood = az.loo(posterior), sj.likelihood(fit.data, mask=fit.mask)
    fitted = likelihood.by_animal(fit.coefficients["estimate"]).sum()
    assert fitted - 5 < float(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < fitted
    assert "cannot compare levels of density" in posterior.log_likelihood.attrs["note"]

    # The terms were interpolated, and are those of the exact likelihood at their own draws.
    assert 0 < posterior.posterior.attrs["interpolation_error"] <= 1e-4
    draws, terms = posterior.posterior["coefficients"][0, :60], posterior.log_likelihood["histories"][0, :60]
    np.testing.assert_allclose(terms, [likelihood.by_animal(one) for one in draws.to_numpy()], atol=1e-4)


def test_a_firm_prior_moves_the_posterior_and_a_seed_repeats_it():
    options = {"draws": 50, "seed": 1, "chains": 2, "priors": {"sigma": (np.log(35), 0.002)}}
    first, again = (grid_fit().sample(**options).posterior for _ in range(2))
    assert first.attrs["sampler"] == "independence"
    assert float(first["sigma"].mean()) == pytest.approx(35, rel=0.005)
    np.testing.assert_array_equal(first["sigma"], again["sigma"])


def test_normal_draws_have_the_fits_covariance():
    fit = grid_fit()
    draws = fit.sample(500, seed=1, method="normal").posterior["coefficients"].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(np.cov(draws.T), fit.vcov, atol=0.002)


def test_the_full_sum_is_never_interpolated():
    fit = sj.fit(closed_fit().data, family="closed", full_sum=True)
    assert fit.sample(300, seed=1).posterior.attrs["interpolation_error"] == 0


def test_nuts_takes_over_when_arviz_finds_the_chains_poor_and_samples_the_same_posterior(monkeypatch):
    first = closed_fit().sample(seed=1).posterior
    monkeypatch.setattr(Draws, "diagnostics", lambda _: (1.3, 0.9))
    with pytest.warns(sj.FitWarning, match="have not mixed"):
        second = closed_fit().sample(seed=1).posterior
    assert (first.attrs["sampler"], second.attrs["sampler"]) == ("independence", "nuts")
    assert "R-hat was 1.300" in second.attrs["why_nuts"]
    for name in ("N", "p"):
        assert (
            stats.ks_2samp(first[name].to_numpy().ravel(), second[name].to_numpy().ravel()).statistic < 0.05
        )


def test_a_prior_that_rules_out_the_whole_fit_is_refused():
    with pytest.raises(sj.FitError, match="posterior is zero"):
        closed_fit().sample(10, priors=lambda c: jnp.where(c[0] > 50, 0.0, -jnp.inf))


@pytest.mark.slow
def test_nuts_gives_the_gamma_posterior_of_density():
    fit, exact = known_detection()
    draws = fit.sample(seed=1, priors={"D": (0, 1000)}, method="nuts").posterior["D"].to_numpy()
    assert stats.kstest(draws.ravel(), exact.cdf).statistic < 0.04


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::secrjax.FitWarning")
def test_latent_classes_go_to_nuts_and_are_kept_in_order():
    fit = sj.fit(closed_fit().data, "p ~ h2", family="closed")
    posterior = fit.sample(100, seed=1, chains=2).posterior
    assert posterior.attrs["why_nuts"] == "the model has latent classes"
    assert (np.diff(posterior["p"], axis=-1) >= 0).all()
