"""Climb a log likelihood that is smooth only piece by piece: a bundle method with BFGS's metric.

At a maximum on a kink no gradient is zero, but some mean of those on its sides is. So each step takes
the shortest mean of the gradients met so far, carried to the best point, and charges each of them for
how far off it was taken (Lukšan and Vlček 1998). Where there is no kink, that is a step of BFGS.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from secrjax.design.parameters import Vector

_CHARGE = 0.1
"""What a gradient is charged at least, in log likelihood, for each squared standard error of distance."""
_TELLING_STEP = 0.02
"""A shorter step, in standard errors, may see a kink as curvature."""
_MOST_STIFFENING = 3.0
"""So may a step of under one standard error that finds this many times the curvature expected."""
_LONGEST_STEP = 2.0


class Point(NamedTuple):
    values: Vector
    value: float
    gradient: Vector


def climb_over_kinks(
    evaluate: Callable[[Vector], tuple[float, Vector]],
    start: Point,
    information: NDArray[np.float64],
    tolerance: float,
    until: Callable[[Point], bool],
) -> Point:
    """To where no short step gains more than `tolerance² / 2`, and the mean gradient there shows it.

    `information` must be positive definite. A climb that stops short returns its own gradient.
    """
    best, others, trust, failures = start, list[Point](), 1.0, 0
    for _ in range(100 + 10 * len(start.values)):
        mean, gain = _mean_gradient(best, others, information, 1.0)
        if gain <= tolerance**2 / 2:
            return best._replace(gradient=mean)
        if trust < 1:
            mean = _mean_gradient(best, others, information, trust)[0]
        step = trust * np.linalg.solve(information, mean)
        step *= min(1, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
        trial = Point(best.values + step, *evaluate(best.values + step))
        length, finite = np.sqrt(step @ information @ step), np.isfinite([trial.value, *trial.gradient]).all()
        rose = finite and trial.value > best.value
        if finite and (rose or length < 1):
            fall = best.gradient - trial.gradient
            kinked = length < 1 and step @ fall > _MOST_STIFFENING * length**2
            if (length > _TELLING_STEP and not kinked) or np.abs(step).max() > 0.1 > length:
                information = _updated(information, step, fall)
            others = [*others[-len(step) - 6 :], best if rose else trial]
        if rose:
            best, trust, failures = trial, min(1.0, 3 * trust), 0
            if until(best):
                break
        elif (failures := failures + 1) > 20:
            break
        elif failures > 1 or length >= 1 or not finite:
            trust /= 3
    return best


def _mean_gradient(
    best: Point, others: list[Point], information: NDArray[np.float64], trust: float
) -> tuple[Vector, float]:
    """The mean along which to step, and the gain that the step promises."""
    values, heights, gradients = map(np.array, zip(best, *others, strict=True))
    moves = best.values - values
    squares = np.einsum("pi,ij,pj->p", moves, information, moves)
    carried = heights + (gradients * moves).sum(axis=1) - squares / 2
    near = squares < 1
    charges = np.maximum(np.abs(carried - best.value), _CHARGE * squares)[near]
    gradients = (gradients - moves @ information)[near]
    products = trust * gradients @ np.linalg.solve(information, gradients.T)
    weights, alone = np.eye(len(charges))[0], products[0, 0]
    if ((products[0] + charges)[1:] < alone).any():
        found = scipy.optimize.minimize(
            lambda one: ((one @ products / 2 + charges) @ one / alone, (products @ one + charges) / alone),
            weights,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(weights),
            constraints={"type": "eq", "fun": lambda one: one.sum() - 1, "jac": np.ones_like},
            options={"ftol": 1e-15, "maxiter": 200},
        ).x.clip(0)
        weights = found / found.sum() if found.sum() > 0 else weights
    return weights @ gradients, float((weights @ products / 2 + charges) @ weights)


def _updated(information: NDArray[np.float64], step: Vector, fall: Vector) -> NDArray[np.float64]:
    """BFGS, with Powell's damping where the gradient's `fall` shows too little curvature."""
    expected = information @ step
    before, seen = step @ expected, step @ fall
    if seen < 0.2 * before:
        fall = expected + 0.8 * before / (before - seen) * (fall - expected)
    return information + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / before
