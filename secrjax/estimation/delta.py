"""Jacobians of quantities that are computed on the host, by the complex step (Squire and Trapp 1998).

A *moved* array has one more axis, the last: its entry j is the array after an imaginary step in
coefficient j. Any analytic NumPy formula of moved arrays is moved too, and so carries its own
derivatives, exact to rounding, with nothing to compile.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector

Moved = NDArray[np.complex128]
_STEP = 1e-20


def moved(value: Any, jacobian: Any = None) -> Moved:
    """From a value and its Jacobian; without one, the value is the coefficients themselves."""
    jacobian = np.eye(len(value)) if jacobian is None else np.asarray(jacobian)
    # The entry that does not move keeps the value where there are no coefficients.
    steps = np.concatenate([jacobian, np.zeros((*jacobian.shape[:-1], 1))], axis=-1)
    return np.asarray(value)[..., None] + 1j * _STEP * steps


def through(function: Callable[[Any], Any], value: Any, jacobian: Any) -> Moved:
    """An elementwise function of a value with this Jacobian, which takes one step for all coefficients."""
    return moved(function(value), function(value + 1j * _STEP).imag[..., None] / _STEP * jacobian)


def log_sum_exp(array: Moved, axis: int) -> Moved:
    top = array.real.max(axis, keepdims=True)
    return np.log(np.exp(array - top).sum(axis)) + top.squeeze(axis)


def value_of(array: Moved) -> Vector:
    return array[..., -1].real


def with_jacobian(array: Moved) -> tuple[Vector, NDArray[np.float64]]:
    return value_of(array), array[..., :-1].imag / _STEP


def log_with_jacobian(array: Moved) -> tuple[Vector, NDArray[np.float64]]:
    """The same of its logarithm. A zero gives -inf, which does not move."""
    value, jacobian = with_jacobian(array)
    with np.errstate(divide="ignore"):
        return np.log(value), jacobian / np.where(value == 0, np.inf, value)[..., None]
