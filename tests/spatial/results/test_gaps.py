"""A mask that does not surround the detectors."""

import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from secrjax.spatial.results.gaps import lacking_catch
from tests.surveys import grid_survey


def doubted(survey, mask):
    with pytest.warns(sj.MaskWarning, match="does not surround the detectors") as caught:
        fit = sj.fit(survey, mask=mask)
    return fit, next(str(one.message) for one in caught if "surround" in str(one.message))


def test_the_doubt_gives_the_share_of_the_catch_that_the_missing_cells_would_yield():
    survey, whole = grid_survey()
    kept = (whole.xy > -10).all(axis=1)
    fit, message = doubted(survey, sj.Mask(whole.xy[kept], whole.spacing))
    _, g0, sigma = fit.predict()["estimate"]
    seen = 1 - (1 - g0 * np.exp(-(cdist(whole.xy, survey.traps.xy) ** 2) / 2 / sigma**2)).prod(axis=1) ** 5
    share = float(re.search(r"about (\d+)% of the catch", message)[1]) / 100
    assert share == pytest.approx(seen[~kept].sum() / seen.sum(), abs=0.025)


def test_a_mask_built_for_another_session_s_detectors_is_doubted():
    survey, mask = grid_survey()
    first = survey.sessions[0]
    moved = replace(first, name="moved", traps=sj.Traps(first.traps.xy + np.array([130, 0])))
    assert 'of session "moved", 7 of which lie outside it' in doubted(sj.Capthist([first, moved]), mask)[1]


@pytest.mark.filterwarnings("error")
def test_a_habitat_explains_the_ground_that_a_mask_lacks():
    survey, _ = grid_survey()
    mask = sj.make_mask(survey, 130, 15, habitat=shapely.box(-10, -10, 400, 400))
    assert not sj.fit(survey, mask=mask).warnings
    assert not sj.fit(survey, mask=replace(mask, buffer=None)).warnings


def test_a_mask_that_covers_half_a_searched_plot_lacks_half_its_finds():
    traps = sj.Traps([[100, 50]], "polygon", shapes=[shapely.box(0, 0, 200, 100)])
    truth = {"lambda0": 1, "sigma": 15}
    survey, mask = sj.simulate(traps, D=10, occasions=2, seed=1, **truth), sj.make_mask(traps, 80, 10)
    half = replace(mask, xy=mask.xy[mask.xy[:, 0] < 100])
    problem = make_problem(survey, sj.Model(), Compute(), half)
    share = lacking_catch(problem.design, problem.parameters.constant(truth), 0, KDTree(half.xy))
    assert share == pytest.approx(0.5, abs=0.025)
