"""The spatial likelihood with its exact gradient and Hessian, as passes over the tiles.

The programs see detection parameters by row and density by cell. Formulas meet them here, in
small matrix products, so the models of one comparison share their programs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.inference.problem import Objective
from secrjax.inference.programs import Program, bucket, padded, place
from secrjax.spatial import kernel
from secrjax.spatial.core import Assembly, assemble, assemble_hessian
from secrjax.spatial.integrals import Integrals
from secrjax.spatial.locality import ERROR_BOUND
from secrjax.spatial.plan import Plan
from secrjax.spatial.workers import Workers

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
    def __init__(self, integrals: Integrals, plan: Plan, dtype: Any = np.float64) -> None:
        self.integrals, self.plan = integrals, plan
        design = integrals.design
        self._size = design.parameters.size
        self._width = bucket(self._size, 8, 1 if self._size < 64 else 4)
        self._rows = bucket(len(integrals.matrix), 16)
        self._last: _Evaluation | None = None
        device = design.compute.local_device
        workers = Workers(design.kernel, plan, design.compute, dtype)
        self._blank = logs = np.zeros(bucket(integrals.factored.n_targets, 256))
        values, point = np.zeros(self._width), self.point(np.zeros(self._size))
        self._assembly = place(_rounded_up(integrals.assembly, self._width), device)
        # The dearest program starts compiling first.
        self._push_forward = workers.compile(kernel.push_forward, point, logs, logs, point.linked)
        self._pull_back = workers.compile(kernel.pull_back, point, logs, logs)
        self._integrate = workers.compile(kernel.integrate, point, logs)
        self._moments = workers.compile(kernel.density_moments, point, logs, logs) if plan.columns else None
        self._assemble = Program(assemble, self._assembly, logs, values, device=device)
        slopes = np.zeros((len(logs), self._width))
        self._assemble_hessian = Program(
            assemble_hessian, self._assembly, logs, values, slopes, device=device
        )

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        at = self._evaluate(values)
        if at.gradient is None:
            by_row, by_column, _ = (
                part.sum(axis=0) for part in self._pull_back(at.point, at.logs, at.weights)
            )
            matrix, columns = self.integrals.matrix, self.integrals.columns
            at.gradient = at.direct + np.tensordot(by_row[: len(matrix)], matrix)
            at.gradient[:columns] += by_column.sum(axis=0)[:columns]
        return at.value, at.gradient

    def hessian(self, values: Vector) -> Matrix:
        """Σ weight × ∇² log integral, plus the Hessian of the assembly through the integrals' slopes."""
        at = self._evaluate(values)
        slopes, second = self._curvature(at)
        wide = padded(slopes, len(slopes), self._width)
        outer = self._assemble_hessian(self._assembly, at.logs, padded(values, self._width), wide)
        total = second - slopes.T * at.weights @ slopes + outer[: self._size, : self._size]
        return (total + total.T) / 2  # type: ignore[no-any-return]

    def holds_at(self, values: Vector) -> bool:
        return self.error(values) <= ERROR_BOUND

    def error(self, values: Vector) -> float:
        """A bound on the distance of the log likelihood from the full sum."""
        if not self.integrals.is_local(self.plan):
            return 0.0
        at = self._evaluate(values)
        return self.integrals.error(self.plan, values, at.logs, at.weights) if np.isfinite(at.value) else 0.0

    def logs(self, values: Vector) -> Vector:
        """The log integral of each target."""
        return self._evaluate(values).logs

    def slopes(self, values: Vector) -> Matrix:
        """The Jacobian of `logs`."""
        return self._curvature(self._evaluate(values))[0]

    def point(self, values: Vector) -> kernel.Point:
        density = padded(values[: self.integrals.columns], self.plan.columns)
        return kernel.Point(padded(self.integrals.linked(values), self._rows), density)

    @cached_property
    def directions(self) -> tuple[Matrix, Matrix]:
        """Directions (pass, row, parameter) that span each block's design, and their loadings (pass,
        block, coefficient).

        Blocks share no row, so one pass moves every block along a direction of its own. The number
        of passes is the most coefficients that one block touches, however many the model has.
        """
        matrix, blocks = self.integrals.matrix, self.integrals.factored.blocks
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
        return padded(directions, passes, self._rows), np.stack(
            [padded(loading, passes) for _, loading in bases], axis=1
        )

    def _evaluate(self, values: Vector) -> _Evaluation:
        at = self._last
        if at is None or not np.array_equal(values, at.values):
            point = self.point(values)
            with np.errstate(invalid="ignore"):
                logs = np.logaddexp.reduce(self._integrate(point, self._blank))
            logs[logs < kernel.LOG_ZERO / 2] = logs[0] = 0
            value, (weights, direct) = self._assemble(self._assembly, logs, padded(values, self._width))
            self._last = at = _Evaluation(
                values.copy(), point, logs, float(value), weights, direct[: self._size]
            )
        return at

    def _curvature(self, at: _Evaluation) -> tuple[Matrix, Matrix]:
        """The slopes of the log integrals, and Σ weight × ∇² integral / integral."""
        if at.curvature is not None:
            return at.curvature
        matrix, columns, blocks = (
            self.integrals.matrix,
            self.integrals.columns,
            self.integrals.factored.blocks,
        )
        first_rows = [block.first_row for block in blocks]
        block_of_target = np.repeat(np.arange(len(blocks)), [len(block.factors) for block in blocks])
        targets = slice(1, len(block_of_target) + 1)
        slopes, second = np.zeros((len(at.logs), self._size)), np.zeros((self._size, self._size))
        for direction, loadings in zip(*self.directions, strict=True):
            results = self._push_forward(at.point, at.logs, at.weights, direction)
            by_row, by_column, by_target = (part.sum(axis=0) for part in results)
            slopes[targets] += by_target[targets, None] * loadings[block_of_target]
            second += (
                np.add.reduceat(np.einsum("rp,rpc->rc", by_row[: len(matrix)], matrix), first_rows).T
                @ loadings
            )
            cross = np.add.reduceat(by_column[: len(matrix), :columns], first_rows).T @ loadings
            second[:columns] += cross
            second[:, :columns] += cross.T
        if self._moments:
            means, products = (part.sum(axis=0) for part in self._moments(at.point, at.logs, at.weights))
            slopes[:, :columns] += means[:, :columns]
            second[:columns, :columns] += products[0, :columns, :columns]
        at.curvature = slopes, second
        return at.curvature


def checked_objective(integrals: Integrals, near: Vector, margin: float, dtype: Any = np.float64) -> Tiled:
    """An objective whose error bound holds at `near`, with room for sigma to grow by `margin`."""
    objective = Tiled(integrals, integrals.plan(near[None], margin), dtype)
    for tighten in (2, 30, 1000):
        if objective.holds_at(near):
            return objective
        objective = Tiled(integrals, integrals.plan(near[None], margin, objective.logs(near), tighten), dtype)
    return objective if objective.holds_at(near) else Tiled(integrals, integrals.plan(None, margin), dtype)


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
