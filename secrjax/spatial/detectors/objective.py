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

WORTH_TWO_PROGRAMS = 3e6
"""Coefficients times the numbers in an evaluation, above which quicker programs repay their compiling."""


class FewPrograms(Objective):
    """The value, the gradient and the integrals come from one program.

    With `one_program` it gives a column of the Hessian too, which halves the compiling and slows each call.
    `fine_enough` says whether the core's quadrature holds at some values.
    """

    def __init__(
        self,
        core: PlainCore,
        size: int,
        device: Any,
        fine_enough: Callable[[Vector], bool],
        one_program: bool = False,
    ) -> None:
        self._core, self._fine_enough = place(core, device), fine_enough
        zeros, self._hessian = np.zeros(size), None
        if one_program:
            self._gradient = Program(_with_a_column, self._core, zeros, zeros, device=device, kind="slight")
        else:
            self._gradient = Program(_logs_and_gradient, self._core, zeros, device=device)
            self._hessian = Program(hessian_by_column, self._core, zeros, device=device)

    def logs(self, values: Vector) -> Vector:
        return self._evaluated(values)[0][1]

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        (value, _), gradient = self._evaluated(values)
        return float(value), gradient

    def hessian(self, values: Vector) -> Floats:
        if self._hessian:
            return self._hessian(self._core, values)
        return np.stack([self._gradient(self._core, values, unit)[1] for unit in np.eye(len(values))], 1)

    def holds_at(self, values: Vector) -> bool:
        return self._fine_enough(values)

    def _evaluated(self, values: Vector) -> Any:
        if self._hessian:
            return self._gradient(self._core, values)
        return self._gradient(self._core, values, np.zeros(len(values)))[0]


def is_small(core: PlainCore, size: int) -> bool:
    blocks = core.blocks
    rows = blocks.detector.size + blocks.target.size + blocks.detections.pair.size
    numbers = rows * core.grounds.area.shape[1] + sum(one.size for one in jax.tree.leaves(core.grounds)) // 4
    return bool(size * numbers <= WORTH_TWO_PROGRAMS)


def _logs_and_gradient(core: PlainCore, values: Array) -> tuple[tuple[Array, Array], Array]:
    def log_likelihood(at: Array) -> tuple[Array, Array]:
        logs = core.logs(at)
        return core.assembled(logs, at), logs

    return jax.value_and_grad(log_likelihood, has_aux=True)(values)


def _with_a_column(core: PlainCore, values: Array, direction: Array) -> tuple[Any, Array]:
    """The same, and the Hessian times `direction`."""
    results, (_, column) = jax.jvp(lambda at: _logs_and_gradient(core, at), (values,), (direction,))
    return results, column
