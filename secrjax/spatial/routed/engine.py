"""The fast engine for a `Landscape`."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.errors import FitError
from secrjax.estimation.objective import Core
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.landscape.distance import Landscape
from secrjax.spatial.plain.engine import PlainEngine
from secrjax.spatial.routed.grounds import Grounds
from secrjax.spatial.routed.objective import Rough, Routed
from secrjax.spatial.routed.packing import Packed
from secrjax.spatial.routed.planner import Planner
from secrjax.spatial.routed.reach import TILE
from secrjax.spatial.terms.assembly import Assembly
from secrjax.spatial.terms.engine import Engine, Floats

WIDE_MARGIN, ROUGH_MARGIN, NARROW_MARGIN = 1.4, 1.2, 1.06
"""Room for animals to reach farther, in a plan made at a guess, a rough one, and one near the maximum."""
WORTH_TILING = 2e5
"""Cells times detectors and detections, below which the plain likelihood is as quick as a full plan."""
WORTH_A_ROUGH_SEARCH = 5e4
"""Cells times detectors."""
_MOST_PLANS = 4


class RoutedEngine(Engine):
    """`whole` is the engine of the fitted mask, if this one is over other cells."""

    def __init__(
        self,
        catch: Catch,
        surfaces: Sequence[Surface],
        form: str,
        grounds: Grounds | None = None,
        whole: "RoutedEngine | None" = None,
    ) -> None:
        super().__init__(catch, surfaces, form)
        self._guessing = not (grounds or whole)
        self._grounds = grounds or Grounds(self.design, cast(Landscape, self.design.distance), surfaces)
        self._whole = whole
        self._latest: Routed | None = None
        self._rough: Routed | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "planner"} | {
            "_latest": None,
            "_rough": None,
        }

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.catch, self._grounds, self.form)

    @property
    def exact(self) -> bool:
        return self.design.compute.full_sum

    @property
    def assembly(self) -> Assembly:
        return self.planner.assembly

    def over(self, surfaces: Sequence[Surface]) -> "RoutedEngine":
        return RoutedEngine(self.catch, surfaces, "conditional", whole=self._whole or self)

    def with_catch(self, catch: Catch) -> "RoutedEngine":
        return RoutedEngine(catch, self.surfaces, self.form, self._grounds)

    def core(self, near: Floats | None) -> Core:
        if near is not None:
            plan = self.planner.plan(list(near), NARROW_MARGIN, self.logs(near[0]))
            return Packed(self.planner, plan, tight=True).pure_core()
        rows = max(len(one.row) + one.detections.sum() for one in self.planner.blocks)
        if rows * max(len(one.xy) for one in self.surfaces) < WORTH_TILING:
            return PlainEngine(self.catch, self.surfaces, self.form).core(None)
        grounds = Grounds(
            self.design, self._grounds.landscape, self.surfaces
        )  # whose sizes no search inherits
        planner = Planner(self.catch, grounds, self.form)
        return Packed(planner, planner.everything(), tight=True).pure_core()

    def objective(self, near: Vector) -> Routed:
        return self._holding_at(near, searching=True)

    def rough_objective(self, near: Vector) -> Routed | None:
        """On routes that stop sooner, where finding them anew at every point is most of the work."""
        grounds = self._grounds
        pairs = sum(np.prod(field.shape) for field in grounds.fields) * TILE
        if not (self._guessing and grounds.landscape.count and pairs > WORTH_A_ROUGH_SEARCH) or self.exact:
            return None
        plan = self.planner.rough_plan(near, ROUGH_MARGIN)
        rough = Rough(Packed(self.planner, plan))
        rough.prepare()
        if not np.isfinite(rough.value_and_gradient(near)[0]):
            return None
        self._guessing, self._rough = False, rough
        return rough

    def logs(self, values: Vector) -> Vector:
        return self._holding_at(values).logs(values)

    def slopes(self, values: Vector) -> Floats:
        return self._holding_at(values).slopes(values)

    def chances_by_cell(
        self, values: Vector, targets: Indices
    ) -> Iterator[tuple[int, Indices, Floats, Floats]]:
        return self._holding_at(values).chances(values, targets)

    def shares_by_cell(
        self, values: Vector, targets: Indices
    ) -> Iterator[tuple[Indices, Floats, Indices, Floats]]:
        return self._holding_at(values).shares(values, targets)

    def _holding_at(self, values: Vector, searching: bool = False) -> Routed:
        """The latest plan if it meets its bound here; else a new one, made from the last's integrals."""
        whole, latest = self._whole.logs if self._whole else None, self._latest
        for plans in range(_MOST_PLANS + 1):
            if latest and searching:
                latest.prepare()
            if latest and (latest.holds_at(values) or np.isnan(latest.logs(values)).any()):
                return latest
            known, self._rough = latest or self._rough, None
            logs = whole(values) if whole else known.logs(values) if known else None
            logs = logs if logs is not None and logs.min() > -1e20 else None
            margin, self._guessing = WIDE_MARGIN if self._guessing else NARROW_MARGIN, False
            plan = self.planner.plan([values], margin, logs, order=1) if plans < _MOST_PLANS - 1 else None
            latest = self._latest = Routed(Packed(self.planner, plan or self.planner.everything()), whole)
        raise FitError("Local evaluation did not meet its error bound; fit again with full_sum=True.")
