"""Skeleton rows, nodes and the far field against the full sum: value, gradient, Hessian and error check."""

from functools import cache

import jax
import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.estimation.objective import value_and_gradient
from secrjax.inference.resampling.stacking import Stacker
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import run
from tests.spatial.engine.surveys import (
    daily_survey,
    fine_mask,
    long_survey,
    weighed_survey,
    with_a_far_field,
)
from tests.surveys import grid_survey

slow = pytest.mark.slow
WEIGHED = sj.Model("g0 ~ mass", "sigma ~ mass", likelihood="conditional")
DAILY = sj.Model("g0 ~ T + bk + rain")


@pytest.fixture(autouse=True)
def always_worth_it(monkeypatch):
    """So that surveys small enough for their full sums take the plans of large ones."""
    monkeypatch.setattr("secrjax.spatial.engine.planning.planner.WORTH_NODES", 0)


def both(survey, mask, model, coefficients, **compute):
    """The problem, its objective and that of the full sum, and the working coefficients."""
    problem, full = (
        make_problem(survey, model, Compute(full_sum=on, **compute), mask) for on in (False, True)
    )
    values = problem.parameters.working(coefficients)
    return problem, problem.objective(values), full.objective(values), values


def assert_agree(quick, full, values):
    """Derivatives are compared in standard errors, or on the link scale where those are over 1."""
    hessians = quick.hessian(values), full.hessian(values)
    (value, gradient), (exact, exact_gradient) = (
        quick.value_and_gradient(values),
        full.value_and_gradient(values),
    )
    assert abs(value - exact) - 1e-9 <= quick.error(values) <= 1e-4
    curvature, directions = np.linalg.eigh(hessians[1])
    scale = directions / np.sqrt(np.maximum(np.abs(curvature), 1))
    np.testing.assert_allclose((gradient - exact_gradient) @ scale, 0, atol=5e-4)
    np.testing.assert_allclose(scale.T @ (hessians[0] - hessians[1]) @ scale, 0, atol=5e-4)


def assert_noticed(quick, full, values):
    error = abs(quick.value(values) - full.value(values))
    assert error > 1e-4
    assert not quick.holds_at(values)
    assert quick.error(values) > min(error, 1) / 2


@pytest.mark.parametrize("intercept", [-1.4, pytest.param(4.0, id="g0 near 1")])
def test_a_skewed_covariate_of_the_animal_with_an_outlier(intercept):
    _, quick, full, values = both(*weighed_survey(), WEIGHED, [intercept, -0.1, 3.1, 0.06])
    assert quick.plan.skeletons[0].profiles is not None
    assert quick.plan.cost < full.plan.cost / 1.5
    assert_agree(quick, full, values)
    if intercept < 0:
        assert_noticed(quick, full, values + np.array([0, 1.5, 0, -0.6]))


@pytest.mark.parametrize("intercept", [-2.0, pytest.param(3.0, id="g0 near 1", marks=slow)])
def test_a_trend_a_response_and_skewed_weather_at_each_detector(intercept):
    problem, quick, full, values = both(*daily_survey(), DAILY, [2, intercept, 0.005, 0.5, -0.05, 3.2])
    assert quick.plan.shape.pairs < full.plan.shape.pairs / 1.5
    assert_agree(quick, full, values)
    assert_noticed(quick, full, values + np.array([0, 0, 2, 0, -1, 0]))
    assert problem.objective(values + 0.3).holds_at(values + 0.3)


@slow
@pytest.mark.parametrize(
    ("detector", "model", "coefficients", "terms"),
    [
        ("proximity", sj.Model("g0 ~ T"), [2, -2, 0.01, 3.2], True),
        ("multi", sj.Model("sigma ~ T", "g0 ~ bk"), [2, -2, 0.4, 3.1, 0.003], None),
        ("count", sj.Model("lambda0 ~ rain", "sigma ~ h2", detectfn="HHN"), [2, -2, 0.1, 3, 0.4, 0], None),
    ],
)
def test_the_terms_of_detections_are_interpolated_too(detector, model, coefficients, terms):
    _, quick, full, values = both(*daily_survey(detector), model, coefficients)
    assert quick.plan.skeletons[0].sites is not None
    assert terms is None or quick.plan.skeletons[0].terms
    assert_agree(quick, full, values)


@slow
def test_covariates_of_animals_and_of_occasions_together():
    model = sj.Model("g0 ~ T + bk", "sigma ~ mass", likelihood="conditional")
    _, quick, full, values = both(*daily_survey(), model, [-2, 0.005, 0.4, 3.1, 0.03])
    assert quick.plan.skeletons[0].profiles is not None
    assert quick.plan.skeletons[0].sites is not None
    assert_agree(quick, full, values)


@cache
def on_nodes():
    return both(
        grid_survey()[0],
        fine_mask(),
        sj.Model("D ~ x + cover", distribution="binomial"),
        [2.3, 0.3, 0.4, -1.4, 3.2],
    )


def test_a_fine_mask_with_a_lake_and_a_rough_covariate_is_summed_on_nodes():
    _, quick, full, values = on_nodes()
    assert quick.plan.on_nodes
    assert quick.plan.cost < full.plan.cost / 2
    assert_agree(quick, full, values)
    assert_noticed(quick, full, values - np.array([0, 0, 0, 0, 1.3]))


@slow
def test_a_core_on_nodes_has_the_same_gradient_when_it_is_padded():
    problem, _, full, values = on_nodes()
    fewer = problem.with_data(problem.resample(np.random.default_rng(1), values))
    cores = [one.core(values[None]) for one in (problem, fewer)]
    assert isinstance(cores[1].ground, tuple)
    padded = jax.tree.map(lambda stack: stack[0], Stacker(cores).stack(cores))
    value, gradient = run(value_and_gradient, padded, values, device=problem.compute.local_device)
    assert value == pytest.approx(full.value(values), abs=1e-4)
    np.testing.assert_allclose(gradient, full.value_and_gradient(values)[1], atol=2e-3)


@slow
@pytest.mark.parametrize(("detectfn", "rest"), [("EX", [2.8]), ("WEX", [2.6, 3.0])])
def test_nodes_give_way_to_a_cusp_or_a_kink(detectfn, rest):
    _, quick, full, values = both(
        grid_survey()[0], fine_mask(), sj.Model(detectfn=detectfn), [2.3, -0.8, *rest]
    )
    assert quick.value(values) == pytest.approx(full.value(values), abs=1e-4)


@slow
def test_squares_that_are_too_wide_are_found_out_and_narrowed(monkeypatch):
    monkeypatch.setattr("secrjax.spatial.engine.planning.planner.widest_side", lambda *_: 70)
    problem, quick, full, values = both(grid_survey()[0], fine_mask(), sj.Model(), [2.3, -1.4, 3.2])
    assert problem.engine.lessons.side < 70
    assert quick.value(values) == pytest.approx(full.value(values), abs=1e-4)


@pytest.mark.parametrize("card", [False, pytest.param(True, id="as on a GPU", marks=slow)])
def test_a_heavy_tail_has_a_far_field_and_wide_squares(card, monkeypatch):
    monkeypatch.setattr(Compute, "on_cpu", not card)
    for patch in with_a_far_field():
        monkeypatch.setattr(*patch)
    _, quick, full, values = both(
        *long_survey(), sj.Model("D ~ x", detectfn="HR"), [1.4, 0.3, -1.4, 3.3, 1.6]
    )
    assert quick.plan.shape.far
    assert quick.plan.wide
    assert_agree(quick, full, values)
    assert_noticed(quick, full, values + np.array([0, 0, 0, 1.5, 1]))


@slow
@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize(
    ("survey", "model"),
    [(weighed_survey, WEIGHED), (daily_survey, DAILY), (long_survey, sj.Model(detectfn="HR"))],
)
def test_a_fit_and_its_results_are_those_of_the_full_sum(survey, model, precision):
    data, mask = survey()
    quick, full = (
        sj.fit(data, model, mask=mask, precision=precision),
        sj.fit(data, model, mask=mask, full_sum=True),
    )
    assert quick.loglik == pytest.approx(full.loglik, abs=1e-4)
    np.testing.assert_allclose(quick.coefficients, full.coefficients, atol=2e-4)
    np.testing.assert_allclose(quick.derived(), full.derived(), rtol=2e-4)
    np.testing.assert_allclose(quick.activity_centres(), full.activity_centres(), atol=0.05)
    for name in ("estimate", "se"):
        np.testing.assert_allclose(quick.detection_surface()[name], full.detection_surface()[name], atol=1e-4)
