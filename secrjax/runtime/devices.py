"""Where and how a fit is computed. None of this changes its results."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import jax

from secrjax.errors import DeviceError, LimitError, ModelError, choice

BYTES_PER_GB = 2**30


@dataclass(frozen=True)
class Compute:
    """Options of the computation.

    Args:
        device: "auto" (the GPUs if there are any), "cpu", "gpu", or JAX devices. A spatial
            likelihood is sharded over all the devices chosen.
        precision: "double", or "mixed" to search in float32 and finish in float64.
        memory_gb: the budget for a fit's own arrays.
        full_sum: evaluate every detector at every cell, not just the nearby ones.
    """

    device: str | jax.Device | Sequence[jax.Device] = "auto"
    precision: str = "double"
    memory_gb: float = 4.0
    full_sum: bool = False

    def __post_init__(self) -> None:
        choice("precision", self.precision, ("double", "mixed"))
        if not isinstance(self.memory_gb, Real) or not self.memory_gb > 0:
            raise ModelError(f"memory_gb = {self.memory_gb!r} must be a positive number.")
        if not isinstance(self.full_sum, bool):
            raise ModelError(f"full_sum = {self.full_sum!r} must be true or false.")
        if isinstance(self.device, str):
            choice("device", self.device, ("auto", "cpu", "gpu"), DeviceError)

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Compute":
        for name in options:
            choice("option", name, COMPUTE_OPTIONS)
        return cls(**options)

    @property
    def devices(self) -> tuple[Any, ...]:
        if not isinstance(self.device, str):
            devices = tuple(self.device) if isinstance(self.device, Sequence) else (self.device,)
            if not devices or not all(isinstance(device, jax.Device) for device in devices):
                raise DeviceError(f'device = {self.device!r} must be "auto", "cpu", "gpu" or JAX devices.')
            return devices
        try:
            return tuple(jax.devices(None if self.device == "auto" else self.device))
        except RuntimeError:
            raise DeviceError(
                f'device = "{self.device}", but JAX finds no such device. Choose "auto" or "cpu"; or, for a '
                "CUDA card: pip install 'secrjax[cuda]'."
            ) from None

    def require_device(self) -> None:
        """Raise now, before any work, if the device is absent."""
        _ = self.devices

    @property
    def local_device(self) -> Any:
        """The device for work that is not sharded."""
        local = [device for device in self.devices if device.process_index == jax.process_index()]
        return (local or jax.local_devices())[0]

    @property
    def on_cpu(self) -> bool:
        return bool(self.devices[0].platform == "cpu")

    def require_memory(self, size: float, what: str, remedy: str) -> None:
        """Refuse `size` bytes if they exceed the budget."""
        if size > self.memory_gb * BYTES_PER_GB:
            raise LimitError(
                f"{what} would take {size / BYTES_PER_GB:.3g} GB, more than the budget of "
                f"{self.memory_gb:g} GB. {remedy}, or raise memory_gb."
            )


COMPUTE_OPTIONS = tuple(field.name for field in fields(Compute))


def cores() -> int:
    """The number of processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
