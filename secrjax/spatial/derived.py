"""Quantities that follow from the integrals: the effective sampling area and Horvitz-Thompson density.

The integrals' Jacobian comes from autodiff; what is built on them here is sums of exponentials,
whose Jacobians follow by `log_sum`.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp

from secrjax.design.links import LOG
from secrjax.design.parameters import Quantity, Vector
from secrjax.errors import ModelError, suggestion
from secrjax.inference.shapes import padded
from secrjax.spatial.density import Surface
from secrjax.spatial.design import SpatialDesign
from secrjax.spatial.objective import Tiled
from secrjax.spatial.predictors import session_table

if TYPE_CHECKING:
    from secrjax.spatial.problem import SpatialProblem


class Logs(NamedTuple):
    """Logarithms, and their Jacobian with one more axis, the coefficient."""

    value: Any
    slope: Any

    def at(self, index: Any) -> "Logs":
        return Logs(self.value[index], self.slope[index])

    def plus(self, other: "Logs", sign: int = 1) -> "Logs":
        return Logs(self.value + sign * other.value, self.slope + sign * other.slope)


def log_sum(terms: Logs, weights: Any = 1.0) -> Logs:
    """log Σ weights × exp(terms) over their last axis; an empty sum has no slope."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weighted = terms.value + np.log(weights)
        total = logsumexp(weighted, axis=-1)
        shares = np.nan_to_num(np.exp(weighted - total[..., None]))
    return Logs(total, (shares[..., None, :] @ terms.slope)[..., 0, :])


def class_weights(design: SpatialDesign, values: Vector) -> Logs:
    """By unit and class."""
    logs = design.log_class_weights(values)
    return Logs(logs, design.logits - np.exp(logs)[:, None] @ design.logits)


def integrals(objective: Tiled, values: Vector) -> tuple[Logs, Logs]:
    """log λ of each unit and log P of each animal, without the level of density."""
    factored, weights = objective.integrals.factored, class_weights(objective.integrals.design, values)
    targets = Logs(objective.logs(values), objective.slopes(values))
    animals = log_sum(targets.at(factored.history).plus(weights.at(factored.unit)), factored.history > 0)
    return log_sum(targets.at(factored.seen).plus(weights)), animals


def masses(design: SpatialDesign, surfaces: list[Surface], values: Vector) -> Logs:
    """log Σ a D over each unit's surface, without the level of density."""
    sums = [
        log_sum(Logs(one.design @ values[: one.design.shape[1]], one.design), one.area) for one in surfaces
    ]
    slopes = np.array([padded(one.slope, len(values)) for one in sums])
    return Logs(np.array([one.value for one in sums]), slopes).at(design.surface)


def levels(problem: "SpatialProblem", values: Vector) -> Logs:
    """What turns each unit's surface into its density: the fitted level, or Horvitz-Thompson's n / λ."""
    design = problem.design
    if not problem.conditional:
        return Logs(design.level @ values + design.parameters["D"].offset, design.level)
    seen = integrals(problem.objective(values), values)[0]
    with np.errstate(divide="ignore"):
        return Logs(np.log(problem.integrals.assembly.count) - seen.value, -seen.slope)


def numbers(problem: "SpatialProblem", surfaces: list[Surface], values: Vector) -> Logs:
    """The log of each unit's expected number of animals on the surfaces."""
    return masses(problem.design, surfaces, values).plus(levels(problem, values))


def density_scale(problem: "SpatialProblem", values: Vector) -> Vector:
    """The factor on each unit's relative density that gives the number detected."""
    logs = problem.objective(values).logs(values)[problem.factored.seen]
    seen = logsumexp(logs + problem.design.log_class_weights(values), axis=1) + problem.design.level @ values
    return problem.integrals.assembly.count * np.exp(-seen)


def sampling_areas(problem: "SpatialProblem", values: Vector) -> Logs:
    """log a of each unit. Under a fitted surface it is λ over the mask's mean density."""
    design, seen = problem.design, integrals(problem.objective(values), values)[0]
    if problem.conditional:
        return seen
    mass = masses(design, design.density.surfaces, values)
    return seen.plus(
        Logs(mass.value - np.log([design.masks[one].area for one in design.session.tolist()]), mass.slope), -1
    )


def by_session(problem: "SpatialProblem", weights: Any = 1.0) -> NDArray[np.float64]:
    """A matrix (session, unit) that sums weighted units within sessions."""
    return (problem.design.session == np.arange(len(problem.data.sessions))[:, None]) * weights


def session_rows(problem: "SpatialProblem") -> pd.DataFrame:
    return session_table(problem.data, ["session"] if len(problem.data.sessions) > 1 else [])


def horvitz_thompson(problem: "SpatialProblem", group: str | None = None) -> tuple[Quantity, Quantity]:
    """By session: the effective sampling area (the harmonic mean over animals), and D = Σ 1/a.

    They are of all animals, or of those in one `group`.
    """
    kinds = problem.design.kinds
    members = group is None or np.array(kinds.groups)[kinds.group[problem.design.kind]] == group
    counts = by_session(problem, problem.integrals.assembly.count * members)

    def inverse_areas(values: Vector) -> Logs:
        areas = sampling_areas(problem, values)
        return Logs(-areas.value, -areas.slope)

    def area(values: Vector) -> Logs:
        weights = np.where(counts.any(axis=1, keepdims=True), counts, by_session(problem))
        mean = log_sum(inverse_areas(values), weights / weights.sum(axis=1, keepdims=True))
        return Logs(-mean.value, -mean.slope)

    def count_variance(values: Vector) -> Vector:
        inverse = np.exp(inverse_areas(values).value)
        with np.errstate(invalid="ignore"):
            return counts @ (inverse**2 * _unseen_share(problem, values)) / (counts @ inverse) ** 2

    rows = session_rows(problem)
    density = Quantity(
        "D", rows, LOG, lambda values: log_sum(inverse_areas(values), counts), extra_variance=count_variance
    )
    return Quantity("esa", rows, LOG, area), density


def _unseen_share(problem: "SpatialProblem", values: Vector) -> Any:
    """The variance of a count over its mean: 1 for Poisson, 1 - p for a fixed N."""
    if problem.model.distribution == "poisson":
        return 1.0
    seen = integrals(problem.objective(values), values)[0]
    return -np.expm1(seen.value - masses(problem.design, problem.design.density.surfaces, values).value)


def session_number(problem: "SpatialProblem", name: object) -> int:
    """The place of a session; it need not be named if it is the only one."""
    names = [session.name for session in problem.data.sessions]
    if name is None and len(names) == 1:
        return 0
    if str(name) not in names:
        asked = "Name a session." if name is None else f'There is no session "{name}".'
        raise ModelError(f"{asked} {suggestion('' if name is None else name, names)}")
    return names.index(str(name))
