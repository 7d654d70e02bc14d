"""Local evaluation, memory and a card's layout leave the answers unchanged."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from tests.surveys import grid_fit, grid_survey


@cache
def wide_survey():
    """An array 45 sigmas long, on which one animal was detected at both ends."""
    survey = sj.simulate(sj.make_grid(24, 10, 50, "proximity"), D=4, g0=0.2, sigma=25, occasions=5, seed=1)
    (session,) = survey.sessions
    wanderer = [[len(session.animals), 0, 1, 1], [len(session.animals), 3, 238, 1]]
    longer = replace(
        session, animals=(*session.animals, "far"), detections=[*session.detections, *wanderer], died=None
    )
    return sj.Capthist([longer]), sj.make_mask(survey, 120, 10)


def objective_at(model, coefficients, **compute):
    survey, mask = wide_survey()
    problem = make_problem(survey, model, Compute(**compute), mask)
    values = problem.parameters.working(coefficients)
    return problem.objective(values), values


@pytest.mark.parametrize(
    ("model", "coefficients", "local"),
    [
        (sj.Model("D ~ x", "g0 ~ bk"), [1.4, 0.5, -1.4, 0.5, 3.2], True),
        (sj.Model("sigma ~ h2", distribution="binomial"), [1.6, -1.4, 2.9, 0.9, -2], True),
        (sj.Model(detectfn="HR"), [1.4, -1.4, 3.2, 1.0], False),
    ],
    ids=["behaviour and a surface", "one wide class", "a heavy tail"],
)
def test_local_evaluation_is_within_its_bound_of_the_full_sum(model, coefficients, local):
    (near, values), (full, _) = (
        objective_at(model, coefficients),
        objective_at(model, coefficients, full_sum=True),
    )
    (value, gradient), (exact, exact_gradient) = (
        near.value_and_gradient(values),
        full.value_and_gradient(values),
    )
    assert (near.plan.cost < full.plan.cost) == local
    assert abs(value - exact) <= near.error(values) + 1e-9 <= 1e-4
    np.testing.assert_allclose(gradient, exact_gradient, atol=5e-3)
    np.testing.assert_allclose(near.hessian(values), full.hessian(values), rtol=1e-4, atol=0.05)


def test_the_bound_notices_when_sigma_outgrows_the_plan():
    model, coefficients = sj.Model("D ~ x", "g0 ~ bk"), [1.4, 0.5, -1.4, 0.5, 3.2]
    (near, values), (full, _) = (
        objective_at(model, coefficients),
        objective_at(model, coefficients, full_sum=True),
    )
    wider = values + np.array([0, 0, 0, 0, 1.0])
    error = abs(near.value_and_gradient(wider)[0] - full.value_and_gradient(wider)[0])
    assert 1e-4 < error <= near.error(wider)
    assert not near.holds_at(wider)


def test_a_fit_started_far_from_sigma_ends_at_the_maximum_of_the_full_sum():
    survey, mask = wide_survey()
    local, full = sj.fit(survey, mask=mask, start={"sigma": 10}), sj.fit(survey, mask=mask, full_sum=True)
    assert local.loglik == pytest.approx(full.loglik, abs=1e-4)
    np.testing.assert_allclose(local.coefficients, full.coefficients, atol=1e-4)
    np.testing.assert_allclose(local.activity_centres(), full.activity_centres(), atol=1e-2)


def test_a_fine_mask_searched_on_merged_cells_ends_at_its_own_maximum():
    survey, _ = grid_survey()
    mask = sj.make_mask(survey, 110, 0.8)
    fit = sj.fit(survey, mask=mask)
    assert fit.converged
    assert fit.loglik == pytest.approx(
        sj.likelihood(survey, mask=mask)(fit.coefficients["estimate"]), abs=1e-4
    )
    np.testing.assert_allclose(fit.coefficients, grid_fit().coefficients, atol=2e-3)


def test_a_request_beyond_the_budget_is_refused_with_its_size():
    survey, mask = wide_survey()
    with pytest.raises(sj.LimitError, match=r"would take 0\.\d+ GB.*wider spacing"):
        sj.fit(survey, "D ~ s(x, y, k=200)", mask=mask, memory_gb=0.02)
    with pytest.raises(sj.LimitError, match="would take"):
        sj.fit(survey, mask=mask, memory_gb=1e-4)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """The tile and batch sizes of a GPU, run on the CPU."""
    expected = grid_fit("D ~ x")
    monkeypatch.setattr(Compute, "on_cpu", False)
    return expected


def test_the_layout_for_a_gpu_gives_the_same_fit(as_on_a_gpu):
    survey, mask = grid_survey()
    fit = sj.fit(survey, "D ~ x", mask=mask)
    assert fit._problem.objective(fit._estimate.values).plan.batch > 1
    np.testing.assert_allclose(fit.coefficients, as_on_a_gpu.coefficients, atol=1e-8)


def test_a_likelihood_near_some_values_is_right_there_for_very_long_histories():
    """Their bounds are so loose that a guess from them would leave out where the animals live."""
    traps = sj.make_grid(24, 3, 50, "count")
    survey = sj.simulate(traps, D=3, lambda0=2, sigma=25, occasions=40, detectfn="HHN", seed=1)
    options, at = {"mask": sj.make_mask(survey, 120, 4), "detectfn": "HHN"}, [1.1, 0.7, 3.2]
    near, full = sj.likelihood(survey, near=at, **options), sj.likelihood(survey, **options)
    assert near(at) == pytest.approx(full(at), abs=1e-4)
