"""Bootstrap, goodness of fit and profiles."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import secrjax as sj
from tests.surveys import grid_fit, grid_survey


@pytest.mark.parametrize("kind", ["parametric", "histories"])
def test_the_bootstrap_agrees_with_the_information_matrix(kind):
    fit = grid_fit()
    result = fit.bootstrap(120, seed=1, kind=kind)
    assert not result.failures
    assert list(result.replicates.columns) == ["D", "g0", "sigma"]
    np.testing.assert_allclose(result.table["se"], fit.predict()["se"], rtol=0.25)
    np.testing.assert_allclose(result.replicates.mean(), fit.predict()["estimate"], rtol=0.05)


def test_a_batched_refit_is_the_ordinary_fit_of_that_replicate():
    fit = grid_fit()
    replicates = fit.bootstrap(16, seed=1).replicates
    rng = np.random.default_rng(np.random.SeedSequence(1).spawn(16)[9])
    direct = sj.fit(fit._problem.simulate(fit._estimate.values, rng), mask=fit.mask).predict()
    assert (np.abs(replicates.loc[10] - direct["estimate"]) < 0.01 * direct["se"]).all()


def test_a_first_pass_on_merged_cells_ends_at_the_ordinary_fit():
    survey, _ = grid_survey()
    fit = sj.fit(survey, mask=sj.make_mask(survey, buffer=110, spacing=5))
    assert fit._problem.rough_core(fit._estimate.values[None]) is not None
    replicates = fit.bootstrap(50, seed=1).replicates
    for number, stream in enumerate(np.random.SeedSequence(1).spawn(3), start=1):
        simulated = fit._problem.simulate(fit._estimate.values, np.random.default_rng(stream))
        direct = sj.fit(simulated, mask=fit.mask).predict()
        assert (np.abs(replicates.loc[number] - direct["estimate"]) < 0.01 * direct["se"]).all()


def test_a_seed_gives_the_same_replicates_on_any_executor():
    fit = grid_fit()
    with ThreadPoolExecutor(1) as executor:
        shared_out = fit.bootstrap(16, seed=1, executor=executor).replicates
    np.testing.assert_allclose(shared_out, fit.bootstrap(16, seed=1).replicates, rtol=1e-10)
    assert not np.allclose(shared_out, fit.bootstrap(16, seed=2).replicates)


def test_replicates_that_fail_are_counted_and_reported():
    survey = sj.Capthist(
        [
            sj.Session(
                "1",
                sj.make_grid(7, 7, 30),
                5,
                "abc",
                [[0, 0, 8, 1], [0, 1, 9, 1], [1, 2, 30, 1], [2, 1, 40, 1]],
            )
        ]
    )
    fit = sj.fit(survey, mask=grid_survey()[1])
    with pytest.warns(sj.FitWarning, match="of 16 replicates of the bootstrap failed"):
        result = fit.bootstrap(16, seed=1)
    assert len(result.failures) + len(result.replicates) == 16
    assert any("cannot be estimated" in reason for reason in result.failures.values())


def test_a_true_model_fits_and_its_counts_match():
    fit = grid_fit()
    test = fit.goodness_of_fit(39, seed=1)
    assert test.p > 0.05
    assert test.c_hat == pytest.approx(1, abs=0.15)
    assert test.counts["detector"]["observed"].sum() == fit.data.n_detections
    assert test.counts["animal"]["observed"].sum() == fit.data.n_animals
    assert test.counts["animal"]["expected"].sum() == pytest.approx(fit.data.n_animals, rel=0.04)


def test_a_profile_limit_is_where_the_likelihood_has_fallen_by_half_of_chi_squared():
    fit = grid_fit()
    survey, mask = grid_survey()
    for limit in fit.profile("sigma").loc["sigma", ["lower", "upper"]]:
        held = sj.fit(survey, mask=mask, fixed={"sigma": limit})
        assert fit.loglik - held.loglik == pytest.approx(3.841459 / 2, abs=2e-3)


def test_a_coefficients_profile_agrees_with_direct_maximisation():
    fit = grid_fit("g0 ~ b")
    survey, mask = grid_survey()
    likelihood, best = sj.likelihood(survey, "g0 ~ b", mask=mask), fit.coefficients["estimate"].to_numpy()
    upper = fit.profile(("g0", "b"), level=0.9)["upper"].iloc[0]
    held = minimize(lambda rest: -likelihood(np.insert(rest, 2, upper)), np.delete(best, 2), tol=1e-3)
    assert fit.loglik + held.fun == pytest.approx(2.705543 / 2, abs=2e-3)


def test_an_open_end_is_reported_as_such():
    """With no catch, the log likelihood of that session is -D esa, which has no lower limit."""
    survey, mask = grid_survey()
    (session,) = survey.sessions
    empty = replace(session, name="2", animals=(), detections=[], died=None, covariates={})
    with pytest.warns(sj.FitWarning, match="boundary"):
        fit = sj.fit(sj.Capthist([session, empty]), "D ~ session", mask=mask)
    row = fit.profile("D", {"session": "2"}).loc["D"]
    assert (row["open"], row["lower"]) == ("lower", 0)
    assert row["upper"] == pytest.approx(3.841459 / 2 / grid_fit().derived().loc["esa", "estimate"], rel=0.01)
