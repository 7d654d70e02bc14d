"""The log likelihood of one plan, called from the host, which finds the paths anew at every point."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.estimation.objective import Objective
from secrjax.runtime.latest import Latest
from secrjax.runtime.programs import Program, place
from secrjax.runtime.shapes import bucket, padded
from secrjax.spatial.model.landscape.expansion import Held
from secrjax.spatial.model.landscape.routing import term_count
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.routed import passes
from secrjax.spatial.routed.bounds import ERROR_BOUND
from secrjax.spatial.routed.packing import Packed
from secrjax.spatial.routed.reach import TILE, Reach
from secrjax.spatial.terms.assembly import Assembly
from secrjax.spatial.terms.engine import Floats

_DIFFERENCE = 1e-5


class _Evaluation(NamedTuple):
    """`weights` are the value's derivatives in the `logs`, and `shares` each part's of its target."""

    value: float
    gradient: Vector
    logs: Vector
    weights: Vector
    shares: Floats


class Routed(Objective):
    """Its derivatives are those with the paths held fixed.

    `whole` gives the integrals against which errors count, where those are not its own.
    """

    def __init__(self, packed: Packed, whole: Callable[[Vector], Vector] | None = None) -> None:
        self._packed, self._planner, self._whole = packed, packed.planner, whole
        design, self._landscape = self._planner.design, self._planner.grounds.landscape
        self.smooth = not self._landscape.count
        self._device = design.compute.local_device
        self._threads = design.compute.cores if design.compute.on_cpu else 1
        # The passes see nothing whose shape is the catch's own, so that replicates share their programs.
        core: Any = packed.core(None)  # type: ignore[arg-type]
        self._core = place(replace(core, assembly=None, targets=None), self._device)
        self._assembly, self._count = place(_roomy(core.assembly), self._device), len(core.targets)
        self._target: Any = packed.pieces.target
        self._all = np.array([0, len(packed.groups)])
        # A session's level of density and a class's weight enter no integral.
        self._unit = np.eye(design.parameters.size)
        inner: Any = design.detection.matrix.any(axis=(0, 1))
        inner[: self._planner.grounds.design.shape[1]] = inner[self._landscape.columns] = True
        self._inner = np.flatnonzero(inner)
        self._programs: dict[Any, Program] = {}
        self._distances, self._first = Latest[tuple[Held, list[Reach]]](), Latest[_Evaluation]()
        self._second = Latest[tuple[Floats, Floats]]()

    def prepare(self) -> None:
        """Start compiling what a search needs."""
        worth, values = np.zeros(self._target.shape), np.zeros(len(self._unit))
        self._program(passes.integrals, 1, self._all)
        self._program(passes.gradient, 1, self._all, worth)
        self._assembly_program()
        self._program(passes.curvature, 2, self._all, worth, values)

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        value, gradient, *_ = self._evaluated(values)
        return value if not value < LOG_ZERO / 10 else -np.inf, gradient

    def hessian(self, values: Vector) -> Floats:
        """By the chain rule, from the parts through their targets' sums to the assembly."""
        (slopes, hessian), first = self._curved(values), self._evaluated(values)
        program, columns = self._assembly_program(), []
        for along_logs, along in zip(slopes.T, self._unit, strict=True):
            weights, gradient = program(self._assembly, first.logs, values, along_logs, along)[1][1]
            columns.append(gradient + weights @ slopes)
        return hessian - slopes.T * first.weights @ slopes + np.reshape(columns, hessian.shape)

    def holds_at(self, values: Vector) -> bool:
        if self._planner.design.compute.full_sum:
            return True
        reaches, logs = self._routed(values, 1)[1], (self._whole or self.logs)(values)
        return self._planner.error(self._packed.plan, values, reaches, logs) <= ERROR_BOUND

    def logs(self, values: Vector) -> Vector:
        return self._evaluated(values).logs[: self._planner.targets]

    def slopes(self, values: Vector) -> Floats:
        return self._curved(values)[0][: self._planner.targets]

    def chances(self, values: Vector, targets: Indices) -> Iterator[tuple[int, Indices, Floats, Floats]]:
        for (chance, slope), own, slots, cells, _ in self._parts_of(passes.chances, values, targets):
            yield int(own[0]), cells, chance[slots[0], : len(cells)], slope[slots[0], : len(cells)]

    def shares(self, values: Vector, targets: Indices) -> Iterator[tuple[Indices, Floats, Indices, Floats]]:
        logs = self.logs(values)
        for integrands, own, slots, cells, xy in self._parts_of(passes.integrands, values, targets):
            yield cells, xy, own, np.exp(integrands[slots, : len(cells)] - logs[own, None])

    def _parts_of(self, function: Callable[..., Any], values: Vector, targets: Indices) -> Iterator[Any]:
        """Those with any of these targets: `function` of the piece; their targets, slots, cells and xy."""
        grounds, pieces = self._planner.grounds, self._packed.pieces
        core = replace(self._core, distances=self._routed(values, 1)[0])
        wanted = np.isin(pieces.target, targets[targets > 0])
        for number in np.flatnonzero(wanted.any(axis=1)):
            result = self._program(function, 1, number)(core, values, number)
            for column, part in enumerate(self._packed.groups[number]):
                if wanted[number, slots := np.flatnonzero(pieces.part[number, :, column])].any():
                    tiles, xy = grounds.tiles[part.block.surface], grounds.surfaces[part.block.surface].xy
                    cells = tiles.cells[part.tile, tiles.real[part.tile]]
                    yield result, pieces.target[number, slots], slots, cells, xy[cells]

    def _evaluated(self, values: Vector) -> _Evaluation:
        return self._first.get(values.tobytes(), lambda: self._evaluate(values, self._routed(values, 1)[0]))

    def _evaluate(self, values: Vector, distances: Held) -> _Evaluation:
        core, target, count = replace(self._core, distances=distances), self._target, self._count
        edges = np.linspace(0, self._all[1], self._threads + 1).astype(int)
        spans = np.column_stack([edges[:-1], edges[1:]])
        with ThreadPoolExecutor(self._threads) as pool:

            def summed(function: Callable[..., Any], *more: Any) -> Any:
                program = self._program(function, 1, self._all, *more)
                return sum(pool.map(lambda span: program(core, values, span, *more), spans))

            parts, peak = summed(passes.integrals), np.full(count, LOG_ZERO)
            with np.errstate(invalid="ignore"):
                np.maximum.at(peak, target, parts)
                shares = np.where(target > 0, np.exp(parts - peak[target]), 0)
            sums = np.maximum(np.bincount(target.ravel(), shares.ravel(), count), 1)
            logs, shares = np.append(0, (peak + np.log(sums))[1:]), shares / sums[target]
            value, (weights, gradient) = self._assembly_program()(self._assembly, logs, values, logs, values)[
                0
            ]
            gradient = gradient + summed(passes.gradient, weights[target] * shares)
        return _Evaluation(float(value), gradient, logs, weights, shares)

    def _curved(self, values: Vector) -> tuple[Floats, Floats]:
        """The Jacobian of the log integrals; and Σ worth (∇² + ∇∇ᵀ) of the parts' log integrals."""

        def curve() -> tuple[Floats, Floats]:
            core, first = replace(self._core, distances=self._routed(values, 2)[0]), self._evaluated(values)
            target, worth = self._target.ravel(), first.weights[self._target] * first.shares
            program = self._program(passes.curvature, 2, self._all, worth, values)
            parts, hessian = np.zeros((len(target), len(values))), np.zeros((len(values),) * 2)
            slopes = np.zeros((len(first.logs), len(values)))
            with ThreadPoolExecutor(self._threads) as pool:
                found = pool.map(
                    lambda along: program(core, values, self._all, worth, along), self._unit[self._inner]
                )
                for column, (moves, row) in zip(self._inner, found, strict=True):
                    hessian[column] = row
                    parts[:, column] = np.where(first.shares > 0, moves, 0).ravel()
                    slopes[:, column] = np.bincount(
                        target, first.shares.ravel() * parts[:, column], len(slopes)
                    )
            return slopes, hessian + parts.T * worth.ravel() @ parts

        return self._second.get(values.tobytes(), curve)

    def _assembly_program(self) -> Program:
        if passes.assembled not in self._programs:
            examples = (
                self._assembly,
                *(np.zeros(self._count), np.zeros(len(self._unit))) * 2,
            )
            self._programs[passes.assembled] = Program(
                passes.assembled, *examples, device=self._device, kind="slight"
            )
        return self._programs[passes.assembled]

    def _routed(self, values: Vector, order: int) -> tuple[Held, list[Reach]]:
        def route() -> tuple[Held, list[Reach]]:
            plan = self._packed.plan
            limit = plan.limit if self.smooth else self._planner.radius(values, plan.least)
            reaches = self._planner.grounds.reaches(values, limit, order)
            return place(self._packed.held(values, reaches, order), self._device), reaches

        return self._distances.get(None if self.smooth else (values.tobytes(), order), route)

    def _program(self, function: Callable[..., Any], order: int, *more: Any) -> Program:
        if function not in self._programs:
            landscape = self._landscape
            shapes = (term_count(landscape.count, order), self._packed.rows, TILE), (landscape.count,)
            arrays: Any = [np.broadcast_to(0.0, shape) for shape in shapes]
            core = replace(self._core, distances=Held(landscape.columns.start, landscape.count, *arrays))
            values = np.zeros(self._planner.design.parameters.size)
            self._programs[function] = Program(
                function, core, values, *more, device=self._device, kind="one core"
            )
        return self._programs[function]


class Rough(Routed):
    """For the first steps of a search, which go on while the exact Hessian's program compiles."""

    def hessian(self, values: Vector) -> Floats:
        """From differences of the gradient, with the paths held and their lengths linear."""
        held, gradient = self._routed(values, 1)[0], self._evaluated(values).gradient
        moved = [self._evaluate(values + _DIFFERENCE * step, held).gradient for step in self._unit]
        hessian = (np.array(moved) - gradient) / _DIFFERENCE
        return (hessian + hessian.T) / 2


def _roomy(assembly: Assembly) -> Assembly:
    """With animals of no weight added, up to a round number."""
    by_animal, count = ("weight", "animal_constant", "unit", "history"), bucket(len(assembly.weight), 128)
    return replace(assembly, **{name: padded(getattr(assembly, name), count) for name in by_animal})
