"""Compiled programs on disk, so that a second run neither traces nor compiles.

An entry is machine code, like those of JAX's own cache, so the folder must be one that only its
owner can write. A missing, damaged or unwritable entry only costs time.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import tempfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

MOST_BYTES_ON_DISK = 500 * 2**20
LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "optax", "blackjax")
"""Those whose code is traced into programs, or makes their constants."""

_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = 32


def entry(description: str, device: Any) -> Path:
    """Where the program so described is kept."""
    target = (device.device_kind, device.id, device.client.platform_version, os.environ.get("XLA_FLAGS"))
    name = hashlib.sha256(f"{description} {target} {_ENVIRONMENT}".encode()).hexdigest()
    folder = os.environ.get("SECRJAX_CACHE_DIR") or platformdirs.user_cache_dir("secrjax")
    return Path(folder, f"{name}.program")


def read(path: Path, inputs: Any, device: Any) -> Any:
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            code, example = pickle.loads(content[_DIGEST_BYTES:])
            outputs = jax.tree.structure(example)
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    return None


def write(path: Path, compiled: Any) -> None:
    if jax.config.values["jax_compilation_cache_dir"]:
        return  # a program that came from JAX's own cache serialises without its machine code
    with contextlib.suppress(Exception):
        if _stamps() != _STAMPS:
            return  # the sources were edited or upgraded under this process, which may hold some of each
        code, _, outputs = serialize_executable.serialize(compiled)
        # A tree's structure can hold a library's sentinels, which a pickle would turn into other objects.
        content = pickle.dumps((code, jax.tree.unflatten(outputs, range(outputs.num_leaves))))
        if jax.tree.structure(pickle.loads(content)[1]) != outputs:
            return
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".program", delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(file.name, path)
        entries = [(one.stat(), one) for one in path.parent.glob("*.program")]
        total = 0
        for status, one in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > MOST_BYTES_ON_DISK:
                one.unlink()


def environment() -> str:
    """All that a program depends on besides its arguments and device: code, libraries and the processor."""
    code = hashlib.sha256(b"".join(path.read_bytes() for path in _sources()))
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo", encoding="utf-8") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (*map(_version, LIBRARIES), platform.python_version(), platform.machine())
    return f"{code.hexdigest()} {versions} {processor}"


def _version(library: str) -> str | None:
    """From its metadata, as importing a library to ask would take longer than a fit."""
    try:
        return version(library)
    except PackageNotFoundError:
        return None


def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"))


def _stamps() -> list[tuple[int, int]]:
    return [(status.st_mtime_ns, status.st_size) for status in map(os.stat, _sources())]


# Taken as the code is loaded, and not at the first fit, which may follow an upgrade.
_STAMPS, _ENVIRONMENT = _stamps(), environment()
