"""Seeded simulations, against their true values and against expected counts."""

import numpy as np
import pytest

import secrjax as sj
from secrjax.openpop.scenario import OpenScenario

PSI = [[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.05, 0.15, 0.8]]
STUDIES = {
    "cjs": (["phi ~ t"], {"releases": 2000, "intervals": [1, 2, 0.5]}, {"phi": [0.5, 0.8, 0.6], "p": 0.4}),
    "js": (["pent ~ t"], {}, {"phi": 0.7, "p": 0.4, "pent": [0.4, 0.1, 0.2, 0.3], "N": 8000}),
    "pradel": ([], {"N": 8000}, {"phi": 0.7, "p": 0.4, "gamma": 0.6}),
    "multistate": (
        ["S ~ state", "psi ~ move"],
        {"occasions": 3, "releases": 2000},
        {"S": [0.5, 0.7, 0.8], "p": 0.6, "psi": PSI},
    ),
    "recovery": ([], {"releases": 3000}, {"S": 0.6, "r": 0.25}),
    "live-dead": ([], {"releases": 2000}, {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.8}),
}
pytestmark = pytest.mark.filterwarnings("error::secrjax.SecrjaxWarning")


def assert_near(table, truth):
    assert (np.abs(table.estimate - np.ravel(truth)) < 3.5 * table.se).all(), table
    assert (table.se < 0.2 * table.estimate).all(), table


@pytest.mark.parametrize("family", STUDIES)
def test_a_fit_recovers_the_values_that_were_simulated(family):
    formulas, design, truth = STUDIES[family]
    fit = sj.fit(
        sj.simulate(*formulas, family=family, seed=1, **{"occasions": 4} | design | truth),
        *formulas,
        family=family,
    )
    for name, value in truth.items():
        assert_near(fit.predict().loc[[name]], value)
    if family == "js":
        assert_near(fit.abundance(), [3200, 3040, 3728, 5009.6])
        assert_near(fit.derived(), [800, 1600, 2400, 8000])
    if family == "pradel":
        assert_near(fit.derived(), [0.7 / 0.6, 0.6, 0.7 / 0.6 - 0.7])


@pytest.mark.parametrize("likelihood", ["full", pytest.param("conditional", marks=pytest.mark.slow)])
def test_a_robust_design_recovers_abundance_and_emigration(likelihood):
    options, truth = {"family": "robust", "emigration": "random"}, {"S": 0.8, "gamma": 0.3, "p": [0.5, 0.7]}
    histories = sj.simulate("p ~ b", occasions=[3, 3, 3], N=[4000, 5000, 4500], seed=1, **options, **truth)
    fit = sj.fit(histories, "p ~ b", likelihood=likelihood, **options)
    for name, value in truth.items():
        assert_near(fit.predict().loc[[name]], value)
    assert_near(fit.abundance(), [4000, 5000, 4500])


def test_kinds_of_animal_keep_their_covariates_and_their_own_survival():
    design = {"occasions": 4, "releases": [1000, 0, 500], "covariates": {"sex": ["f", "m"]}}
    histories = sj.simulate("phi ~ sex", family="cjs", phi=[0.8, 0.4], p=0.5, seed=1, **design)
    released = np.bincount(histories.captures.argmax(axis=1), histories.frequency)
    assert list(released) == [2000, 0, 1000]
    assert_near(sj.fit(histories, "phi ~ g", family="cjs", groups="sex").predict(), [0.8, 0.4, 0.5])


def test_a_replicate_keeps_the_releases_and_the_rate_of_loss_on_capture(written, problem_of):
    real = written("1100", "1100", "1000", "0010", frequency=[3000, 1000, 4000, 50], lost=[0, 1, 0, 1])
    problem = problem_of(real, family="cjs")
    values = problem.parameters.constant({"phi": 0.8, "p": 0.5})
    new, same = (problem.simulate(values, np.random.default_rng(1)) for _ in range(2))
    assert new.to_frame().equals(same.to_frame())
    counts = new.to_frame().groupby(["history", "lost"]).frequency.sum()
    assert (counts["0010", True], new.n_animals) == (50, 8050)
    assert counts["1100", True] == pytest.approx(8000 * 0.4 * 0.25, abs=4 * 27)
    expected = problem.counts(values)["occasion"].expected
    assert list(expected) == pytest.approx([3200, 5400 * 0.4, 5400 * 0.8 * 0.4])
    assert (
        problem.with_data(problem.resample(np.random.default_rng(1), values)).parameters is problem.parameters
    )


def test_rows_without_animals_and_the_order_of_rows_do_not_matter():
    histories = sj.simulate(family="cjs", occasions=4, releases=50, phi=0.7, p=0.5, seed=1)
    other = sj.Histories([*histories.captures[::-1], [0, 0, 0, 1]], frequency=[*histories.frequency[::-1], 0])
    assert sj.fit(other, family="cjs").loglik == pytest.approx(sj.fit(histories, family="cjs").loglik)


def test_the_truth_lists_the_parameters_that_have_one_value():
    settings = {"N": 500, "phi": [0.5, 0.6, 0.7], "p": 0.4, "pent": 0.2}
    assert OpenScenario(sj.Model("phi ~ t", family="js"), 4, {}, settings).truth == pytest.approx(
        {"p": 0.4, "N": 500}
    )
    truth = OpenScenario(
        sj.Model(family="pradel"), 4, {"p": 0.0}, {"N": 500, "phi": 0.6, "lambda": 1.2}
    ).truth
    assert truth == pytest.approx({"phi": 0.6, "p": 0.5, "lambda": 1.2, "gamma": 0.5, "f": 0.6})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::secrjax.FitWarning")
@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_intervals_for_the_superpopulation_cover_it(likelihood):
    covered = []
    for seed in range(200):
        histories = sj.simulate(family="js", occasions=4, N=600, phi=0.8, p=0.5, pent=0.2, seed=seed)
        row = sj.fit(histories, family="js", likelihood=likelihood).derived().loc["superpopulation"]
        covered.append(row.lower < 600 < row.upper)
    assert 0.90 < np.mean(covered) < 0.99
