"""Horvitz-Thompson density against its closed form, and against secr."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit

import secrjax as sj
from tests.surveys import grid_fit, grid_survey


def area(logit_g0, log_sigma, density=1.0):
    """The effective sampling area of five occasions of half-normal detection, in hectares."""
    survey, mask = grid_survey()
    chance = expit(logit_g0) * np.exp(-(cdist(mask.xy, survey.traps.xy) ** 2) / 2 / np.exp(2 * log_sigma))
    return mask.cell_area * np.sum(density * (1 - (1 - chance).prod(axis=1) ** 5))


@pytest.mark.parametrize("origin", [0, 1500])
def test_under_a_relative_density_it_is_the_mean_over_the_mask(origin):
    survey, mask = grid_survey()
    slope = mask.xy[:, 0] / 10
    mask = replace(mask, covariates={"height": origin + slope})
    fit = sj.fit(survey, "D ~ height", likelihood="conditional", mask=mask)
    rise, *detection = fit.coefficients["estimate"]
    esa = area(*detection, np.exp(rise * slope) / np.exp(rise * slope).mean())
    assert fit.derived()["estimate"].tolist() == pytest.approx([esa, survey.n_animals / esa], rel=1e-5)
    assert fit.to_dict()["derived_density"][0]["estimate"] == pytest.approx(survey.n_animals / esa, rel=1e-5)


def test_an_animal_of_known_class_has_that_class_s_area():
    survey, mask = grid_survey()
    sex = np.where(np.arange(survey.n_animals) % 4, survey.covariates["sex"], None)
    sex[np.flatnonzero(sex == "F")[::2]] = None
    survey = sj.Capthist([replace(survey.sessions[0], covariates={"sex": sex})])
    fit = sj.fit(survey, "sigma ~ h2", hcov="sex", likelihood="conditional", mask=mask)
    g0, sigma, more, males = fit.coefficients["estimate"]
    areas = {"F": area(g0, sigma), "M": area(g0, sigma + more)}
    areas[None] = expit(-males) * areas["F"] + expit(males) * areas["M"]
    assert fit.derived().loc["D", "estimate"] == pytest.approx(sum(1 / areas[one] for one in sex), rel=1e-6)


def test_with_a_fixed_n_the_catch_is_binomial_by_every_route():
    fit, (survey, mask) = grid_fit(likelihood="conditional", distribution="binomial"), grid_survey()
    values, n = fit.coefficients["estimate"].to_numpy(), survey.n_animals
    slope = (
        np.array([n / area(*values + step) - n / area(*values - step) for step in 1e-5 * np.eye(2)]) / 2e-5
    )
    esa = area(*values)
    se = np.sqrt(n * (1 - esa / mask.area) / esa**2 + slope @ fit.vcov.to_numpy() @ slope)
    routes = [
        fit.derived().loc["D", "se"],
        fit.predict().loc["D", "se"],
        fit.abundance().loc["expected", "se"] / mask.area,
        float(fit.density_surface()["se"].mean()),
        fit.mask_check([110], [15])["se"].item(),
    ]
    np.testing.assert_allclose(routes, se, rtol=1e-4)


@pytest.mark.slow
def test_the_ovenbirds_of_known_sex_have_the_densities_that_secr_derives(shared):
    """From secr 5.5.0."""
    files = [shared / "data/ovenbird" / name for name in ("captures.txt", "traps.txt")]
    birds = sj.read_capthist(*files, detector="multi", covariates=["Sex"], occasions=[9, 10, 10, 10, 10])
    mask = sj.make_mask(birds, 300, 20)
    fit = sj.fit(birds, "g0 ~ h2", "sigma ~ h2", hcov="Sex", likelihood="conditional", mask=mask)
    np.testing.assert_allclose(
        fit.derived().loc["D", "estimate"], [0.985, 1.096, 1.33, 0.928, 0.789], atol=6e-4
    )
