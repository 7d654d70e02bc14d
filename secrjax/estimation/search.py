"""From a problem to its solution: starting points, a rough search, the exact one, and the checks."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.errors import FitError, FitWarning, ModelError
from secrjax.estimation.bfgs import Maximum, climb, maximise
from secrjax.estimation.estimate import Estimate, diagnose
from secrjax.estimation.objective import Objective
from secrjax.estimation.problem import Problem
from secrjax.estimation.quadrature import quadrature_doubts
from secrjax.estimation.smoothing import Penalised, choose_smoothing, initial_smoothing, total_penalty
from secrjax.estimation.solution import Solution

MOST_REPLANS = 6
ROUGH_TOLERANCE = 5e-3


def solve(
    problem: Problem, warm: Vector | None = None, began: float | None = None, review: bool = True
) -> Solution:
    """Fit `problem`, from `warm` if given. `began` is when the work on it started."""
    began = time.perf_counter() if began is None else began
    parameters = problem.parameters
    centre = problem.start() if warm is None else warm
    if problem.model.start is not None:
        centre = parameters.given(centre, problem.model.start)
    complete = problem.model.start is not None and not isinstance(problem.model.start, Mapping)
    starts = [centre] if complete and not problem.model.starts else problem.starts(centre)
    estimate, objective, doubts = _search(problem, starts)
    if (
        estimate.estimable
        and not estimate.converged
        and (warm is not None or problem.model.start is not None)
    ):
        # A start that was given or borrowed can strand the search on a plateau.
        automatic = problem.start()
        again = _search(problem, problem.starts(automatic))
        if again[0].loglik > estimate.loglik + 1e-3:
            centre, (estimate, objective, doubts) = automatic, again
    sentences, confounded = diagnose(estimate, parameters, centre)
    doubts += map(FitWarning, sentences)
    if review and estimate.stationary:
        doubts += problem.review(estimate.values, objective)
        doubts += quadrature_doubts(problem, estimate.values, objective)
    count = float(estimate.effective.sum()) if estimate.smoothing else parameters.size
    count -= confounded * problem.counts_rank
    return replace(
        Solution(problem, estimate, count, doubts, 0.0, problem.compute.label).with_ridges(),
        seconds=time.perf_counter() - began,
    )


def _search(problem: Problem, starts: list[Vector]) -> tuple[Estimate, Objective, list[FitWarning]]:
    size, penalties = problem.parameters.size, problem.parameters.penalties()
    smoothing = initial_smoothing(penalties)
    penalty = total_penalty(penalties, smoothing, size)
    rough = problem.rough_objective(starts[0])
    objective = rough or problem.objective(starts[0])
    values, hessian = starts[0], None
    if rough or len(starts) > 1:
        ends = [climb(Penalised(objective, penalty), start, tolerance=ROUGH_TOLERANCE) for start in starts]
        values = problem.canonical(max(ends, key=lambda end: np.nan_to_num(end.value, nan=-np.inf)).values)
    if rough:
        if penalties:
            rough_best, smoothing, _ = choose_smoothing(rough, penalties, values, smoothing)
            values = rough_best.values
        hessian = rough.hessian(values) - total_penalty(penalties, smoothing, size)
    doubts = [FitWarning(obstacle)] if (obstacle := problem.obstacle()) else []
    settled = True
    for attempt in range(MOST_REPLANS):
        if attempt or rough or (len(starts) > 1 and not objective.holds_at(values)):
            objective = problem.objective(values)
        if penalties:
            chosen, smoothing, settled = choose_smoothing(objective, penalties, values, smoothing)
            values, hessian, penalty = (
                chosen.values,
                chosen.hessian,
                total_penalty(penalties, smoothing, size),
            )
        best = _finish(problem, Penalised(objective, penalty), values, hessian, confirm=not obstacle)
        values, hessian = best.values, best.hessian
        if not np.isfinite(best.value) or objective.holds_at(values):
            break
    else:
        raise FitError("Local evaluation did not meet its error bound; fit again with full_sum=True.")
    if not np.isfinite(best.value):
        raise FitError(
            "The likelihood is zero or undefined at the starting values; check `start` and `fixed`."
        )
    if not settled:
        doubts.append(FitWarning("The smoothness did not settle; try a smaller k, or fewer smooths."))
    estimate = Estimate(
        values=values,
        loglik=float(best.value + values @ penalty @ values / 2),
        scaled_gradient=best.scaled_gradient,
        information=-(best.hessian + best.hessian.T) / 2 - penalty,
        penalty=penalty,
        estimable=not obstacle,
        smoothing={one.label: float(weight) for one, weight in zip(penalties, smoothing, strict=True)},
    )
    return estimate, objective, doubts


def _finish(
    problem: Problem, objective: Objective, values: Vector, hessian: Vector | None, confirm: bool
) -> Maximum:
    """The maximum, in the labelling that is reported."""
    if not confirm:
        return climb(objective, values, hessian, ROUGH_TOLERANCE)
    best = maximise(objective, values, hessian)
    ordered = problem.canonical(best.values)
    return best if np.allclose(ordered, best.values) else maximise(objective, ordered)


def embed(simple: Solution, problem: Problem) -> Vector:
    """Values for `problem` that repeat a simpler fit, for each parameter whose predictors allow it."""
    values = problem.start()
    for name, parameter in problem.parameters.items():
        known = simple.problem.parameters.get(name)
        if known and known.link is parameter.link and known.variables <= parameter.variables:
            with contextlib.suppress(ModelError, KeyError):  # levels or smooths that the other lacks
                linked = known.design.matrix(parameter.rows) @ simple.estimate.values[known.columns]
                values[parameter.columns] = parameter.solve(linked + known.offset)
    return values
