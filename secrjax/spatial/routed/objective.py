"""The log likelihood of one plan, called from the host, which finds the paths anew at every point."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.estimation.objective import Objective, jacobian_by_column
from secrjax.runtime.latest import Latest
from secrjax.runtime.programs import Program, place
from secrjax.spatial.model.landscape.expansion import Held
from secrjax.spatial.model.landscape.routing import term_count
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.routed.bounds import ERROR_BOUND
from secrjax.spatial.routed.core import RoutedCore
from secrjax.spatial.routed.packing import Packed
from secrjax.spatial.routed.reach import TILE, Reach
from secrjax.spatial.terms.assembly import Assembly
from secrjax.spatial.terms.engine import Floats


class Routed(Objective):
    """Its derivatives are those with the paths held fixed. `whole` gives the integrals against which errors
    count, where those are not its own."""

    def __init__(self, packed: Packed, whole: Callable[[Vector], Vector] | None = None) -> None:
        self._packed, self._planner, self._whole = packed, packed.planner, whole
        self._landscape, self._device = (
            self._planner.grounds.landscape,
            self._planner.design.compute.local_device,
        )
        self.smooth = not self._landscape.count
        self._core = place(packed.core(None), self._device)  # type: ignore[arg-type]
        design = self._planner.design
        self._unit, self._inner = np.eye(design.parameters.size), design.detection.matrix.any(axis=(0, 1))
        self._inner[: self._planner.grounds.design.shape[1]] = self._inner[self._landscape.columns] = True
        self._programs: dict[Any, Program] = {}
        self._distances, self._results = Latest[tuple[Held, list[Reach]]](), Latest[Any]()

    def prepare(self) -> None:
        """Start compiling what a search needs."""
        self._program(_value_and_gradient, 1)
        self._program(_curvature, 2, np.zeros(len(self._unit)))
        self._outer_program()

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        (value, _), gradient = self._evaluated(values)
        return float(value) if not value < LOG_ZERO / 10 else -np.inf, gradient

    def hessian(self, values: Vector) -> Floats:
        hessian, columns = np.zeros((len(values),) * 2), self._by_column(_curvature, values, 2)
        if not self._inner.all():
            hessian += self._outer_program()(self._core.assembly, self._evaluated(values)[0][1], values)
        for number, column in columns.items():
            hessian[number], hessian[:, number] = column, column
        return hessian

    def holds_at(self, values: Vector) -> bool:
        if self._planner.design.compute.full_sum:
            return True
        reaches, logs = self._routed(values, 1)[1], (self._whole or self.logs)(values)
        return self._planner.error(self._packed.plan, values, reaches, logs) <= ERROR_BOUND

    def logs(self, values: Vector) -> Vector:
        return self._evaluated(values)[0][1][: self._planner.targets]

    def slopes(self, values: Vector) -> Floats:
        slopes = np.zeros((self._planner.targets, len(values)))
        for number, column in self._by_column(_slope, values, 1).items():
            slopes[:, number] = column[: len(slopes)]
        return slopes

    def chances(self, values: Vector, targets: Indices) -> Iterator[tuple[int, Indices, Floats, Floats]]:
        for number, real, cells, _ in self._pieces_of(targets):
            chance, slope = self._run(_chances, values, number)
            yield int(self._packed.pieces.target[number, 0]), cells, chance[real], slope[real]

    def shares(self, values: Vector, targets: Indices) -> Iterator[tuple[Indices, Floats, Indices, Floats]]:
        logs = self.logs(values)
        for number, real, cells, xy in self._pieces_of(targets):
            own = self._packed.pieces.target[number]
            integrands = self._run(_integrands, values, number)[own > 0][:, real]
            yield cells, xy, own[own > 0], np.exp(integrands - logs[own[own > 0], None])

    def _pieces_of(self, targets: Indices) -> Iterator[tuple[Any, Any, Indices, Floats]]:
        """Those that hold any of these targets: the number, which cells are real, and those with their xy."""
        grounds, pieces = self._planner.grounds, self._packed.pieces
        for number in np.flatnonzero(np.isin(pieces.target, targets[targets > 0]).any(axis=1)):
            surface = np.searchsorted(grounds.first_tile, pieces.tile[number], "right") - 1
            tiles, tile = grounds.tiles[surface], pieces.tile[number] - grounds.first_tile[surface]
            cells = tiles.cells[tile, tiles.real[tile]]
            yield number, tiles.real[tile], cells, grounds.surfaces[surface].xy[cells]

    def _by_column(self, function: Callable[..., Any], values: Vector, order: int) -> dict[int, Floats]:
        """Along each coefficient that enters the integrals; the cores of a processor share them out."""
        compute, inner = self._planner.design.compute, np.flatnonzero(self._inner).tolist()
        self._program(function, order, np.zeros(len(values)))
        self._routed(values, order)
        with ThreadPoolExecutor(compute.cores if compute.on_cpu else 1) as pool:
            found = pool.map(lambda one: self._run(function, values, self._unit[one], order=order), inner)
            return dict(zip(inner, found, strict=True))

    def _outer_program(self) -> Program:
        examples = self._core.assembly, self._core.targets, np.zeros(len(self._unit))
        return Program(_outer_hessian, *examples, device=self._device, kind="slight")

    def _evaluated(self, values: Vector) -> Any:
        return self._results.get(values.tobytes(), lambda: self._run(_value_and_gradient, values))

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

    def _run(self, function: Callable[..., Any], values: Vector, *more: Any, order: int = 1) -> Any:
        program = self._program(function, order, *more)
        return program(replace(self._core, distances=self._routed(values, order)[0]), values, *more)


def _with_logs(values: Array, core: RoutedCore) -> tuple[Array, Array]:
    logs = core.logs(values)
    return core.assembly.log_likelihood(logs, values), logs


def _value_and_gradient(core: RoutedCore, values: Array) -> Any:
    return jax.value_and_grad(_with_logs, has_aux=True)(values, core)


def _curvature(core: RoutedCore, values: Array, along: Array) -> Array:
    return jax.jvp(jax.grad(core.log_likelihood), (values,), (along,))[1]


def _outer_hessian(assembly: Assembly, logs: Array, values: Array) -> Array:
    """Right for the coefficients that enter no integral, such as each session's level of density."""
    return jax.hessian(assembly.log_likelihood, 1)(logs, values)


def _slope(core: RoutedCore, values: Array, along: Array) -> Array:
    return jax.jvp(core.logs, (values,), (along,))[1]


def _log_chances(core: RoutedCore, values: Array, number: Array) -> Array:
    piece = jax.tree.map(lambda stack: stack[number], core.pieces)
    return core.log_chances(piece, *core.distances.at(values), values)


def _chances(core: RoutedCore, values: Array, number: Array) -> tuple[Array, Array]:
    return jacobian_by_column(lambda at: jnp.exp(_log_chances(core, at, number)[0]), values)


def _integrands(core: RoutedCore, values: Array, number: Array) -> Array:
    return _log_chances(core, values, number) + core.cells.log_mass(core.pieces.tile[number], values)
