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
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable

MOST_BYTES_ON_DISK = 500 * 2**20


_DIGEST_BYTES = 32


def entry(description: str) -> Path:
    """Where the program so described is kept."""
    name = hashlib.sha256(f"{description} {environment()}".encode()).hexdigest()
    folder = os.environ.get("SECRJAX_CACHE_DIR") or platformdirs.user_cache_dir("secrjax")
    return Path(folder, f"{name}.program")


def read(path: Path, inputs: Any, device: Any) -> Any:
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            code, outputs = pickle.loads(content[_DIGEST_BYTES:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    return None


def write(path: Path, compiled: Any) -> None:
    if jax.config.jax_compilation_cache_dir:
        return  # a program that came from JAX's own cache serialises without its machine code
    with contextlib.suppress(Exception):
        code, _, outputs = serialize_executable.serialize(compiled)
        content = pickle.dumps((code, outputs))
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


@cache
def environment() -> str:
    """All that a program depends on besides its arguments: this package's code, JAX and the processor."""
    package = Path(__file__).parents[1]
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py"))))
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (jax.__version__, jaxlib.__version__, platform.python_version(), platform.machine())
    return f"{code.hexdigest()} {versions} {processor} {os.environ.get('XLA_FLAGS')}"
