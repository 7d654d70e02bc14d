"""Replicates are made as the data were, in every family."""

from dataclasses import replace

import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.data.capthist import occasions_alive
from secrjax.data.columns import missing
from secrjax.runtime.devices import Compute
from tests.surveys import grid_survey

TRUTH = {"D": 10, "g0": 0.2, "sigma": 25}


def replicates(data, model, real, count, mask=None):
    problem = make_problem(data, model, Compute(), mask)
    values, rng = problem.parameters.constant(real), np.random.default_rng(1)
    return [problem.simulate(values, rng) for _ in range(count)]


def killed(session, fatal):
    """The session, were each capture for which `fatal(animal, occasion)` holds an animal's last."""
    rows, died = [], np.zeros(len(session.animals), bool)
    for row in session.detections:
        if not died[row[0]]:
            rows.append(row)
            died[row[0]] = fatal(*row[:2])
    return replace(session, detections=rows, died=died)


def test_captures_are_fatal_on_the_occasions_and_in_the_groups_that_they_were():
    survey, mask = grid_survey()
    male = survey.covariates["sex"] == "M"
    data = sj.Capthist([killed(survey.sessions[0], lambda animal, occasion: male[animal] and occasion == 2)])
    for one in replicates(data, sj.Model(groups="sex"), TRUTH, 3, mask):
        session = one.sessions[0]
        third = np.isin(np.arange(one.n_animals), session.detections[session.detections[:, 1] == 2, 0])
        np.testing.assert_array_equal(session.died, third & (one.covariates["sex"] == "M"))
        assert set(occasions_alive(session)[session.died]) == {3}


def test_replicates_of_a_survey_with_deaths_have_as_few_recaptures():
    survey, mask = grid_survey()
    rng = np.random.default_rng(0)
    surveys = [grid_survey(seed=seed)[0].sessions[0] for seed in (1, 2, 3)]
    data = sj.Capthist(
        [replace(killed(one, lambda *_: rng.random() < 0.4), name=n) for n, one in enumerate(surveys)]
    )
    drawn = replicates(data, sj.Model(), TRUTH, 10, mask)
    rates = [one.summary()["deaths"].sum() / one.n_detections for one in drawn]
    assert np.mean(rates) == pytest.approx(data.summary()["deaths"].sum() / data.n_detections, abs=0.03)
    each = np.mean([one.n_detections / one.n_animals for one in drawn])
    assert each == pytest.approx(data.n_detections / data.n_animals, rel=0.1)
    assert each < 0.75 * survey.n_detections / survey.n_animals


def test_a_fixed_n_is_the_same_in_every_survey_however_many_kinds_share_it():
    traps = sj.make_grid(2, 2, 10, "proximity")
    mask = sj.Mask(traps.xy, 10)
    options = {"covariates": {"mass": np.arange(8)}, "distribution": "binomial", "occasions": 5, "mask": mask}
    sizes = {
        sj.simulate(traps, "g0 ~ mass", D=500, g0=0.99, sigma=500, seed=seed, **options).n_animals
        for seed in range(4)
    }
    assert sizes == {20}


def test_a_single_catch_trap_fills_as_a_poisson_process_would_fill_it():
    traps, cell = sj.Traps([[0, 0]], "single"), sj.Mask([[0, 0]], 1)
    options = {"distribution": "binomial", "detectfn": "HHN", "covariates": {"sex": ["F", "M"]}}
    survey = sj.simulate(
        traps, D=5e4, lambda0=0.1, sigma=1e3, occasions=1000, mask=cell, groups="sex", seed=1, **options
    )
    filled = np.bincount(survey.sessions[0].detections[:, 1])
    assert filled.max() == 1
    assert filled.sum() / 1000 == pytest.approx(1 - np.exp(-0.1 * 10), abs=0.045)


def test_replicates_fill_as_many_single_catch_traps_as_the_data_did():
    traps, mask = sj.make_grid(7, 7, 30, "single"), grid_survey()[1]
    data = sj.simulate(traps, D=25, g0=0.25, sigma=25, occasions=5, seed=1)
    with pytest.warns(sj.FitWarning, match="Single-catch"):
        fit = sj.fit(data, mask=mask)
    caught = [fit.simulate(seed).n_detections for seed in range(20)]
    assert np.mean(caught) == pytest.approx(data.n_detections, rel=0.05)


@pytest.mark.parametrize("spacing", [2200, 2e6])
def test_a_survey_is_simulated_on_an_array_of_any_width(spacing):
    """Detectors too far apart to share an animal each expect D 2 pi sigma² lambda0 detections."""
    traps = sj.make_grid(10, 10, spacing, "count")
    survey = sj.simulate(traps, D=1, lambda0=2, sigma=50, detectfn="HHN", occasions=1, seed=1)
    assert survey.n_detections == pytest.approx(100 * 2 * np.pi * 50**2 / 1e4 * 2, rel=0.25)


def test_a_mask_around_scattered_detectors_has_every_cell_within_the_buffer():
    traps = sj.Traps(np.random.default_rng(0).uniform(0, 3000, (5, 2)))
    axes = [
        np.arange(low - 45, high + 50, 10) for low, high in zip(traps.xy.min(0), traps.xy.max(0), strict=True)
    ]
    cells = np.reshape(np.meshgrid(*axes), (2, -1)).T
    near = np.linalg.norm(cells[:, None] - traps.xy, axis=2).min(axis=1) <= 50
    np.testing.assert_allclose(sj.make_mask(traps, 50, 10).xy, cells[near])


def test_closed_replicates_keep_losses_unknown_classes_covariates_and_a_fixed_n():
    kinds = {"sex": ["F", "M"] * 100, "site": ["a", "a", "b", "b"] * 50}
    data = sj.simulate(family="closed", N=[100, 100], occasions=4, p=0.5, covariates=kinds, seed=1)
    second = (data.captures[:, 1] > 0) & (data.session == 0)
    data = replace(
        data,
        captures=np.where(second[:, None] & (np.arange(4) > 1), 0, data.captures),
        lost=second,
        covariates=data.covariates | {"sex": np.where(data.session == 0, data.covariates["sex"], None)},
    )
    model = sj.Model(family="closed", hcov="sex", fixed={"N": 120})
    for one in replicates(data, model, {"p": 0.999}, 2):
        np.testing.assert_array_equal(one.lost, (one.captures[:, 1] > 0) & (one.session == 0))
        np.testing.assert_array_equal(missing(one.covariates["sex"]), one.session == 1)
        assert np.bincount(one.session, one.frequency).tolist() == [120, 120]
        assert set(one.covariates["site"]) == {"a", "b"}


def test_open_replicates_lose_animals_only_in_the_group_that_did():
    kinds = {"sex": ["F", "M"]}
    data = sj.simulate(family="cjs", occasions=4, releases=40, phi=0.8, p=0.6, covariates=kinds, seed=1)
    lost = (data.covariates["sex"] == "M") & (data.captures[:, 2] > 0) & data.captures[:, :2].any(axis=1)
    data = replace(data, captures=np.where(lost[:, None] & (np.arange(4) > 2), 0, data.captures), lost=lost)
    (one,) = replicates(data, sj.Model(family="cjs", groups="sex"), {"phi": 0.8, "p": 0.6}, 1)
    recaught = (one.captures[:, 2] > 0) & one.captures[:, :2].any(axis=1)
    np.testing.assert_array_equal(one.lost, recaught & (one.covariates["sex"] == "M"))
