"""The plain likelihood against the literal oracle, and against the tiled engine."""

from functools import partial

import jax
import numpy as np
import pytest

from secrjax.api.families import make_problem
from secrjax.estimation.objective import value_and_gradient
from secrjax.inference.resampling.stacking import Stacker
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import run
from secrjax.spatial.plain.engine import PlainEngine
from tests import literal
from tests.spatial.examples import MODELS
from tests.spatial.readings import readings
from tests.surveys import random_survey


def both_engines(seed, name, **size):
    detector, model, coefficients, _ = MODELS[name]
    survey, mask = random_survey(detector, seed, **size)
    problem = make_problem(survey, model, Compute(), mask)
    tiled = problem.engine
    return (
        problem,
        PlainEngine(tiled.catch, tiled.surfaces, tiled.form),
        problem.parameters.working(coefficients),
    )


def gradient_of(core, values):
    return run(value_and_gradient, core, values, device=Compute().local_device)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS)))
def test_value_and_gradient_equal_the_literal_formulas(seed, name):
    problem, plain, values = both_engines(seed, name)
    oracle = partial(literal.log_likelihood, MODELS[name][3], capthist=problem.data, mask=problem.mask)
    value, gradient = gradient_of(plain.core(None), values)
    transform = problem.parameters.transform
    assert value == pytest.approx(oracle(transform @ values), abs=1e-9)
    np.testing.assert_allclose(gradient, literal.gradient(oracle, transform @ values) @ transform, atol=1e-8)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS))[1:4:2])
def test_all_that_results_read_equals_the_tiled_engines(seed, name):
    problem, plain, values = both_engines(seed, name)

    for ours, theirs in zip(
        *(readings(one, problem.mask, values) for one in (plain, problem.engine)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_padding_for_a_batch_changes_nothing():
    name = next(iter(MODELS))
    (_, small, values), (_, large, _) = both_engines(0, name), both_engines(0, name, animals=9)
    cores = [small.core(None), large.core(None)]
    first = jax.tree.map(lambda stack: stack[0], Stacker(cores).stack(cores))
    for padded, own in zip(gradient_of(first, values), gradient_of(cores[0], values), strict=True):
        np.testing.assert_allclose(padded, own, atol=1e-10)
