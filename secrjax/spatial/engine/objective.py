"""The spatial likelihood with its exact gradient and Hessian, as passes over the tiles.

The programs see detection parameters by row and density by cell. Formulas meet them here, in
small matrix products, so the models of one comparison share their programs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.design.parameters import Vector
from secrjax.estimation.objective import Objective
from secrjax.runtime.programs import Program, place
from secrjax.runtime.shapes import bucket, padded
from secrjax.spatial.engine import kernel
from secrjax.spatial.engine.core import assemble, assemble_hessian
from secrjax.spatial.engine.locality import ERROR_BOUND
from secrjax.spatial.engine.plan import Plan
from secrjax.spatial.engine.planner import WORTH_PLANNING, Planner
from secrjax.spatial.engine.workers import Workers
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.terms.assembly import Assembly

Matrix = NDArray[np.float64]


@dataclass
class _Evaluation:
    """What is known at the last point. `weights` are the derivatives with respect to `logs`."""

    values: Vector
    point: kernel.Point
    logs: Vector
    value: float
    weights: Vector
    direct: Vector
    gradient: Vector | None = None
    curvature: tuple[Matrix, Matrix] | None = None


class Tiled(Objective):
    def __init__(self, planner: Planner, plan: Plan, dtype: Any = np.float64) -> None:
        self.planner, self.plan = planner, plan
        design = planner.design
        self._size = design.parameters.size
        self._width = bucket(self._size, 8, 1 if self._size < 64 else 4)
        self._last: _Evaluation | None = None
        workers = Workers(design.kernel, plan, design.compute, dtype)
        self._row, self._target = workers.row, workers.target
        self._items = np.flatnonzero(workers.chunk_of_item)
        self._piece_target = self._target[workers.chunk_of_item.ravel()[self._items]].ravel()
        point, by_slot = self.point(np.zeros(self._size)), np.zeros(self._target.shape)
        # The dearest program starts compiling first.
        self._push_forward = workers.compile(kernel.push_forward, point, by_slot, by_slot, point.linked)
        # In a small, plain model the Hessian's passes give the gradient for less than a compilation.
        plain = planner.size < WORTH_PLANNING and not plan.columns and len(self.directions[0]) <= 2
        self._pull_back = None if plain else workers.compile(kernel.pull_back, point, by_slot, by_slot)
        self._integrate = workers.compile(kernel.integrate, point)
        self._moments = (
            workers.compile(kernel.density_moments, point, by_slot, by_slot) if plan.columns else None
        )
        self._targets, device = bucket(planner.factored.n_targets, 256), design.compute.local_device
        self._assembly = place(_rounded_up(planner.assembly, self._width), device)
        examples = (self._assembly, np.zeros(self._targets), np.zeros(self._width))
        slopes = np.zeros((self._targets, self._width))
        self._assemble = Program(assemble, *examples, device=device, kind="slight")
        self._assemble_hessian = Program(assemble_hessian, *examples, slopes, device=device, kind="slight")
        design.hazard_program()  # compiles meanwhile, for the checks that follow a fit

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        at = self._evaluate(values)
        if self._pull_back is None:
            return at.value, at.direct + at.weights @ self._curvature(at)[0]
        if at.gradient is None:
            by_pair, by_column = (part.sum(axis=0) for part in self._pull_back(*self._by_chunk(at)))
            columns = self.planner.columns
            at.gradient = at.direct + np.tensordot(self._by_row(by_pair), self.planner.matrix)
            at.gradient[:columns] += by_column.sum(axis=0)[:columns]
        return at.value, at.gradient

    def hessian(self, values: Vector) -> Matrix:
        """Σ weight × ∇² log integral, plus the Hessian of the assembly through the integrals' slopes."""
        at = self._evaluate(values)
        slopes, second = self._curvature(at)
        wide = padded(slopes, len(slopes), self._width)
        outer = self._assemble_hessian(self._assembly, at.logs, padded(values, self._width), wide)
        total = second - slopes.T * at.weights @ slopes + outer[: self._size, : self._size]
        return (total + total.T) / 2

    def holds_at(self, values: Vector) -> bool:
        return self.error(values) <= ERROR_BOUND

    def error(self, values: Vector) -> float:
        """A bound on the distance of the log likelihood from the full sum."""
        if not self.planner.is_local(self.plan):
            return 0.0
        at = self._evaluate(values)
        return self.planner.error(self.plan, values, at.logs, at.weights) if np.isfinite(at.value) else 0.0

    def logs(self, values: Vector) -> Vector:
        """The log integral of each target."""
        return self._evaluate(values).logs

    def slopes(self, values: Vector) -> Matrix:
        """The Jacobian of `logs`."""
        return self._curvature(self._evaluate(values))[0]

    def point(self, values: Vector) -> kernel.Point:
        density = padded(values[: self.planner.columns], self.plan.columns)
        return kernel.Point(self.by_pair(self.planner.linked(values)), density)

    def by_pair(self, by_row: Matrix) -> Any:
        return np.stack([column[self._row] for column in by_row.T], axis=1)

    @cached_property
    def directions(self) -> tuple[Matrix, Matrix]:
        """Directions that span each block's design, and their loadings.

        They are by pass, row and parameter, and by pass, block and coefficient. Blocks share no row, so
        one pass moves every block along a direction of its own. The number of passes is the most
        coefficients that one block touches, however many the model has.
        """
        matrix, blocks = self.planner.matrix, self.planner.factored.blocks
        bases = []
        for block in blocks:
            own = matrix[block.first_row : block.first_row + block.rows]
            left, strengths, right = np.linalg.svd(
                own.reshape(own.shape[0] * own.shape[1], -1), full_matrices=False
            )
            rank = int((strengths > 1e-12 * strengths.max(initial=0)).sum())
            bases.append((left.T[:rank].reshape(rank, *own.shape[:2]), strengths[:rank, None] * right[:rank]))
        passes = max(len(loading) for _, loading in bases)
        directions = np.concatenate([padded(direction, passes) for direction, _ in bases], axis=1)
        return directions, np.stack([padded(loading, passes) for _, loading in bases], axis=1)

    def _evaluate(self, values: Vector) -> _Evaluation:
        at = self._last
        if at is None or not np.array_equal(values, at.values):
            point = self.point(values)
            logs = self._gather(
                self._integrate(point).reshape(-1, self._target.shape[1])[self._items].ravel()
            )
            value, (weights, direct) = self._assemble(self._assembly, logs, padded(values, self._width))
            self._last = at = _Evaluation(
                values.copy(), point, logs, float(value), weights, direct[: self._size]
            )
        return at

    def _gather(self, pieces: Vector) -> Vector:
        """Add up, on the log scale, the pieces of each target. One with none, or padding, gets 0."""
        target, peak = self._piece_target, np.full(self._targets, LOG_ZERO)
        with np.errstate(invalid="ignore", divide="ignore"):
            np.maximum.at(peak, target, pieces)
            logs = peak + np.log(np.bincount(target, np.exp(pieces - peak[target]), self._targets))
        logs[logs < LOG_ZERO] = logs[0] = 0
        return logs

    def _by_chunk(self, at: _Evaluation) -> tuple[kernel.Point, Matrix, Matrix]:
        """The arguments of a derivative's pass. Padding gets a share of zero."""
        return (
            at.point,
            np.where(self._target, at.logs[self._target], -LOG_ZERO),
            at.weights[self._target],
        )

    def _by_row(self, by_pair: Matrix) -> Matrix:
        rows = len(self.planner.matrix)
        return np.column_stack(
            [np.bincount(self._row.ravel(), own.ravel(), rows) for own in by_pair.swapaxes(0, 1)]
        )

    def _curvature(self, at: _Evaluation) -> tuple[Matrix, Matrix]:
        """The slopes of the log integrals, and Σ weight × ∇² integral / integral."""
        if at.curvature is not None:
            return at.curvature
        matrix, columns, blocks = (
            self.planner.matrix,
            self.planner.columns,
            self.planner.factored.blocks,
        )
        first_rows = [block.first_row for block in blocks]
        block_of_chunk = np.searchsorted(first_rows, self._row[:, 0], "right") - 1
        block_of_target = np.repeat(np.arange(len(blocks)), [len(block.factors) for block in blocks])
        targets, slots = slice(1, len(block_of_target) + 1), self._target.ravel()
        slopes, second = np.zeros((self._targets, self._size)), np.zeros((self._size, self._size))
        arguments = self._by_chunk(at)
        for direction, loadings in zip(*self.directions, strict=True):
            results = self._push_forward(*arguments, self.by_pair(direction))
            by_pair, by_column, by_slot = (part.sum(axis=0) for part in results)
            slopes[targets] += (
                np.bincount(slots, by_slot.ravel(), self._targets)[targets, None] * loadings[block_of_target]
            )
            second += (
                np.add.reduceat(np.einsum("rp,rpc->rc", self._by_row(by_pair), matrix), first_rows).T
                @ loadings
            )
            cross = by_column[:, :columns].T @ loadings[block_of_chunk]
            second[:columns] += cross
            second[:, :columns] += cross.T
        if self._moments:
            means, products = (part.sum(axis=0) for part in self._moments(*arguments))
            to_targets = sparse.csc_array(
                (np.ones(len(slots)), slots, np.arange(len(slots) + 1)), (self._targets, len(slots))
            )
            slopes[:, :columns] += (to_targets @ means.reshape(len(slots), -1))[:, :columns]
            second[:columns, :columns] += products[0, :columns, :columns]
        at.curvature = slopes, second
        return at.curvature


def checked_objective(planner: Planner, near: Vector, margin: float, dtype: Any = np.float64) -> Tiled:
    """An objective whose error bound holds at `near`, with room for sigma to grow by `margin`."""
    objective = Tiled(planner, planner.plan(near[None], margin), dtype)
    for tighten in (2, 30, 1000):
        if objective.holds_at(near):
            return objective
        objective = Tiled(planner, planner.plan(near[None], margin, objective.logs(near), tighten), dtype)
    return objective if objective.holds_at(near) else Tiled(planner, planner.plan(None, margin), dtype)


def _rounded_up(assembly: Assembly, width: int) -> Assembly:
    animals, units = bucket(len(assembly.unit), 256), bucket(len(assembly.count), 16)
    lengths = {
        **dict.fromkeys(("weight", "animal_constant", "unit", "history"), (animals,)),
        **dict.fromkeys(("present", "count", "seen", "mass", "level_offset"), (units,)),
        "level": (units, width),
        "logits": (units, len(assembly.logit_offset), width),
    }
    return replace(
        assembly, **{name: padded(getattr(assembly, name), *sizes) for name, sizes in lengths.items()}
    )
