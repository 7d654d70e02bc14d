"""Run a pass of the kernel over all tiles: on the cores of one CPU, on one GPU, or sharded over devices."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import Program, place
from secrjax.runtime.shapes import bucket, padded
from secrjax.spatial.engine.plan import Plan
from secrjax.spatial.model.hazard import Kernel

_NANOSECONDS_WORTH_A_THREAD = 1e6


class Workers:
    """Holds a plan on its devices. A pass returns each worker's result along a new first axis."""

    def __init__(self, kernel: Kernel, plan: Plan, compute: Compute, dtype: Any) -> None:
        self._kernel, self._dtype, self._cores = kernel, dtype, compute.cores
        devices = compute.devices
        length = bucket(len(plan.row), 8, 1 if len(plan.row) < 256 else 2)
        self.row, self.target = padded(plan.row, length), padded(plan.target, length)
        chunks = self._cast(jax.tree.map(lambda array: padded(array, length), plan.chunks))
        self._mesh = Mesh(np.array(devices), ("tiles",)) if len(devices) > 1 else None
        threads = (
            int(np.clip(plan.cost // _NANOSECONDS_WORTH_A_THREAD, 1, compute.cores)) if compute.on_cpu else 1
        )
        shares = self._cast(plan.shares(threads if self._mesh is None else len(devices)))
        self.chunk_of_item = np.stack([share.items[..., 1] for share in shares])
        if self._mesh is None:
            self._home: Any = devices[0]
            self.shares = place(shares, self._home)
        else:
            self._home = NamedSharding(self._mesh, PartitionSpec())
            stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *shares)
            self.shares = [place(stacked, NamedSharding(self._mesh, PartitionSpec("tiles")))]
        self._chunks = place(chunks, self._home)

    def compile(self, function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
        """Start compiling `function(kernel, chunks, work, *arguments)`, and return the pass."""
        function = function if self._mesh is None else _sharded(function, self._mesh)
        fixed = (self._kernel, self._chunks)
        program = Program(
            function, *fixed, self.shares[0], *self._cast(examples), device=self._home, kind="one core"
        )

        def run(*arguments: Any) -> Any:
            arguments = self._cast(arguments)
            others = [
                _threads(os.getpid(), self._cores).submit(program, *fixed, share, *arguments)
                for share in self.shares[1:]
            ]
            results = [program(*fixed, self.shares[0], *arguments), *(other.result() for other in others)]
            join = np.stack if self._mesh is None else np.concatenate
            return jax.tree.map(lambda *parts: join(parts).astype(float, copy=False), *results)

        return run

    def _cast(self, arrays: Any) -> Any:
        return jax.tree.map(
            lambda one: one.astype(self._dtype, copy=False) if one.dtype.kind == "f" else one, arrays
        )


@cache
def _threads(process: int, count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix=f"secrjax-tiles-{process}")


@cache
def _sharded(function: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    def on_each_device(kernel: Kernel, chunks: Any, work: Any, arguments: Any) -> Any:
        result = function(kernel, chunks, jax.tree.map(lambda array: array[0], work), *arguments)
        return jax.tree.map(
            lambda array: jax.lax.all_gather(array, "tiles") if array.size else array[None], result
        )

    everywhere = PartitionSpec()
    specs = (everywhere, everywhere, PartitionSpec("tiles"), everywhere)
    mapped = jax.shard_map(on_each_device, mesh=mesh, in_specs=specs, out_specs=everywhere, check_vma=False)
    return lambda kernel, chunks, work, *arguments: mapped(kernel, chunks, work, arguments)
