"""The likelihoods against plain loops over animals, occasions and classes."""

import math
from dataclasses import replace
from itertools import product

import equinox as eqx
import numpy as np
import pytest
from scipy.special import expit, gammaln

import secrjax as sj
from secrjax.closed.core import animal_classes, log_rising, occasion_classes
from secrjax.closed.problem import ClosedProblem
from secrjax.closed.scores import log_joint
from secrjax.estimation.delta import log_sum_exp, with_jacobian
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import run
from secrjax.runtime.shapes import padded

DEVICE = Compute().local_device


def build(data, *formulas, **options):
    return ClosedProblem(data, sj.Model(*formulas, family="closed", **options), Compute())


def both(core, values):
    return core.log_likelihood(values), core.log_terms(values)


def evaluate(problem, coefficients):
    return run(both, problem.core(), problem.parameters.working(coefficients), device=DEVICE)


def chance(history, p):
    """`p` takes the occasion, whether the animal was caught before, and whether it was caught last time."""
    return math.prod(
        (one := p(j, any(history[:j]), j > 0 and history[j - 1])) * caught + (1 - one) * (1 - caught)
        for j, caught in enumerate(history)
    )


def arrangements(size, caught):
    return gammaln(size + 1) - gammaln(size - caught + 1)


def test_the_full_likelihood_is_pledgers_with_losses_on_capture(study):
    lost = np.arange(30) % 7 == 0
    effort = study.occasion_covariates["effort"]

    def mixed(history):
        return sum(
            weight * chance(history, lambda j, b, B, h=h: expit(-1 + 0.2 * effort[j] + 0.5 * b - 0.3 * B + h))
            for h, weight in ((0, 1 - expit(-0.4)), (1.2, expit(-0.4)))
        )

    ends = [
        np.flatnonzero(row)[-1] + 1 if gone else 5 for row, gone in zip(study.captures, lost, strict=True)
    ]
    seen = sum(np.log(mixed(row[:end])) for row, end in zip(study.captures, ends, strict=True))
    problem = build(replace(study, lost=lost), "p ~ effort + b + B + h2")
    found = evaluate(problem, [-1, 0.2, 0.5, -0.3, 1.2, -0.4, np.log(7.5)])[0]
    assert found == pytest.approx(arrangements(37.5, 30) + seen + 7.5 * np.log(mixed([0] * 5)), abs=1e-10)


def test_the_huggins_likelihood_conditions_on_each_animals_own_covariates(study):
    expected = 0.0
    for row, weight in zip(study.captures, study.covariates["weight"], strict=True):

        def p(j, b, B, weight=weight):
            return np.exp(-2 + 0.05 * weight + 0.3 * b)

        expected += np.log(chance(row, p) / (1 - chance([0] * 5, p)))
    problem = build(study, "p ~ weight + b", likelihood="conditional", link={"p": "log"})
    assert evaluate(problem, [-2, 0.05, 0.3])[0] == pytest.approx(expected, abs=1e-10)
    assert np.isnan(evaluate(problem, [0.1, 0.0, 0.0])[0])


def test_each_group_and_session_has_its_own_n_and_occasions(study):
    session = np.arange(30) % 2
    captures = study.captures.copy()
    captures[session == 1, 4], captures[session == 1, 0] = 0, 1
    data = replace(study, captures=captures, session=session, sessions=("a", "b"), occasions=(5, 4))
    data = replace(data, session_covariates={"rain": [0.0, 2.0]})
    problem = build(data, "p ~ g + rain", groups="sex")
    names = [term for name, term in problem.parameters.names if name == "N"]
    expected = 0.0
    for (number, name), sex in product(enumerate("ab"), "fm"):
        unseen = 1.0 + next(i for i, term in enumerate(names) if f"[{name}]" in term and f"[{sex}]" in term)
        rows = captures[(session == number) & (data.covariates["sex"] == sex), : 5 - number]
        p, size = expit(-0.5 + 0.4 * (sex == "m") - 0.2 * number), len(rows) + unseen
        expected += arrangements(size, len(rows)) + rows.sum() * np.log(p)
        expected += (size * rows.shape[1] - rows.sum()) * np.log1p(-p)
    assert evaluate(problem, [-0.5, 0.4, -0.1, *np.log([1, 2, 3, 4])])[0] == pytest.approx(
        expected, abs=1e-10
    )


def test_an_animal_of_known_class_keeps_only_its_own_term(study):
    sexes = ["f", "m", None] * 10
    weights, p = {"f": 0.3, "m": 0.7}, {"f": 0.2, "m": 0.45}

    def total(history, sex):
        return sum(weights[one] * chance(history, lambda *_, one=one: p[one]) for one in sex or "fm")

    seen = sum(np.log(total(row, sex)) for row, sex in zip(study.captures, sexes, strict=True))
    problem = build(replace(study, covariates={"sex": sexes}), "p ~ h2", hcov="sex")
    logits = [np.log(0.25), np.log(0.45 / 0.55 / 0.25), np.log(0.7 / 0.3), np.log(4)]
    expected = arrangements(34, 30) + seen + 4 * np.log(total([0] * 5, None))
    assert evaluate(problem, logits)[0] == pytest.approx(expected, abs=1e-10)


def test_the_normal_effect_equals_a_fine_integral(study):
    z = np.linspace(-9, 9, 2001)
    density, p = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * (z[1] - z[0]), expit(-0.8 + 0.7 * z)
    by_count = np.log([density @ (p**count * (1 - p) ** (5 - count)) for count in range(6)])
    expected = arrangements(35, 30) + by_count[study.captures.sum(axis=1)].sum() + 5 * by_count[0]
    found = evaluate(build(study, "p ~ hnormal", quadrature=40), [-0.8, 0.7, np.log(5)])[0]
    assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("crossed", [False, True])
def test_random_time_equals_enumeration_of_every_allocation(parse, crossed):
    data = parse("101 010 111 001 101 110 011", session=[0] * 4 + [1] * 3, sessions=("1", "2"))
    classes = {0.0: 1 - expit(0.3), 0.9: expit(0.3)} if crossed else {0.0: 1.0}
    times, total = (1 - expit(-0.6), expit(-0.6)), 0.0
    occasions, animals = np.zeros((2, 3, 2)), np.zeros((7, len(classes)))
    for session, unseen in enumerate((2, 1)):
        own = np.flatnonzero(data.session == session)
        rows = [*data.captures[own], *[[0, 0, 0]] * unseen]
        for time, shifts in product(product((0, 1), repeat=3), product(classes, repeat=len(rows))):
            term = math.prod(times[s] for s in time) * math.prod(classes[h] for h in shifts)
            for row, h in zip(rows, shifts, strict=True):
                term *= chance(
                    row, lambda j, b, B, h=h, s=time: expit(-1 + 1.1 * s[j] + (0.4 - 0.7 * s[j]) * b + h)
                )
            occasions[session, range(3), time] += term
            animals[own, [list(classes).index(h) for h in shifts[: len(own)]]] += term
        total += arrangements(len(rows), len(own)) + np.log(occasions[session, 0].sum())
    problem = build(data, "p ~ t2 * b + h2" if crossed else "p ~ t2 * b")
    coefficients = [-1, 1.1, 0.4, *[0.9] * crossed, -0.7, *[0.3] * crossed, -0.6, np.log(2), 0]
    values = problem.parameters.working(coefficients)
    assert evaluate(problem, coefficients)[0] == pytest.approx(total, abs=1e-10)
    assert np.allclose(
        problem.evaluate(occasion_classes, values), occasions / occasions.sum(2, keepdims=True)
    )
    if crossed:
        found = problem.evaluate(animal_classes, values)[problem.history_of_animal()]
        assert np.allclose(found, animals / animals.sum(1, keepdims=True))


@pytest.mark.parametrize(
    ("formula", "likelihood"), [("p ~ t * h2 + b + B", "conditional"), ("p ~ t2 * b + h3", "full")]
)
def test_the_probabilities_of_all_histories_sum_to_one(formula, likelihood):
    problem = build(sj.Histories(list(product((0, 1), repeat=5))[1:]), formula, likelihood=likelihood)
    terms = evaluate(problem, np.random.default_rng(1).normal(size=problem.parameters.size))[1]
    assert np.exp(terms[problem.history_of_animal()]).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("formula", "likelihood"), [("p ~ weight + h2", "conditional"), ("p ~ t2 + h2", "full")]
)
def test_padding_with_zeros_changes_nothing(study, formula, likelihood):
    problem = build(study, formula, likelihood=likelihood)
    core, values = problem.core(), np.linspace(-0.5, 0.5, problem.parameters.size)

    def by_history(core):
        return core.trials, core.profile, core.frequency, core.excluded

    cores = [
        eqx.tree_at(
            by_history, core, [padded(array[: len(problem.patterns)], length) for array in by_history(core)]
        )
        for length in (len(problem.patterns), 70)
    ]
    tight, loose = (run(both, one, values, device=DEVICE) for one in cores)
    assert loose[0] == pytest.approx(tight[0], abs=1e-11)
    assert np.isfinite(loose[1]).all()


@pytest.mark.parametrize("link", ["logit", "log"])
def test_the_scores_on_the_host_are_the_slopes_of_the_log_probabilities(study, link):
    problem = build(study, "p ~ b * h2 + weight", "pmix ~ sex", likelihood="conditional", link={"p": link})
    patterns, values = problem.patterns, problem.start() + np.linspace(-0.1, 0.1, problem.parameters.size)

    def scores(values):
        joint = log_joint(problem.design, values, patterns.profile, patterns.caught, patterns.at_risk)
        return with_jacobian(log_sum_exp(joint, 1))

    slopes = [
        (scores(values + step)[0] - scores(values - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(values))
    ]
    assert np.allclose(scores(values)[1], np.transpose(slopes), atol=1e-7)


def test_the_ratio_of_factorials_keeps_its_digits_at_any_size():
    x, n = np.array([1.0, 1.3, 12.5, 1e3, 1e14, 5.0]), np.array([40.0, 3, 1, 500, 76, 0])
    expected = [np.log(first + np.arange(count)).sum() for first, count in zip(x, n, strict=True)]
    assert np.allclose(run(log_rising, x, n, device=DEVICE), expected, rtol=0, atol=2e-12)


def test_the_saturated_model_gives_each_history_its_own_share(study):
    counts = np.unique(study.captures, axis=0, return_counts=True)[1]
    shares = counts @ np.log(counts / 30)
    assert build(study).saturated() == pytest.approx((shares + gammaln(31), 30))
    assert build(study, likelihood="conditional").saturated() == pytest.approx((shares, 30))
    first = np.bincount(study.captures.argmax(axis=1))
    assert build(study, removal=True).saturated() == pytest.approx(
        (first @ np.log(first / 30) + gammaln(31), 5)
    )
