"""From a catch on some surfaces to a plan of pieces, and how far that plan may be from the full sum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from scipy.special import logsumexp

from secrjax.design.parameters import Vector
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.plain.blocks import cohort_blocks
from secrjax.spatial.routed.bounds import ERROR_BOUND, Bounds, Choice, Envelope
from secrjax.spatial.routed.grounds import Grounds
from secrjax.spatial.routed.reach import Reach
from secrjax.spatial.routed.sums import Sums
from secrjax.spatial.terms.assembly import FIRST_HISTORY, SEEN, Assembly
from secrjax.spatial.terms.engine import Floats

_MOST_WIDENINGS = 6
_ROUGH_ERROR = 3e-3
_ROOM = 2.0
"""How much farther a log integral may lie below its bound at other points than at the first."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A choice for each block. Routes are followed until the log hazard is below `least`, which at the
    points for which the plan was made, with its margin, is within `limit`."""

    choices: list[Choice]
    least: float
    limit: float


class Planner:
    """Targets are numbered as the plain engine numbers them."""

    def __init__(self, catch: Catch, grounds: Grounds, form: str) -> None:
        self.catch, self.design, self.grounds, self._form = catch, catch.design, grounds, form
        design = catch.design
        history, seen = (
            np.zeros((len(one), len(design.classes)), np.int32) for one in (catch.unit, catch.count)
        )
        self.blocks, self.targets = list[Sums](), 1
        for cohort in catch.cohorts:
            own = cohort_blocks(design, cohort, 0, self.targets)
            places = np.array([block.target for block in own]).T
            history[cohort.animals], seen[cohort.units] = places[FIRST_HISTORY:], places[SEEN]
            exposure = design.detection.layouts[cohort.layout].exposure.sum(axis=0)
            field = grounds.field_of[cohort.layout, cohort.surface]
            self.blocks += [Sums(one, design.kernel.detector, exposure, field, cohort.surface) for one in own]
            self.targets += places.size
        self.assembly = Assembly.of(catch, form, history * catch.possible, seen)

    def everything(self) -> Plan:
        """The full sum."""
        shapes = [(one, self.grounds.fields[one.field].shape) for one in self.blocks]
        choices = [
            Choice(np.ones(own, bool), np.ones((len(one.histories), own[1]), bool)) for one, own in shapes
        ]
        return Plan(choices, -np.inf, np.inf)

    def plan(
        self, points: Sequence[Vector], margin: float, logs: Vector | None = None, order: int = 0
    ) -> Plan:
        """One that holds at all these points, and while distances shrink by up to `margin` against sigma.

        `logs` are the integrals against which errors count, at the first point. Without them they are
        guessed from their bounds, which are looser for a longer history. The routing keeps derivatives up
        to `order`, for an evaluation that follows.
        """
        if self.design.compute.full_sum:
            return self.everything()
        least = self._least_for(ERROR_BOUND / 1000)
        for widenings in range(_MOST_WIDENINGS + 1):
            plan, error = self._plan_within(least, points, margin, logs, order)
            if error <= ERROR_BOUND / 2 or np.isinf(plan.limit):
                break
            least -= min(np.log(4 * error / ERROR_BOUND), 20) if widenings < _MOST_WIDENINGS - 1 else np.inf
        return plan

    def rough_plan(self, values: Vector, margin: float) -> Plan:
        """One for the first steps of a search, whose error is not checked."""
        return self._plan_within(self._least_for(_ROUGH_ERROR), [values], margin, None, 1)[0]

    def _least_for(self, error: float) -> float:
        """The log hazard that, missed at every detector by every animal, comes to this error."""
        exposure = max(one.exposure.sum() for one in self.blocks)
        return float(np.log(error / (max(len(self.catch.unit), 1) * exposure)))

    def radius(self, values: Vector, least: float) -> float:
        """The distance beyond which no log hazard is above `least`."""
        return Envelope(self.design, self.design.linked(values), self.grounds.cell(values)).radius(least)

    def error(self, plan: Plan, values: Vector, reaches: Sequence[Reach], logs: Vector) -> float:
        """The most by which the log likelihood may differ from the full sum, where it has these integrals."""
        return self._error(self._bounds(values, reaches, 1.0), plan.choices, self._log_weights(values, logs))

    def _plan_within(
        self, least: float, points: Sequence[Vector], margin: float, logs: Vector | None, order: int
    ) -> tuple[Plan, float]:
        """With its largest error at the points, where routes stop short of the margin, as a search's do."""
        choices, limit, error, slack = [], 0.0, 0.0, None
        for values in points:
            radius = self.radius(values, least)
            reaches = self.grounds.reaches(values, margin * radius, order)
            bounds = self._bounds(values, [replace(one, limit=radius) for one in reaches], 1.0)
            tops, guess = self._tops(bounds)
            if slack is None:
                own = tops - guess if logs is None else logs
                slack = tops - own + _ROOM
            else:
                own = tops - slack
            weights = self._log_weights(values, own)
            choices.append(self._choose(self._bounds(values, reaches, margin), weights))
            limit, error = max(limit, margin * radius), max(error, self._error(bounds, choices[-1], weights))
        return Plan([reduce(or_, own) for own in zip(*choices, strict=True)], least, limit), error

    def _bounds(self, values: Vector, reaches: Sequence[Reach], margin: float) -> list[Bounds]:
        linked, cell, masses = (
            self.design.linked(values),
            self.grounds.cell(values),
            self.grounds.masses(values),
        )
        return [
            Bounds(
                one,
                reaches[one.field],
                Envelope(self.design, linked[one.row], cell),
                masses[one.surface],
                margin,
            )
            for one in self.blocks
        ]

    def _tops(self, bounds: Sequence[Bounds]) -> tuple[Vector, Vector]:
        """About the most that each log integral can be, and a guess at how far below that it lies."""
        tops, slack = np.zeros((2, self.targets))
        for block, own in zip(self.blocks, bounds, strict=True):
            tops[block.histories], tops[block.seen] = own.histories.max(axis=1), own.seen
            slack[block.histories], slack[block.seen] = 3 + block.detections.sum(axis=1), 1
        return tops, slack

    def _log_weights(self, values: Vector, logs: Vector) -> Floats:
        """By target: the log of what an absolute error in its integral does to the log likelihood."""
        design, catch = self.design, self.catch
        assembly: Any = self.assembly
        classes, weights = design.log_class_weights(values), np.full(self.targets, -np.inf)
        own = np.where(assembly.history > 0, classes[catch.unit], -np.inf)
        weights[assembly.history] = own - logsumexp(own + logs[assembly.history], axis=1, keepdims=True)
        seen = logsumexp(classes + logs[assembly.seen], axis=1)
        number = np.log(np.maximum(catch.count, 1))
        if self._form != "conditional":
            number = np.maximum(number, seen + assembly.level @ values + assembly.level_offset)
        np.logaddexp.at(weights, assembly.seen, classes + (number - seen)[:, None])
        return weights

    def _choose(self, bounds: Sequence[Bounds], weights: Floats) -> list[Choice]:
        animals = max(len(self.catch.unit), 1)
        masses = [
            logsumexp(own.log_mass) + weights[one.seen] for one, own in zip(self.blocks, bounds, strict=True)
        ]
        by_animal = ERROR_BOUND / (8 * animals * len(self.design.classes))
        by_tile = ERROR_BOUND / (8 * (animals + np.exp(np.minimum(masses, 50)).sum()))
        return [own.choose(weights, by_animal, by_tile) for own in bounds]

    def _error(self, bounds: Sequence[Bounds], choices: Sequence[Choice], weights: Floats) -> float:
        errors, missed = np.transpose(
            [own.error(one, weights) for own, one in zip(bounds, choices, strict=True)]
        )
        return float(errors.sum() + len(self.catch.unit) * np.expm1(min(missed.max(), 50)))
