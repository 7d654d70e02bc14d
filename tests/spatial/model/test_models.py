"""Models recover the truth of their own simulations, and say so when they cannot be fitted."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import secrjax as sj
from tests.surveys import grid_fit, grid_survey, random_survey

TRAPS = sj.make_grid(7, 7, 30)


def assert_recovered(fit, truth):
    table = fit.predict()
    assert fit.converged
    for name, values in truth.items():
        rows = table.loc[[name]]
        assert (np.abs(rows["estimate"] - values) < 3.5 * rows["se"]).all(), rows


@pytest.mark.parametrize(
    ("formulas", "options", "truth"),
    [
        (["g0 ~ bk", "sigma ~ B"], {}, {"g0": [0.1, 0.4], "sigma": [25, 20]}),
        (["g0 ~ t"], {}, {"g0": [0.1, 0.3, 0.2, 0.1, 0.25], "sigma": 25}),
        (["sigma ~ h2"], {}, {"g0": 0.25, "sigma": [14, 30], "pmix": [0.6, 0.4]}),
        (["sigma ~ h2"], {"hcov": "sex"}, {"g0": 0.2, "sigma": [28, 18], "pmix": [0.3, 0.7]}),
        (["D ~ g", "g0 ~ g"], {"groups": "sex"}, {"D": [20, 35], "g0": [0.3, 0.15], "sigma": 25}),
    ],
)
def test_a_model_recovers_the_truth_of_its_simulation(formulas, options, truth):
    truth = {"D": 60} | truth
    sex = {"sex": ["F", "M", "F", "M", None] if "hcov" in options else ["F", "M"]}
    survey = sj.simulate(TRAPS, *formulas, occasions=5, covariates=sex, seed=2, **options, **truth)
    assert_recovered(sj.fit(survey, *formulas, mask=sj.make_mask(survey, 130, 11), **options), truth)


@pytest.mark.parametrize(("detector", "size"), [("proximity", None), ("count", None), ("count", 4)])
def test_each_detector_type_recovers_the_truth_under_uneven_effort(detector, size):
    traps = sj.Traps(TRAPS.xy, detector, usage=np.random.default_rng(0).choice([0, 0.5, 2], (49, 4)))
    truth = {"D": 30, "lambda0": 0.2, "sigma": 22}
    survey = sj.simulate(traps, detectfn="HHN", binomial_size=size, seed=3, **truth)
    assert_recovered(sj.fit(survey, detectfn="HHN", binomial_size=size, mask=grid_survey()[1]), truth)


def test_a_normal_random_effect_is_recovered_with_a_positive_sd():
    survey = sj.simulate(
        TRAPS, "g0 ~ hnormal", D=60, coefficients={"g0": [-1.5, 1.0]}, sigma=22, occasions=8, seed=4
    )
    fit = sj.fit(survey, "g0 ~ hnormal", mask=grid_survey()[1], quadrature=9)
    sd = fit.coefficients.loc[("g0", "hnormal")]
    assert fit.converged
    assert sd["lower"] > 0
    assert abs(sd["estimate"] - 1) < 3 * sd["se"]


def test_a_trend_gives_its_growth_rate():
    survey = sj.simulate(
        TRAPS, "D ~ Session", sessions=4, D=20 * 0.8 ** np.arange(4), g0=0.2, sigma=25, occasions=5, seed=5
    )
    fit = sj.fit(survey, "D ~ Session", mask=grid_survey()[1])
    assert_recovered(fit, {"growth": 0.8})
    assert fit.predict().loc["growth", "estimate"] == pytest.approx(
        np.exp(fit.coefficients["estimate"].iloc[1])
    )
    assert fit.density_surface().sizes["session"] == 4


def test_mixture_classes_come_in_one_order_whatever_the_start():
    survey = sj.simulate(
        TRAPS, "sigma ~ h2", D=60, g0=0.25, sigma=[14, 30], pmix=[0.6, 0.4], occasions=5, seed=2
    )
    mask = sj.make_mask(survey, 130, 11)
    fit = sj.fit(survey, "sigma ~ h2", mask=mask)
    flipped = sj.fit(survey, "sigma ~ h2", mask=mask, start=[4, -1, 3.4, -0.8, 0.4])
    np.testing.assert_allclose(flipped.coefficients, fit.coefficients, atol=1e-3)
    chances, moves = fit.class_probabilities(), survey.sessions[0].detections[:, 0]
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert (
        chances["2"].iloc[np.bincount(moves) == 5].mean() > chances["2"].iloc[np.bincount(moves) == 1].mean()
    )


def test_a_smooth_recovers_a_known_surface_with_intervals_that_cover():
    traps = sj.make_grid(14, 14, 45, "proximity")
    mask = sj.make_mask(traps, 90, 18)
    x, y = mask.xy.T
    wave = np.sin(x / 110) * np.cos(y / 130)
    known = replace(mask, covariates={"wave": wave})
    survey = sj.simulate(
        traps, "D ~ wave", coefficients={"D": [2.7, 1]}, g0=0.3, sigma=22, occasions=5, mask=known, seed=6
    )
    fit = sj.fit(survey, "D ~ s(x, y, k=40)", mask=mask)
    table, truth = fit.predict({"x": x, "y": y}).loc["D"], np.exp(2.7 + wave)
    inner = (mask.xy > 0).all(axis=1) & (mask.xy < 585).all(axis=1)
    assert fit.converged
    assert 8 < fit.n_parameters < 35
    assert np.corrcoef(np.log(table["estimate"][inner]), wave[inner])[0, 1] > 0.9
    assert ((table["lower"] < truth) & (truth < table["upper"]))[inner].mean() > 0.9


def test_a_smooth_of_a_flat_surface_shrinks_to_its_plane():
    assert grid_fit("D ~ s(x, y)").n_parameters < 7


@pytest.mark.parametrize("start", [{"sigma": 2000, "g0": 0.9}, {"sigma": 2, "g0": 0.001}])
def test_absurd_starting_values_still_reach_the_maximum(start):
    survey, mask = grid_survey()
    assert sj.fit(survey, mask=mask, start=start).loglik == pytest.approx(grid_fit().loglik, abs=1e-7)


def test_a_users_own_half_normal_equals_the_built_in_one():
    def bell(distance, g0, sigma):
        return g0 * jnp.exp(-(distance**2) / (2 * sigma**2))

    np.testing.assert_allclose(grid_fit(detectfn=bell).coefficients, grid_fit().coefficients, atol=1e-4)


def test_coordinates_and_covariates_in_the_millions_change_nothing():
    survey, mask = grid_survey()
    (session,) = survey.sessions

    def fitted(shift):
        traps = sj.Traps(session.traps.xy + shift, covariates={"east": session.traps.xy[:, 0] + shift})
        cells = sj.Mask(mask.xy + shift, 15, covariates={"north": mask.xy[:, 1] + shift})
        return sj.fit(sj.Capthist([replace(session, traps=traps)]), "D ~ north", "g0 ~ east", mask=cells)

    near, far = fitted(0), fitted(6e6)
    assert far.converged
    assert far.loglik == pytest.approx(near.loglik, abs=1e-7)
    np.testing.assert_allclose(far.predict()["se"], near.predict()["se"], rtol=1e-4)


def test_a_level_that_one_session_lacks_is_fitted():
    layouts = {
        "a": sj.Traps(TRAPS.xy, covariates={"bait": np.resize(["fish", "nuts"], 49)}),
        "b": sj.Traps(TRAPS.xy, covariates={"bait": ["nuts"] * 49}, usage=np.tri(49, 5, -1)),
    }
    truth = {"D": 30, "g0": [0.3, 0.1], "sigma": 25}
    survey = sj.simulate(layouts, "g0 ~ bait", occasions=5, seed=7, **truth)
    assert_recovered(sj.fit(survey, "g0 ~ bait", mask=grid_survey()[1]), truth)


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([[0, 0, 3, 1], [1, 1, 9, 1]], "No animal was detected twice"),
        ([[0, 0, 3, 1], [0, 1, 3, 1], [1, 1, 9, 1]], "second detector"),
    ],
)
def test_without_moves_sigma_is_said_to_be_inestimable(rows, reason):
    survey = sj.Capthist([sj.Session("1", TRAPS, 3, ["a", "b"], rows)])
    with pytest.warns(sj.FitWarning, match=reason):
        fit = sj.fit(survey)
    assert not fit.converged
    assert fit.predict()["se"].isna().all()


def test_a_session_with_no_catch_puts_its_density_on_the_boundary():
    survey, mask = grid_survey()
    (session,) = survey.sessions
    empty = replace(session, name="2", animals=(), detections=[], died=None, covariates={})
    with pytest.warns(sj.FitWarning, match=r"boundary.*session\[T.2\]"):
        fit = sj.fit(sj.Capthist([session, empty]), "D ~ session", mask=mask)
    assert (fit.converged, fit.at_boundary) == (True, ["D"])
    assert fit.coefficients["se"].isna().tolist() == [False, True, False, False]
    np.testing.assert_allclose(fit.coefficients["se"].dropna(), grid_fit().coefficients["se"], rtol=1e-3)


def test_parameters_that_only_appear_as_a_product_are_not_identified():
    def redundant(distance, lambda0, sigma, stretch):
        return lambda0 * jnp.exp(-distance / (sigma * stretch))

    survey, mask = grid_survey()
    with pytest.warns(sj.FitWarning, match="not identified.*sigma.*stretch"):
        fit = sj.fit(survey, detectfn=redundant, mask=mask)
    assert fit.coefficients["se"].isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (["g0 ~ biat"], {}, 'Did you mean "bait"'),
        (["g0 ~ weight"], {}, "only through groups or hcov"),
        (["D ~ session + Session"], {}, r"Session is a combination of session\[T.1\]"),
        (["D ~ bait"], {}, "predictor of the detector"),
        (["lambda0 ~ b"], {}, "not a parameter of this model"),
        (["g0 ~ g"], {}, "needs groups"),
        (["g0 ~ known"], {"likelihood": "conditional"}, "missing for animal 1"),
        (["D ~ session"], {"likelihood": "conditional"}, "only how density varies between cells"),
        (["g0 ~ h2", "sigma ~ h3"], {}, "one set of latent classes"),
        ([], {"detectfn": "hn"}, 'Did you mean "HN"'),
        ([], {"binomial_size": 1}, "more than the binomial_size"),
        ([], {"fixed": {"g0": 1.5}}, "outside its range"),
        ([], {"removal": True}, "does not apply"),
        ([], {"device": "gpu"}, "no such device"),
    ],
)
def test_a_model_that_does_not_suit_the_data_is_refused_with_its_reason(formulas, options, message):
    survey, mask = random_survey("count", 1)
    with pytest.raises(sj.SecrjaxError, match=message):
        sj.fit(survey, *formulas, mask=mask, **options)


def test_simulated_sessions_keep_the_order_in_which_they_were_given():
    design = {"sessions": ["spring", "autumn"], "occasions": [5, 3]}
    survey = sj.simulate(sj.make_grid(3, 3, 30), D=5, g0=0.2, sigma=20, seed=1, **design)
    assert survey.summary()["occasions"].to_dict() == {"spring": 5, "autumn": 3}
