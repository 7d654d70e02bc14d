"""Learn the designs of a study's parameters, and lay the study out as arrays for the device."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from secrjax.design.formula import parse
from secrjax.design.links import LOG
from secrjax.design.parameters import Parameters
from secrjax.design.rows import Indices, distinct_rows, factor, frame
from secrjax.design.specification import applies
from secrjax.errors import ModelError, listing
from secrjax.openpop.core import OpenCore, Profiles, Records
from secrjax.openpop.grid import RAGGED, Grid
from secrjax.openpop.models.family import Secondary, Slot
from secrjax.openpop.study import Study
from secrjax.runtime.devices import Compute
from secrjax.runtime.shapes import bucket, padded

_BYTES_PER_ENTRY = 128
"""A float64, with the copies of it that second derivatives keep."""
_REMEDY = "Round the covariates of the animals so that fewer differ, or use fewer classes"


class Layout:
    """A study with the `Grid` of each parameter. `history` is each row's place among the distinct histories.

    `counted` says that N is in the likelihood, as the number caught plus `f0`.
    """

    def __init__(self, study: Study, compute: Compute) -> None:
        self.study, self._compute = study, compute
        family, histories = study.family, study.histories
        self.counted = applies("likelihood", study.model) and study.model.likelihood == "full"
        keys = [
            study.profile,
            study.known,
            histories.lost,
            *(histories.captures if family.nested else study.symbols).T,
        ]
        self._example, self.history = distinct_rows([*keys, study.stop], len(study.profile))
        entries = len(self._example) * study.classes * len(study.primary) * (family.live_states + 3) ** 2
        compute.require_memory(entries * _BYTES_PER_ENTRY / 2, "The forward recursion", _REMEDY)
        self.grids = {slot.name: Grid(study, slot) for slot in family.slots}
        weights = Slot("pmix", "occasion" if family.nested else "animal", 0.5, aged=not family.nested)
        self._weights = Grid(study, weights, by_class=False)

    def learn(self) -> Parameters:
        """The design of each parameter, on just the rows that the likelihood uses."""
        model, mixture = self.study.model, self.study.labels.mixture
        parameters = Parameters(model, [*self.grids, *["pmix"] * bool(mixture), *["f0"] * self.counted])
        for name, grid in self.grids.items():
            formula = parse(name, model.formulas.get(name, "1"))
            grid.check(formula)
            self._require_grouped(name, formula.variables)
            if grid.slot.shares and name in model.link:
                raise ModelError(
                    f"{name} is a multinomial logit, and keeps that link; leave it out of `link`."
                )
            ragged = bool(formula.variables & RAGGED) and any(
                len(term) > 1 for term in formula.term_variables
            )
            parameters.add(name, grid.slot.link, grid.rows(formula.variables)[0], drop_aliased=ragged)
        if mixture:
            formula = parse("pmix", model.formulas.get("pmix", "1"))
            self._weights.check(formula, also=[mixture.predictor])
            self._require_grouped("pmix", formula.variables)
            mixture.add_weights(parameters, model, self._weights.rows(formula.variables)[0])
        if self.counted:
            if model.formulas.get("f0", "1") != "1" or "f0" in model.link:
                raise ModelError(
                    "f0, the number not caught, is free in each group; give it no formula or link."
                )
            cells = self.cells()
            parameters.add("f0", LOG, cells, f"0 + {':'.join(cells.columns)}" if cells.shape[1] else "1")
        return parameters

    def _require_grouped(self, name: str, variables: Collection[str]) -> None:
        study = self.study
        own = sorted(study.histories.covariates.keys() & set(variables) - set(study.model.groups))
        if own and self.counted and (study.family.entry or name in ("p", "pmix")):
            raise ModelError(
                f"{name} depends on {listing(own)}, which is unknown for the animals never caught. "
                'Name it in `groups`, or use likelihood = "conditional".'
            )

    def cells(self, **times: Any) -> pd.DataFrame:
        """Each group, crossed with the numbered `times`; by default, the primary periods if there are any."""
        study, groups = self.study, self.study.labels.groups
        times = times or ({"session": range(1, study.periods + 1)} if study.family.nested else {})
        length = max(map(len, times.values()), default=1)
        columns = {"g": factor(np.repeat(range(len(groups)), length), groups)} if study.grouped else {}
        columns |= {
            name: factor(np.tile(range(length), len(groups)), levels) for name, levels in times.items()
        }
        return frame(columns, len(groups) * length)

    @property
    def sample(self) -> Any:
        """The number caught in each of `cells`, as a table of groups by periods."""
        study = self.study
        caught = study.symbols > 0 if study.family.nested else np.ones((len(study.group), 1))
        return np.eye(len(study.labels.groups))[study.group].T @ (study.histories.frequency[:, None] * caught)

    def core(self, parameters: Parameters) -> OpenCore:
        study, family = self.study, self.study.family
        profiles = bucket(len(study.example), least=16, steps=2)
        tables = self._tables(parameters)
        rows = bucket(1 + sum(len(table) for table, _ in tables.values()), least=128)
        width = bucket(parameters.size, least=32)
        self._compute.require_memory(rows * width * 24, "The design matrix", _REMEDY)
        design, offset, index, end = np.zeros((rows, width)), np.zeros(rows), {}, 1
        index["pmix"] = np.zeros((profiles, 1, 1), np.intp)
        for name, (table, places) in tables.items():
            block = slice(end, end + len(table))
            design[block, parameters[name].columns] = parameters[name].design.matrix(table)
            offset[block] = parameters[name].offset
            places = np.where(places > 0, places + end - 1, 0)
            index[name], end = places if name == "f0" else padded(places, profiles), block.stop
        plain = [slot.name for slot in family.slots if not slot.shares] + ["f0"] * self.counted
        timing = {"time": study.time} | (
            {"primary": np.eye(study.steps)[study.primary]} if family.nested else {}
        )
        arrays: dict[str, Any] = {"design": design, "offset": offset, "index": index, "timing": timing}
        member = np.eye(len(study.labels.groups))[study.group]
        return OpenCore(
            family=family,
            links=tuple((name, parameters[name].link.name) for name in plain),
            **arrays,
            records=self._records(),
            profiles=Profiles(
                *(padded(x[study.example], profiles) for x in (study.begin, study.state, member))
            ),
            secondary=self._secondary() if family.nested else None,
            sample=self.sample if self.counted else None,
        )

    def _tables(self, parameters: Parameters) -> dict[str, tuple[pd.DataFrame, Indices]]:
        tables = {name: grid.rows(parameters[name].variables) for name, grid in self.grids.items()}
        if mixture := self.study.labels.mixture:
            rows, places = self._weights.rows(parameters["pmix"].variables)
            classes = np.arange(len(mixture))[:, None]
            places = ((places - 1) * (len(mixture) - 1) + classes) * (places > 0) * (classes > 0)
            tables["pmix"] = mixture.cross(rows, first=1), places
        if self.counted:
            cells = self.cells()
            tables["f0"] = cells, 1 + np.arange(len(cells)).reshape(self.sample.shape)
        return tables

    def _of_histories(self, *by_row: Any) -> list[Any]:
        return [
            padded(array[self._example], bucket(len(self._example), least=64, steps=2)) for array in by_row
        ]

    def _records(self) -> Records:
        study = self.study
        ruled_out = (study.known[:, None] >= 0) & (study.known[:, None] != np.arange(study.classes))
        frequency = np.bincount(self.history, study.histories.frequency)[self.history]
        return Records(*self._of_histories(study.symbols, study.stop, study.profile, ruled_out, frequency))

    def _secondary(self) -> Secondary:
        study = self.study
        caught, columns = study.histories.captures > 0, np.arange(len(study.primary))
        earlier: Any = np.cumsum(caught, axis=1) - caught
        before = earlier > earlier[:, np.searchsorted(study.primary, study.primary)]
        followed = ~study.histories.lost[:, None] | (columns <= study.last_column[:, None])
        return Secondary(*self._of_histories(caught, before, followed))
