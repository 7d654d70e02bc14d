"""How a model tells animals apart: by group, covariates and session."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import Columns, label, missing
from secrjax.design.rows import Indices, distinct, distinct_rows, factor, frame, levels_of, take
from secrjax.errors import DataError, ModelError, listing, suggestion


class Kinds:
    """The distinct combinations of group and of those `others` of the animals' covariates that a model uses.

    `table` has a row for each, and `group` is its place in `groups`. `who` names some of the animals.
    """

    def __init__(
        self,
        covariates: Columns,
        groups: Sequence[str],
        others: Sequence[str],
        who: Callable[[NDArray[np.bool_]], str],
    ) -> None:
        self.names = list(dict.fromkeys([*groups, *others]))
        self.individual = len(self.names) > len(set(groups))
        for name in self.names:
            if (absent := missing(_covariate(covariates, name))).any():
                raise DataError(
                    f'Covariate "{name}" is missing for {who(absent)}; fill it in, or use hcov for a class.'
                )
        kinds = frame({}, 1)
        if self.names:
            columns = {name: covariates[name] for name in self.names}
            kinds = distinct(frame(columns, len(columns[self.names[0]])))[1]
        columns = {name: kinds[name].to_numpy() for name in groups}
        examples, group = distinct_rows([levels_of(columns[name])[0] for name in groups[::-1]], len(kinds))
        self.groups = [".".join(label(columns[name][row]) for name in groups) for row in examples]
        if len(set(self.groups)) < len(self.groups):
            raise ModelError(
                f'groups: the levels of {listing(groups)} clash when joined by "."; rename them.'
            )
        order = np.argsort(group, kind="stable")
        self.table, self.group = take(kinds, order), group[order]
        if groups:
            self.table["g"] = factor(self.group, self.groups)

    def __len__(self) -> int:
        return len(self.table)

    def of(self, covariates: Columns, animals: int) -> Indices:
        """The kind of each animal, in these data or in any that were drawn from them."""
        if not (self.names and animals):
            return np.zeros(animals, np.intp)
        asked = pd.MultiIndex.from_arrays([_covariate(covariates, name) for name in self.names])
        if ((places := pd.MultiIndex.from_frame(self.table[self.names]).get_indexer(asked)) < 0).any():
            raise DataError(f"These animals have other values of {listing(self.names)}; fit them afresh.")
        return places


class Units:
    """A *unit* is the animals of one kind in one session, and a *stratum* those of one group in one session.

    Every stratum is a unit, whether or not any of its animals was caught, unless the kinds are finer than
    the groups. Then the units are those of the animals, whose `session` and `kind` are given.
    """

    def __init__(self, kinds: Kinds, sessions: int, session: Indices, kind: Indices) -> None:
        self.kinds = kinds
        present = np.full((sessions, len(kinds)), not kinds.individual)
        present[session, kind] = True
        self.session, self.kind = np.nonzero(present)
        self.stratum = self.session * len(kinds.groups) + kinds.group[self.kind]
        self._place = np.where(present, present.cumsum().reshape(present.shape) - 1, -1)

    def __len__(self) -> int:
        return len(self.kind)

    def of(self, session: Indices, covariates: Columns) -> Indices:
        """The unit of each animal, in these data or in any that were drawn from them."""
        if ((units := self._place[session, self.kinds.of(covariates, len(session))]) < 0).any():
            raise DataError("An animal has covariates that its session lacks in the data that were fitted.")
        return units


def _covariate(covariates: Columns, name: str) -> NDArray[np.generic]:
    if name not in covariates:
        raise ModelError(f'"{name}" is not a covariate of the animals. {suggestion(name, covariates)}')
    return covariates[name]
