"""Sightings and fixes beside the other kinds of detector and distance."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import secrjax as sj

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::secrjax.SecrjaxWarning")]

TRUTH = {"D": 14, "lambda0": 0.3, "sigma": 24}
SIGHTINGS = {"marking_occasions": [1, 1, 0, 0, 0], "pID": 0.7}


def assert_recovered(fit, truth):
    table = fit.predict().loc[list(truth)]
    assert fit.converged
    assert (abs(table["estimate"] - list(truth.values())) < 3 * table["se"]).all(), table


def test_sightings_by_a_matrix_of_stretched_distances_have_a_stretched_sigma():
    traps = sj.make_grid(5, 5, 30, "count")
    mask = sj.make_mask(traps, buffer=100, spacing=18)
    data = sj.simulate(traps, mask=mask, detectfn="HHN", seed=1, **TRUTH, **SIGHTINGS)
    plain = sj.fit(data, mask=mask, detectfn="HHN")
    stretched = sj.fit(data, mask=mask, detectfn="HHN", distance=2 * cdist(mask.xy, traps.xy))
    assert stretched.loglik == pytest.approx(plain.loglik, abs=1e-6)
    ratio = stretched.predict()["estimate"] / plain.predict()["estimate"]
    assert ratio.to_dict() == pytest.approx({"D": 1, "lambda0": 1, "sigma": 2, "pID": 1}, rel=1e-4)


def test_sightings_recover_a_resistance():
    traps = sj.make_grid(6, 6, 30, "count")
    mask = sj.make_mask(traps, buffer=120, spacing=15)
    mask = sj.add_covariates(mask, {"slope": np.sin(mask.xy @ [0.05, 0.02])})
    model = sj.Model("noneuc ~ slope", distance="least-cost", detectfn="HHN")
    data = sj.simulate(traps, model, mask=mask, coefficients={"noneuc": 0.6}, seed=1, **TRUTH, **SIGHTINGS)
    fit = sj.fit(data, model, mask=mask)
    assert_recovered(fit, {"lambda0": 0.3, "sigma": 24, "pID": 0.7})
    slope = fit.coefficients.loc["noneuc"].iloc[-1]
    assert abs(slope["estimate"] - 0.6) < 3 * slope["se"] < 0.6


def test_fixes_sharpen_the_sigma_of_a_search():
    plot = sj.Traps([shapely.box(0, 0, 200, 150)], "polygon")
    mask = sj.make_mask(plot, buffer=100, spacing=10)
    data = sj.simulate(plot, mask=mask, occasions=3, collars=15, fixes=10, seed=1, **TRUTH)
    joint = sj.fit(data, mask=mask)
    alone = sj.fit(sj.Capthist((replace(data.sessions[0], telemetry=None),)), mask=mask)
    assert_recovered(joint, TRUTH)
    assert joint.predict().loc["sigma", "se"] < 0.6 * alone.predict().loc["sigma", "se"]
