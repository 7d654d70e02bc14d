"""Where and how a fit is computed. None of this changes its results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import jax

from secrjax.errors import DeviceError, LimitError, ModelError, choice
from secrjax.runtime import cards
from secrjax.runtime.cores import cores

COMPUTE_OPTIONS = ("device", "precision", "memory_gb", "full_sum", "threads")
BYTES_PER_GB = 2**30
CPU_BUDGET_GB = 4.0
SHARE_OF_A_CARD = 0.5
"""Of what JAX may take from it. The rest is room for a second fit, and for the allocator's gaps."""
WORTH_A_CARD = 2e6
"""Terms in one evaluation, below which a CPU needs milliseconds, and compiling for a card cannot repay."""
MOST_THREADS = 1024


class _Named(NamedTuple):
    """A JAX device as it travels to another process."""

    platform: str
    id: int


@dataclass(frozen=True)
class Compute:
    """Options of the computation. Their defaults are found in the process that computes.

    Args:
        device: "auto" (the GPUs, if there are any and the work repays them), "cpu", "gpu", or JAX
            devices. A spatial likelihood is sharded over all the devices chosen.
        precision: "double", or "mixed" to search in float32 and finish in float64.
        memory_gb: the budget for a fit's own arrays; read it as `budget`.
        full_sum: evaluate every row of every detector at every cell, with no approximation.
        threads: how many cores to compute on; read it as `cores`.
        work: not an option, but the terms in one evaluation, once they are known. From then on it
            belongs to a problem, which goes on on the CPU if it moves to a machine without its device.
    """

    device: str | jax.Device | Sequence[jax.Device] = "auto"
    precision: str = "double"
    memory_gb: float | None = None
    full_sum: bool = False
    threads: int | None = None
    work: float | None = None

    def __post_init__(self) -> None:
        choice("precision", self.precision, ("double", "mixed"))
        memory, threads = self.memory_gb, self.threads
        if memory is not None and (not isinstance(memory, Real) or not memory > 0):
            raise ModelError(f"memory_gb = {memory!r} must be a positive number.")
        if not isinstance(self.full_sum, bool):
            raise ModelError(f"full_sum = {self.full_sum!r} must be true or false.")
        if threads is not None and (
            isinstance(threads, bool) or not isinstance(threads, Integral) or not 1 <= threads <= MOST_THREADS
        ):
            raise ModelError(f"threads = {threads!r} must be a whole number from 1 to {MOST_THREADS}.")
        if isinstance(self.device, str):
            choice("device", self.device, ("auto", "cpu", "gpu"), DeviceError)
        elif not self._listed or not all(isinstance(one, jax.Device | _Named) for one in self._listed):
            raise DeviceError(f'device = {self.device!r} must be "auto", "cpu", "gpu" or JAX devices.')

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(self.device, str):
            return vars(self)
        return vars(self) | {"device": [_Named(one.platform, one.id) for one in self._listed]}

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Compute":
        for name in options:
            choice("option", name, COMPUTE_OPTIONS)
        return cls(**options)

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in COMPUTE_OPTIONS}

    def for_work(self, terms: float) -> "Compute":
        """For a problem with about this many terms in one evaluation."""
        return replace(self, work=terms)

    @property
    def devices(self) -> tuple[Any, ...]:
        if not (devices := self._present() or ([] if self.work is None else _processor())):
            absent = (
                f'device = "{self.device}"' if isinstance(self.device, str) else f"device = {self.device}"
            )
            raise DeviceError(
                f'{absent}, but JAX finds no such device. Choose "auto" or "cpu". {cards.remedy()}'
            )
        return tuple(devices)

    def require_device(self) -> None:
        """Raise now, before any work, if the device is absent."""
        _ = self.devices

    def here(self) -> "Compute":
        """For the little that a client does itself; its workers may have a device that it lacks."""
        return self if self._present() else replace(self, device="auto")

    @property
    def local_device(self) -> Any:
        """The device for work that is not sharded."""
        devices = self.devices
        local = [device for device in devices if device.process_index == jax.process_index()]
        return (local or jax.local_devices(backend=devices[0].platform))[0]

    @property
    def on_cpu(self) -> bool:
        return bool(self.devices[0].platform == "cpu")

    @property
    def label(self) -> str:
        """The devices in words, as "cpu" or "2 x gpu (Tesla T4)"."""
        devices = self.devices
        platform, kind = devices[0].platform, devices[0].device_kind
        return f"{len(devices)} x " * (len(devices) > 1) + platform + f" ({kind})" * (kind != platform)

    @property
    def cores(self) -> int:
        return int(self.threads or max(cores() // cards.workers(), 1))

    @property
    def budget(self) -> float:
        """In bytes, for each device."""
        if self.memory_gb is not None:
            return self.memory_gb * BYTES_PER_GB
        device = self.local_device
        memory = None if device.platform == "cpu" else cards.memory(device)
        return SHARE_OF_A_CARD * memory if memory else CPU_BUDGET_GB * BYTES_PER_GB

    def require_memory(self, size: float, what: str, remedy: str) -> None:
        """Refuse `size` bytes if they exceed the budget."""
        if size > (budget := self.budget):
            raise LimitError(
                f"{what} would take {size / BYTES_PER_GB:.3g} GB, more than the budget of "
                f"{budget / BYTES_PER_GB:.3g} GB. {remedy}, or raise memory_gb."
            )

    @property
    def _listed(self) -> list[Any]:
        return list(self.device) if isinstance(self.device, Sequence) else [self.device]

    def _present(self) -> Sequence[Any]:
        """The devices that were asked for, or none."""
        if not isinstance(self.device, str):
            found = [_find(one) if isinstance(one, _Named) else one for one in self._listed]
            return found if all(found) else []
        if self.device != "auto":
            return cards.own() if self.device == "gpu" else _of_platform("cpu")
        if not (own := cards.own()):
            return _of_platform("cpu")  # and not a TPU or Apple's GPU, which lack float64
        small = (math.inf if self.work is None else self.work) < WORTH_A_CARD
        return (_processor() if small else []) or own


def _of_platform(platform: str) -> list[Any]:
    try:
        return jax.devices(platform)
    except RuntimeError:
        return []


def _processor() -> list[Any]:
    """This process's own CPU, unless JAX_PLATFORMS leaves it out."""
    return jax.local_devices(backend="cpu")[:1] if _of_platform("cpu") else []


def _find(named: _Named) -> Any:
    return next((one for one in _of_platform(named.platform) if one.id == named.id), None)
