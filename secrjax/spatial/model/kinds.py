"""The kinds of animal in a model: their groups and covariates."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.capthist import Capthist
from secrjax.design.rows import distinct, factor, frame, levels_of
from secrjax.spatial.model.predictors import animal_column


class Kinds:
    """The distinct combinations of group and of those covariates of the animal that the model uses."""

    def __init__(self, capthist: Capthist, groups: tuple[str, ...], covariates: list[str]) -> None:
        self._names = list(dict.fromkeys([*groups, *covariates]))
        columns = frame({name: animal_column(capthist, name) for name in self._names}, capthist.n_animals)
        kinds = distinct(columns)[1] if self._names else frame({}, 1)
        self.group = np.zeros(len(kinds), np.intp)
        self.groups = [""]
        if groups:
            coded = [levels_of(kinds[name].to_numpy()) for name in groups]
            places = np.column_stack([codes for codes, _ in reversed(coded)])
            combinations, self.group = np.unique(places, axis=0, return_inverse=True)
            self.groups = [
                ".".join(levels[code] for (_, levels), code in zip(coded, row[::-1], strict=True))
                for row in combinations
            ]
            order = np.argsort(self.group, kind="stable")
            kinds, self.group = kinds.iloc[order].reset_index(drop=True), self.group[order]
        self._places = {key: place for place, key in enumerate(self._keys(kinds))}
        self.table: pd.DataFrame = kinds.assign(g=factor(self.group, self.groups)) if groups else kinds

    def __len__(self) -> int:
        return len(self.table)

    def of(self, capthist: Capthist) -> NDArray[np.intp]:
        """The kind of each animal, in these data or in any that were drawn from them."""
        if not (self._names and capthist.n_animals):
            return np.zeros(capthist.n_animals, np.intp)
        return np.array([self._places[key] for key in self._keys(capthist.covariates)], np.intp)

    def _keys(self, columns: Any) -> list[tuple[Any, ...]]:
        return list(zip(*(columns[name].tolist() for name in self._names), strict=True))
