"""The spatial open likelihood with its exact derivatives, and the check on its rounding."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.estimation.objective import Objective
from secrjax.openspatial.batches import Batches
from secrjax.openspatial.device import programs
from secrjax.openspatial.device.likelihood import OpenSpatialCore
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import Program, place
from secrjax.runtime.shapes import padded

ERROR_BOUND = 1e-4
_STEP = 1e-5
"""Of the differences that guide a rough search."""


class ByBatch(Objective):
    """Batches are shared among the cores.

    Compiling takes longer than a "light" fit, so one program gives all its derivatives. A "heavy" one has
    a program for the Hessian. The curvature of a "rough" one only guides a search, and is by differences.
    """

    def __init__(
        self, batches: Batches, size: int, compute: Compute, work: Literal["light", "heavy", "rough"]
    ) -> None:
        core, threads = batches.core, batches.threads
        self._rounds, device = bool(core.movement.rounding()), compute.local_device
        self._constant, self._noisy = float(core.constant), place(np.float64(1), device)
        self._shares = place(_shares(core, threads), device)
        compile = partial(Program, device=device, kind="one core")
        at = self._shares[0], np.zeros(size)
        self._hessian = compile(programs.hessian, *at) if work == "heavy" else None
        self._still = (np.zeros(size),) * (work == "light")
        self._slope = compile(programs.along if self._still else programs.gradient, *at, *self._still)
        self._last: tuple[bytes, tuple[float, Vector]] | None = None
        self._error: tuple[bytes, float] | None = None

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        if self._last is None or self._last[0] != values.tobytes():
            self._last = values.tobytes(), self._gradient(self._shares, values)
        return self._last[1]

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        units = np.eye(len(values))
        if self._hessian:
            hessian = _summed(self._hessian, self._shares, values)
        elif self._still:
            hessian = np.array([_summed(self._slope, self._shares, values, unit)[2] for unit in units])
        else:
            slopes = np.array([self._gradient(self._shares, at)[1] for at in values + _STEP * units])
            hessian = (slopes - self.value_and_gradient(values)[1]) / _STEP
        hessian = np.reshape(hessian, units.shape)
        return (hessian + hessian.T) / 2

    def holds_at(self, values: Vector) -> bool:
        return not (self._rounds and self.error(values) > ERROR_BOUND)

    def error(self, values: Vector) -> float:
        """How far the log likelihood rises if every move gains as much as rounding could give it."""
        if self._error is None or self._error[0] != values.tobytes():
            noisy = [replace(share, noise=self._noisy) for share in self._shares]
            self._error = (
                values.tobytes(),
                self._gradient(noisy, values)[0] - self.value_and_gradient(values)[0],
            )
        return self._error[1]

    def _gradient(self, shares: list[OpenSpatialCore], values: Vector) -> tuple[float, Vector]:
        value, gradient, *_ = _summed(self._slope, shares, values, *self._still)
        return self._constant + float(value), gradient


def _shares(core: OpenSpatialCore, most: int) -> list[OpenSpatialCore]:
    """The batches dealt out, with empty ones to make the shares alike."""
    count = min(most, len(core.batches.caught))
    length = -(-len(core.batches.caught) // count)

    def share(number: int) -> Any:
        return jax.tree.map(lambda stack: padded(stack[number::count], length), core.batches)

    return [replace(core, batches=share(number), constant=0 * core.constant) for number in range(count)]


def _summed(program: Program, shares: list[OpenSpatialCore], *arguments: Any) -> Any:
    if len(shares) == 1:
        return program(shares[0], *arguments)
    with ThreadPoolExecutor(len(shares)) as pool:
        return jax.tree.map(
            lambda *parts: sum(parts), *pool.map(lambda share: program(share, *arguments), shares)
        )
