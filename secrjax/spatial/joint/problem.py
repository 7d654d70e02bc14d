"""A spatial model with sightings or fixes, as the inference sees it."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from secrjax.data.capthist import Capthist
from secrjax.data.mask import Mask
from secrjax.design.parameters import Quantity, Vector
from secrjax.design.rows import Indices, as_labels, take
from secrjax.design.scopes import Scope
from secrjax.design.specification import Specification
from secrjax.errors import DataError, FitError, FitWarning
from secrjax.estimation.estimate import Estimate
from secrjax.estimation.objective import Objective
from secrjax.estimation.search import solve
from secrjax.runtime.devices import Compute
from secrjax.spatial.detectors.start import assorted_start
from secrjax.spatial.joint import review, tallies
from secrjax.spatial.joint.design import JointDesign, labelled
from secrjax.spatial.joint.dispersion import overdispersion
from secrjax.spatial.joint.engine import JointEngine
from secrjax.spatial.joint.simulate import JointSimulation, resample_collared
from secrjax.spatial.joint.split import Split
from secrjax.spatial.joint.start import above_the_marks, identified_only, sighting_start
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.model.scopes import detection_scopes
from secrjax.spatial.problem import SpatialProblem
from secrjax.spatial.results.review import why_no_sigma
from secrjax.spatial.terms.assembly import MASS
from secrjax.spatial.terms.engine import Engine


class JointProblem(SpatialProblem):
    """Where the model asks for ĉ to be estimated, that takes a first fit, unless it is given as `c_hat`."""

    design_class = JointDesign
    design: JointDesign
    engine: JointEngine

    def __init__(
        self,
        data: Capthist,
        model: Specification,
        compute: Compute,
        mask: Mask | Mapping[str, Mask] | None = None,
        c_hat: Sequence[float] | None = None,
    ) -> None:
        super().__init__(_with_detections(data), model, compute, mask)
        self._first: Vector | None = None
        self.split = Split.of(self.engine, self.sigma)
        if model.c_hat != "estimate":
            c_hat = model.c_hat
        elif c_hat is None:
            first = solve(self, review=False)
            if not first.estimate.stationary:
                raise FitError(f"c_hat cannot be estimated, as the fit without it failed. {first.doubts[0]}")
            self._first, c_hat = first.estimate.values, overdispersion(self.engine, first.estimate.values)
        if c_hat is not None:
            self.engine = self.engine.weighed((float(c_hat[0]), float(c_hat[1])))

    def _engine_for(self, catch: Catch) -> JointEngine:
        return JointEngine(catch, self.design.density.surfaces, self.form)

    @property
    def setting(self) -> dict[str, Any]:
        return super().setting | ({"c_hat": self.engine.c_hat} if self.design.counted else {})

    @property
    def kind(self) -> str:
        """Likelihoods that are divided by different ĉ are not of one kind."""
        design, (unmarked, unidentified) = self.design, self.engine.c_hat
        types = {one.telemetry.type for one in self.observed.sessions if one.telemetry}
        details = [
            "spatial, sightings alone" if design.alone else super().kind,
            *["mark-resight"] * (design.sighted and not design.alone),
            *[f"c_hat {unmarked:.6g} and {unidentified:.6g}"] * (self.engine.c_hat != (1, 1)),
            *[f"{name} telemetry" for name in sorted(types)],
        ]
        return ", ".join(details)

    @property
    def form_options(self) -> dict[str, Any]:
        return super().form_options | {"c_hat": self.engine.c_hat}

    def quantities(self, newdata: pd.DataFrame | None = None) -> list[Quantity]:
        """`pID` has no row for an occasion on which no mark is sighted."""
        if "pID" not in self.parameters:
            return super().quantities(newdata)
        chance = self.parameters["pID"]
        rows = chance.typical_rows(newdata, self.scopes("pID"))
        for name in chance.variables & {"t", "ts"}:
            rows = take(rows, np.flatnonzero(np.isin(as_labels(rows[name]), as_labels(chance.rows[name]))))
        return super().quantities(newdata) + ([self.parameters.quantity("pID", rows)] if len(rows) else [])

    def declare_scopes(self, name: str) -> list[Scope]:
        if name == self.design.detection.names[0]:
            return detection_scopes(labelled(self.observed), self.model.groups)
        return super().declare_scopes(name)

    def start(self) -> Vector:
        if self._first is not None:
            return self._first.copy()
        if not self.design.sighted:
            return assorted_start(self.engine, self.sigma)
        return sighting_start(self.engine, self.sigma)

    def starts(self, centre: Vector) -> list[Vector]:
        return super().starts(above_the_marks(self.engine, centre) if self.design.alone else centre)

    def objective(self, near: Vector) -> Objective:
        return self.split.objective(near) if self.split else super().objective(near)

    @property
    def _captures(self) -> Engine:
        return self.split.tiled if self.split else self.engine

    def rough_objective(self, near: Vector) -> Objective | None:
        """Merged cells could hide the maxima of a mixture, or leave no room for unmarked animals."""
        if self.split:
            return self.split.rough_objective(near)
        merged = None if self.design.classes.mixture else self.engine.merged(self.sigma)
        rough = merged.objective(near) if merged else None
        return rough if rough and np.isfinite(rough.value_and_gradient(near)[0]) else None

    def simulate(self, values: Vector, rng: np.random.Generator) -> Capthist:
        marks = self.engine.catch.count
        if self.design.alone:
            known = [bool(one.sightings and one.sightings.known_marks) for one in self.data.sessions]
            marks = marks / np.where(
                known, 1, np.exp(self.engine.logs(values)[self.engine.assembly.seen[:, 0] + MASS])
            )
        fixed_size = self.model.distribution == "binomial"
        given = self.data, self.design, values, self._scale(values), fixed_size, rng
        return JointSimulation(*given, marks=np.rint(marks).astype(int).tolist()).capthist()

    def _resampled(
        self, data: Capthist, stratum: Indices, counts: Indices, rng: np.random.Generator
    ) -> Capthist:
        if self.design.counted:
            raise FitError(
                "Counts of sightings belong to no history, so they cannot be resampled with the animals; use "
                'kind="parametric".'
            )
        return resample_collared(data, stratum, counts, rng)

    def with_data(self, data: Capthist) -> "JointProblem":
        other = cast(JointProblem, super().with_data(_with_detections(data)))
        other.split = self.split and Split(other.engine, self.split.tiled.with_catch(other.engine.catch))
        return other

    def obstacle(self) -> str | None:
        """Fixes show how far animals range, unless they have a scale of their own."""
        repeated = any(len(one.telemetry.xy) > len(one.wearer) for one in self.engine.collars.values())
        if repeated and "tt" not in self.parameters["sigma"].variables:
            return None
        return why_no_sigma(identified_only(self.data), self.design)

    def cautions(self) -> list[str]:
        return super().cautions() + review.cautions(self.engine)

    def review(self, estimate: Estimate, objective: Objective) -> list[FitWarning]:
        return super().review(estimate, objective) + review.joint_doubts(self.engine, estimate.values)

    def saturated(self) -> tuple[float, int]:
        if self.design.collared:
            raise FitError("Fixes are continuous, so no model is saturated: there is no deviance.")
        total, size = super().saturated()
        for session in range(len(self.data.sessions) * self.design.counted):
            own, records = tallies.saturated(self.engine.counts(session))
            total, size = total + own, size + records
        return total, size

    @property
    def _models_the_catch(self) -> bool:
        return super()._models_the_catch and not self.design.alone


def _with_detections(data: Capthist) -> Capthist:
    if data.n_animals and not data.n_detections:
        raise DataError("No marked animal was identified, so nothing shows how animals are detected.")
    return data
