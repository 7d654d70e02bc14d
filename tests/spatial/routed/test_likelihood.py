"""The routed engine against the literal oracle, the plain engine and its own full sum."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from secrjax.spatial.plain.engine import PlainEngine
from secrjax.spatial.routed.bounds import ERROR_BOUND
from tests import literal, literal_paths
from tests.landscapes import drawn, survey_of, with_hills
from tests.spatial.examples import MODELS
from tests.spatial.readings import readings
from tests.surveys import random_survey

SLOPES = [0.4, -0.25]
QUICK = ("multi, hazard rate, mixture, fixed N",)
CASES = [
    pytest.param(seed, name, marks=[pytest.mark.slow] * (name not in QUICK))
    for seed, name in enumerate(MODELS)
]


def with_resistance(seed, name):
    """An example model on two tiles with an island, its resistance differing between sessions or groups."""
    detector, model, coefficients, spec = MODELS[name]
    survey = random_survey(detector, seed)[0]
    mask = drawn(["##..#########", *["....#########"] * 2, *["#############"] * 9], 15)
    mask = replace(
        mask, xy=mask.xy - 50, covariates={"cover": np.random.default_rng(seed).normal(size=len(mask))}
    )
    other = "g" if model.groups else "Session"
    model = model.update(f"noneuc ~ cover * {other} - {other}", distance="least-cost", directions=8)
    problem = make_problem(survey, model, Compute(), mask)
    own = problem.parameters["noneuc"].columns

    @cache
    def paths(slope):
        return literal_paths.least_cost(
            survey.sessions[0].traps.xy, mask, np.exp(slope * mask.covariates["cover"]), 8
        )

    def oracle(every):
        def distance(c, session, cells, context):
            second = context.g == "M" if model.groups else context.session_number
            return paths(every[own][0] + every[own][1] * second) + 1e-9

        return literal.log_likelihood(
            type(spec)(**vars(spec) | {"distance": distance}), np.delete(every, own), survey, mask
        )

    return problem, np.insert(np.array(coefficients, float), own.start, SLOPES), oracle


@pytest.mark.parametrize(("seed", "name"), CASES)
def test_value_gradient_and_hessian_equal_the_literal_formulas(seed, name):
    problem, coefficients, oracle = with_resistance(seed, name)
    values, transform = problem.parameters.working(coefficients), problem.parameters.transform
    objective = problem.objective(values)
    value, gradient = objective.value_and_gradient(values)
    assert value == pytest.approx(oracle(coefficients), abs=1e-6)
    np.testing.assert_allclose(gradient, literal.gradient(oracle, coefficients) @ transform, atol=1e-5)
    along = np.random.default_rng(0).normal(size=len(values))
    ahead, behind = (literal.gradient(oracle, transform @ (values + step * along)) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(
        objective.hessian(values) @ along, (ahead - behind) @ transform / 2e-6, atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS))[:3])
def test_all_that_results_read_equals_the_plain_engines(seed, name):
    problem, coefficients, _ = with_resistance(seed, name)
    routed, values = problem.engine, problem.parameters.working(coefficients)

    plain = PlainEngine(routed.catch, routed.surfaces, routed.form)
    for ours, theirs in zip(*(readings(one, problem.mask, values) for one in (routed, plain)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.slow
def test_the_users_likelihood_finds_its_paths_anew_at_any_coefficients():
    problem, coefficients, oracle = with_resistance(1, QUICK[0])
    likelihood = sj.likelihood(problem.data, problem.model, mask=problem.mask)
    for slopes in (SLOPES, [-1.1, 0.6]):
        coefficients[problem.parameters["noneuc"].columns] = slopes
        assert likelihood(coefficients) == pytest.approx(oracle(coefficients), abs=1e-8)


def test_local_evaluation_keeps_its_bound_along_a_corridor_and_for_an_animal_that_went_far():
    """The corridor carries animals ten times as far, so a radius in straight lines would cut it."""
    mask = with_hills(drawn(["#" * 400] * 5))
    mask = replace(mask, covariates={"road": 1.0 * (mask.xy[:, 1] == 40) + mask.covariates["slope"] / 20})
    traps = sj.Traps([(x, y) for x in range(50, 4000, 200) for y in (0, 40)], "proximity")
    survey = survey_of(traps, [1, 5, 3], [20, 20, 21], [0, 14], [31] * 6, [37])
    model, coefficients = sj.Model("noneuc ~ road", distance="least-cost"), [1.0, -1.5, np.log(14), -2.3]
    spec = literal.specification(
        lambda c, _: {"intercept": literal.sigmoid(c[1]), "sigma": np.exp(c[2])},
        distance=lambda *_: metres,
    )
    metres = literal_paths.least_cost(traps.xy, mask, np.exp(-2.3 * mask.covariates["road"]))
    exact = partial(literal.log_likelihood, spec, capthist=survey, mask=mask)

    problem = make_problem(survey, model, Compute(), mask)
    values = problem.parameters.working(coefficients)
    objective = problem.objective(values)
    assert objective.value_and_gradient(values)[0] == pytest.approx(exact(coefficients), abs=ERROR_BOUND)
    assert objective._packed.plan.choices[0].near.mean() < 0.7

    wider = np.add(coefficients, [0, 0, 0.8, 0])
    error = objective.value_and_gradient(problem.parameters.working(wider))[0] - exact(wider)
    assert abs(error) > ERROR_BOUND
    assert not objective.holds_at(problem.parameters.working(wider))
