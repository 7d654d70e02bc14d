"""The profile likelihood interval of N, summed over some strata.

A general profile follows one ridge from the estimate. That is too short for N: a group on its number
caught must be free to leave it, and far from the estimate a mixture often fits better with its classes
arranged in another way. So each limit is confirmed by a search from all the model's starting points.
"""

import warnings

import numpy as np
import scipy.optimize
from numpy.typing import NDArray
from scipy.special import softmax

from secrjax.closed.problem import ClosedProblem
from secrjax.design.parameters import Vector
from secrjax.errors import FitWarning
from secrjax.estimation.bfgs import climb, maximise
from secrjax.estimation.estimate import Estimate
from secrjax.estimation.objective import Objective
from secrjax.estimation.smoothing import Penalised
from secrjax.estimation.tables import normal_quantile

FEWEST = 1e-3
"""A lower limit with fewer uncaught animals than this is the number caught."""
MOST_PER_CAUGHT = 1e5
"""An upper limit with more uncaught animals than this for each one caught is no limit."""
_LONGEST_STRIDE = 1.5
_GAIN = 1e-3
_UNSETTLED = 0.1
Chosen = NDArray[np.bool_]


def size_interval(
    problem: ClosedProblem, estimate: Estimate, strata: Chosen, level: float
) -> tuple[float, float]:
    """The least and greatest N that a likelihood ratio test does not reject; infinite for no greatest."""
    profile = _Profile(problem, estimate, strata, normal_quantile(level))
    return profile.caught + profile.limit(-1), profile.caught + profile.limit(1)


class _Held(Objective):
    """A log likelihood with the N - n of some strata rescaled, so that their sum is exp(`held`)."""

    def __init__(self, objective: Objective, strata: NDArray[np.float64], held: float) -> None:
        self._objective, self._strata, self._held = objective, strata, held
        self._together = np.linalg.pinv(strata).sum(axis=1)

    def point(self, values: Vector) -> Vector:
        return values + self._together * (self._held - np.logaddexp.reduce(self._strata @ values))

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        value, gradient = self._objective.value_and_gradient(self.point(values))
        return value, gradient - gradient @ self._together * (softmax(self._strata @ values) @ self._strata)

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        point, shares = self.point(values), softmax(self._strata @ values)
        jacobian = np.eye(len(values)) - np.outer(self._together, shares @ self._strata)
        total = jacobian.T @ self._objective.hessian(point) @ jacobian
        if len(shares) > 1:
            pull = self._objective.value_and_gradient(point)[1] @ self._together
            total -= pull * self._strata.T @ (np.diag(shares) - np.outer(shares, shares)) @ self._strata
        # Nothing changes along `_together`; a curvature there keeps the search from trying it.
        return total - np.outer(self._together, self._together)


class _Profile:
    """The signed root of the deviance, as a function of log(N - n)."""

    def __init__(self, problem: ClosedProblem, estimate: Estimate, strata: Chosen, quantile: float) -> None:
        self._problem, self._estimate, self._quantile = problem, estimate, quantile
        self._objective = Penalised(problem.objective(estimate.values), estimate.penalty)
        self._top = self._objective.value_and_gradient(estimate.values)[0]
        self._strata = problem.design.unseen_matrix[strata]
        self.caught = float(problem.caught[strata].sum())
        self._ends = np.log([FEWEST, MOST_PER_CAUGHT * max(self.caught, 10)])
        linked = self._strata @ estimate.values
        self._centre = float(np.logaddexp.reduce(linked))
        self._se = float(estimate.se(softmax(linked) @ self._strata))
        self._solved = {self._centre: (self._top, estimate.values)}

    def limit(self, side: int) -> float:
        """N - n at the limit on one side."""
        end = float(self._ends[int(side > 0)])
        inside, stride = self._centre, float(np.fmin(1.05 * self._quantile * self._se, 1.0))
        while side * (end - inside) > 0:
            outside = float(np.clip(inside + side * stride, *self._ends))
            if self._excess(outside) > 0:
                root = float(scipy.optimize.brentq(self._excess, inside, outside, xtol=1e-5 * stride))
                if not self._improves(root):
                    return float(np.exp(root))
                # What lies beyond was found on the lower ridge.
                self._solved = {
                    held: one for held, one in self._solved.items() if held in (root, self._centre)
                }
                outside = root
            inside, stride = outside, min(1.5 * stride, _LONGEST_STRIDE)
        return np.inf if side > 0 else 0.0

    def _excess(self, held: float) -> float:
        if held not in self._solved:
            objective = _Held(self._objective, self._strata, held)
            best = maximise(objective, self._guess(objective, held))
            self._solved[held] = (np.nan_to_num(best.value, nan=-1e300), objective.point(best.values))
        return float(np.sqrt(np.clip(2 * (self._top - self._solved[held][0]), 0, 1e4))) - self._quantile

    def _guess(self, objective: _Held, held: float) -> Vector:
        """The nearest solution, or the line through the nearest two."""
        nearest, *others = sorted(self._solved, key=lambda known: abs(known - held))
        values = self._solved[nearest][1]
        if not others or abs(held - nearest) > 3 * abs(nearest - others[0]):
            return values
        onward = values + (values - self._solved[others[0]][1]) * (held - nearest) / (nearest - others[0])
        return (
            onward
            if objective.value_and_gradient(onward)[0] > objective.value_and_gradient(values)[0]
            else values
        )

    def _improves(self, held: float) -> bool:
        """Whether another start finds a higher likelihood at `held`; if so, it becomes the solution there."""
        self._excess(held)
        height, values = self._solved[held]
        objective = _Held(self._objective, self._strata, held)
        ends = [climb(objective, start, tolerance=1e-2) for start in self._problem.starts(values)]
        best = maximise(objective, max(ends, key=lambda end: np.nan_to_num(end.value, nan=-np.inf)).values)
        if best.value > height + _GAIN:
            self._solved[held] = (best.value, objective.point(best.values))
        elif best.scaled_gradient > _UNSETTLED:
            message = "The search at a limit of N's profile stopped short, so the interval may be too narrow."
            warnings.warn(FitWarning(message), stacklevel=2)
        return bool(best.value > height + _GAIN)
