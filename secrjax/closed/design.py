"""From formulas to the designs of a closed population: preparation on the host."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_softmax

from secrjax.data.columns import missing
from secrjax.data.histories import Histories
from secrjax.design.classes import Classes
from secrjax.design.formula import Formula, parse
from secrjax.design.kinds import Kinds, Units
from secrjax.design.links import LOG, LOGIT
from secrjax.design.matrix import Design
from secrjax.design.mixture import Mixture
from secrjax.design.parameters import Parameters, Vector
from secrjax.design.rows import Indices, factor, frame
from secrjax.design.specification import Specification
from secrjax.errors import DataError, ModelError, choice, listing
from secrjax.runtime.devices import Compute

FEWEST_UNSEEN = 0.5
"""A search starts with at least this many animals uncaught: nearer to none, its gradient vanishes."""
_STATES = {"b": np.array([0, 1, 1]), "B": np.array([0, 0, 1])}
_ALLOWED = {
    "p": ("session", "animal", "occasion", "behaviour", "class"),
    "pmix": ("session", "animal", "class"),
    "tmix": ("session", "occasion", "class"),
}


class ClosedParameters(Parameters):
    """The coefficients of N are those of log(N - n), where n is the number `caught` in each stratum."""

    caught: Vector

    def given(self, values: Vector, start: Any, option: str = "start") -> Vector:
        values = super().given(values, start, option)
        if isinstance(start, Mapping) and "N" in start and not np.ndim(start["N"]):
            unseen = np.maximum(start["N"] - self.caught, FEWEST_UNSEEN)
            values[self["N"].columns] = self["N"].solve(np.log(unseen))
        return values


class ClosedDesign:
    """All that a model needs besides the histories themselves, so replicates can share it.

    A *profile* is a unit: animals of one session that share a design. Each stratum has an N of its own.
    On each occasion an animal is in a *state*: never caught, caught before, or caught last time.
    `row[profile, occasion, state]` is its place in `matrix`, or -1 where that cannot occur.
    """

    def __init__(self, histories: Histories, model: Specification, compute: Compute) -> None:
        self.full, self.removal = model.likelihood == "full", model.removal
        self.sessions, self.occasions = histories.sessions, max(histories.occasions)
        caught = {name: column[histories.frequency > 0] for name, column in histories.covariates.items()}
        self.classes, self.times = Classes(model, caught), Mixture.find(model, "t", "tmix")
        self.n_times = len(self.times) if self.times else 1
        self.mixtures = [mixture for mixture in (self.classes.mixture, self.times) if mixture]
        names = ["p", *(mixture.weight for mixture in self.mixtures)]
        self.parameters = ClosedParameters(model, names + ["N"] * self.full)
        self._formulas = {name: parse(name, model.formulas.get(name, "1")) for name in names}
        self._variables = frozenset().union(*(formula.variables for formula in self._formulas.values()))
        self._predictors = self._sources(histories, model)
        self.individual = sorted(self._variables & histories.covariates.keys() - set(model.groups))
        self._check(model)
        rows = np.flatnonzero(histories.frequency)
        kinds = Kinds(
            caught, model.groups, self.individual, lambda some: f"history {listing(rows[some] + 1)}"
        )
        self.profiles = Units(kinds, len(self.sessions), histories.session[rows], kinds.of(caught, len(rows)))
        self._predictors["animal"] = {
            name: kinds.table[name].array[self.profiles.kind] for name in kinds.table
        }
        self.length = np.array(histories.occasions)[self.profiles.session]
        self.strata = self._strata()
        self._add_capture(compute)
        weighted = self._table("pmix", profile=np.arange(len(self.profiles)))
        self.held = np.arange(self.occasions) < np.array(histories.occasions)[:, None]
        timed = self._table("tmix", **dict(zip(("session", "occasion"), np.nonzero(self.held), strict=True)))
        for mixture in self.mixtures:
            mixture.add_weights(self.parameters, model, timed if mixture is self.times else weighted)
        if self.full:
            varying = [name for name in self.strata.columns if self.strata[name].nunique() > 1]
            self.parameters.add("N", LOG, self.strata, "0 + " + ":".join(varying) if varying else "1")
            self._fixed_size, self.unseen_matrix = model.fixed.get("N", 0), self._wide("N")
        shape = (self.row.max() + 1, len(self.classes), self.n_times, self.parameters.size)
        self.matrix = self._wide("p").reshape(shape)
        self.class_logits, self.time_logits = self._class_logits(weighted), self._time_logits(timed)

    def profile_of(self, histories: Histories, rows: Indices) -> Indices:
        """The profile of some rows of these histories, or of any that were drawn from them."""
        covariates = {name: column[rows] for name, column in histories.covariates.items()}
        return self.profiles.of(histories.session[rows], covariates)

    def states(self, caught: NDArray[np.bool_]) -> Indices:
        """The state of each history on each occasion."""
        before = np.pad(caught[:, :-1], ((0, 0), (1, 0)))
        return np.logical_or.accumulate(before, axis=1).astype(np.intp) + before

    def rows(self, profile: Indices, caught: NDArray[np.bool_]) -> Indices:
        """The row of `matrix` for each history and occasion."""
        return self.row[profile[:, None], np.arange(self.occasions), self.states(caught)]

    def capture(self, values: Vector) -> NDArray[np.float64]:
        """p by row, class and class of occasion, with a last row of zeros for what cannot occur."""
        parameter = self.parameters["p"]
        return np.pad(
            parameter.link.inverse(self.matrix @ values + parameter.offset), ((0, 1), (0, 0), (0, 0))
        )

    def class_weights(self, values: Vector) -> NDArray[np.float64]:
        """By profile and class."""
        return np.exp(log_softmax(self.class_logits[0] @ values + self.class_logits[1], axis=-1))

    def time_weights(self, values: Vector) -> NDArray[np.float64]:
        """By session, occasion and class of occasion."""
        return np.exp(log_softmax(self.time_logits[0] @ values + self.time_logits[1], axis=-1))

    def known_unseen(self, caught: Vector) -> Vector:
        """N - n in each stratum where N is fixed, else zeros."""
        return np.maximum(self._fixed_size - caught, 0.0)

    def _wide(self, name: str) -> NDArray[np.float64]:
        columns = self.parameters[name].columns
        return np.pad(
            self.parameters[name].matrix, ((0, 0), (columns.start, self.parameters.size - columns.stop))
        )

    def _sources(self, histories: Histories, model: Specification) -> dict[str, dict[str, Any]]:
        """Every predictor, by what it describes; each formula is checked against them."""
        sessions, occasions = np.arange(len(self.sessions)), np.arange(self.occasions)
        by_occasion = {
            name: column[: self.occasions] for name, column in histories.occasion_covariates.items()
        }
        sources: list[tuple[str, Mapping[str, Any]]] = [
            ("session", {"session": factor(sessions, self.sessions), "Session": sessions}),
            ("occasion", {"t": factor(occasions, occasions + 1), "T": occasions}),
            ("behaviour", _STATES),
            ("class", self.classes.columns),
            ("class", {self.times.predictor: None} if self.times else {}),
            ("animal", {"g": None} if model.groups else {}),
            ("session", histories.session_covariates),
            ("occasion", by_occasion),
            ("animal", histories.covariates),
        ]
        for name, formula in self._formulas.items():
            _check_predictors(formula, _ALLOWED[name], sources)
        merged: dict[str, dict[str, Any]] = {}
        for kind, columns in sources:
            merged.setdefault(kind, {}).update(
                {name: columns[name] for name in columns if name in self._variables}
            )
        for kind, labels in (("session", self.sessions), ("occasion", occasions + 1)):
            for name, column in merged[kind].items():
                if (absent := missing(np.asarray(column))).any():
                    where = listing(np.asarray(labels)[absent])
                    raise DataError(f'Covariate "{name}" is missing for {kind} {where}; fill it in.')
        return merged

    def _check(self, model: Specification) -> None:
        choice("the link of p", model.link.get("p", "logit"), ("logit", "log"))
        if model.formulas.get("N") or "N" in model.link:
            raise ModelError("N takes no formula or link: each session and group has an N of its own.")
        if self.removal and (responses := sorted(self._variables & _STATES.keys())):
            raise ModelError(f"A removal model sees no recaptures, so leave {listing(responses)} out of it.")
        if model.hcov in model.groups or model.hcov in self.individual:
            raise ModelError(f'"{model.hcov}" is hcov, so use it only through the class, as in "p ~ h2".')
        for name, other in (("pmix", self.times), ("tmix", self.classes.mixture)):
            if name in self._formulas and other and other.predictor in self._formulas[name].variables:
                raise ModelError(f"{self._formulas[name].text}: {name} cannot vary by {other.predictor}.")
        for mixture in self.mixtures:
            observed = mixture is self.classes.mixture and model.hcov
            if mixture.predictor not in self._formulas["p"].variables and not observed:
                raise ModelError(
                    f"The classes {mixture.predictor} differ in nothing; add them to the formula of p."
                )

    def _strata(self) -> pd.DataFrame:
        groups = self.profiles.kinds.groups
        session, group = np.divmod(np.arange(len(self.sessions) * len(groups)), len(groups))
        columns = {"session": factor(session, self.sessions)} if len(self.sessions) > 1 else {}
        return frame(
            columns | ({"g": factor(group, groups)} if "g" in self._predictors["animal"] else {}), len(group)
        )

    def _table(self, parameter: str, **index: Indices) -> pd.DataFrame:
        """A parameter's predictors, at these places among the profiles, occasions, states and so on."""
        if "profile" in index:
            index |= {"animal": index["profile"], "session": self.profiles.session[index["profile"]]}
        used = self._formulas[parameter].variables if parameter in self._formulas else frozenset()
        columns = {
            name: column[places]
            for kind, places in index.items()
            for name, column in self._predictors.get(kind, {}).items()
            if name in used
        }
        return frame(columns, len(index["session"]))

    def _add_capture(self, compute: Compute) -> None:
        """Learn the design of p on the rows that can occur, merging those that are alike to the formula."""
        formula = self._formulas["p"]
        timed = bool(self.times or formula.variables & self._predictors["occasion"].keys())
        alike = np.array(
            [0, "b" in formula.variables, 2 if "B" in formula.variables else "b" in formula.variables]
        )
        profile, occasion, state = np.ogrid[: len(self.profiles), : self.occasions, :3]
        possible = (occasion < self.length[profile]) & (occasion >= np.array([0, 2, 1])[state])
        key = (profile * self.occasions + occasion * timed) * 3 + alike[state]
        keys, places = np.unique(key[possible], return_inverse=True)
        self.row = np.full(possible.shape, -1)
        self.row[possible] = places
        size = 8.0 * len(keys) * len(self.classes) * self.n_times * (len(formula.terms) + 10)
        compute.require_memory(4 * size, "The design of p", "Round the covariates of the animals")
        rows = self._capture_rows(keys)
        try:
            self.parameters.add("p", LOGIT, rows)
        except ModelError:
            # Columns that are lost only because some rows cannot occur are no fault of the formula:
            # there is no recapture on the first occasion, and sessions differ in length.
            every = (profile * self.occasions + occasion * timed) * 3 + state
            table = self._capture_rows(np.unique(every))
            if "b" in table and "B" in table:
                table = pd.concat([table, table.assign(b=0)], ignore_index=True)
            Design(formula, table)
            self.parameters.add("p", LOGIT, rows, drop_aliased=True)

    def _capture_rows(self, keys: Indices) -> pd.DataFrame:
        times = self.n_times
        key, latent, time = np.indices((len(keys), len(self.classes), times)).reshape(3, -1)
        profile, occasion, state = np.unravel_index(keys[key], (len(self.profiles), self.occasions, 3))
        table = self._table("p", profile=profile, occasion=occasion, behaviour=state)
        table = table.assign(**{name: column[latent] for name, column in self.classes.columns.items()})
        return (
            table.assign(**{self.times.predictor: factor(time, self.times.levels)}) if self.times else table
        )

    def _class_logits(self, rows: pd.DataFrame) -> tuple[NDArray[np.float64], Vector]:
        matrix, offset = np.zeros((len(rows), 1, self.parameters.size)), np.zeros(1)
        if self.classes.mixture:
            matrix, offset = self.classes.mixture.logits(self.parameters, rows)
        return matrix[:, self.classes.finite], offset[self.classes.finite] + self.classes.log_node_weight

    def _time_logits(self, rows: pd.DataFrame) -> tuple[NDArray[np.float64], Vector]:
        matrix, offset = (
            np.zeros((*self.held.shape, self.n_times, self.parameters.size)),
            np.zeros(1),
        )
        if self.times:
            matrix[self.held], offset = self.times.logits(self.parameters, rows)
        return matrix, offset


def _check_predictors(
    formula: Formula, allowed: Collection[str], sources: list[tuple[str, Mapping[str, Any]]]
) -> None:
    for name in sorted(formula.variables):
        kinds = [kind for kind, columns in sources if name in columns]
        if name == "g" and not kinds:
            raise ModelError(f'{formula.text}: g needs groups, as in groups = ["sex"].')
        if len(kinds) > 1:
            raise ModelError(f'{formula.text}: "{name}" has two meanings here; rename the covariate.')
        if kinds and (kinds[0] not in allowed or (name == "hnormal" and "behaviour" not in allowed)):
            raise ModelError(f'{formula.text}: this parameter cannot vary by "{name}"; leave it out.')
    known = [name for kind, columns in sources if kind in allowed for name in columns]
    formula.require_known(list(dict.fromkeys([*known, "h2", "t2"])))
