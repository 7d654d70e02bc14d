"""How a model tells animals apart: by session, group and covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import label, missing
from secrjax.data.histories import Histories
from secrjax.design.rows import Indices, distinct_rows, factor, levels_of
from secrjax.errors import DataError, ModelError, listing, suggestion


class Profiles:
    """Sets of animals that share a design: one for each session, group and set of `covariates`.

    A *stratum* is a group in a session, and has an N of its own. Without covariates the profiles are
    the strata, whether or not any of their animals was caught. `columns` holds the profiles' predictors.
    """

    def __init__(self, histories: Histories, groups: Sequence[str], covariates: Sequence[str]) -> None:
        self.names = list(dict.fromkeys([*groups, *covariates]))
        present = np.flatnonzero(histories.frequency)
        values = {name: _complete(histories, name)[present] for name in self.names}
        codes = [levels_of(values[name])[0] for name in self.names]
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

    def of(self, histories: Histories, rows: Indices) -> Indices:
        """The profile of some rows of these histories, or of any that were drawn from them."""
        if not self.names:
            return histories.session[rows]
        known = pd.MultiIndex.from_arrays([self.session, *(self.columns[name] for name in self.names)])
        asked = [histories.session[rows], *(_covariate(histories, name)[rows] for name in self.names)]
        places = known.get_indexer(pd.MultiIndex.from_arrays(asked))
        if (places < 0).any():
            raise DataError(f"These histories have other values of {listing(self.names)}; fit them afresh.")
        return places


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
