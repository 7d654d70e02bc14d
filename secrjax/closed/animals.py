"""How a model tells animals apart: by session, group and covariates, and by latent class."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray

from secrjax.data.columns import label, missing, sorted_labels
from secrjax.data.histories import Histories
from secrjax.design.formula import parse
from secrjax.design.matrix import factor
from secrjax.design.mixture import Mixture
from secrjax.design.model import Model
from secrjax.errors import DataError, ModelError, listing, suggestion

NORMAL_EFFECT = "hnormal"
Index = NDArray[np.intp]


class Profiles:
    """Sets of animals that share a design: one for each session, group and set of `covariates`.

    A *stratum* is a group in a session, and has an N of its own. Without covariates the profiles are
    the strata, whether or not any of their animals was caught. `columns` holds the profiles' predictors.
    """

    def __init__(self, histories: Histories, groups: Sequence[str], covariates: Sequence[str]) -> None:
        self.names = list(dict.fromkeys([*groups, *covariates]))
        present = np.flatnonzero(histories.frequency)
        values = {name: _complete(histories, name)[present] for name in self.names}
        codes = [_coded(values[name])[0] for name in self.names]
        examples, group = distinct_rows(codes[: len(groups)][::-1], len(present))
        self.groups = [".".join(label(values[name][row]) for name in groups) for row in examples]
        sessions = len(histories.sessions)
        if set(covariates) - set(groups):
            examples, _ = distinct_rows([histories.session[present], group, *codes], len(present))
            self.session = histories.session[present][examples]
        else:
            self.session = np.repeat(np.arange(sessions), len(examples))
            examples = np.tile(examples, sessions)
        self.stratum = self.session * len(self.groups) + group[examples]
        self.columns: dict[str, Any] = {name: column[examples] for name, column in values.items()}
        if groups:
            self.columns["g"] = factor(group[examples], self.groups)

    def __len__(self) -> int:
        return len(self.session)

    def of(self, histories: Histories, rows: Index) -> Index:
        """The profile of some rows of these histories, or of any that were drawn from them."""
        if not self.names:
            return histories.session[rows]
        known = pd.MultiIndex.from_arrays([self.session, *(self.columns[name] for name in self.names)])
        asked = [histories.session[rows], *(_covariate(histories, name)[rows] for name in self.names)]
        places = known.get_indexer(pd.MultiIndex.from_arrays(asked))
        if (places < 0).any():
            raise DataError(f"These histories have other values of {listing(self.names)}; fit them afresh.")
        return places


class Classes:
    """The latent classes of animal: those of a finite mixture, times the nodes of a normal effect."""

    def __init__(self, histories: Histories, model: Model) -> None:
        self.mixture, self.hcov = Mixture.find(model), model.hcov
        if model.hcov:
            levels = _coded(_covariate(histories, model.hcov)[histories.frequency > 0])[1]
            if len(levels) != len(self.mixture or levels) or len(levels) < 2:
                raise ModelError(
                    f'hcov = "{model.hcov}" has the levels {listing(levels)}, and needs one for each class: '
                    "two for h2, three for h3. Leave it missing for animals of unknown class."
                )
            self.mixture = Mixture(f"h{len(levels)}", tuple(levels))
        self.normal = NORMAL_EFFECT in parse("p", model.formulas.get("p", "1")).variables
        nodes, weights = hermegauss(model.quadrature) if self.normal else (np.zeros(1), np.ones(1))
        self.finite, node = np.divmod(np.arange(len(self.mixture or "1") * len(nodes)), len(nodes))
        self.log_node_weight = np.log(weights / weights.sum())[node]
        self.columns: dict[str, Any] = {NORMAL_EFFECT: nodes[node]} if self.normal else {}
        if self.mixture:
            self.columns[self.mixture.predictor] = factor(self.finite, self.mixture.levels)

    def __len__(self) -> int:
        return len(self.finite)

    def known(self, histories: Histories) -> Index:
        """The class that `hcov` gives to each row, or -1."""
        if not (self.hcov and self.mixture):
            return np.full(len(histories.frequency), -1)
        codes, levels = _coded(_covariate(histories, self.hcov))
        return np.append(pd.Index(self.mixture.levels).get_indexer(pd.Index(levels)), -1)[codes]


def distinct_rows(columns: Sequence[NDArray[Any]], length: int) -> tuple[Index, Index]:
    """One example of each distinct row of these columns of counts, sorted; and each row's place there."""
    key, span = np.zeros(length, np.int64), 1
    for column in columns:
        radix = int(column.max(initial=0)) + 1
        if span * radix >= 2**62:
            key, span = np.unique(key, return_inverse=True)[1], length
        key, span = key * radix + column, span * radix
    _, examples, places = np.unique(key, return_index=True, return_inverse=True)
    return examples, places


def _coded(column: NDArray[Any]) -> tuple[Index, list[str]]:
    """The place of each value among the sorted labels, with -1 for a missing one; and those labels."""
    codes, values = pd.factorize(column)
    labels = [label(value) for value in values]
    levels = sorted_labels(labels)
    return np.append(pd.Index(levels).get_indexer(pd.Index(labels)), -1)[codes], levels


def _covariate(histories: Histories, name: str) -> NDArray[Any]:
    if name not in histories.covariates:
        raise ModelError(
            f'"{name}" is not a covariate of the animals. {suggestion(name, histories.covariates)}'
        )
    return histories.covariates[name]


def _complete(histories: Histories, name: str) -> NDArray[Any]:
    column = _covariate(histories, name)
    if len(rows := np.flatnonzero(missing(column) & (histories.frequency > 0))):
        raise DataError(
            f'Covariate "{name}" is missing for history {listing(rows + 1)}; fill it in, or use it as hcov.'
        )
    return column
