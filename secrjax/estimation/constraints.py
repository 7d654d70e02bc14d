"""Maximise with some quantities held at 0, or kept above it by *walls*.

A logit puts the ends of a range at infinity. A wall is an end that the coefficients can reach: a
probability of 1 under a log link, or as many animals as were caught.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.typing import NDArray

from secrjax.design.parameters import Parameters, Vector
from secrjax.estimation.bfgs import TOLERANCE, Maximum, maximise
from secrjax.estimation.objective import Objective

Matrix = NDArray[np.float64]
Constraint = Callable[[Vector], tuple[Vector, Matrix]]
"""From the coefficients to some quantities, and their Jacobian."""
TOUCHING = 1e-6
"""A wall that is nearer than this has been reached."""
_MARGIN = 1e-9
"""How far inside a wall the search stays, as a likelihood need not be defined on it."""
_NEAR, _ROOM = 1e-4, 0.02
_STEP = 1e-6


def link_walls(parameters: Parameters) -> dict[str, Constraint]:
    """By parameter, the distance to each end of its range that its link would let it pass."""
    walls: dict[str, Constraint] = {}
    for name, one in parameters.items():
        low, high = one.link.range
        ends = [(side, end) for side, end in zip((1, -1), one.range, strict=True) if low < end < high]
        if ends and one.design.names:
            rows = parameters.widened(name, np.unique(one.matrix, axis=0))
            offset = np.repeat([-side * one.link.forward(end) for side, end in ends], len(rows))
            walls[name] = partial(_linear, np.vstack([side * rows for side, _ in ends]), offset)
    return walls


def together(constraints: Iterable[Constraint | None]) -> Constraint | None:
    parts = [one for one in constraints if one]
    return partial(_stacked, parts) if parts else None


def some(constraint: Constraint, rows: Any, less: float = 0.0) -> Constraint:
    """These rows of it, lowered by `less`."""

    def chosen(values: Vector) -> tuple[Vector, Matrix]:
        quantities, jacobian = constraint(values)
        return quantities[rows] - less, jacobian[rows]

    return chosen


def within(walls: Constraint | None, values: Vector) -> bool:
    return walls is None or bool((walls(values)[0] >= 0).all())


def blocked(walls: Constraint | None, best: Maximum) -> bool:
    """Whether a search that knows of no walls has run into one, and should hand over to `confine`."""
    return walls is not None and bool(walls(best.values)[0].min() < _NEAR)


def maximise_within(
    objective: Objective, start: Vector, hessian: Matrix | None, walls: Constraint | None
) -> Maximum:
    return confine(objective, maximise(objective, start, hessian, partial(blocked, walls)), walls)


@np.errstate(all="ignore")
def onto(held: Constraint, values: Vector, along: Matrix | None = None) -> tuple[Vector, Matrix]:
    """A point near `values` at which `held` is 0, and the Jacobian there; NaN if none is found.

    Newton's steps are the shortest, or else combinations of the columns of `along`.
    """
    for attempt in range(40):
        gap, jacobian = held(values)
        if not (np.isfinite(gap).all() and np.isfinite(jacobian).all()):
            break
        if np.abs(gap).max() < (1e-11 if attempt < 8 else TOUCHING):
            return values, jacobian
        steps = jacobian.T if along is None else along
        values = values - steps @ np.linalg.lstsq(jacobian @ steps, gap)[0]
    return np.full_like(values, np.nan), jacobian


class Held(Objective):
    """An objective on the surface where `held` is 0, in the coordinates of its tangent plane at `origin`."""

    def __init__(self, objective: Objective, held: Constraint, origin: Vector, jacobian: Matrix) -> None:
        self._objective, self._held, self._origin = objective, held, origin
        self._basis, self._across = scipy.linalg.null_space(jacobian), scipy.linalg.orth(jacobian.T)
        self.size, self.smooth = self._basis.shape[1], objective.smooth

    def place(self, values: Vector) -> tuple[Vector, Matrix, Matrix]:
        """The coefficients at these coordinates; their derivative in them, and in what is held."""
        point, jacobian = onto(self._held, self._origin + self._basis @ values, self._across)
        across = self._across @ np.linalg.pinv(np.nan_to_num(jacobian) @ self._across)
        return point, self._basis - across @ (jacobian @ self._basis), across

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        point, tangents, _ = self.place(values)
        if np.isnan(point).any():
            return np.nan, np.zeros_like(values)
        value, gradient = self._objective.value_and_gradient(point)
        return value, gradient @ tangents

    def hessian(self, values: Vector) -> Matrix:
        point, tangents, across = self.place(values)
        curvature, jacobian = self._objective.hessian(point) @ tangents, self._held(point)[1]
        aside = tangents @ np.sqrt(np.arange(2.0, len(values) + 2))
        if not np.array_equal(self._held(point + _STEP * aside)[1], jacobian):  # the surface bends
            pull = self._objective.value_and_gradient(point)[1] @ across
            bends = [pull @ (self._held(point + _STEP * one)[1] - jacobian) for one in tangents.T]
            curvature = curvature - np.transpose(bends) / _STEP
        return tangents.T @ curvature


def maximise_held(
    objective: Objective, held: Constraint, start: Vector, search: Callable[..., Maximum] = maximise
) -> Maximum:
    """The maximum where `held` is 0. Its gradient and Hessian are 0 at right angles to that surface."""
    for _ in range(3):
        start, jacobian = onto(held, start)
        if np.isnan(start).any():
            return _nowhere(start)
        surface = Held(objective, held, start, jacobian)
        best = search(surface, np.zeros(surface.size))
        start, tangents, _ = surface.place(best.values)
        if best.scaled_gradient < 0.1 or np.allclose(held(start)[1], jacobian):
            break
    back = np.linalg.pinv(tangents)
    return Maximum(start, best.value, best.gradient @ back, back.T @ best.hessian @ back)


@np.errstate(all="ignore")
def confine(
    objective: Objective,
    best: Maximum,
    walls: Constraint | None,
    held: Constraint | None = None,
    tolerance: float = 10 * TOLERANCE,
) -> Maximum:
    """`best`, if it is a maximum within the walls; else the maximum that is, which may lie on some.

    There the gradient is what the walls do not bear, and the Hessian is that along them.
    """
    if walls is None:
        return best
    for attempt in range(4):
        # Just inside a wall the curvature can be vast, and make any gradient look small.
        clear = within(walls, best.values) if attempt else not blocked(walls, best)
        if np.isnan(best.values).any() or (clear and best.scaled_gradient <= tolerance):
            return best
        starts = (_nearest(best.values, some(walls, slice(None), room), held) for room in (_ROOM, _MARGIN))
        if (start := next((one for one in starts if one is not None), None)) is None:
            break
        kept = some(walls, slice(None), _MARGIN)
        values = _ascend(objective, start, kept, held)
        bearing = _bearing(objective, values, walls, held)[0]
        surface = together([held, some(kept, bearing) if len(bearing) else None])
        best = maximise_held(objective, surface, values) if surface else maximise(objective, values)
        if np.isfinite(best.value):
            unborne = _bearing(objective, best.values, walls, held)[1]
            best = Maximum(best.values, best.value, unborne, best.hessian)
    return best if within(walls, best.values) else _nowhere(best.values)


def _bearing(
    objective: Objective, values: Vector, walls: Constraint, held: Constraint | None
) -> tuple[NDArray[np.intp], Vector]:
    """The walls that the likelihood presses on, and the part of its gradient that is left."""
    gradient, (slack, jacobian) = objective.value_and_gradient(values)[1], walls(values)
    touched = np.flatnonzero(slack < TOUCHING)
    normals = np.vstack([jacobian[touched], *(side * held(values)[1] for side in (1, -1) if held)])
    if not (len(normals) and np.isfinite(gradient).all()):
        return touched, gradient
    forces = scipy.optimize.nnls(normals.T, -gradient)[0]
    return touched[forces[: len(touched)] > 0], gradient + forces @ normals


def _ascend(objective: Objective, start: Vector, walls: Constraint, held: Constraint | None) -> Vector:
    curvature, directions = np.linalg.eigh(-np.nan_to_num(objective.hessian(start), posinf=0, neginf=0))
    value, gradient = objective.value_and_gradient(start)
    whiten = directions / np.sqrt(np.fmax(np.abs(curvature), np.abs(gradient @ directions)).clip(1))

    def loss(point: Vector) -> tuple[float, Vector]:
        height, slope = objective.value_and_gradient(start + whiten @ point)
        if not (np.isfinite(height) and np.isfinite(slope).all()):
            return 1e6, np.zeros_like(point)
        return value - height, -slope @ whiten

    return _slsqp(loss, start, whiten, walls, held) if np.isfinite(value) else start


def _nearest(values: Vector, walls: Constraint, held: Constraint | None) -> Vector | None:
    """The nearest point that meets the constraints, if any does."""
    found = _slsqp(lambda point: (point @ point / 2, point), values, np.eye(len(values)), walls, held)
    met = walls(found)[0].min() > -_MARGIN / 2 and (not held or np.abs(held(found)[0]).max() < TOUCHING)
    return found if met else None


def _slsqp(loss: Any, origin: Vector, basis: Matrix, walls: Constraint, held: Constraint | None) -> Vector:
    constraints: Any = [
        {
            "type": kind,
            "fun": lambda point, one=one: one(origin + basis @ point)[0],
            "jac": lambda point, one=one: one(origin + basis @ point)[1] @ basis,
        }
        for kind, one in (("ineq", walls), ("eq", held))
        if one
    ]
    options: Any = {"ftol": 1e-10, "maxiter": 100 + 10 * len(origin)}
    end = scipy.optimize.minimize(
        loss, np.zeros(len(origin)), jac=True, method="SLSQP", constraints=constraints, options=options
    )
    return origin + basis @ end.x


def _nowhere(values: Vector) -> Maximum:
    return Maximum(values, np.nan, np.full_like(values, np.nan), np.full((len(values),) * 2, np.nan))


def _linear(matrix: Matrix, offset: Vector, values: Vector) -> tuple[Vector, Matrix]:
    return matrix @ values + offset, matrix


def _stacked(parts: list[Constraint], values: Vector) -> tuple[Vector, Matrix]:
    quantities, jacobians = zip(*(one(values) for one in parts), strict=True)
    return np.concatenate(quantities), np.vstack(jacobians)
