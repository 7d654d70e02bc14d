"""The predictors of one parameter, at every profile, class, step and state where it applies."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import missing
from secrjax.design.formula import Formula
from secrjax.design.rows import Indices, distinct_rows, factor, frame
from secrjax.errors import DataError, ModelError
from secrjax.openpop.models.family import Slot
from secrjax.openpop.study import Study

PROFILE, CLASS, STEP, STATE, DESTINATION = range(5)
RAGGED = frozenset({"age", "Age", "cohort", "Cohort", "state", "tostate", "move", "session", "b"})
"""Predictors of which some combinations with time, or with each other, cannot occur."""


class Predictor(NamedTuple):
    """Values that broadcast over the grid; with `levels`, they are positions in it."""

    values: NDArray[Any]
    levels: Any = None


def _on(axis: int, values: Any) -> NDArray[Any]:
    return np.reshape(values, [-1 if other == axis else 1 for other in range(5)])


class Grid:
    """`used` marks the entries of the parameter that the likelihood needs.

    Without `by_class` there is one entry for all latent classes, as there is for their own weights.
    """

    def __init__(self, study: Study, slot: Slot, by_class: bool = True) -> None:
        self.study, self.slot = study, slot
        self.predictors: dict[str, Predictor] = {}
        family, mixture = study.family, study.labels.mixture
        length = {"animal": 1, "secondary": len(study.primary)}.get(slot.at, study.steps)
        extra = [2] if slot.at == "secondary" else [family.live_states] * slot.states
        self.shape = (len(study.example), study.classes if by_class else 1, length, *extra)
        self.used = np.ones((1,) * 5, bool)
        if slot.at == "secondary":
            self._add_secondary()
        elif slot.at != "animal":
            self._add_steps()
        if slot.aged and not family.entry:
            self._add_cohorts()
        if slot.states:
            self._add_states()
        if mixture and by_class and (slot.at == "secondary" or not family.nested):
            self.predictors[mixture.predictor] = Predictor(_on(CLASS, range(len(mixture))), mixture.levels)
        if study.model.groups:
            self.predictors["g"] = Predictor(self._by_profile(study.group), study.labels.groups)
        self._add_covariates()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def _by_profile(self, by_row: NDArray[Any]) -> NDArray[Any]:
        return _on(PROFILE, by_row[self.study.example])

    def _add_steps(self) -> None:
        study, slot = self.study, self.slot
        step = _on(STEP, range(study.steps))
        # An interval takes its predictors from the occasion that opens it.
        occasion = step - (slot.at != "occasion")
        self.used = (occasion >= 0) & (step < study.periods + (slot.at == "all intervals"))
        if slot.aged:
            self.used = self.used & (step >= self._by_profile(study.begin) + slot.skip)
        self._occasion = np.clip(occasion, 0, study.periods - 1)
        self._column = np.searchsorted(study.primary, self._occasion)
        self._add_time(("t", "time", "session") if study.family.nested else ("t", "time"), self._occasion)

    def _add_secondary(self) -> None:
        primary = self.study.primary
        self._column, self._occasion = _on(STEP, range(len(primary))), _on(STEP, primary)
        within = self._column - np.searchsorted(primary, self._occasion)
        self._add_time(("t", "time"), within)
        self.predictors["session"] = self._numbered(self._occasion)
        self.predictors["occasion"] = self._numbered(self._column)
        self.predictors["b"] = Predictor(before := _on(STATE, [0, 1]))
        self.used = before <= within

    def _add_time(self, factors: tuple[str, ...], count: NDArray[Any]) -> None:
        self.predictors |= dict.fromkeys(factors, self._numbered(count))
        self.predictors |= {"T": Predictor(count), "Time": Predictor(self._elapsed(self._occasion))}
        if self.study.family.nested:
            self.predictors["Session"] = Predictor(self._occasion)

    def _add_cohorts(self) -> None:
        study = self.study
        first = self._by_profile(study.first)
        self.predictors |= {"cohort": self._numbered(first), "Cohort": Predictor(self._elapsed(first))}
        if self.slot.at == "animal":
            self.used = (self._by_profile(study.begin) < study.steps) | (study.model.hcov is not None)
        else:
            self.predictors["age"] = Predictor(self._occasion - first, range(study.periods))
            self.predictors["Age"] = Predictor(
                (self._elapsed(self._occasion) - self._elapsed(first)).round(9)
            )

    def _add_states(self) -> None:
        study, names = self.study, self.study.histories.states
        state, destination = _on(STATE, range(len(names))), _on(DESTINATION, range(len(names)))
        self.predictors["state"] = Predictor(state, names)
        if self.slot.at == "interval":
            later = _on(STEP, range(study.steps)) > self._by_profile(study.begin)
            self.used = self.used & (later | (state == self._by_profile(study.state)))
        if self.slot.states == 2:
            self.predictors["tostate"] = Predictor(destination, names)
            self.predictors["move"] = Predictor(state * len(names) + destination, moves(names))
            self.used = self.used & (state != destination)

    def _add_covariates(self) -> None:
        histories = self.study.histories
        found = [(name, self._by_profile(column)) for name, column in histories.covariates.items()]
        if self.slot.at != "animal":
            found += [(name, column[self._column]) for name, column in histories.occasion_covariates.items()]
        self._clashes = set()
        for name, values in found:
            if name in self.predictors:
                self._clashes.add(name)
            else:
                self.predictors[name] = Predictor(values)

    def _numbered(self, codes: NDArray[Any]) -> Predictor:
        return Predictor(codes, range(1, len(self.study.primary) + 1))

    def _elapsed(self, occasion: NDArray[Any]) -> NDArray[np.float64]:
        return np.cumsum([0, *self.study.time[1:]])[occasion]

    def check(self, formula: Formula, also: Collection[str] = ()) -> None:
        """Refuse a formula that this parameter cannot have. It may `also` use these names."""
        formula.require_known([*self.predictors, *also])
        for name in sorted(formula.variables & self._clashes):
            raise ModelError(f'{formula.text}: "{name}" names two predictors; rename the covariate.')
        if not self.used.any():
            raise ModelError(
                f"{self.slot.name} applies to no animal, as too few occasions follow the releases; "
                "use a simpler model or a longer study."
            )

    def rows(self, names: Collection[str]) -> tuple[pd.DataFrame, Indices]:
        """The distinct values of these predictors, and each entry's row of them from 1, or 0 if unused."""
        shape = (*self.shape, 1, 1)[:5]
        used = np.broadcast_to(self.used, shape)
        chosen = {name: one for name, one in self.predictors.items() if name in names}
        columns = {name: np.broadcast_to(one.values, shape)[used] for name, one in chosen.items()}
        for name, column in columns.items():
            if missing(column).any():
                raise DataError(f'"{name}" is missing for an occasion at which {self.slot.name} needs it.')
        example, code = distinct_rows(columns.values(), int(used.sum()))
        table = {
            name: columns[name][example] if one.levels is None else factor(columns[name][example], one.levels)
            for name, one in chosen.items()
        }
        index = np.zeros(shape, np.intp)
        index[used] = code + 1
        return frame(table, len(example)), index.reshape(self.shape)


def moves(states: Collection[str]) -> list[str]:
    """The levels of `move`, the destination varying fastest."""
    return [f"{state}>{destination}" for state in states for destination in states]
