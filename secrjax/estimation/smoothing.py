"""Choose the smoothness of penalised terms by Laplace marginal likelihood (Wood 2011).

The fit and the smoothing parameters are updated in turn. Each update maximises the marginal
likelihood of the quadratic expansion about the last fit, so, as in Wood and Fasiolo (2017), it
leaves out how the information changes with the coefficients.
"""

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.typing import NDArray

from secrjax.design.matrix import Penalty
from secrjax.design.parameters import Vector
from secrjax.estimation.bfgs import FLAT, Maximum, climb
from secrjax.estimation.objective import Objective
from secrjax.runtime.status import doing, evaluated

MOST_UPDATES = 20
SETTLED = 0.03
_LEAST_CURVATURE = 0.1
"""Of the marginal likelihood in a log smoothing parameter; it is flat where a smooth has become a plane."""


class Penalised(Objective):
    """A log likelihood less half of `values @ penalty @ values`."""

    def __init__(self, objective: Objective, penalty: NDArray[np.float64]) -> None:
        self.objective, self.penalty, self.smooth = objective, penalty, objective.smooth

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        value, gradient = self.objective.value_and_gradient(values)
        evaluated(value)
        pull = self.penalty @ values
        return value - float(values @ pull) / 2, gradient - pull

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        with doing("finding the curvature"):
            return self.objective.hessian(values) - self.penalty

    def holds_at(self, values: Vector) -> bool:
        return self.objective.holds_at(values)


def total_penalty(penalties: list[Penalty], smoothing: Vector, size: int) -> NDArray[np.float64]:
    return sum(
        (weight * one.matrix for one, weight in zip(penalties, smoothing, strict=True)),
        np.zeros((size, size)),
    )


def initial_smoothing(penalties: list[Penalty]) -> Vector:
    """Stiff enough that even the smoothest penalised shape has a standard deviation of only 0.3."""
    return np.array([10 / np.linalg.eigvalsh(one.matrix)[-one.rank] for one in penalties])


def choose_smoothing(
    objective: Objective, penalties: list[Penalty], values: Vector, smoothing: Vector
) -> tuple[Maximum, Vector, bool]:
    """The penalised fit, its smoothing parameters, and whether they settled."""
    stiff = np.log(initial_smoothing(penalties))
    bounds = list(zip(stiff - 16, stiff + 9, strict=True))
    information = -objective.hessian(values)
    for _ in range(MOST_UPDATES):
        penalty = total_penalty(penalties, smoothing, len(values))
        best = climb(Penalised(objective, penalty), values, -information - penalty, 1e-2)
        values, information = best.values, -objective.hessian(best.values)
        if not np.isfinite(information).all():
            break
        curvature, directions = np.linalg.eigh(information)
        # Observed information can be negative where only the penalty holds the surface.
        convex = directions * np.maximum(curvature, FLAT) @ directions.T
        pull = convex @ values + best.gradient + penalty @ values
        proposal = scipy.optimize.minimize(
            _criterion, np.log(smoothing), (penalties, convex, pull), "L-BFGS-B", True, bounds=bounds
        ).x
        change = np.clip(proposal - np.log(smoothing), -3, 3)
        if np.abs(change).max() < SETTLED:
            return Maximum(values, best.value, best.gradient, -information - penalty), smoothing, True
        smoothing = smoothing * np.exp(change)
    return best, smoothing, False


def smoothing_error(
    penalties: list[Penalty], smoothing: Vector, values: Vector, covariance: NDArray[np.float64]
) -> NDArray[np.float64]:
    """A root of the covariance that the coefficients gain from the error in the log smoothing parameters.

    It is the first-order term of Kass and Steffey (1989). `covariance` is that at a given smoothness.
    """
    weighted = np.array([weight * one.matrix for one, weight in zip(penalties, smoothing, strict=True)])
    shrinking, pulls = covariance @ weighted, weighted @ values
    roughness = pulls @ values + np.einsum("jaa->j", shrinking)
    information = (np.diag(roughness) - np.einsum("jab,kba->jk", shrinking, shrinking)) / 2
    curvature, directions = np.linalg.eigh(information - pulls @ covariance @ pulls.T)
    return covariance @ pulls.T @ directions / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))


def _criterion(
    log_smoothing: Vector, penalties: list[Penalty], information: NDArray[np.float64], pull: Vector
) -> tuple[float, Vector]:
    """Minus the log marginal likelihood of a quadratic log likelihood, and its gradient."""
    smoothing = np.exp(log_smoothing)
    factor = scipy.linalg.cho_factor(information + total_penalty(penalties, smoothing, len(pull)))
    mode = scipy.linalg.cho_solve(factor, pull)
    covariance = scipy.linalg.cho_solve(factor, np.eye(len(pull)))
    ranks = np.array([one.rank for one in penalties])
    roughness = np.array([mode @ one.matrix @ mode + (covariance * one.matrix).sum() for one in penalties])
    value = pull @ mode / 2 + ranks @ log_smoothing / 2 - np.log(np.diag(factor[0])).sum()
    return -value, (smoothing * roughness - ranks) / 2
