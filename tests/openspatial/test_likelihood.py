"""The spatial open likelihood against its formulas, transcribed literally."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from numpy import exp

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.openspatial.device import programs
from secrjax.openspatial.device.movement import Kernel
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import run
from secrjax.runtime.shapes import padded
from tests.literal import gradient, sigmoid, softmax, specification
from tests.openspatial import literal
from tests.surveys import random_survey

GAPS = np.array([0.5, 2.0])
CELLS = random_survey("multi", 0)[1]
MASK = sj.Mask(
    np.delete(CELLS.xy, [0, 7, 24], 0),
    30,
    covariates={"cover": np.delete(CELLS.covariates["cover"], [0, 7, 24])},
)
moves = partial(literal.moves, MASK)


def survey(detector):
    """Animals come, are missed, return and are lost; the last of three sessions has other detectors."""
    data, other = random_survey(detector, 1, sessions=3)[0], random_survey(detector, 2, sessions=1)[0]
    sessions = [*data.sessions[:2], replace(other.sessions[0], name="2")]
    named = [
        replace(one, animals=list(names))
        for one, names in zip(sessions, ["abcd", "ecfg", "hbci"], strict=True)
    ]
    return sj.Capthist(named, intervals=GAPS)


def growing(growth):
    def entrants(s):
        N = np.cumprod([1, *(growth * np.ones(2)) ** GAPS])
        return np.append(1, N[1:] - (s * N)[:-1])

    return entrants


def spec(real, life, **settings):
    return specification(real, life=life, **{"density": lambda c, mask: 1} | settings)


def constant(c, v):
    return {"intercept": sigmoid(c[0]), "sigma": exp(c[1])}


def yearly(c, group):
    """Each session's density and the survival of one group."""
    return exp(c[0] + c[1] * np.arange(3) + c[2] * (group == "M")), sigmoid(c[5] + c[6] * (group == "M"))


def yearly_entrants(c, group):
    D, phi = yearly(c, group)
    return np.append(D[0], D[1:] - phi**GAPS * D[:-1])


MODELS = {
    "static, behaviour, f by session": (
        "multi",
        sj.Model("g0 ~ bk + Session", "f ~ session", family="spatial-js"),
        [-1, 0.5, 0.2, 3.4, 0.5, -1, 0.3, 1.5],
        spec(
            lambda c, v: {"intercept": sigmoid(c[0] + c[1] * v.bk + c[2] * v.j), "sigma": exp(c[3])},
            lambda c, u, a, **_: (
                sigmoid(c[4]),
                [moves("static")] * 2,
                growing(sigmoid(c[4]) + exp(c[5] + c[6] * np.arange(2))),
            ),
            superpopulation=lambda c, group: exp(c[7]),
        ),
    ),
    "a cut kernel with zeros, pent, a surface, a covariate": (
        "proximity",
        sj.Model(
            "D ~ cover",
            "pent ~ Session",
            "move ~ weight",
            family="spatial-js",
            likelihood="conditional",
            movement="BVEzi",
            move_radius=65,
        ),
        [0.4, -1, 3.4, 0.5, -1, 0.3, 3, 0.2, -0.4],
        spec(
            lambda c, v: constant(c[1:], v),
            lambda c, u, a, weight, **_: (
                sigmoid(c[3]),
                [moves("BVE", exp(c[6] + c[7] * weight), stay=sigmoid(c[8]), radius=65)] * 2,
                lambda s: [1, exp(c[4] + c[5]), exp(c[4] + 2 * c[5])],
            ),
            form="conditional",
            density=lambda c, mask: exp(c[0] * mask.covariates["cover"]),
        ),
    ),
    "each session's density, groups, a fixed N, afresh": (
        "count",
        sj.Model(
            "D ~ Session + g",
            "phi ~ g",
            family="spatial-js",
            groups="sex",
            distribution="binomial",
            movement="INDzi",
        ),
        [1.5, 0.1, 0.3, -1, 3.4, 0.5, -0.4, 0.2],
        spec(
            lambda c, v: constant(c[3:], v),
            lambda c, u, a, sex, **_: (
                yearly(c, sex)[1],
                [moves("IND", stay=sigmoid(c[7]))] * 2,
                lambda s: yearly_entrants(c, sex),
            ),
            form="binomial",
            groups=["F", "M"],
            superpopulation=lambda c, group: yearly_entrants(c, group).sum(),
        ),
    ),
    "first sessions given, age, known classes, a heavy tail": (
        "count",
        sj.Model("phi ~ Age + h2", "move ~ Session", family="spatial-cjs", movement="BVT", hcov="known"),
        [-1, 3.4, 0.5, 0.3, -0.6, 3.2, 0.3, 0.4, 0.2],
        spec(
            constant,
            lambda c, u, a, **_: (
                sigmoid(c[2] + c[3] * (np.array([0, 0.5]) - [0, 0.5, 2.5][a]) + c[4] * u),
                [moves("BVT", exp(c[5] + c[6] * j), exp(c[7])) for j in range(2)],
                None,
            ),
            form="cjs",
            hcov="known",
            weights=lambda c: softmax(c[8]),
        ),
    ),
    "seniority, a mixture, the normal kernel": (
        "multi",
        sj.Model("gamma ~ 1", "move ~ h2", family="spatial-js", movement="BVN"),
        [-1, 3.4, 0.5, 0.2, 1.5, 3, 0.7, -0.3],
        spec(
            constant,
            lambda c, u, a, **_: (
                sigmoid(c[2]),
                [moves("BVN", exp(c[5] + c[6] * u))] * 2,
                growing(sigmoid(c[2]) / sigmoid(c[3])),
            ),
            superpopulation=lambda c, group: exp(c[4]),
            weights=lambda c: softmax(c[7]),
        ),
    ),
}


def evaluated(problem, coefficients):
    to_working = problem.parameters.working(np.eye(len(coefficients)))
    value, slope = run(
        programs.gradient,
        problem.batches.core,
        to_working @ coefficients,
        device=problem.compute.local_device,
    )
    return value, slope @ to_working


@pytest.mark.parametrize(("number", "name"), list(enumerate(MODELS)))
def test_value_and_gradient_equal_the_literal_recursion(number, name, monkeypatch):
    """Every other model has its moves summed by the transform."""
    monkeypatch.setattr("secrjax.openspatial.cells._WORTH_TRANSFORMING", 0 if number in (1, 4) else np.inf)
    detector, model, coefficients, written = MODELS[name]
    data, coefficients = survey(detector), np.array(coefficients, float)
    value, slope = evaluated(make_problem(data, model, Compute(), MASK), coefficients)
    oracle = partial(literal.log_likelihood, written, data=data, mask=MASK)
    assert value == pytest.approx(oracle(coefficients), abs=1e-8)
    np.testing.assert_allclose(slope, gradient(oracle, coefficients), atol=1e-7)


@pytest.mark.parametrize(
    ("number", "one_row"),
    [
        (1, True),
        pytest.param(0, False, marks=pytest.mark.slow),
        pytest.param(4, True, marks=pytest.mark.slow),
    ],
)
def test_the_hessian_of_a_heavy_model_is_the_slope_of_its_gradient(number, one_row, monkeypatch):
    monkeypatch.setattr("secrjax.openspatial.cells._WORTH_TRANSFORMING", 0 if number in (1, 4) else np.inf)
    detector, model, coefficients, _ = list(MODELS.values())[number]
    problem = make_problem(survey(detector), model, Compute(), MASK)
    core, values = problem.batches.core, problem.parameters.working(np.array(coefficients, float))
    call = partial(run, device=problem.compute.local_device)
    above, below = (
        np.array([call(programs.gradient, core, values + step)[1] for step in way * np.eye(len(values))])
        for way in (1e-5, -1e-5)
    )
    assert core.one_row == one_row
    np.testing.assert_allclose(call(programs.hessian, core, values), (above - below) / 2e-5, atol=1e-6)


def test_the_likelihood_is_the_sum_over_every_entry_exit_and_path():
    data, tiny = survey("multi"), sj.Mask([[0, 0], [30, 0], [60, 0], [0, 30], [60, 30]], 30)
    written = spec(
        constant,
        lambda c, u, a, **_: (sigmoid(c[2]), [literal.moves(tiny, "BVE", exp(c[4]))] * 2, growing(exp(c[3]))),
        form="conditional",
    )
    coefficients = [-1, 3.4, 0.5, 0.1, 3]
    likelihood = sj.likelihood(
        data, "lambda ~ 1", family="spatial-js", likelihood="conditional", movement="BVE", mask=tiny
    )
    expected = literal.log_likelihood(written, coefficients, data, tiny, literal.by_enumeration)
    terms = likelihood.by_animal(coefficients)
    assert (len(terms), terms.sum()) == pytest.approx((9, expected), abs=1e-9)


@pytest.mark.parametrize("fft", [False, True])
@pytest.mark.parametrize("shape", [(5, 8), (9, 4)])
def test_each_transform_gives_the_direct_move(shape, fft):
    rng, kernel = np.random.default_rng(0), Kernel("BVE", shape, 10.0, 5, direct=True)
    area, animals = rng.random(np.prod(shape)).round(), rng.random((3, np.prod(shape)))
    with jax.enable_x64(True):
        direct, transformed = (
            jax.jit(lambda x, one=one: one.forward(one.ready({"move": 14.0}, area), x))(animals)
            for one in (kernel, replace(kernel, direct=False, fft=fft))
        )
    np.testing.assert_allclose(transformed, direct, atol=1e-13)


def test_a_move_too_unlikely_for_the_transform_is_summed_directly(monkeypatch):
    monkeypatch.setattr("secrjax.openspatial.cells._WORTH_TRANSFORMING", 0)
    traps, mask = (
        sj.Traps([[0, 0], [300, 0]], "count"),
        sj.Mask(np.indices((16, 2)).reshape(2, -1).T * 20.0, 20),
    )
    data = sj.Capthist([sj.Session(j, traps, 1, ["a"], [[0, 0, j, 8]]) for j in range(2)])
    problem = make_problem(data, sj.Model(family="spatial-cjs", movement="BVN"), Compute(), mask)
    written = spec(
        constant,
        lambda c, u, a, **_: (sigmoid(c[2]), [literal.moves(mask, "BVN", exp(c[3]))], None),
        form="cjs",
    )
    coefficients = np.array([2, 3, 0.5, 3.0])
    expected, values = (
        literal.log_likelihood(written, coefficients, data, mask),
        problem.parameters.working(coefficients),
    )
    assert abs(evaluated(problem, coefficients)[0] - expected) > 1
    assert problem.objective(values).value_and_gradient(values)[0] == pytest.approx(expected, abs=1e-8)


def test_a_small_budget_makes_more_batches_and_the_same_likelihood(monkeypatch):
    detector, model, coefficients, written = next(iter(MODELS.values()))
    monkeypatch.setattr("secrjax.openspatial.batches._MOST_BYTES", 40_000)
    problem = make_problem(survey(detector), model, Compute(), MASK)
    assert len(problem.batches) > 1
    expected = literal.log_likelihood(written, np.array(coefficients), problem.data, MASK)
    assert evaluated(problem, np.array(coefficients))[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("number", [0, *(pytest.param(one, marks=pytest.mark.slow) for one in (2, 3))])
def test_an_empty_batch_that_evens_out_the_shares_adds_nothing(number):
    detector, model, coefficients, _ = list(MODELS.values())[number]
    problem = make_problem(survey(detector), model, Compute(), MASK)
    core, values = problem.batches.core, problem.parameters.working(np.array(coefficients, float))
    longer = replace(core, batches=jax.tree.map(lambda stack: padded(stack, len(stack) + 1), core.batches))
    plain, even = (run(programs.gradient, one, values, device=jax.devices()[0]) for one in (core, longer))
    assert np.isfinite(np.append(*even)).all()
    np.testing.assert_allclose(np.append(*even), np.append(*plain), atol=1e-9)
