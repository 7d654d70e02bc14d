"""The kinds of animal in a model: groups, covariates and latent classes."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray

from secrjax.data.capthist import Capthist
from secrjax.data.columns import label, missing
from secrjax.design.formula import parse
from secrjax.design.matrix import factor, frame
from secrjax.design.mixture import Mixture
from secrjax.design.model import Model
from secrjax.errors import ModelError, listing
from secrjax.spatial.predictors import NORMAL_EFFECT, animal_column, distinct, levels_of


class Classes:
    """The latent classes: those of a finite mixture, times the nodes of a normal random effect.

    `table` has a row for each class, the node varying fastest; `log_weights` are the nodes' weights.
    """

    def __init__(self, capthist: Capthist, model: Model) -> None:
        self.mixture = Mixture.find(model)
        self.hcov = model.hcov
        if model.hcov:
            levels = levels_of(animal_column(capthist, model.hcov, complete=False))[1]
            classes = len(self.mixture) if self.mixture else max(len(levels), 2)
            if len(levels) != classes:
                raise ModelError(
                    f'hcov = "{model.hcov}" has {len(levels)} levels ({listing(levels)}), but the model has '
                    f"{classes} classes. Use h2 for two levels, h3 for three, and mark unknown "
                    "animals as missing."
                )
            self.mixture = Mixture(f"h{classes}", tuple(levels))
        self.normal = any(NORMAL_EFFECT in parse(*side).variables for side in model.formulas.items())
        nodes, weights = hermegauss(model.quadrature) if self.normal else (np.zeros(1), np.ones(1))
        self.finite = np.repeat(np.arange(len(self.mixture or "1")), len(nodes))
        self.log_weights = np.resize(np.log(weights / weights.sum()), len(self.finite))
        columns: dict[str, Any] = {NORMAL_EFFECT: np.resize(nodes, len(self.finite))} if self.normal else {}
        if self.mixture:
            columns[self.mixture.predictor] = factor(self.finite, self.mixture.levels)
        self.table = frame(columns, len(self.finite))

    def __len__(self) -> int:
        return len(self.finite)

    def possible(self, capthist: Capthist) -> NDArray[np.bool_]:
        """By animal and class: an animal of known class keeps only its own."""
        if not (self.hcov and self.mixture and capthist.n_animals):
            return np.ones((capthist.n_animals, len(self)), bool)
        column = capthist.covariates[self.hcov]
        known = np.array([label(value) for value in column.tolist()])
        return (known[:, None] == np.array(self.mixture.levels)[self.finite]) | missing(column)[:, None]  # type: ignore[no-any-return]


class Kinds:
    """The distinct combinations of group and of those covariates of the animal that the model uses."""

    def __init__(self, capthist: Capthist, groups: tuple[str, ...], covariates: list[str]) -> None:
        self._names = list(dict.fromkeys([*groups, *covariates]))
        self.by_covariate = bool(covariates)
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
