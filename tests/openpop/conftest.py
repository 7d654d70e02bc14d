import numpy as np
import pytest
from scipy.special import logit

import secrjax as sj
from secrjax.api.families import make_problem, split_options
from secrjax.runtime.programs import run
from secrjax.runtime.shapes import padded


def log_terms(core, values):
    return core.log_terms(values)


@pytest.fixture(scope="session")
def written():
    """Histories from strings such as "0101", or "0A0B" with `states`."""

    def histories(*strings, states=(), **fields):
        symbols = ["0", *(states or "1")]
        return sj.Histories(
            [[symbols.index(s) for s in text] for text in strings], states=tuple(states), **fields
        )

    return histories


@pytest.fixture(scope="session")
def problem_of():
    return lambda histories, *formulas, **options: make_problem(histories, *split_options(formulas, options))


@pytest.fixture(scope="session")
def probabilities(problem_of):
    """Each animal's probability of its history: at `real` values, or else at arbitrary coefficients.

    A list of real values has one for each row of that parameter's design.
    """

    def evaluate(histories, *formulas, real=None, **options):
        problem = problem_of(histories, *formulas, **options)
        values = problem.start() + np.random.default_rng(1).normal(0, 0.2, problem.parameters.size)
        for name, value in (real or {}).items():
            parameter = problem.parameters[name]
            link = np.log if name in ("lambda", "psi", "pent") else logit
            values[parameter.columns] = parameter.solve(link(value))
        core = problem.core()
        terms = run(
            log_terms, core, padded(values, core.design.shape[1]), device=problem.compute.local_device
        )
        return np.exp(terms[problem.history_of_animal()])

    return evaluate
