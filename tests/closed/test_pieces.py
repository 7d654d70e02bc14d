"""Huggins's likelihood in pieces is the same as whole."""

import numpy as np

import secrjax as sj
from secrjax.closed import scores
from secrjax.closed.problem import ClosedProblem
from secrjax.estimation import pieces
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import run


def terms(core, values):
    return core.log_terms(values)


def test_pieces_have_the_likelihood_terms_and_derivatives_of_the_whole(monkeypatch):
    rng = np.random.default_rng(0)
    captures = rng.random((75, 5)) < 0.35
    captures[~captures.any(axis=1), 2] = True
    covariates = {"mass": rng.normal(size=75).round(1), "sex": rng.choice(["F", "M", None], 75)}
    data = sj.Histories(captures.astype(int), lost=rng.random(75) < 0.1, covariates=covariates)
    model = sj.Model("p ~ T + b + mass + h2", family="closed", likelihood="conditional", hcov="sex")
    whole = ClosedProblem(data, model, Compute())
    values = rng.normal(0, 0.4, whole.parameters.size)
    never = scores.log_never(whole.design, values)
    monkeypatch.setattr(pieces, "ENTRIES_IN_CACHE", 1)
    monkeypatch.setattr(scores, "_ENTRIES_AT_ONCE", 500)
    cut = ClosedProblem(data, model, Compute())
    assert (whole.piece, cut.piece) == (None, 8)

    def everything(problem):
        objective, device = problem.objective(values), problem.compute.local_device
        by_animal = run(terms, problem.core(), values, device=device)[problem.history_of_animal()]
        return np.hstack([*objective.value_and_gradient(values), *objective.hessian(values), by_animal])

    np.testing.assert_allclose(everything(cut), everything(whole), atol=1e-9)
    np.testing.assert_allclose(scores.log_never(cut.design, values), never, rtol=1e-12)
