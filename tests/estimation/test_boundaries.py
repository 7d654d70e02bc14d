"""Where a search ends: on a boundary, on a ridge, or at infinity."""

from dataclasses import replace

import numpy as np
import pytest

import secrjax as sj
from secrjax.estimation import search
from secrjax.results import archive
from tests.surveys import grid_survey

pytestmark = pytest.mark.filterwarnings("ignore::secrjax.FitWarning")


def histories(words, frequency=None, **rest):
    return sj.Histories([list(map(int, word)) for word in words.split()], frequency=frequency, **rest)


@pytest.fixture(scope="module")
def geese():
    """Simulated ringing in which hardly any old bird is reported; BFGS alone runs r out to 0."""
    reported = [0.25, 0.002] + [1e-4] * 5
    truth = {"S": 0.8, "p": 0.003, "F": 0.99, "r": reported}
    return sj.simulate("r ~ age", family="live-dead", occasions=7, releases=1000, seed=1, **truth)


def test_a_fit_goes_on_from_a_boundary_where_the_likelihood_rises(geese, monkeypatch, tmp_path):
    fit = sj.fit(geese, "r ~ age", family="live-dead")
    with monkeypatch.context() as patch:
        patch.setattr(search, "_off_boundaries", lambda problem, found, afresh: found)
        trapped = sj.fit(geese, "r ~ age", family="live-dead")
    assert fit.converged
    assert fit.loglik > trapped.loglik + 10
    assert fit.loglik > sj.fit(geese, "r ~ age", family="live-dead", starts=4).loglik - 1e-3
    # A file from before boundaries were tested does not name them.
    trapped.save(tmp_path / "old.fit")
    content = archive.read(tmp_path / "old.fit")
    archive.write(tmp_path / "old.fit", {key: content[key] for key in content.keys() - {"at_boundary"}})
    old = sj.load(tmp_path / "old.fit")
    assert (old.converged, old.loglik, "r" in old.at_boundary) == (False, trapped.loglik, True)
    assert "fit it again" in old.warnings[-1]


@pytest.mark.parametrize("afresh", [False, True])
@pytest.mark.parametrize(("family", "name"), [("closed", "N"), ("cjs", "phi"), ("spatial", "g0")])
def test_a_search_that_starts_far_out_comes_back(family, name, afresh):
    data, mask = grid_survey()
    options = {"mask": mask} if family == "spatial" else {"family": family}
    if family == "cjs":
        data = sj.simulate(family="cjs", occasions=4, releases=300, phi=0.7, p=0.5, seed=1)
    fit = sj.fit(data, **options)
    assert (fit.converged, fit.at_boundary) == (True, [])
    problem = fit._problem
    stuck = problem.parameters.given(fit._estimate.values, {name: [-45.0 if name == "N" else 45.0]})
    found = search._search(problem, [stuck])
    assert found.estimate.stationary
    assert found.estimate.loglik < fit.loglik - 1
    assert search._off_boundaries(problem, found, afresh).estimate.loglik == pytest.approx(
        fit.loglik, abs=1e-6
    )


def test_a_rise_that_cannot_be_followed_is_not_converged(geese, monkeypatch):
    monkeypatch.setattr(search, "MOST_RESTARTS", 0)
    fit = sj.fit(geese, "r ~ age", family="live-dead")
    assert not fit.converged
    assert "stopped short" in fit.warnings[0]


def test_a_fit_without_a_boundary_is_one_search(monkeypatch):
    calls, one = [], search._search
    monkeypatch.setattr(search, "_search", lambda *given: calls.append(1) or one(*given))
    monkeypatch.setattr(search, "rise", None)
    data = sj.simulate(family="cjs", occasions=4, releases=300, phi=0.7, p=0.5, seed=1)
    ridge = sj.fit(data, "phi ~ t", "p ~ t", family="cjs")
    assert (len(calls), ridge.converged, ridge.at_boundary) == (1, True, [])
    assert "converged, with some coefficients NOT IDENTIFIED" in repr(ridge)


def test_a_boundary_is_named_in_the_summary_the_json_and_a_saved_fit(tmp_path):
    fit = sj.fit(histories("1000 1100 1110 1111", [40, 24, 14, 22]), family="cjs")
    fit.save(tmp_path / "one.fit")
    assert (
        fit.at_boundary == fit.to_dict()["at_boundary"] == sj.load(tmp_path / "one.fit").at_boundary == ["p"]
    )
    assert "converged, with p at a boundary" in repr(fit)


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_a_number_that_runs_to_infinity_is_no_maximum(likelihood):
    closed = sj.fit(
        sj.Histories(np.eye(5, dtype=int), frequency=[4, 5, 3, 6, 4]), family="closed", likelihood=likelihood
    )
    # No animal is caught twice in the first primary period, and none can be missed before it.
    words = "1000 0100 1010 0101 1011 0011 0010 0001"
    data = histories(words, [9, 8, 5, 4, 3, 6, 7, 5], intervals=[0, 1, 0])
    robust = sj.fit(data, "p ~ session", family="robust", likelihood=likelihood, emigration="none")
    for fit in (closed, robust):
        assert not fit.converged
        assert {"N", "f0"} & set(fit.at_boundary)
        assert any("runs to infinity" in warning for warning in fit.warnings)


def test_an_empty_sessions_sigma_is_no_reason_to_doubt_the_mask():
    survey, mask = grid_survey()
    empty = replace(survey.sessions[0], name="2", animals=(), detections=[], died=None, covariates={})
    fit = sj.fit(sj.Capthist([survey.sessions[0], empty]), "sigma ~ session", mask=mask)
    assert fit.predict().loc["sigma", "estimate"].min() < mask.spacing
    assert not any("coarse" in warning for warning in fit.warnings)


def test_a_fully_time_dependent_pradel_model_is_reported_where_recruitment_is_possible():
    data = sj.simulate(family="pradel", occasions=5, N=1500, phi=0.8, p=0.4, gamma=0.85, seed=1)
    fit = sj.fit(data, "phi ~ t", "p ~ t", "lambda ~ t", family="pradel")
    same = sj.fit(data, "phi ~ t", "p ~ t", "gamma ~ t", family="pradel")
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(same.loglik, abs=1e-4), same.n_parameters)
    assert not any("negative" in warning for warning in fit.warnings)
    assert fit.derived().loc["f", "estimate"].min() >= 0
    assert fit.simulate(1).n_animals == data.n_animals
