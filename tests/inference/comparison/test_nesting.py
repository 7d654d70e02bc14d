"""Which models are special cases of which."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.design.options import one_of
from secrjax.design.specification import Specification
from secrjax.inference.comparison.nesting import edges, is_nested
from secrjax.runtime.devices import Compute
from secrjax.spatial.options import FAMILIES
from secrjax.spatial.problem import SpatialProblem
from tests.surveys import random_survey

M = sj.Model


def nested(data, simple, rich, mask=None, **options):
    models = [(one if isinstance(one, M) else M(one)).update(**options) for one in (simple, rich)]
    return is_nested(*(make_problem(data, model, Compute(), mask) for model in models))


@pytest.mark.parametrize(
    ("simple", "rich", "expected"),
    [
        ("g0 ~ T", "g0 ~ t", True),
        ("g0 ~ rain", "g0 ~ t + b", True),
        ("g0 ~ bait", "g0 ~ t", False),
        ("g0 ~ bait * T", "g0 ~ bait * t", True),
        ("g0 ~ bait * T", "g0 ~ bait + t + b", False),
        ("g0 ~ Session", "g0 ~ session", True),
        ("g0 ~ Session", "g0 ~ t", False),
        ("g0 ~ b", "sigma ~ b + T", False),
        ("g0 ~ h2", "g0 ~ t", False),
        ("g0 ~ h2", "g0 ~ h3", True),
        ("g0 ~ h2", "sigma ~ h3", False),
        (M("g0 ~ h2", "pmix ~ h2"), M("g0 ~ h2", "pmix ~ session"), True),
        ("D ~ cover", "D ~ session + x", False),
        ("D ~ cover", "D ~ poly(cover, 2)", True),
        ("D ~ exp(cover)", "D ~ poly(cover, 2)", False),
        ("D ~ x + y", "D ~ s(x, y, k=8)", True),
        ("D ~ s(cover, k=5)", "D ~ poly(cover, 5)", False),
        (M(fixed={"sigma": 20}), M(), True),
        (M(fixed={"sigma": 20}), M("g0 ~ b", fixed={"sigma": 20}), True),
        (M(fixed={"sigma": 20}), M("g0 ~ b", fixed={"sigma": 25}), False),
        (M(), M("g0 ~ t", fixed={"sigma": 25}), False),
        (M(), M(detectfn="HR"), False),
        (M(), "g0 ~ 0 + bait + snow", False),
        (M(), "g0 ~ 0 + t", True),
        ("g0 ~ T", "g0 ~ 0 + t", True),
        ("g0 ~ Session", "g0 ~ T + b", False),
        (M(starts=3, start={"sigma": 9}, quadrature=5), "g0 ~ hnormal", True),
        (M("g0 ~ hnormal", quadrature=3), "g0 ~ hnormal + b", False),
        (M("g0 ~ T", link={"g0": "log"}), "g0 ~ T + b", False),
    ],
    ids=str,
)
def test_a_spatial_model_is_nested_only_if_each_of_its_terms_is(simple, rich, expected):
    survey, mask = random_survey("proximity", 1, occasions=4, sessions=3)
    survey = replace(survey, occasion_covariates={"rain": [3, 0, 1, 7]})
    assert nested(survey, simple, rich, mask) is expected


def test_groups_hold_their_covariates():
    survey, mask = random_survey("proximity", 1)
    assert nested(survey, "g0 ~ sex", "g0 ~ g + b", mask, groups=["sex"])
    assert not nested(survey, "g0 ~ sex", "g0 ~ t", mask, groups=["sex"])


@pytest.mark.parametrize(
    ("simple", "rich", "expected"),
    [
        ("p ~ t2", "p ~ t2 * b", True),
        ("p ~ t2", "p ~ t", False),
        ("p ~ h2", "p ~ t", False),
        ("p ~ t + h2", "p ~ t * h3", True),
        ("p ~ b * h2", "p ~ t + b + h2", False),
    ],
)
def test_latent_classes_are_nested_only_in_as_many_of_their_kind(simple, rich, expected):
    data = sj.simulate(family="closed", N=60, occasions=6, p=0.3, seed=1)
    assert nested(data, simple, rich, family="closed") is expected


def test_another_parameterisation_holds_only_the_constant_model():
    data = sj.simulate(family="js", occasions=5, N=200, phi=0.7, p=0.5, pent=0.15, seed=1)
    assert nested(data, M(), "lambda ~ t", family="pradel")
    assert not nested(data, M("phi ~ T", "f ~ 1"), M("phi ~ T", "lambda ~ T"), family="pradel")


def test_random_emigration_is_markovian_emigration_with_both_rates_alike():
    data = sj.simulate(family="robust", occasions=[2] * 5, N=100, S=0.8, p=0.4, seed=1)
    random, markov = M("gamma ~ T", emigration="random"), M("gamma ~ T", emigration="markov")
    assert nested(data, random, markov.update("gamma_prime ~ T"), family="robust")
    assert not nested(data, random, markov, family="robust")
    assert not nested(data, M(emigration="random"), "S ~ t", family="robust")
    assert nested(data, M(), M(emigration="markov"), family="robust")
    assert not nested(data, M(emigration="random"), "p ~ h2", family="robust")
    assert not nested(data, M(), M("S ~ t", emigration="random", fixed={"gamma": 0.2}), family="robust")


def test_groups_are_nested_only_if_the_animals_show_it():
    kinds = {"sex": ["F", "M", "F", "M", "F"], "site": ["a", "a", "b", "b", "c"]}
    data = sj.simulate(family="cjs", occasions=4, releases=5, phi=0.7, p=0.5, covariates=kinds, seed=1)
    by_sex = M("phi ~ g", groups="sex")
    assert not nested(data, by_sex, M("phi ~ g", groups="site"), family="cjs")
    assert nested(data, by_sex, M("phi ~ g", groups=["site", "sex"]), family="cjs")
    assert nested(data, by_sex, "phi ~ sex + t", family="cjs")
    assert nested(data, "phi ~ t", "phi ~ time * sex", family="cjs")
    assert nested(data, "phi ~ cohort", "phi ~ t * age", family="cjs")


def test_an_option_that_the_test_does_not_know_is_a_difference():
    survey, mask = random_survey("count", 1)
    assert not nested(survey, M(), M("g0 ~ T", binomial_size=2), mask)
    assert nested(survey, M(), M("g0 ~ T"), mask, binomial_size=2)
    assert nested(survey, M(), M("g0 ~ T", distribution="binomial"), mask, likelihood="conditional")

    class Later(Specification, families={"spatial": (*FAMILIES["spatial"], one_of("tide", "low", "high"))}):
        pass

    simple, rich = (SpatialProblem(survey, one, Compute(), mask) for one in (Later(), Later("g0 ~ T")))
    assert is_nested(simple, rich)
    assert not is_nested(simple, rich.with_model(rich.model.update(tide="high")))


def test_other_masks_or_other_values_of_a_covariate_are_a_difference():
    survey, mask = random_survey("proximity", 1)
    simple = make_problem(survey, M("D ~ cover"), Compute(), mask)
    for other in (replace(mask, xy=mask.xy + 1), replace(mask, covariates={"cover": np.arange(25)})):
        assert not is_nested(simple, make_problem(survey, M("D ~ cover + x"), Compute(), other))


@pytest.mark.parametrize(
    ("simple", "rich", "expected"),
    [
        (M(), M(emigration="random"), ["gamma"]),
        (M(), M(emigration="markov"), ["gamma", "gamma_prime"]),
        (M(), M("S ~ t"), []),
        (M(emigration="random"), M(emigration="markov"), []),
        (M(emigration="random", fixed={"gamma": 0}), M(emigration="random"), ["gamma"]),
        (M(fixed={"S": 1}), M(), ["S"]),
        (M(fixed={"S": 0.9}), M(), []),
        (M(fixed={"S": 1}), M("p ~ b", fixed={"S": 1}), []),
    ],
    ids=str,
)
def test_a_parameter_held_at_the_end_of_its_range_is_an_edge(simple, rich, expected):
    data = sj.simulate(family="robust", occasions=[2] * 5, N=100, S=0.8, p=0.4, seed=1)
    assert (
        edges(*(make_problem(data, one.update(family="robust"), Compute(), None) for one in (simple, rich)))
        == expected
    )


@pytest.mark.filterwarnings("ignore::secrjax.FitWarning")
def test_no_emigration_against_random_is_tested_at_its_boundary():
    truth = {"S": 0.8, "p": 0.4, "gamma": 0.2, "emigration": "random"}
    data = sj.simulate(family="robust", occasions=[3] * 4, N=200, seed=2, **truth)
    test = sj.lr_test(*(sj.fit(data, family="robust", emigration=one) for one in ("none", "random")))
    assert test["null"] == "50:50 chi2(0):chi2(1)"
    assert test["p"] == pytest.approx(chi2.sf(test["statistic"], 1) / 2)
