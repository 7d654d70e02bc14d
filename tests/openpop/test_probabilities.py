"""Each model's probabilities, against sums over all histories and products written out by hand."""

from dataclasses import replace
from itertools import product

import jax
import numpy as np
import pytest
from scipy.special import gammaln

import secrjax as sj
from secrjax.openpop.running import ByColumn
from secrjax.runtime.shapes import padded

GAPS = [1.0, 2.0, 0.5]
NESTED = [0, 1.5, 0, 1, 0]


def every(occasions, symbols="01"):
    return ["".join(history) for history in product(symbols, repeat=occasions)][1:]


def totals(probability, strings, width=1):
    """The sum for each occasion (of `width` columns) and state of first capture."""
    releases = [((len(s) - len(s.lstrip("0"))) // width, s.lstrip("0")[0]) for s in strings]
    return [probability[[one == release for one in releases]].sum() for release in set(releases)]


@pytest.mark.parametrize(
    "formulas", [("phi ~ t * I(Age > 0)", "p ~ t"), ("phi ~ cohort", "p ~ age"), ("phi ~ h2", "p ~ T + h2")]
)
def test_cjs_histories_of_a_cohort_sum_to_one(written, probabilities, formulas):
    found = probabilities(written(*every(4), intervals=GAPS), *formulas, family="cjs")
    assert totals(found, every(4)) == pytest.approx([1] * 4, abs=1e-12)


@pytest.mark.parametrize(
    ("family", "formulas"), [("js", ("pent ~ t", "p ~ t", "phi ~ t")), ("pradel", ("gamma ~ t", "p ~ t"))]
)
def test_histories_sum_to_one_where_entry_is_modelled(written, probabilities, family, formulas):
    found = probabilities(written(*every(4), intervals=GAPS), *formulas, family=family)
    assert found.sum() == pytest.approx(1, abs=1e-12)


def test_multistate_histories_of_a_release_sum_to_one(written, probabilities):
    strings = every(3, "0ABC")
    formulas = "S ~ state + t", "p ~ state", "psi ~ move + t"
    found = probabilities(written(*strings, states="ABC", intervals=[2, 1]), *formulas, family="multistate")
    assert totals(found, strings) == pytest.approx([1] * 9, abs=1e-12)


@pytest.mark.parametrize(
    ("family", "formulas"),
    [("recovery", ("S ~ t", "r ~ t")), ("recovery", ("S ~ t", "f ~ t")), ("live-dead", ("S ~ t", "F ~ t"))],
)
def test_fates_of_a_cohort_sum_to_one(written, probabilities, family, formulas):
    live = [s for s in every(4) if family == "live-dead" or s.count("1") == 1]
    strings, found_in = zip(*((s, j) for s in live for j in [0, *range(s.rindex("1") + 1, 5)]), strict=True)
    found = probabilities(written(*strings, recovered=found_in, intervals=GAPS), *formulas, family=family)
    assert totals(found, strings) == pytest.approx([1] * 4, abs=1e-12)


def test_robust_histories_of_a_cohort_sum_to_one(written, probabilities):
    histories = written(*every(6), intervals=NESTED)
    found = probabilities(histories, "p ~ session + t + b + h2", family="robust", emigration="markov")
    assert totals(found, every(6), width=2) == pytest.approx([1] * 3, abs=1e-12)


def test_cjs_scales_survival_by_the_interval_and_stops_at_a_loss(written, probabilities):
    histories = written("1010", "1010", "0100", intervals=GAPS, lost=[False, True, True])
    found = probabilities(histories, "p ~ t", family="cjs", real={"phi": 0.8, "p": [0.3, 0.4, 0.6]})
    seen = 0.8 * 0.7 * 0.8**2 * 0.4
    assert found == pytest.approx([seen * (1 - 0.8**0.5 * 0.6), seen, 1])


def test_survival_takes_covariates_from_the_occasion_that_opens_the_interval(written, probabilities):
    histories = written("1111", "0111", occasion_covariates={"flood": [0, 1, 0, np.nan]})
    found = probabilities(histories, "phi ~ flood", family="cjs", real={"phi": [0.8, 0.3], "p": 0.5})
    assert found == pytest.approx([0.8 * 0.3 * 0.8 / 8, 0.3 * 0.8 / 4])


def test_age_counts_from_each_animals_marking(written, probabilities):
    real = {"phi": [0.3, 0.7, 0.9], "p": 0.5}
    found = probabilities(written("1111", "0111"), "phi ~ age", family="cjs", real=real)
    assert found == pytest.approx([0.3 * 0.7 * 0.9 / 8, 0.3 * 0.7 / 4])


def test_an_animal_of_known_class_keeps_its_own_term(written, probabilities):
    histories = written("0011", "0011", "0011", covariates={"sex": ["f", "m", None]})
    real = {"phi": [0.4, 0.8], "p": 0.5, "pmix": 0.25}
    found = probabilities(histories, "phi ~ h2", family="cjs", hcov="sex", real=real)
    assert found == pytest.approx([0.75 * 0.2, 0.25 * 0.4, 0.75 * 0.2 + 0.25 * 0.4])


def test_multistate_sums_over_the_states_in_which_an_animal_was_missed(written, probabilities):
    odds = np.array([[1, 0.5, 0.2], [0.1, 1, 0.3], [0.4, 0.6, 1]])
    psi, survival, p = odds / odds.sum(1, keepdims=True), np.array([0.5, 0.6, 0.7]), np.array([0.2, 0.3, 0.4])
    real = {"S": survival, "p": p, "psi": odds[~np.eye(3, dtype=bool)]}
    formulas = "S ~ state", "p ~ state", "psi ~ move"
    found = probabilities(written("A0C", states="ABC"), *formulas, family="multistate", real=real)
    assert found == pytest.approx([0.5 * (psi[0] * (1 - p) * survival * psi[:, 2]).sum() * 0.4])


def test_an_emigrant_can_be_recovered_but_not_recaptured(written, probabilities):
    histories = written("0010", "0011", recovered=[4, 4])
    found = probabilities(histories, family="live-dead", real={"S": 0.7, "p": 0.4, "r": 0.2, "F": 0.9})
    assert found == pytest.approx(0.7 * np.array([1 - 0.9 * 0.4, 0.9 * 0.4]) * 0.3 * 0.2)


def test_robust_design_joins_closed_models_by_markov_emigration(written, probabilities):
    histories = written("010011", "100000", intervals=NESTED, lost=[False, True])
    real = {"S": 0.8, "gamma": 0.2, "gamma_prime": 0.7, "p": [0.3, 0.6, 0.3, 0.6], "pmix": 0.5}
    found = probabilities(histories, "p ~ b + h2", family="robust", emigration="markov", real=real)
    missed = (0.7**2 + 0.4**2) / 2
    between = 0.8**2.5 * (0.8 * missed * 0.8 + 0.2 * 0.3)
    first, last = (0.7 * 0.3 + 0.4 * 0.6) / 2, (0.3**2 + 0.6**2) / 2
    assert found == pytest.approx([first / (1 - missed) * between * last, 0.45 / (1 - missed)])


def test_pradel_matches_the_product_of_seniority_and_survival(written, probabilities):
    # With p = 1 the expected number first caught at j is N_j (1 - gamma), and N_j grows by phi / gamma.
    real = {"phi": 0.6, "gamma": 0.5, "p": 1 - 1e-12}
    found = probabilities(written("1100", "0011"), family="pradel", real=real)
    recruits = np.array([1, 1.2 * 0.5, 1.2**2 * 0.5, 1.2**3 * 0.5])
    assert found == pytest.approx(np.array([recruits[0] * 0.6 * 0.4, recruits[2] * 0.6]) / recruits.sum())


def test_the_full_jolly_seber_likelihood_counts_the_animals_never_caught(written, problem_of):
    problem = problem_of(written("0001", "0011", frequency=[3, 2]), family="js")
    values = problem.parameters.constant({"phi": 0.5, "p": 0.5, "pent": 0.5, "f0": 2.5})
    unseen = np.cumsum(0.25 ** np.arange(4)) / 4  # alive and never caught, just before each sample
    never = 1 - unseen.sum() / 2
    expected = gammaln(8.5) - gammaln(3.5) + 2.5 * np.log(never)
    expected += 3 * np.log(unseen[3] / 2) + 2 * np.log(unseen[2] / 8)
    assert problem.objective(values).value_and_gradient(values)[0] == pytest.approx(expected)


@pytest.mark.slow
def test_long_histories_do_not_underflow(problem_of):
    problem = problem_of(sj.Histories(np.ones((1, 400))), family="cjs")
    values = problem.parameters.constant({"phi": 0.1, "p": 0.1})
    assert problem.objective(values).value_and_gradient(values)[0] == pytest.approx(399 * np.log(0.01))


def test_zeros_added_for_histories_and_profiles_change_nothing(written, problem_of):
    problem = problem_of(written(*every(4), lost=np.arange(15) % 4 == 0), "p ~ t", family="js")
    core, values = problem.core(), problem.start() + 0.1

    def longer(arrays):
        return jax.tree.map(lambda array: padded(array, len(array) + 5), arrays)

    index = longer(core.index) | {"f0": core.index["f0"]}
    grown = {name: longer(getattr(core, name)) for name in ("design", "offset", "records", "profiles")}
    plain, wide = (
        ByColumn(one, problem.compute.local_device) for one in (core, replace(core, index=index, **grown))
    )
    assert wide.value_and_gradient(values)[0] == pytest.approx(plain.value_and_gradient(values)[0], abs=1e-10)
    assert wide.hessian(values) == pytest.approx(plain.hessian(values), abs=1e-10)
