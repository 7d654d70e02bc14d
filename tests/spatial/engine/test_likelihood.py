"""The fast likelihood against the paper's formulas, transcribed literally."""

import itertools
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from secrjax.spatial.engine.core import TiledCore
from secrjax.spatial.model import numerics
from secrjax.spatial.plain.likelihood import PlainCore
from tests import literal
from tests.spatial.examples import MODELS
from tests.surveys import grid_fit, grid_survey, random_survey


@pytest.fixture(params=[False, True], ids=["tiled", "plain"])
def plain(request, monkeypatch):
    """Which engine `sj.likelihood` takes."""
    monkeypatch.setattr("secrjax.spatial.problem.WORTH_TILING", np.inf if request.param else 0)
    return request.param


def derivatives(survey, model, mask, coefficients, **compute):
    """The value, gradient and Hessian by the passes that a fit uses, for the formulas' coefficients."""
    problem = make_problem(survey, model, Compute(**compute), mask)
    to_working = problem.parameters.working(np.eye(len(coefficients)))
    values = to_working @ coefficients
    objective = problem.objective(values)
    value, gradient = objective.value_and_gradient(values)
    return value, gradient @ to_working, to_working.T @ objective.hessian(values) @ to_working


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS)))
def test_value_gradient_and_hessian_equal_the_literal_formulas(seed, name):
    detector, model, coefficients, spec = MODELS[name]
    survey, mask = random_survey(detector, seed)
    coefficients = np.array(coefficients, float)
    value, gradient, hessian = derivatives(survey, model, mask, coefficients)
    oracle = partial(literal.log_likelihood, spec, capthist=survey, mask=mask)
    assert value == pytest.approx(oracle(coefficients), abs=1e-9)
    np.testing.assert_allclose(gradient, literal.gradient(oracle, coefficients), atol=1e-8)
    np.testing.assert_allclose(hessian, literal.hessian(oracle, coefficients), atol=1e-6)
    assert sj.likelihood(survey, model, mask=mask, near=coefficients)(coefficients) == pytest.approx(
        value, abs=1e-9
    )


@pytest.mark.parametrize(("detector", "size"), [("multi", None), ("proximity", None), ("count", 2)])
def test_the_probabilities_of_all_histories_sum_to_one(detector, size, plain):
    occasions, detectors = (3, 2) if size is None else (2, 2)
    every = np.array(list(itertools.product(range((size or 1) + 1), repeat=occasions * detectors)))
    counts = every.reshape(-1, occasions, detectors)[1:]
    counts = counts[(counts.sum(axis=2) <= 1).all(axis=1)] if detector == "multi" else counts
    traps = sj.Traps([[0, 0], [40, 10]], detector, usage=np.array([[1, 2, 0.5], [0.3, 1, 1]])[:, :occasions])
    detections = np.column_stack([*np.nonzero(counts), counts[counts > 0]])
    survey = sj.Capthist([sj.Session("all", traps, occasions, range(len(counts)), detections)])
    mask = sj.make_mask(survey, 80, 20)
    likelihood = sj.likelihood(survey, "g0 ~ bk + T", "sigma ~ b + h2", mask=mask, binomial_size=size)
    assert isinstance(likelihood._core, PlainCore if plain else TiledCore)
    terms = likelihood.by_animal([1, -1, 0.6, 0.2, 3.2, -0.2, 0.5, 0.3])
    assert np.exp(terms).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("detectfn", ["HN", "EX", "HR"])
@pytest.mark.parametrize("intercept", [-1.0, 45.0])
def test_derivatives_are_finite_on_a_detector_far_from_it_and_with_g0_at_one(detectfn, intercept):
    survey, mask = random_survey("multi", 0)
    cells = np.vstack([mask.xy, survey.sessions[0].traps.xy, [[1e7, 1e7]]])
    coefficients = np.array([2, intercept, 3, 2][: 4 if detectfn == "HR" else 3], float)
    for part in derivatives(survey, sj.Model(detectfn=detectfn), sj.Mask(cells, 30), coefficients):
        assert np.isfinite(part).all()


def test_a_history_too_unlikely_for_any_float_keeps_its_log_probability(plain):
    traps = sj.Traps([[0, 0], [5000, 0]], "count")
    survey = sj.Capthist([sj.Session("1", traps, 1, ["a"], [[0, 0, 0, 1], [0, 0, 1, 1]])])
    mask = sj.Mask([[2500, 0]], 100)
    value = sj.likelihood(survey, mask=mask, detectfn="HHN")([0, 0, np.log(25)])
    assert value == pytest.approx(-2 * 100**2 / 2)


def test_the_likelihood_works_under_jit_grad_hessian_and_vmap():
    survey, mask = grid_survey()
    fit, likelihood = grid_fit(), sj.likelihood(survey, mask=mask)
    best = fit.coefficients["estimate"].to_numpy()
    with jax.enable_x64(True):
        values = jax.jit(jax.vmap(likelihood.log_likelihood))(np.stack([best, likelihood.start]))
        hessian = jax.jit(lambda own, at: jax.hessian(own.log_likelihood)(at))(likelihood, best)
    assert float(values[0]) == pytest.approx(fit.loglik, abs=1e-8)
    assert float(values[1]) < fit.loglik
    np.testing.assert_allclose(np.linalg.inv(-np.asarray(hessian)), fit.vcov, rtol=1e-7)
    value, gradient = jax.jit(jax.value_and_grad(likelihood.log_likelihood))(best)
    assert value.dtype == np.float32
    assert float(value) == pytest.approx(fit.loglik, abs=2e-3)
    assert np.abs(gradient).max() < 0.02
    assert not jax.config.jax_enable_x64


def test_a_session_without_animals_costs_its_expected_catch():
    survey, mask = grid_survey()
    (session,) = survey.sessions
    empty = replace(session, name="2", animals=(), detections=[], died=None, covariates={})
    best = grid_fit().coefficients["estimate"]
    both = sj.likelihood(sj.Capthist([session, empty]), mask=mask)(best)
    assert both == pytest.approx(grid_fit().loglik - survey.n_animals, abs=1e-2)


def test_the_vectorised_logarithms_are_right_to_the_last_places():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 2001), 1 + np.linspace(-0.5, 1, 2001), [np.nan]])
    small = np.concatenate([-np.geomspace(1e-200, 1 - 1e-15, 2001), np.linspace(-0.99, 3, 2001)])
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(numerics.log)(x), np.log(x), rtol=7e-16)
        np.testing.assert_allclose(jax.jit(numerics.log1p)(small), np.log1p(small), rtol=7e-16)
