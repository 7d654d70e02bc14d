"""Score tests: which terms are worth adding, without fitting them."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from secrjax.design.formula import parse
from secrjax.design.model import Model
from secrjax.errors import FitError, ModelError
from secrjax.inference.fit import Fit
from secrjax.inference.problem import Problem
from secrjax.inference.search import embed

_SIMULATED_SCORES = 300


def score_test(fit: Fit, *candidates: str) -> pd.DataFrame:
    """Rank terms that could be added, as in `"g0 ~ b"`, from the gradient at `fit`; none is fitted.

    The information is the observed one, or, where a strong effect leaves that indefinite, the
    expected one from simulated surveys.
    """
    if not isinstance(fit, Fit) or not fit.converged or fit._estimate.smoothing or not candidates:
        raise FitError('A score test needs a converged fit without smooths, and candidates such as "g0 ~ b".')
    rows, base = {}, fit._problem
    for candidate in candidates:
        ((name, terms),) = Model(candidate).formulas.items()
        model = fit.model.update(f"{name} ~ {fit.model.formulas.get(name, '1')} + {terms}", start=None)
        problem = base.with_model(model)
        df = problem.parameters.size - base.parameters.size
        if df < 1 or problem.latent_classes() != base.latent_classes() or parse(name, terms).smooths:
            raise ModelError(
                f"{candidate}: a score test needs new terms, and no latent class or smooth; use lr_test."
            )
        values = embed(fit, problem)
        objective = problem.objective(values)
        gradient, information = objective.value_and_gradient(values)[1], -objective.hessian(values)
        observed = np.linalg.eigvalsh(information)[0] > 0
        if not observed:
            information = _expected_information(problem, values)
        statistic = gradient @ np.linalg.lstsq(information, gradient)[0]
        rows[candidate] = (statistic, df, chdtrc(df, statistic), "observed" if observed else "expected")
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "p", "information"])
    return table.rename_axis("candidate").sort_values(["p", "statistic"], ascending=[True, False])


def _expected_information(problem: Problem, values: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    surveys = (problem.simulate(values, rng) for _ in range(_SIMULATED_SCORES))
    replicates = (problem.with_data(survey) for survey in surveys if survey.n_animals)
    scores = np.array([one.objective(values).value_and_gradient(values)[1] for one in replicates])
    return scores.T @ scores / len(scores)
