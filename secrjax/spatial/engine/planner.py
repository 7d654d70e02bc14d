"""One data set on one set of surfaces: plans its integrals, and bounds the error of a local plan."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.runtime.shapes import padded
from secrjax.spatial.engine.core import TiledCore
from secrjax.spatial.engine.factored import Block, Factored
from secrjax.spatial.engine.locality import ERROR_BOUND, Bounds, Reach, Rings
from secrjax.spatial.engine.patches import Patches
from secrjax.spatial.engine.plan import Draft, Plan, Shape, tile_size
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.model.density import Surface
from secrjax.spatial.terms.assembly import Assembly

WORTH_PLANNING = 2e6
"""Cells times detectors and histories, below which the full sum is as quick as planning a local one."""
_MOST_PATCHES = 2048
_MOST_BLOCK_PATCHES = 30_000


class Planner:
    """`shapes` collects the chunk shapes that have been compiled for this model, to use them again."""

    def __init__(
        self,
        catch: Catch,
        factored: Factored,
        surfaces: Sequence[Surface],
        form: str,
        sigma: float,
        shapes: list[Shape],
    ) -> None:
        self.catch, self.factored, self.surfaces, self.form = catch, factored, surfaces, form
        self.design = design = catch.design
        self._sigma, self._shapes = sigma, shapes
        self._rings: dict[tuple[int, int], Rings] = {}
        self.matrix = design.detection.matrix[factored.rows]
        self.columns = surfaces[0].design.shape[1]
        self.size = sum(
            len(surfaces[b.surface].xy) * (len(b.factors.pair_row) + len(b.factors)) for b in factored.blocks
        )
        self.exact = design.compute.full_sum or self.size < WORTH_PLANNING

    @cached_property
    def assembly(self) -> Assembly:
        return Assembly.of(self.catch, self.form, self.factored.history, self.factored.seen)

    def linked(self, values: Vector) -> NDArray[np.float64]:
        return self.matrix @ values + self.design.detection.offset

    def plan(
        self,
        near: NDArray[np.float64] | None,
        margin: float,
        logs: Vector | None = None,
        tighten: float = 1.0,
        tight: bool = False,
    ) -> Plan:
        """A plan that should hold at each row of `near`, even were sigma `margin` times as large.

        It is the full sum where `near` is not given, or where leaving things out would gain little.
        A `tight` plan does not pad its shape to share a program.
        """
        blocks = self.factored.blocks
        with_mass, known = self.form == "binomial", None if tight else self._shapes
        draft = Draft(
            blocks, self._whole, [Reach.everything(block.factors, with_mass) for block in blocks], known
        )
        if near is not None and not self.exact:
            allowance = ERROR_BOUND / tighten / max(len(self.catch.unit), 1)
            reaches = [
                bounds.reach(allowance, None if logs is None else logs[_targets(block)], with_mass)
                for block, bounds in zip(blocks, self._bounds(near, margin), strict=True)
            ]
            local = Draft(blocks, self._patches, reaches, known)
            draft = local if local.cost < 0.8 * draft.cost else draft
        plan = Plan(draft, self.design.compute)
        if not tight and plan.shape not in self._shapes:
            self._shapes.append(plan.shape)
        return plan

    def is_local(self, plan: Plan) -> bool:
        return plan.patches is not self._whole

    def error(self, plan: Plan, values: Vector, logs: Vector, weights: Vector) -> float:
        """A bound on how far a plan's log likelihood is from the full sum; `weights` are ∂ℓ/∂logs."""
        if not self.is_local(plan):
            return 0.0
        parts = zip(self.factored.blocks, plan.reaches, self._bounds(values[None], 1.0), strict=True)
        return float(
            sum(
                np.abs(weights[_targets(block)]) @ bounds.relative_errors(reach, logs[_targets(block)])
                for block, reach, bounds in parts
            )
        )

    def core(self, plan: Plan) -> TiledCore:
        density = padded(np.eye(self.columns), plan.columns, self.design.parameters.size)
        layout: Any = (plan.chunks, plan.row, plan.target, plan.shares(1, roomy=False)[0])
        arrays: Any = (self.matrix, self.design.detection.offset, density, np.zeros(self.factored.n_targets))
        return TiledCore(self.assembly, self.design.kernel, *layout, *arrays)

    @cached_property
    def _whole(self) -> list[Patches]:
        """Each surface as a single patch, for the full sum."""
        size = tile_size(self.design.compute)
        return [Patches.cut(surface, size, -(-len(surface.xy) // size)) for surface in self.surfaces]

    @cached_property
    def _patches(self) -> list[Patches]:
        """Patches about two sigmas wide, unless that would make too many."""
        size = tile_size(self.design.compute)
        most = max(
            min(_MOST_PATCHES, _MOST_BLOCK_PATCHES * len(self.surfaces) // len(self.factored.blocks)), 1
        )
        cells = [max((2 * self._sigma / one.spacing) ** 2, len(one.xy) / most) for one in self.surfaces]
        return [
            Patches.cut(one, size, max(round(n / size), 1))
            for one, n in zip(self.surfaces, cells, strict=True)
        ]

    def _bounds(self, near: NDArray[np.float64], margin: float) -> Iterator[Bounds]:
        linked = np.stack([self.linked(values) for values in near], axis=1)
        log_mass = [patches.log_mass(near[0, : self.columns]) for patches in self._patches]
        for block in self.factored.blocks:
            key = (id(block.factors.layout), block.surface)
            if key not in self._rings:
                self._rings[key] = Rings(block.factors, self._patches[block.surface])
            own = linked[block.first_row : block.first_row + block.rows].reshape(-1, linked.shape[-1])
            yield Bounds(self.design, block, self._rings[key], own, log_mass[block.surface], margin)


def _targets(block: Block) -> slice:
    return slice(block.first_target, block.first_target + len(block.factors))
