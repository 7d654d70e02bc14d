"""Maximise a log likelihood: BFGS on its gradient, in coordinates scaled by its exact Hessian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.estimation.kinks import Point, climb_over_kinks
from secrjax.estimation.objective import Objective

FLAT = 1e-4
"""Curvature below which a direction is not identified: a standard error of 100 on the link scale."""
TOLERANCE = 1e-4
"""The largest scaled gradient at a maximum. It is the distance left to go, in standard errors."""
TOLERANCE_AMONG_KINKS = 6e-4
"""Kinks lie about this close together in a large survey, and each costs evaluations to resolve."""
MOST_ROUNDS = 12
LONGEST_STEP = 4.0


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. `hessian` is exact there, unless the search was told to skip it."""

    values: Vector
    value: float
    gradient: Vector
    hessian: NDArray[np.float64]

    @property
    def height(self) -> float:
        """The value, in a form that can be ranked."""
        return self.value if np.isfinite(self.value) else -np.inf

    @property
    def scaled_gradient(self) -> float:
        """The length of the gradient in the metric of the information."""
        if not (
            np.isfinite(self.value) and np.isfinite(self.gradient).all() and np.isfinite(self.hessian).all()
        ):
            return np.inf
        curvature, directions = np.linalg.eigh(-self.hessian)
        return float(
            np.linalg.norm(directions.T @ self.gradient / np.sqrt(np.maximum(np.abs(curvature), FLAT)))
        )


def maximise(
    objective: Objective,
    start: Vector,
    hessian: NDArray[np.float64] | None = None,
    until: Callable[[Maximum], bool] | None = None,
) -> Maximum:
    """Climb from `start` until the exact Hessian confirms a maximum, or no more is gained."""
    tolerance = TOLERANCE if objective.smooth else TOLERANCE_AMONG_KINKS
    best = climb(objective, start, hessian, 0.8 * tolerance, until=until)
    for _ in range(MOST_ROUNDS):
        best = Maximum(best.values, best.value, best.gradient, objective.hessian(best.values))
        if not np.isfinite(best.scaled_gradient) or not len(start) or (until and until(best)):
            return best
        curvature, directions = np.linalg.eigh(-best.hessian)
        # On a ridge, or on the way to a boundary, the curvature is of the size of the gradient.
        doubtful = ((curvature > FLAT / 10) & (curvature < 10 * np.linalg.norm(best.gradient))).any()
        if curvature[0] < -FLAT and best.scaled_gradient <= tolerance:
            further = climb(objective, best.values + 0.2 * directions[:, 0], best.hessian, until=until)
            gained = further.value > best.value + 1e-9
        elif best.scaled_gradient > tolerance or doubtful:
            closer = tolerance / (100 if objective.smooth else 3)
            further = climb(objective, best.values, best.hessian, closer, best, until)
            gained = further.value > best.value or further.scaled_gradient < best.scaled_gradient / 2
        else:
            return best
        if not gained:
            return best
        best = further
    return Maximum(best.values, best.value, best.gradient, objective.hessian(best.values))


def climb(
    objective: Objective,
    start: Vector,
    hessian: NDArray[np.float64] | None = None,
    tolerance: float = 0.8 * TOLERANCE,
    known: Maximum | None = None,
    until: Callable[[Maximum], bool] | None = None,
) -> Maximum:
    """One run of BFGS whose first step is Newton's. The result carries the Hessian that it was given.

    `until` is asked after each step whether to stop there.
    """
    value, gradient = (known.value, known.gradient) if known else objective.value_and_gradient(start)
    if not (np.isfinite(value) and np.isfinite(gradient).all() and len(start)):
        return Maximum(start, value, gradient, np.full((len(start),) * 2, np.nan))
    hessian = objective.hessian(start) if hessian is None else hessian
    best = first = Maximum(start, value, gradient, hessian)
    curvature, directions = np.linalg.eigh(-hessian if np.isfinite(hessian).all() else np.eye(len(start)))
    # No direction may ask for a step of more than 1 on the link scale.
    curvature = np.maximum(np.maximum(np.abs(curvature), np.abs(directions.T @ gradient)), FLAT)
    whiten = directions / np.sqrt(curvature)
    length = float(np.linalg.norm(whiten.T @ gradient))
    if length <= tolerance:
        return best
    if not objective.smooth:
        end = climb_over_kinks(
            objective.value_and_gradient,
            Point(start, value, gradient),
            directions * curvature @ directions.T,
            tolerance,
            lambda point: bool(until and until(Maximum(*point, hessian))),
        )
        return Maximum(*end, hessian)

    # SciPy's first step has length 1; dividing by `length` makes that the Newton step.
    def descend(point: Vector) -> tuple[float, Vector]:
        nonlocal best
        values = start + whiten @ point * length
        if not point.any():
            value, gradient = first.value, first.gradient
        elif np.abs(values - best.values).max() > LONGEST_STEP:
            value, gradient = np.nan, first.gradient
        else:
            value, gradient = objective.value_and_gradient(values)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return (first.value - best.value) / length**2 + 1.0, np.zeros_like(point)
        if value >= best.value - 1e-13 * abs(value):
            best = Maximum(values, value, gradient, hessian)
        return (first.value - value) / length**2, -(whiten.T @ gradient) / length

    def ask(_: Vector) -> None:
        if until and until(best):
            raise StopIteration

    options = {"gtol": tolerance / length, "norm": 2, "maxiter": 100 + 10 * len(start)}
    scipy.optimize.minimize(
        descend, np.zeros(len(start)), jac=True, method="BFGS", callback=ask, options=options
    )
    return best
