"""The fast engine: tiles of cells against chunks of histories, leaving out what is negligible."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.estimation.objective import Core, Objective
from secrjax.spatial.engine import by_cell
from secrjax.spatial.engine.factored import Factored
from secrjax.spatial.engine.objective import Tiled, checked_objective
from secrjax.spatial.engine.plan import Shape
from secrjax.spatial.engine.planner import Planner
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.model.density import Surface
from secrjax.spatial.terms.assembly import Assembly
from secrjax.spatial.terms.engine import Engine, Floats

WIDE_MARGIN, NARROW_MARGIN = 1.35, 1.06
"""Room for sigma to grow in a local plan made at a guess, and in one made near the maximum."""
WORTH_MERGING = 4e5
"""Cells times detectors and histories, above which a search on merged cells saves time."""


class TiledEngine(Engine):
    """`sigma` is a rough scale of movement. `like` is an engine of the same model, whose shapes it shares."""

    def __init__(
        self,
        catch: Catch,
        surfaces: Sequence[Surface],
        form: str,
        sigma: float,
        like: "TiledEngine | None" = None,
    ) -> None:
        super().__init__(catch, surfaces, form)
        self._sigma = sigma
        self._latest: Tiled | None = None
        self.shapes: list[Shape] = list(like.shapes) if like else []
        self.guessing: bool = like.guessing if like else True

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name not in ("factored", "planner")}
        return kept | {"_latest": None}

    @property
    def exact(self) -> bool:
        return self.planner.exact

    @property
    def assembly(self) -> Assembly:
        return self.planner.assembly

    @cached_property
    def factored(self) -> Factored:
        return Factored(self.catch)

    @cached_property
    def planner(self) -> Planner:
        return self._planner_on(self.surfaces)

    def _planner_on(self, surfaces: Sequence[Surface]) -> Planner:
        return Planner(self.catch, self.factored, surfaces, self.form, self._sigma, self.shapes)

    def over(self, surfaces: Sequence[Surface]) -> "TiledEngine":
        other = TiledEngine(self.catch, surfaces, "conditional", self._sigma, self)
        other.factored, other.guessing = self.factored, False
        return other

    def with_catch(self, catch: Catch) -> "TiledEngine":
        other = TiledEngine(catch, self.surfaces, self.form, self._sigma, self)
        other.merged = self.merged
        return other

    def core(self, near: NDArray[np.float64] | None) -> Core:
        return self.planner.core(self.planner.plan(near, NARROW_MARGIN, tighten=10, tight=True))

    def objective(self, near: Vector) -> Tiled:
        if self._latest is None or not self._latest.holds_at(near):
            guessing, self.guessing = self.guessing, False
            self._latest = checked_objective(self.planner, near, WIDE_MARGIN if guessing else NARROW_MARGIN)

        return self._latest

    @cached_property
    def merged(self) -> list[Surface] | None:
        """The surfaces with their cells merged until they are nearly sigma wide, where that saves much."""
        surfaces = self.surfaces
        factor = int(self._sigma / max(surface.spacing for surface in surfaces))
        # Merging can move a mixture from one maximum to another, so there it must save much more.
        worth = WORTH_MERGING * (50 if self.design.classes.mixture else 1)
        if factor < 2 or self.planner.size <= worth:
            return None
        return [surface.coarsened(factor) for surface in surfaces]

    def rough_core(self, near: NDArray[np.float64]) -> Core | None:
        if self.merged is None:
            return None
        planner = self._planner_on(self.merged)
        return planner.core(planner.plan(near, NARROW_MARGIN, tighten=1e-2, tight=True))

    def rough_objective(self, near: Vector) -> Objective | None:
        """On merged cells; and in float32, if that was asked for."""
        mixed = self.design.compute.precision == "mixed"
        if self.merged is None and not mixed:
            return None
        self.guessing = False
        planner = self._planner_on(self.merged) if self.merged else self.planner
        plan = planner.plan(near[None], WIDE_MARGIN, tighten=1e-3)
        return Tiled(planner, plan, np.float32 if mixed else np.float64)

    def logs(self, values: Vector) -> Vector:
        return self.objective(values).logs(values)

    def slopes(self, values: Vector) -> Floats:
        return self.objective(values).slopes(values)

    def chances_by_cell(
        self, values: Vector, targets: Indices
    ) -> Iterator[tuple[int, Indices, Floats, Floats]]:
        return by_cell.chances(self.objective(values), values, targets)

    def shares_by_cell(
        self, values: Vector, targets: Indices
    ) -> Iterator[tuple[Indices, Floats, Indices, Floats]]:
        return by_cell.shares(self.objective(values), values, targets)
