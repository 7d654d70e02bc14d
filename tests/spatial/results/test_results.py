"""What a spatial fit gives, against closed forms, direct sums and secr."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import secrjax as sj
from tests.surveys import grid_fit, grid_survey

REFERENCE = Path(__file__).parents[2] / "fixtures" / "secr"


def real(fit):
    return fit.predict()["estimate"]


def hazards(fit, xy):
    g0, sigma = real(fit)[["g0", "sigma"]]
    return -np.log1p(-g0 * np.exp(-(cdist(xy, fit.data.sessions[0].traps.xy) ** 2) / (2 * sigma**2)))


@pytest.fixture(scope="module")
def hare(shared):
    folder = shared / "data" / "hare"
    survey = sj.read_capthist(folder / "captures.txt", folder / "traps.txt", detector="multi")
    return sj.fit(survey, mask=sj.make_mask(survey, buffer=300, spacing=20))


def test_hare_estimates_are_those_of_secr(hare):
    table = hare.predict()
    np.testing.assert_allclose(table["estimate"], [1.46591, 0.061604, 68.3321], rtol=2e-5)
    np.testing.assert_allclose(table["se"], [0.19133, 0.009297, 4.4619], rtol=0.01)
    np.testing.assert_allclose(table.loc["D", ["lower", "upper"]], [1.13626, 1.89119], rtol=1e-4)
    assert (hare.aic, hare.aicc) == pytest.approx((1221.982, 1222.357), abs=1e-3)


def test_hare_abundance_and_activity_centre_are_those_of_secr(hare):
    table = hare.abundance()
    np.testing.assert_allclose(table["estimate"], [180.659, 180.659], rtol=2e-5)
    np.testing.assert_allclose(table["se"], [23.579, 19.373], rtol=0.01)
    centre = hare.activity_centres().loc[("wickershamunburne", "1")]
    assert (centre["x"], centre["y"]) == pytest.approx((118.158, 6.733), abs=2e-3)


def test_hare_profile_and_deviance_are_those_of_secr(hare):
    np.testing.assert_allclose(
        hare.profile("D").loc["D", ["lower", "upper"]].astype(float), [1.12686, 1.87761], rtol=2e-4
    )
    test = hare.goodness_of_fit(4, seed=1)
    assert (test.deviance, test.df) == pytest.approx((1079.982, 65), abs=1e-3)


@pytest.mark.parametrize(
    "expected", json.loads((REFERENCE / "results.json").read_text())["models"], ids=lambda one: one["name"]
)
def test_a_simulated_survey_gives_the_results_of_secr(expected):
    from secrjax.cli.analysis import Analysis

    analysis = Analysis(REFERENCE / "analysis.toml")
    survey, models = analysis.read_data(), analysis.models()
    fit = sj.fit(survey, models[expected["name"]], mask=analysis.read_mask(survey, models))
    estimate, se = (np.array([one[key] for one in expected["coefficients"]]) for key in ("estimate", "se"))
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert np.abs((fit.coefficients["estimate"] - estimate) / se).max() < 0.01
    np.testing.assert_allclose(fit.coefficients["se"], se, rtol=0.01)
    for ours, theirs in zip(
        fit.to_dict().get("derived_density", []), expected.get("derived_density", []), strict=True
    ):
        assert (ours["estimate"], ours["se"]) == pytest.approx((theirs["estimate"], theirs["se"]), rel=0.005)


def test_horvitz_thompson_equals_the_full_likelihood():
    """Sandland and Cormack (1984): the two likelihoods give the same estimates and variances."""
    full, conditional = grid_fit(), grid_fit(likelihood="conditional")
    np.testing.assert_allclose(conditional.predict(), full.predict(), rtol=1e-4)
    np.testing.assert_allclose(conditional.abundance(), full.abundance(), rtol=1e-4)
    np.testing.assert_allclose(conditional.derived(), full.derived(), rtol=1e-4)
    assert full.derived().loc["esa", "estimate"] == pytest.approx(
        full.data.n_animals / real(full)["D"], rel=1e-4
    )


def test_relative_density_gives_the_surface_of_the_full_likelihood():
    full, relative = grid_fit("D ~ x"), grid_fit("D ~ x", likelihood="conditional")
    for name in ("estimate", "se"):
        np.testing.assert_allclose(relative.density_surface()[name], full.density_surface()[name], rtol=1e-3)


def test_the_density_surface_is_the_prediction_at_each_cell():
    fit = grid_fit("D ~ x")
    x, y = fit.mask.xy[100]
    cell, row = fit.density_surface().sel(x=x, y=y), fit.predict({"x": x, "y": y}).loc["D"]
    design = np.array([1, (x - fit.mask.xy[:, 0].mean()) / fit.mask.xy[:, 0].std(ddof=1)])
    density = np.exp(design @ fit.coefficients["estimate"][:2])
    se = density * np.sqrt(design @ fit.vcov.to_numpy()[:2, :2] @ design)
    assert (float(cell["estimate"]), float(cell["se"])) == pytest.approx((density, se))
    assert (row["estimate"], row["se"]) == pytest.approx((density, se))
    assert int(fit.density_surface()["estimate"].count()) == len(fit.mask)


def test_the_detection_surface_and_its_error_follow_from_the_formula():
    fit = grid_fit()
    x, y = fit.mask.xy[60]
    distance = cdist([[x, y]], fit.data.sessions[0].traps.xy)[0]

    def chance(c):
        return 1 - np.prod(1 - np.exp(-(distance**2) / (2 * np.exp(2 * c[2]))) / (1 + np.exp(-c[1]))) ** 5

    best = fit.coefficients["estimate"].to_numpy()
    slope = np.array([chance(best + 1e-20j * step).imag / 1e-20 for step in np.eye(3)])
    cell = fit.detection_surface().sel(x=x, y=y)
    assert float(cell["estimate"]) == pytest.approx(chance(best))
    assert float(cell["se"]) == pytest.approx(np.sqrt(slope @ fit.vcov @ slope))


def test_an_activity_centre_follows_bayes_rule():
    fit = grid_fit()
    session = fit.data.sessions[0]
    hazard = hazards(fit, fit.mask.xy)
    total, traps = hazard.sum(axis=1), session.detections[session.detections[:, 0] == 3, 2]
    chances = np.exp(-(5 - len(traps)) * total) * np.prod(
        hazard[:, traps].T * -np.expm1(-total) / total, axis=0
    )
    chances /= chances.sum()
    centre = fit.activity_centres().iloc[3]
    np.testing.assert_allclose(centre[["x", "y"]], chances @ fit.mask.xy)
    np.testing.assert_allclose(centre[["mode_x", "mode_y"]], fit.mask.xy[chances.argmax()])
    surface = fit.activity_centre_surface(session.animals[3])
    assert (float(surface.max()), float(surface.sum())) == pytest.approx((chances.max(), 1))


def test_abundance_in_a_polygon_counts_its_exact_area_and_adds_up():
    fit = grid_fit()
    plot = shapely.Polygon([(3, 7), (151, 22), (40, 133)])
    assert fit.abundance(plot).loc["expected", "estimate"] == pytest.approx(real(fit)["D"] * plot.area / 1e4)
    west = fit.mask.xy[:, 0] < 90
    halves = [fit.abundance(sj.Mask(fit.mask.xy[side], 15))["estimate"] for side in (west, ~west)]
    np.testing.assert_allclose(sum(halves), fit.abundance()["estimate"])
    with pytest.raises(sj.DataError, match="one coordinate system"):
        fit.abundance(shapely.box(1e6, 1e6, 2e6, 2e6))


def test_the_detection_function_at_zero_is_g0():
    fit = grid_fit("g0 ~ b")
    curve = fit.detection_function([0, 30])
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(curve.query("distance == 0")[columns], fit.predict().loc["g0", columns])


def test_mask_check_shows_the_bias_of_a_narrow_buffer():
    fit = grid_fit()
    narrow, same = fit.mask_check(buffers=[30, 110])["estimate"]
    assert same == pytest.approx(real(fit)["D"], rel=1e-4)
    assert narrow > 1.05 * same


def test_a_mask_that_is_too_narrow_or_too_coarse_is_warned_of():
    survey, _ = grid_survey()
    assert not sj.fit(survey).warnings
    with pytest.warns(sj.MaskWarning, match="too narrow"):
        sj.fit(survey, mask=sj.make_mask(survey, 40, 10))
    with pytest.warns(sj.MaskWarning, match="misstate their area"):
        sj.fit(survey, mask=sj.Mask(grid_survey()[1].xy, 10))
    with pytest.warns(sj.MaskWarning, match="too coarse"):
        sj.fit(survey, mask=sj.make_mask(survey, 150, 40))


@pytest.mark.parametrize("formula", ["D ~ 1", "D ~ g"])
def test_with_groups_density_is_given_for_each_and_for_all(formula):
    grouped, pooled = grid_fit(formula, groups="sex").predict(), grid_fit().predict()
    assert list(grouped.loc["D", "g"]) == ["F", "M"]
    assert grouped.loc["D", "estimate"].sum() == pytest.approx(grouped.loc["D_total", "estimate"])
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(
        *(one[columns].astype(float) for one in (grouped.loc["D_total"], pooled.loc["D"])), 1e-3
    )


def test_a_study_sets_total_density_against_its_truth_whatever_has_groups():
    survey, mask = grid_survey()
    scenario = {"traps": survey.traps, "D": 5, "g0": 0.2, "sigma": 25, "occasions": 5}
    scenario |= {"groups": "sex", "covariates": {"sex": ["F", "M"]}}
    table = sj.study(scenario, {"all": sj.Model(), "by": sj.Model(groups="sex")}, 2, seed=1, mask=mask)
    both = table.loc[[("all", "D"), ("by", "D_total")]]
    np.testing.assert_allclose(both["truth"], 10)
    assert both["mean"].iloc[0] == pytest.approx(both["mean"].iloc[1], rel=1e-3)
