"""How sure a smooth is."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import secrjax as sj
from secrjax.design.matrix import Penalty
from secrjax.estimation.smoothing import smoothing_error

pytestmark = pytest.mark.filterwarnings("ignore::secrjax.SecrjaxWarning")
TRAPS = sj.make_grid(8, 8, 30, "proximity")


def hill(width, base, height, seed):
    """A fit to about 95 simulated animals whose log density is a Gaussian hill, and that log density."""
    mask = sj.make_mask(TRAPS, 60, 20)
    shape = np.exp(-((mask.xy - [85, 120]) ** 2).sum(1) / 2 / width**2)
    mask, truth = replace(mask, covariates={"hill": shape}), {"g0": 0.2, "sigma": 20, "occasions": 5}
    survey = sj.simulate(TRAPS, "D ~ hill", mask=mask, coefficients={"D": [base, height]}, seed=seed, **truth)
    return sj.fit(survey, "D ~ s(x, y)", mask=mask), base + height * shape


def by_cell(fit):
    x, y = (("cell", one) for one in fit.mask.xy.T)
    places = xr.Dataset({"across": x, "up": y})
    return fit.density_surface().sel(x=places["across"], y=places["up"], method="nearest").to_dataframe()


def test_the_error_from_the_smoothness_is_the_delta_method_in_its_marginal_likelihood():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 12))
    observed, blocks = design @ rng.normal(size=12) + rng.normal(size=30), np.eye(2).repeat(6, axis=1)

    def covariance(logs):
        return np.linalg.inv(design.T @ design + np.diag(np.exp(logs) @ blocks))

    def mode(logs):
        return covariance(logs) @ design.T @ observed

    def marginal(logs):
        variance = np.eye(30) + design / (np.exp(logs) @ blocks) @ design.T
        return -(observed @ np.linalg.solve(variance, observed) + np.linalg.slogdet(variance)[1]) / 2

    def slope(function):
        return lambda at: (
            np.array([function(at + step) - function(at - step) for step in np.eye(2) / 1e3]) * 500
        )

    at = np.array([0.2, -0.3])
    expected = slope(mode)(at).T @ np.linalg.solve(-slope(slope(marginal))(at), slope(mode)(at))
    penalties = [Penalty("", np.diag(block), 6, slice(None)) for block in blocks]
    root = smoothing_error(penalties, np.exp(at), mode(at), covariance(at))
    np.testing.assert_allclose(root @ root.T, expected, rtol=1e-4)


@pytest.mark.slow
def test_a_surfaces_errors_include_it_and_are_saved(tmp_path):
    fit, truth = hill(35, 2.3, 2.0, 0)
    fit.save(tmp_path / "smooth.fit")
    surface, peak = by_cell(fit), truth.argmax()
    row = fit._problem.parameters.widened("D", fit._problem.parameters["D"].matrix)[peak]
    given = np.linalg.norm(row @ fit._estimate.root) * surface["estimate"].iloc[peak]
    assert 1.03 * given < surface["se"].iloc[peak] < 2 * given
    np.testing.assert_allclose(by_cell(sj.load(tmp_path / "smooth.fit"))["se"], surface["se"])


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "at_peak"), [((35, 2.3, 2.0), 0.3), ((70, 2.0, 1.5), 0.7)])
def test_intervals_cover_the_surface_on_average_but_fall_short_at_its_peak(shape, at_peak):
    covered = []
    for seed in range(100):
        fit, truth = hill(*shape, seed)
        parameters, estimate = fit._problem.parameters, fit._estimate
        rows, surface = parameters.widened("D", parameters["D"].matrix), by_cell(fit)
        given = np.abs(rows @ estimate.values - truth) < 1.96 * np.linalg.norm(rows @ estimate.root, axis=1)
        covered.append([given, (surface["lower"] < np.exp(truth)) & (np.exp(truth) < surface["upper"])])
    given, reported = np.mean(covered, axis=0)
    peak = truth.argmax()
    for name, one in {"reported": reported, "given the smoothness": given}.items():
        print(f"{name}: cells {one.mean():.3f}, peak {one[peak]:.2f}")
    assert 0.92 < reported.mean() < 0.98
    assert reported[peak] > max(given[peak], at_peak)
