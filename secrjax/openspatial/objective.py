"""The spatial open likelihood with its exact derivatives, and the check on its rounding."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.estimation.objective import Objective
from secrjax.openspatial.device import programs
from secrjax.openspatial.device.likelihood import OpenSpatialCore
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import Program, place

ERROR_BOUND = 1e-4


class ByBatch(Objective):
    """The Hessian is taken a column at a time, on as many cores as the memory allows.

    Unless the work is `heavy`, the program for a column gives the gradient too, for less than a compilation.
    """

    def __init__(self, core: OpenSpatialCore, size: int, compute: Compute, heavy: bool) -> None:
        self._compute, self._rounds, device = compute, bool(core.movement.rounding()), compute.local_device
        self._core, self._noisy = place(core, device), place(np.float64(1), device)
        zeros = np.zeros(size)
        self._along = Program(programs.along, self._core, zeros, zeros, device=device, kind="one core")
        self._alone = Program(programs.gradient, self._core, zeros, device=device) if heavy else None
        self._last: tuple[bytes, tuple[float, Vector]] | None = None

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        if self._last is None or self._last[0] != values.tobytes():
            self._last = values.tobytes(), self._gradient(self._core, values)
        return self._last[1]

    def _gradient(self, core: OpenSpatialCore, values: Vector) -> tuple[float, Vector]:
        value, gradient, *_ = (
            self._alone(core, values) if self._alone else self._along(core, values, 0 * values)
        )
        return float(value), gradient

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        room = int(self._compute.budget // self._along.memory) if self._compute.on_cpu else 1
        with ThreadPoolExecutor(max(min(self._compute.cores, room), 1)) as pool:
            columns = list(
                pool.map(lambda unit: self._along(self._core, values, unit)[2], np.eye(len(values)))
            )
        hessian = np.reshape(columns, (len(values), len(values)))
        return (hessian + hessian.T) / 2

    def holds_at(self, values: Vector) -> bool:
        return not (self._rounds and self.error(values) > ERROR_BOUND)

    def error(self, values: Vector) -> float:
        """How far the log likelihood rises if every move gains as much as rounding could give it."""
        return (
            self._gradient(replace(self._core, noise=self._noisy), values)[0]
            - self.value_and_gradient(values)[0]
        )
