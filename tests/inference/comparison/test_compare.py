"""Information criteria, averaging and tests between models."""

import numpy as np
import pytest
from scipy.stats import chi2

import secrjax as sj
from tests.surveys import grid_fit, grid_survey


@pytest.fixture(scope="module")
def fits():
    return {"null": grid_fit(), "b": grid_fit("g0 ~ b"), "x": grid_fit("D ~ x")}


def test_weights_and_qaic_follow_their_definitions(fits):
    table, n = sj.compare(fits, c_hat=1.5).loc[list(fits)], fits["null"].data.n_animals
    loglik, count = np.array([fit.loglik for fit in fits.values()]), np.array([3, 4, 4])
    qaic = -2 * loglik / 1.5 + 2 * (count + 1)
    np.testing.assert_allclose(table["aicc"], -2 * loglik + 2 * count * n / (n - count - 1))
    np.testing.assert_allclose(table["qaic"], qaic)
    np.testing.assert_allclose(
        table["weight"], np.exp((qaic[0] - qaic) / 2) / np.exp((qaic[0] - qaic) / 2).sum()
    )
    assert sj.compare(fits)["aic"].is_monotonic_increasing


def test_an_average_has_the_unconditional_standard_error(fits):
    weights = sj.compare(fits)["weight"][list(fits)].to_numpy()
    rows = np.array([fit.predict().loc[["g0"], ["estimate", "se"]].to_numpy()[-1] for fit in fits.values()])
    mean = weights @ rows[:, 0]
    averaged = sj.average(fits).loc["g0"].query("b == 1").iloc[0]
    assert averaged["estimate"] == pytest.approx(mean)
    assert averaged["se"] == pytest.approx(np.sqrt(weights @ (rows[:, 1] ** 2 + (rows[:, 0] - mean) ** 2)))


def test_an_averaged_surface_is_the_average_at_each_cell(fits):
    x, y = fits["x"].mask.xy[30]
    cell, row = sj.average_surface(fits).sel(x=x, y=y), sj.average(fits, {"x": x, "y": y}).loc["D"]
    assert (float(cell["estimate"]), float(cell["se"])) == pytest.approx((row["estimate"], row["se"]))


def test_fits_of_other_data_or_another_likelihood_are_not_compared():
    other, mask = grid_survey(seed=2)
    with pytest.raises(sj.FitError, match="different data"):
        sj.compare([grid_fit(), sj.fit(other, mask=mask)])
    with pytest.raises(sj.FitError, match="different kinds"):
        sj.lr_test(grid_fit(), grid_fit(likelihood="conditional"))


def test_the_standard_and_monte_carlo_tests_agree(fits):
    standard = sj.lr_test(fits["null"], fits["b"])
    assert standard["p"] == pytest.approx(chi2.sf(2 * (fits["b"].loglik - fits["null"].loglik), 1))
    simulated = sj.lr_test(fits["null"], fits["b"], "monte-carlo", replicates=39, seed=1)
    assert simulated["p"] == pytest.approx(standard["p"], abs=0.2)


def test_a_first_split_into_classes_is_tested_at_its_boundary():
    _, mask = grid_survey()
    survey = sj.simulate(
        sj.make_grid(7, 7, 30), "g0 ~ h2", D=20, g0=[0.08, 0.5], pmix=0.3, sigma=22, occasions=5, seed=1
    )
    test = sj.lr_test(sj.fit(survey, mask=mask), sj.fit(survey, "g0 ~ h2", mask=mask))
    assert test["null"] == "50:50 chi2(0):chi2(1)"
    assert test["p"] == pytest.approx(chi2.sf(test["statistic"], 1) / 2)


def test_models_that_are_not_nested_get_no_chi_squared_test(fits):
    with pytest.raises(sj.FitError, match="not nested"):
        sj.lr_test(fits["x"], grid_fit("g0 ~ t"))


def test_score_tests_approximate_the_likelihood_ratios_without_fitting(fits):
    scores = sj.score_test(fits["null"], "g0 ~ b", "D ~ x", "g0 ~ t")
    assert scores.loc["g0 ~ t", "df"] == 4
    for candidate in scores.index:
        ratio = 2 * (grid_fit(candidate).loglik - fits["null"].loglik)
        assert scores.loc[candidate, "statistic"] == pytest.approx(ratio, rel=0.2)
