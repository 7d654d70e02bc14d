"""A spatial model on a data set, as the inference sees it."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from secrjax.data.buffer import buffer_masks, rough_sigma
from secrjax.data.capthist import Capthist
from secrjax.data.mask import Mask
from secrjax.design.classes import NORMAL_EFFECT, median_rows, mirrored, varying_normally
from secrjax.design.model import Model
from secrjax.design.parameters import Quantity, Vector
from secrjax.design.trend import trend_doubts
from secrjax.errors import DataError, FitWarning, ModelError, listing
from secrjax.inference.devices import Compute
from secrjax.inference.problem import Core, Objective, Problem
from secrjax.spatial import derived, prediction, review
from secrjax.spatial.counts import expected_counts
from secrjax.spatial.density import Surface
from secrjax.spatial.design import SpatialDesign, masks_by_session
from secrjax.spatial.factored import Factored
from secrjax.spatial.integrals import Integrals
from secrjax.spatial.objective import Tiled, checked_objective
from secrjax.spatial.plan import Shape
from secrjax.spatial.simulate import resample_capthist, simulate_capthist
from secrjax.spatial.start import starting_values

if TYPE_CHECKING:
    from secrjax.inference.fit import Fit

WIDE_MARGIN, NARROW_MARGIN = 1.35, 1.06
"""Room for sigma to grow in a local plan made at a guess, and in one made near the maximum."""
DEFAULT_STARTS = 4
WORTH_MERGING = 4e5
"""Cells times detectors and histories, above which a search on merged cells saves time."""


class SpatialProblem(Problem):
    options = (
        "detectfn",
        "likelihood",
        "distribution",
        "hcov",
        "groups",
        "binomial_size",
        "starts",
        "quadrature",
    )

    def __init__(
        self, data: Capthist, model: Model, compute: Compute, mask: Mask | Mapping[str, Mask] | None = None
    ) -> None:
        super().__init__(data, model, compute)
        if not data.n_animals:
            raise DataError("No animal was detected, so there is nothing to fit.")
        self.conditional = model.likelihood == "conditional"
        if self.conditional and "D" in model.fixed:
            raise ModelError('The conditional likelihood has no D to fix; use likelihood = "full".')
        self.form = "conditional" if self.conditional else model.distribution
        self.mask = buffer_masks(data, None, None) if mask is None else mask
        self.design = SpatialDesign(data, model, compute, masks_by_session(data, self.mask))
        self.parameters = self.design.parameters
        if not self.conditional and (individual := set(self.design.animal_covariates) - set(model.groups)):
            raise ModelError(
                f"{listing(sorted(individual))}: a covariate of the animal is unknown for those never "
                "detected, so the full likelihood can use it only through groups or hcov. Or use likelihood "
                '= "conditional".'
            )
        self.sigma = model.fixed.get("sigma") or rough_sigma(data)
        self._shapes: list[Shape] = []
        self._latest: Tiled | None = None
        self._guessing = True

    def __getstate__(self) -> dict[str, Any]:
        """Compiled programs and device arrays stay behind when a problem goes to another process."""
        return {
            name: value for name, value in vars(self).items() if name not in ("factored", "integrals")
        } | {"_latest": None}

    @property
    def setting(self) -> dict[str, Any]:
        return {"mask": self.mask}

    @property
    def kind(self) -> str:
        """Groups and known classes change what the likelihood is a probability of."""
        model = self.model
        forms = {"conditional": "conditional", "poisson": "full Poisson", "binomial": "full binomial"}
        details = [
            f"{forms[self.form]} likelihood",
            *[f"groups {listing(model.groups)}"] * bool(model.groups),
            *[f"hcov {model.hcov}"] * bool(model.hcov),
        ]
        return f"spatial, {', '.join(details)}"

    @property
    def fit_class(self) -> "type[Fit]":
        from secrjax.spatial.fit import SpatialFit

        return SpatialFit

    @property
    def exact(self) -> bool:
        return self.integrals.exact

    @cached_property
    def factored(self) -> Factored:
        return Factored(self.data, self.design)

    @cached_property
    def integrals(self) -> Integrals:
        return self.integrals_on(self.design.density.surfaces)

    def integrals_on(self, surfaces: list[Surface], form: str | None = None) -> Integrals:
        return Integrals(self.design, self.factored, surfaces, form or self.form, self.sigma, self._shapes)

    def core(self, near: NDArray[np.float64] | None = None) -> Core:
        return self.integrals.core(self.integrals.plan(near, NARROW_MARGIN, tighten=10, tight=True))

    def objective(self, near: Vector) -> Tiled:
        if self._latest is None or not self._latest.holds_at(near):
            guessing, self._guessing = self._guessing, False
            self._latest = checked_objective(self.integrals, near, WIDE_MARGIN if guessing else NARROW_MARGIN)

        return self._latest

    @cached_property
    def _merged(self) -> list[Surface] | None:
        """The surfaces with their cells merged until they are nearly sigma wide, where that saves much."""
        surfaces = self.design.density.surfaces
        factor = int(self.sigma / max(surface.spacing for surface in surfaces))
        # Merging can move a mixture from one maximum to another, so there it must save much more.
        worth = WORTH_MERGING * (50 if self.design.classes.mixture else 1)
        if factor < 2 or self.integrals.size <= worth:
            return None
        return [surface.coarsened(factor) for surface in surfaces]

    def rough_core(self, near: NDArray[np.float64]) -> Core | None:
        if self._merged is None:
            return None
        integrals = self.integrals_on(self._merged)
        return integrals.core(integrals.plan(near, NARROW_MARGIN, tighten=1e-2, tight=True))

    def rough_objective(self, near: Vector) -> Objective | None:
        """On merged cells; and in float32, if that was asked for."""
        mixed = self.compute.precision == "mixed"
        if self._merged is None and not mixed:
            return None
        self._guessing = False
        integrals = self.integrals_on(self._merged) if self._merged else self.integrals
        plan = integrals.plan(near[None], WIDE_MARGIN, tighten=1e-3)
        return Tiled(integrals, plan, np.float32 if mixed else np.float64)

    def history_of_animal(self) -> NDArray[np.intp]:
        return np.arange(self.data.n_animals)

    def start(self) -> Vector:
        return starting_values(self.data, self.design, self.sigma, self.form == "binomial")

    def starts(self, centre: Vector) -> list[Vector]:
        centre, classes, model = centre.copy(), self.design.classes, self.model
        for parameter in varying_normally(self.parameters):
            if np.allclose(parameter.linked(centre), mirrored(parameter, centre)):  # a stationary point
                centre[parameter.columns] += parameter.solve(0.3 * parameter.rows[NORMAL_EFFECT].to_numpy())
        mostly_known = (classes.known(self.data.covariates, self.data.n_animals) >= 0).mean() > 0.5
        if classes.mixture is None or (mostly_known and not model.starts):
            return [centre]
        count = model.starts or DEFAULT_STARTS * (classes.n_finite - 1)
        return [centre] * (model.start is not None) + classes.mixture.starts(
            self.parameters, centre, count, 0.6
        )

    def canonical(self, values: Vector) -> Vector:
        return self.design.classes.ordered(self.parameters, values)

    def quantities(self, newdata: pd.DataFrame | None = None) -> list[Quantity]:
        parameters, mixture = self.parameters, self.design.classes.mixture
        return [
            *prediction.density_quantities(self, newdata),
            *(
                parameters.quantity(name, median_rows(parameters[name], newdata))
                for name in self.design.detection.names
            ),
            *([mixture.quantity(parameters, newdata)] if mixture else []),
            *prediction.growth_quantity(self, newdata),
        ]

    def implied(self) -> list[Quantity]:
        return [prediction.mean_density(self)]

    @property
    def predictors(self) -> set[str]:
        names = super().predictors
        return names | {"x", "y", "session"} if self.design.density.cell_names else names

    def simulate(self, values: Vector, rng: np.random.Generator) -> Capthist:
        scale = derived.density_scale(self, values) if self.conditional else np.ones(len(self.design.kind))
        return simulate_capthist(
            self.data, self.design, values, scale, self.model.distribution == "binomial", rng
        )

    def resample(self, rng: np.random.Generator, values: Vector) -> Capthist:
        caught = np.array([len(session.animals) for session in self.data.sessions])
        if self.model.distribution == "poisson":
            return resample_capthist(self.data, rng.poisson(caught), rng)
        sizes = derived.by_session(self) @ self._sizes(values)
        sizes = np.maximum(np.rint(sizes).astype(int), np.maximum(caught, 1))
        return resample_capthist(self.data, rng.binomial(sizes, caught / sizes), rng)

    def _sizes(self, values: Vector) -> Vector:
        """The number of animals in the mask, for each unit."""
        return np.exp(derived.numbers(self, self.design.density.surfaces, values).value)

    def with_data(self, data: Capthist) -> "SpatialProblem":
        if not data.n_animals:
            raise DataError("No animal was detected, so there is nothing to fit.")
        other = copy.copy(self)
        other.data, other._shapes, other._merged = data, list(self._shapes), self._merged
        return other

    def obstacle(self) -> str | None:
        return review.why_no_sigma(self.data, self.design)

    def review(self, values: Vector, objective: Objective) -> list[FitWarning]:
        logs = self.objective(values).logs(values)
        doubts = review.mask_doubts(self.design, self.factored, values, logs)
        doubts += trend_doubts(self.parameters, [session.name for session in self.data.sessions])
        if self.form == "binomial":
            doubts += review.size_doubts(
                self.design, np.asarray(self.integrals.assembly.count), self._sizes(values)
            )
        if self.data.detector == "single":
            doubts.append(
                FitWarning(
                    "Single-catch traps are fitted with the multi-catch likelihood: density is "
                    "robust to this, but g0 is biased low."
                )
            )
        return doubts

    def saturated(self) -> tuple[float, int]:
        """Borchers and Efford (2008), section 6.5. Its degrees of freedom are the distinct histories."""
        total = self.factored.log_multinomial
        for counts in self.factored.frequencies:
            n = counts.sum()
            total += xlogy(counts, counts / n).sum() + (
                0 if self.conditional else xlogy(n, n) - n - gammaln(n + 1)
            )
        return float(total), sum(map(len, self.factored.frequencies))

    def counts(self, values: Vector) -> dict[str, pd.DataFrame]:
        return expected_counts(self, values)

    def latent_classes(self) -> dict[str, int]:
        return self.design.classes.hidden
