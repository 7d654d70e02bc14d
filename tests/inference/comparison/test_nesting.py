"""Which models are special cases of which."""

from dataclasses import replace

import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.inference.comparison.nesting import is_nested
from secrjax.runtime.devices import Compute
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
