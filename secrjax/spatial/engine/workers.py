"""Run a pass over all items: on the cores of one CPU, on one GPU, or sharded over devices."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, reduce
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from secrjax.design.parameters import Vector
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import Program, place
from secrjax.spatial.engine.device import nodes
from secrjax.spatial.engine.device.arrays import Tiles, Work
from secrjax.spatial.engine.planning.plan import Plan
from secrjax.spatial.model.hazard import Kernel

_NANOSECONDS_WORTH_OPTIMISING = 5e9
"""The work above which quicker code repays twice the time to compile it."""

Merge = Callable[[Any, Any], Any]


def summed(first: Any, second: Any) -> Any:
    return jax.tree.map(np.add, first, second)


class Workers:
    """Holds a plan on its devices, each worker with a share of the items, for about so many `gradients`."""

    def __init__(
        self, kernel: Kernel, plan: Plan, compute: Compute, dtype: Any, gradients: float = 0
    ) -> None:
        self._kernel, self._dtype, self._cores, self._plan = kernel, dtype, compute.cores, plan
        devices = compute.devices
        self._mesh = Mesh(np.array(devices), ("items",)) if len(devices) > 1 else None
        self._home: Any = devices[0] if self._mesh is None else NamedSharding(self._mesh, PartitionSpec())
        work = plan.cost * min(gradients + 1, 10) * (len(kernel.links) - 1)  # a third parameter is a power
        self._kind = "long" if work > _NANOSECONDS_WORTH_OPTIMISING and dtype == np.float64 else "one core"
        self.count = plan.threads if self._mesh is None else len(devices)
        self.shares = plan.shares(self.count)
        self._shares = self._dealt(self.shares)
        self._chunks, ground = self.place((plan.chunks(roomy=True), plan.ground(roomy=True)))
        self._weigh: Program | None = None
        if isinstance(ground, Tiles):
            self._tiles = ground
            return
        self._cells, *self._rules = ground
        density = np.zeros(plan.columns, dtype)
        self._weigh = Program(
            nodes.weigh, self._cells, self._rules[0], density, device=self._home, kind="long"
        )
        xy = self._rules[0].xy
        by_node = np.broadcast_to(dtype(0), (len(xy), xy.shape[2]))
        design = np.broadcast_to(dtype(0), (len(xy), plan.columns, xy.shape[2]))
        self._tiles = Tiles(xy, by_node, by_node, design, nodes=True)  # type: ignore[arg-type]
        self._flat: dict[int, Tiles] = {}

    def place(self, arrays: Any) -> Any:
        return place(self._cast(arrays), self._home)

    def tiles(self, density: Vector, rule: int = 0) -> Tiles:
        """On the device. Nodes are weighed at this density, by the first rule or by that which checks it."""
        if self._weigh is None:
            return self._tiles
        if len(density) or rule not in self._flat:
            self._flat[rule] = self._weigh.start(self._cells, self._rules[rule], self._cast(density))
        return self._flat[rule]

    def products(self) -> Callable[[Vector, Any], Any]:
        """Start compiling `nodes.products`, and return it as a function of density and the nodes' terms."""
        fixed = self._cells, self._rules[0]
        examples = np.zeros(self._plan.columns, self._dtype), self._tiles.sign
        program = Program(nodes.products, *fixed, *examples, device=self._home)
        return lambda *arguments: program(*fixed, *self._cast(arguments))

    def compile(
        self, function: Callable[..., Any], *examples: Any, merge: Merge = summed
    ) -> Callable[..., Any]:
        """Start compiling `function(kernel, tiles, chunks, work, *arguments)`, and return the pass.

        That takes the tiles and the arguments, and gives the workers' results in one, by `merge`.
        """
        program = self._program(function, self._shares[0], examples)
        return lambda tiles, *arguments: self._run(program, tiles, self._shares, arguments, merge)

    def run_on(self, function: Callable[..., Any], shares: Sequence[Any], *arguments: Any) -> list[Any]:
        """Each worker's result of a pass over cells, given its own first argument in place of its work."""
        dealt = self._dealt(shares)
        program = self._program(function, dealt[0], arguments)
        return self._run(program, self._tiles, dealt, arguments, list.__add__, lambda result: [result])

    def _program(self, function: Callable[..., Any], share: Work, examples: Sequence[Any]) -> Program:
        function = function if self._mesh is None else _sharded(function, self._mesh)
        fixed = self._kernel, self._tiles, self._chunks, share
        return Program(function, *fixed, *self._cast(examples), device=self._home, kind=self._kind)

    def _dealt(self, shares: Sequence[Any]) -> list[Any]:
        if self._mesh is None:
            return place(list(shares), self._home)
        stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *shares)
        return [place(stacked, NamedSharding(self._mesh, PartitionSpec("items")))]

    def _run(
        self,
        program: Program,
        tiles: Tiles,
        shares: Sequence[Any],
        arguments: Sequence[Any],
        merge: Merge,
        wrap: Callable[[Any], Any] = lambda result: result,
    ) -> Any:
        arguments = self._cast(arguments)

        def own(number: int) -> Any:
            results = program(self._kernel, tiles, self._chunks, shares[number], *arguments)
            return jax.tree.map(lambda array: array.astype(float, copy=False), results)

        if self._mesh is None:
            pool = _threads(os.getpid(), self._cores)
            return fork(pool, lambda number: wrap(own(number)), merge, 0, len(shares))
        stacked = own(0)
        return reduce(merge, (wrap(jax.tree.map(lambda a, n=n: a[n], stacked)) for n in range(self.count)))

    def _cast(self, arrays: Any) -> Any:
        def cast(one: Any) -> Any:
            return one.astype(self._dtype) if one.dtype.kind == "f" and one.dtype != self._dtype else one

        return jax.tree.map(cast, arrays)


def fork(pool: ThreadPoolExecutor, task: Callable[[int], Any], merge: Merge, first: int, end: int) -> Any:
    """The results of tasks `first` to `end`, merged in a fixed order.

    Each thread hands on two halves of what is left, so none starts or merges more than two, however many
    there are. One that finds a half not yet begun does it itself, so a busy pool cannot lock up.
    """
    middle = (first + end + 1) // 2
    halves = [(low, high) for low, high in ((first + 1, middle), (middle, end)) if low < high]
    futures = [pool.submit(fork, pool, task, merge, *half) for half in halves]
    result = task(first)
    for half, future in zip(halves, futures, strict=True):
        result = merge(result, fork(pool, task, merge, *half) if future.cancel() else future.result())
    return result


@cache
def _threads(process: int, count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix=f"secrjax-tiles-{process}")


@cache
def _sharded(function: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    def on_each_device(kernel: Kernel, tiles: Tiles, chunks: Any, work: Any, arguments: Any) -> Any:
        result = function(kernel, tiles, chunks, jax.tree.map(lambda array: array[0], work), *arguments)
        return jax.tree.map(
            lambda array: (
                jax.lax.all_gather(array, "items")
                if array.size
                else jax.numpy.zeros((mesh.size, *array.shape), array.dtype)
            ),
            result,
        )

    everywhere = PartitionSpec()
    specs = (everywhere, everywhere, everywhere, PartitionSpec("items"), everywhere)
    mapped = jax.shard_map(on_each_device, mesh=mesh, in_specs=specs, out_specs=everywhere, check_vma=False)
    return lambda kernel, tiles, chunks, work, *arguments: mapped(kernel, tiles, chunks, work, arguments)
