"""Programs, compiled in the background and kept in memory and on disk."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np

from secrjax.runtime import disk

MOST_IN_MEMORY = 96

_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
_ONE_OF_SEVERAL = _QUICK_TO_COMPILE | {"xla_cpu_parallel_codegen_split_count": 1}
CPU_OPTIONS: dict[str, dict[str, Any]] = {
    "general": _QUICK_TO_COMPILE,
    "one core": _ONE_OF_SEVERAL | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"},
    "slight": _ONE_OF_SEVERAL | {"xla_backend_optimization_level": 0},
}
"""By kind of program; they about halve compilation. "one core" is run by a thread on each core, and
"slight" does too little arithmetic to repay optimisation."""

_programs: OrderedDict[Any, Future[Any]] = OrderedDict()
_lock = threading.Lock()


class Program:
    """`function`, compiled in the background for arguments like `examples`, with 64-bit floats on.

    Arguments are pytrees of arrays; anything else belongs in the static fields of a module. A
    program goes to disk unless a static field prints an address, as a user's function does.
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
        key = (function, structure, tuple(shapes), kind)
        with _lock:
            disk.environment()  # once, before the threads would each read the sources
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
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, self._future.result()(*arguments))


def run(function: Callable[..., Any], *arguments: Any, device: Any, kind: str = "general") -> Any:
    """Compile `function` if need be, and call it."""
    return Program(function, *arguments, device=device, kind=kind)(*arguments)


def place(arrays: Any, device: Any) -> Any:
    """A pytree of NumPy arrays, moved to a device (or sharded) with their precision kept."""
    with jax.enable_x64(True):
        if isinstance(device, jax.Device):
            return jax.device_put(arrays, device)
        return jax.tree.map(
            lambda array: jax.make_array_from_callback(array.shape, device, array.__getitem__), arrays
        )


@cache
def _workers(process: int, threads: int = 6) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=f"secrjax-compile-{process}")


def _obtain(function: Callable[..., Any], structure: Any, shapes: list[Any], device: Any, kind: str) -> Any:
    description = f"{function.__module__}.{function.__qualname__} {structure} {shapes} {kind}"
    path = None
    if isinstance(device, jax.Device) and " at 0x" not in description and "<locals>" not in description:
        path = disk.entry(f"{description} {device.device_kind}")
    with jax.enable_x64(True):
        arguments = jax.tree.unflatten(structure, shapes)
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
    try:
        return lowered.compile(compiler_options=options)
    except jax.errors.JaxRuntimeError as error:
        if not (unknown := [name for name in options if name in str(error)]):
            raise
        return _compile(lowered, {name: value for name, value in options.items() if name not in unknown})
