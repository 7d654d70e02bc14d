"""Compiled programs, kept in memory and on disk so that a second run neither traces nor compiles.

An entry on disk is machine code, like those of JAX's own cache, so the folder must be one that
only its owner can write. A missing, damaged or unwritable entry only costs time.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

MOST_IN_MEMORY = 96
MOST_BYTES_ON_DISK = 500 * 2**20
_DIGEST_BYTES = 32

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
            _environment()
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


def bucket(size: int, least: int = 1, steps: int = 1) -> int:
    """`size` rounded up to one of `steps` lengths in each doubling, so that like shapes share a program."""
    size = max(int(size), least, 1)
    unit = max(2 ** (size - 1).bit_length() // (2 * steps), 1)
    return -(-size // unit) * unit


def padded(array: Any, *lengths: int) -> Any:
    """`array` with zeros added so that its leading axes have these lengths."""
    if array.shape[: len(lengths)] == lengths:
        return array
    larger = np.zeros((*lengths, *array.shape[len(lengths) :]), array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def cache_folder() -> Path:
    return Path(os.environ.get("SECRJAX_CACHE_DIR") or platformdirs.user_cache_dir("secrjax"))


@cache
def _workers(process: int, threads: int = 6) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=f"secrjax-compile-{process}")


def _obtain(function: Callable[..., Any], structure: Any, shapes: list[Any], device: Any, kind: str) -> Any:
    description = f"{function.__module__}.{function.__qualname__} {structure} {shapes} {kind}"
    path = None
    if isinstance(device, jax.Device) and " at 0x" not in description and "<locals>" not in description:
        name = hashlib.sha256(f"{description} {device.device_kind} {_environment()}".encode()).hexdigest()
        path = cache_folder() / f"{name}.program"
    with jax.enable_x64(True):
        arguments = jax.tree.unflatten(structure, shapes)
        if path and (stored := _read(path, jax.tree.structure((arguments, {})), device)):
            return stored
        # Tracing holds the interpreter, so programs take turns, and the first starts compiling sooner.
        lowered = _workers(os.getpid(), 1).submit(_lower, function, arguments).result()
        on_cpu = next(iter(shapes[0].sharding.device_set)).platform == "cpu"
        compiled = _compile(lowered, CPU_OPTIONS[kind] if on_cpu else {})
    if path:
        _workers(os.getpid()).submit(_write, path, compiled)
    return compiled


def _single_device(device: Any) -> Any:
    """JAX 0.10 has only the class, which later versions deprecate."""
    return (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(
        device
    )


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


def _read(path: Path, inputs: Any, device: Any) -> Any:
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            code, outputs = pickle.loads(content[_DIGEST_BYTES:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    return None


def _write(path: Path, compiled: Any) -> None:
    with contextlib.suppress(Exception):
        code, _, outputs = serialize_executable.serialize(compiled)
        content = pickle.dumps((code, outputs))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".program", delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(file.name, path)
        entries = [(entry.stat(), entry) for entry in path.parent.glob("*.program")]
        total = 0
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES_ON_DISK:
                entry.unlink()


@cache
def _environment() -> str:
    """All that a program depends on besides its arguments: this package's code, JAX and the processor."""
    package = Path(__file__).parents[1]
    folders = ("design", "inference", "spatial", "closed", "openpop")
    code = hashlib.sha256(
        b"".join(p.read_bytes() for f in folders for p in sorted((package / f).glob("*.py")))
    )
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (jax.__version__, jaxlib.__version__, platform.python_version(), platform.machine())
    return f"{code.hexdigest()} {versions} {processor} {os.environ.get('XLA_FLAGS')}"
