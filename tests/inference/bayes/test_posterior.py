"""The posterior, against quadrature and through ArviZ."""

import numpy as np
import pytest

import secrjax as sj
from tests.surveys import grid_fit, grid_survey

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def test_nuts_agrees_with_the_gamma_posterior_of_density():
    """With detection known and a flat prior on log D, the posterior of D is Gamma(n, esa)."""
    survey, mask = grid_survey()
    fit = sj.fit(survey, mask=mask, fixed={"g0": 0.2, "sigma": 25})
    draws = fit.sample(600, seed=1, chains=2, warmup=150, priors={"D": (0, 1000)}).posterior["D"].to_numpy()
    area = fit.derived().loc["esa", "estimate"]
    assert draws.mean() == pytest.approx(survey.n_animals / area, rel=0.02)
    assert draws.std() == pytest.approx(np.sqrt(survey.n_animals) / area, rel=0.12)


def test_arviz_summarises_plots_and_cross_validates_the_draws():
    import arviz as az

    fit = grid_fit()
    posterior = fit.sample(200, seed=1, chains=2, warmup=100)
    summary = az.summary(posterior, var_names=["D", "g0", "sigma"]).astype(float)
    np.testing.assert_allclose(summary["mean"], fit.predict()["estimate"], rtol=0.05)
    assert (summary["r_hat"] < 1.06).all()
    az.plot_trace(posterior, var_names=["D"])
    loo = az.loo(posterior)
    fitted = sj.likelihood(fit.data, mask=fit.mask).by_animal(fit.coefficients["estimate"]).sum()
    assert fitted - 5 < float(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < fitted


def test_a_firm_prior_moves_the_posterior_and_a_seed_repeats_it():
    options = {"draws": 50, "seed": 1, "chains": 2, "warmup": 100, "priors": {"sigma": (np.log(28), 0.002)}}
    first, again = (grid_fit().sample(**options).posterior["sigma"].to_numpy() for _ in range(2))
    assert first.mean() == pytest.approx(28, rel=0.005)
    np.testing.assert_array_equal(first, again)


def test_normal_draws_have_the_fits_covariance():
    fit = grid_fit()
    draws = fit.sample(500, seed=1, method="normal").posterior["coefficients"].to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(np.cov(draws.T), fit.vcov, atol=0.002)
