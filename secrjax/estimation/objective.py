"""A log likelihood as arithmetic for the device, and as derivatives called from the host."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.runtime.programs import Program, place


class Core(eqx.Module):
    """A log likelihood as a pure function of the working coefficients.

    Its fields are NumPy arrays or static. Replicates are stacked by padding with zeros, so zeros
    added along any axis whose length depends on which animals were detected must change nothing,
    and no static field may depend on them.
    """

    @abstractmethod
    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]: ...

    @abstractmethod
    def log_terms(self, values: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        """The log probability of each history, given that its animal is in the data."""

    def log_likelihood_and_terms(self, values: Float[Array, " coefficient"]) -> tuple[Array, Array]:
        """Both, for a core in which the compiler would not see the work that they share."""
        return self.log_likelihood(values), self.log_terms(values)

    def admits(self, values: Float[Array, " coefficient"]) -> Bool[Array, ""]:
        """Whether the data could arise at all. A likelihood may stay finite a little beyond that."""
        return jnp.array(True)


class Objective(ABC):
    """A log likelihood and its exact derivatives, called from the host."""

    smooth: bool = True
    """False if it has kinks, at which its derivatives are those of one side."""

    @abstractmethod
    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]: ...

    @abstractmethod
    def hessian(self, values: Vector) -> NDArray[np.float64]: ...

    def value(self, values: Vector) -> float:
        return self.value_and_gradient(values)[0]

    def holds_at(self, values: Vector) -> bool:
        """Whether whatever it approximates is within its error bound at `values`."""
        return True


def value_and_gradient(core: Core, values: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(core.log_likelihood)(values)


def hessian(core: Core, values: Array) -> Array:
    return jax.hessian(core.log_likelihood)(values)


def hessian_by_column(core: Core, values: Array) -> Array:
    """In the memory of one gradient."""
    return jacobian_by_column(jax.grad(core.log_likelihood), values)[1]


def jacobian_by_column(function: Callable[[Array], Array], values: Array) -> tuple[Array, Array]:
    """A function's value, and its Jacobian with the coefficient last."""
    value, along = jax.linearize(function, values)
    return value, jnp.moveaxis(jax.lax.map(along, jnp.eye(len(values), dtype=values.dtype)), 0, -1)


class Autodiff(Objective):
    """The derivatives of a whole `Core`, which stays on the device."""

    def __init__(self, core: Core, size: int, device: Any, hessian: Callable[..., Array] = hessian) -> None:
        self._core = place(core, device)
        self._gradient = Program(value_and_gradient, self._core, np.zeros(size), device=device)
        self._hessian = Program(hessian, self._core, np.zeros(size), device=device)

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        value, gradient = self._gradient(self._core, values)
        return float(value), gradient

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        return self._hessian(self._core, values)
