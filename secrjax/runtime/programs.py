"""Programs, compiled in the background and kept in memory and on disk."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np

from secrjax.errors import LimitError
from secrjax.runtime import disk
from secrjax.runtime.identity import describe
from secrjax.runtime.status import doing
from secrjax.runtime.traffic import counted

MOST_IN_MEMORY = 96
_PATIENCE = 0.2
"""Seconds of one wait. On Windows, Ctrl-C cannot break into a wait that has no end."""

_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
_ONE_OF_SEVERAL = _QUICK_TO_COMPILE | {"xla_cpu_parallel_codegen_split_count": 1}
_ONE_CORE = _ONE_OF_SEVERAL | {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}
CPU_OPTIONS: dict[str, dict[str, Any]] = {
    "general": _QUICK_TO_COMPILE,
    "one core": _ONE_CORE,
    "long": _ONE_CORE | {"xla_cpu_use_fusion_emitters": True},
    "slight": _ONE_OF_SEVERAL | {"xla_backend_optimization_level": 0},
}
"""By kind of program; they about halve compilation. "one core" is run by a thread on each core; so is
"long", which runs for long enough to repay quicker loops. "slight" does too little to repay any."""

_SETTINGS = ("jax_default_prng_impl", "jax_threefry_partitionable", "jax_random_seed_offset")
"""JAX's settings that change what a function is traced into."""

_unknown_options: set[str] = set()
_programs: OrderedDict[Any, Future[Any]] = OrderedDict()
_lock = threading.Lock()


class OutOfMemoryError(LimitError):
    """The device had less memory free than the budget supposed."""


class Program:
    """`function`, compiled in the background for arguments like `examples`, with 64-bit floats on.

    Arguments are pytrees of arrays; anything else belongs in the static fields of a module. A
    program goes to disk only if it is made wholly of the package's own types.
    """

    def __init__(
        self, function: Callable[..., Any], *examples: Any, device: Any, kind: str = "general"
    ) -> None:
        leaves, structure = jax.tree.flatten(examples)
        home = _single_device(device) if isinstance(device, jax.Device) else device
        shapes = [
            jax.ShapeDtypeStruct(
                np.shape(leaf), np.result_type(leaf.dtype), sharding=getattr(leaf, "sharding", None) or home
            )
            for leaf in leaves
        ]
        key = (function, structure, tuple(shapes), kind, _settings())
        with _lock:
            if key not in _programs or (_programs[key].done() and _programs[key].exception()):
                _programs[key] = _workers(os.getpid()).submit(
                    _obtain, function, structure, shapes, device, kind
                )
            _programs.move_to_end(key)
            self._future = _programs[key]
            if len(_programs) > MOST_IN_MEMORY:
                _programs.popitem(last=False)

    def __call__(self, *arguments: Any) -> Any:
        """The results, as NumPy arrays."""
        return fetch(self.start(*arguments))

    def start(self, *arguments: Any) -> Any:
        """The results, left on the device, which may still be at work on them."""
        compiled = self._compiled()
        with jax.enable_x64(True), _within_memory(), counted(calls=1, sent=arguments):
            return compiled(*arguments)

    @property
    def memory(self) -> int:
        """The bytes that one call needs on a device, by the compiler's own account."""
        use = self._compiled().memory_analysis()
        return int(use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes)

    def _compiled(self) -> Any:
        if not self._future.done():
            with doing("compiling"):
                while not wait([self._future], _PATIENCE).done:
                    pass
        return self._future.result()


def fetch(results: Any) -> Any:
    """Wait for a pytree of results, and bring it to the host."""
    with _within_memory(), counted(received=results):
        return jax.tree.map(np.asarray, results)


def run(function: Callable[..., Any], *arguments: Any, device: Any, kind: str = "general") -> Any:
    """Compile `function` if need be, and call it."""
    return Program(function, *arguments, device=device, kind=kind)(*arguments)


def place(arrays: Any, device: Any) -> Any:
    """A pytree of NumPy arrays, moved to a device (or sharded) with their precision kept."""
    with jax.enable_x64(True), _within_memory(), counted(sent=arrays):
        if isinstance(device, jax.Device):
            return jax.device_put(arrays, device)
        return jax.tree.map(
            lambda array: jax.make_array_from_callback(array.shape, device, array.__getitem__), arrays
        )


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:  # JAX raises either
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise OutOfMemoryError(
            "The device ran out of memory. Close what else is using it, or use a wider spacing, a lower "
            f'memory_gb or device = "cpu". It said: {str(error).splitlines()[0]}'
        ) from None


def _settings() -> tuple[Any, ...]:
    return tuple(getattr(jax.config, name, None) for name in _SETTINGS)


@cache
def _workers(process: int, threads: int = 6) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=f"secrjax-compile-{process}")


def _obtain(function: Callable[..., Any], structure: Any, shapes: list[Any], device: Any, kind: str) -> Any:
    arguments, path = jax.tree.unflatten(structure, shapes), None
    if isinstance(device, jax.Device) and (description := describe(function, arguments)):
        path = disk.entry(f"{description} {kind} {_settings()}", device)
    with jax.enable_x64(True), _within_memory():
        if path and (stored := disk.read(path, jax.tree.structure((arguments, {})), device)):
            return stored
        # Tracing holds the interpreter, so programs take turns, and the first starts compiling sooner.
        lowered = _workers(os.getpid(), 1).submit(_lower, function, arguments).result()
        on_cpu = next(iter(shapes[0].sharding.device_set)).platform == "cpu"
        compiled = _compile(lowered, CPU_OPTIONS[kind] if on_cpu else {})
    if path:
        _workers(os.getpid()).submit(disk.write, path, compiled)
    return compiled


def _single_device(device: Any) -> Any:
    """JAX 0.10 has only the class, which later versions deprecate."""
    make = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
    return make(device)


def _lower(function: Callable[..., Any], arguments: Any) -> Any:
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        return jax.jit(function).lower(*arguments)


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """XLA's options come and go between versions; one that it no longer knows is dropped."""
    options = {name: value for name, value in options.items() if name not in _unknown_options}
    try:
        return lowered.compile(compiler_options=options)
    except jax.errors.JaxRuntimeError as error:
        if not (unknown := [name for name in options if name in str(error)]):
            raise
        _unknown_options.update(unknown)
        return _compile(lowered, options)
