"""Derivatives from as few programs as will do, since compiling them takes longer than most of these fits."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from secrjax.design.parameters import Vector
from secrjax.estimation.objective import Objective, hessian_by_column
from secrjax.runtime.programs import Program, place
from secrjax.spatial.plain.likelihood import PlainCore
from secrjax.spatial.terms.engine import Floats


class FewPrograms(Objective):
    """The value, the gradient and the integrals come from one program, and the Hessian from another.

    `fine_enough` says whether the core's quadrature holds at some values.
    """

    def __init__(
        self, core: PlainCore, size: int, device: Any, fine_enough: Callable[[Vector], bool]
    ) -> None:
        self._core, self._fine_enough = place(core, device), fine_enough
        self._gradient = Program(_logs_and_gradient, self._core, np.zeros(size), device=device)
        self._hessian = Program(hessian_by_column, self._core, np.zeros(size), device=device)

    def logs(self, values: Vector) -> Vector:
        return self._gradient(self._core, values)[0][1]

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        (value, _), gradient = self._gradient(self._core, values)
        return float(value), gradient

    def hessian(self, values: Vector) -> Floats:
        return self._hessian(self._core, values)

    def holds_at(self, values: Vector) -> bool:
        return self._fine_enough(values)


def _logs_and_gradient(core: PlainCore, values: Array) -> tuple[tuple[Array, Array], Array]:
    def log_likelihood(at: Array) -> tuple[Array, Array]:
        logs = core.logs(at)
        return core.assembled(logs, at), logs

    return jax.value_and_grad(log_likelihood, has_aux=True)(values)
