"""Profile likelihood intervals."""

import warnings

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.typing import NDArray

from secrjax.design.parameters import Quantity, Vector
from secrjax.errors import FitError, FitWarning
from secrjax.estimation.bfgs import maximise
from secrjax.estimation.estimate import Estimate
from secrjax.estimation.objective import Objective
from secrjax.estimation.problem import Problem
from secrjax.estimation.smoothing import Penalised
from secrjax.estimation.tables import normal_quantile

REACH = 16.0
"""How far a profile is followed on the link scale before that end is called open: a factor of 10 million."""
LONGEST_STRIDE = 1.5


def profile_interval(
    problem: Problem, estimate: Estimate, quantity: Quantity, row: int, level: float
) -> tuple[float, float]:
    """The limits of one row of `quantity` on the real scale; the end of its range where there is none."""
    profile = Profile(problem, estimate, quantity, row)
    limits = np.array([profile.limit(side, normal_quantile(level)) for side in (-1, 1)])
    lower, upper = quantity.link.inverse(limits) + np.broadcast_to(quantity.shift, len(quantity.rows))[row]
    return float(lower), float(upper)


class Profile:
    """The log likelihood, maximised with one quantity held at each of a series of link-scale values."""

    def __init__(self, problem: Problem, estimate: Estimate, quantity: Quantity, row: int) -> None:
        if not estimate.stationary:
            raise FitError("A profile needs a fit that reached its maximum; see the fit's warnings.")
        self._problem, self._estimate, self._quantity, self._row = problem, estimate, quantity, row
        self._objective = problem.objective(estimate.values)
        self.centre, gradient = self._held(estimate.values)
        self._top = estimate.loglik - float(estimate.values @ estimate.penalty @ estimate.values) / 2
        self._solved = {self.centre: (self._top, estimate.values)}
        self._se = float(estimate.se(gradient))
        self._unit = float(np.linalg.norm(gradient)) if quantity.link.name == "identity" else 1.0
        self._constant = not gradient.any()
        response = estimate.root @ (estimate.root.T @ gradient) if self._se > 0 else gradient
        self._tangent = response / max(float(gradient @ response), 1e-300)

    def limit(self, side: int, quantile: float) -> float:
        """Where the signed root of the deviance reaches `quantile` on one side; infinite if it never does."""
        if self._constant:
            return self.centre
        reach = REACH * self._unit + (0 if self._se > 0 else abs(self.centre))
        stride = np.fmin(1.05 * quantile * self._se, self._unit)
        inside = self.centre
        while abs(inside - self.centre) < reach:
            outside = inside + side * stride
            if self._root_deviance(outside) > quantile:
                return float(
                    scipy.optimize.brentq(
                        lambda held: self._root_deviance(held) - quantile, inside, outside, xtol=1e-4 * stride
                    )
                )
            inside, stride = outside, min(1.5 * stride, LONGEST_STRIDE * self._unit)
        return side * np.inf

    def at(self, held: float) -> float:
        """The profile log likelihood, less its maximum."""
        if held not in self._solved:
            self._solved[held] = self._maximise(held)
            if self._solved[held][0] > self._top + 0.01:
                message = "The profile found a higher likelihood than the fit; fit again with more `starts`."
                warnings.warn(FitWarning(message), stacklevel=2)
        return self._solved[held][0] - self._top

    def _root_deviance(self, held: float) -> float:
        return float(np.sqrt(np.clip(-2 * self.at(held), 0, 1e4)))

    def _held(self, values: Vector) -> tuple[float, Vector]:
        linked, jacobian = self._quantity.linked(values)
        return float(linked[self._row]), jacobian[self._row]

    def _guess(self, held: float) -> Vector:
        """Continue the path of the solutions so far."""
        nearest, *others = sorted(self._solved, key=lambda known: abs(known - held))
        values, slope = self._solved[nearest][1], self._tangent
        if others:
            slope = (values - self._solved[others[0]][1]) / (nearest - others[0])
        guesses = [values + step * (held - nearest) for step in (slope, self._tangent)]
        heights = [self._objective.value_and_gradient(guess)[0] for guess in guesses]
        return guesses[int(np.argmax(np.nan_to_num(heights, nan=-np.inf)))]

    def _maximise(self, held: float) -> tuple[float, Vector]:
        """Maximise within the plane that holds the quantity; one that is not linear takes a few planes."""
        values, gradient = self._guess(held), None
        for _ in range(30):
            previous, (now, gradient) = gradient, self._held(values)
            settled = previous is not None and np.allclose(gradient, previous, rtol=1e-3, atol=1e-6)
            if not self._objective.holds_at(values):
                self._objective, settled = self._problem.objective(values), False
            if settled and abs(now - held) < 1e-6 * self._unit:
                break
            origin = values + gradient * (held - now) / (gradient @ gradient)
            plane = _Plane(Penalised(self._objective, self._estimate.penalty), origin, gradient)
            best = maximise(plane, np.zeros(len(values) - 1))
            values = plane.point(best.values)
        if not np.isfinite(best.value):
            return -np.inf, self._estimate.values
        return best.value, values


class _Plane(Objective):
    """An objective on the plane through `origin` at right angles to `normal`."""

    def __init__(self, objective: Objective, origin: Vector, normal: Vector) -> None:
        self._objective, self._origin = objective, origin
        self._basis = scipy.linalg.null_space(normal[None])

    def point(self, values: Vector) -> Vector:
        return self._origin + self._basis @ values

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        value, gradient = self._objective.value_and_gradient(self.point(values))
        return value, gradient @ self._basis

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        return self._basis.T @ self._objective.hessian(self.point(values)) @ self._basis
