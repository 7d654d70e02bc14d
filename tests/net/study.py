"""What the net is made of. Each file of `families/` is found by itself, and adds to `FAMILIES`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import secrjax as sj

MORE_SEEDS = 8
"""How many further studies of each family the slow tests draw."""


@dataclass(frozen=True)
class Study:
    """Data with a model. The functions of `undo` turn a table of its results into the original's."""

    data: object
    formulas: dict
    options: dict
    undo: tuple = ()
    loglik_shift: float = 0.0

    def __str__(self):
        return f"{self.data} {self.formulas} {self.options}"

    def uses(self, *predictors):
        return any(
            name in terms.replace("+", " ").split() for terms in self.formulas.values() for name in predictors
        )

    def changed(self, undo=None, **fields):
        return replace(self, undo=(undo, *self.undo) if undo else self.undo, **fields)

    def call(self, function):
        with warnings.catch_warnings(action="ignore", category=sj.SecrjaxWarning):
            return function(
                self.data, *(f"{name} ~ {terms}" for name, terms in self.formulas.items()), **self.options
            )


@dataclass(frozen=True)
class Family:
    """
    draw: a generator to a `Study` with a random combination of features.
    changes: each takes a study and a generator, and alters something arbitrary.
    routes: each takes a fit, and asserts that two routes to one quantity agree.
    truth: a `scenario` of `sj.study` whose model is true when fitted with `fitting` (keywords of `fit`).
    seeds: how many studies the quick tests draw.
    """

    draw: Callable
    changes: tuple
    routes: tuple = ()
    truth: dict | None = None
    fitting: dict = field(default_factory=dict)
    seeds: int = 1


FAMILIES: dict[str, Family] = {}


@cache
def families():
    for path in sorted(Path(__file__).with_name("families").glob("*.py")):
        import_module(f"tests.net.families.{path.stem}")
    return FAMILIES


def cases():
    """Each family with each of its seeds, as parameters of a test."""
    return [
        pytest.param(name, seed, marks=[pytest.mark.slow] * (seed >= family.seeds))
        for name, family in families().items()
        for seed in range(family.seeds + MORE_SEEDS)
    ]


@cache
def fitted(name, seed):
    study = families()[name].draw(np.random.default_rng([seed, *name.encode()]))
    return study, study.call(sj.fit)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def agree(one, other, columns=("estimate", "se"), rtol=1e-6):
    for name in columns:
        np.testing.assert_allclose(
            np.ravel(one[name]), np.ravel(other[name]), rtol=rtol, atol=1e-12, err_msg=name
        )
