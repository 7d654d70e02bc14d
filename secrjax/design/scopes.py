"""What each predictor belongs to: the session, the occasion, the group, the animal and so on.

A family declares these in `Problem.declare_scopes`. From them follow the rows of a prediction, the rows that
two models share in an average, the axis of a trend, and which models are nested.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import Columns, label
from secrjax.design.kinds import Kinds
from secrjax.design.rows import Indices, factor
from secrjax.errors import ModelError, suggestion

MOST_VALUES_LISTED = 12
RESPONSES = ("b", "B", "bk", "Bk")
_PASTS = {0b0000: 0, 0b0011: 1, 0b1111: 1, 0b0001: 2, 0b0101: 2, 0b0111: 2}
"""The values of `RESPONSES` that go together, as bits from the right, and the occasions that each takes."""


@dataclass(frozen=True, eq=False)
class Scope:
    """Predictors that vary together: `columns` have a value for each session, or each animal, and so on.

    Args:
        kind: what a row is. A trend runs over "session" or "occasion".
        keys: the predictors that name rows, the most telling first. New data that give one are about
            those rows alone.
        weights: how many each row stands for in a mean.
        partial: whether a parameter applies only to these rows, of all that the keys could name.
    """

    kind: str
    columns: Mapping[str, Any]
    keys: tuple[str, ...] = ()
    weights: Any = None
    partial: bool = False
    _means: dict[str, float | None] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def take(self, rows: Any) -> dict[str, Any]:
        return {name: column[rows] for name, column in self.columns.items()}

    def mean(self, name: str) -> float | None:
        """The mean of a numeric predictor with too many values to list; None for any other."""
        if name not in self._means:
            column, self._means[name] = self.columns[name], None
            if (
                _is_numeric(column)
                and len(pd.unique(column[known := np.isfinite(column)])) > MOST_VALUES_LISTED
            ):
                weights = None if self.weights is None else self.weights[known]
                self._means[name] = float(np.average(column[known], weights=weights))
        return self._means[name]

    def find(self, table: Any, names: Sequence[str]) -> Indices:
        """For each row of `table`, the first row that agrees with it in these predictors, or -1."""
        own, asked = joint_codes(self.columns, table, names)
        first = np.full(len(own) + len(asked), -1)
        first[own[::-1]] = np.arange(len(own))[::-1]
        return first[asked]

    def determines(self, names: Sequence[str], other: str) -> bool:
        """Whether rows that agree in these predictors agree in the other."""
        return bool(names) and self._distinct(names) == self._distinct([*names, other])

    def naming(self, names: Collection[Any]) -> list[str]:
        """Those of these predictors that name rows: keys, and factors that are a key by another name."""
        return [name for name in (*self.keys, *self._aliases) if name in names]

    def admits(self, table: pd.DataFrame, keys: Sequence[str], free: Sequence[str]) -> NDArray[np.bool_]:
        """Whether the `free` predictors of each row occur in what its `keys` name.

        A number that names nothing, such as a `Session` yet to come, rules nothing out.
        """
        kept, named = np.zeros((2, len(table)), bool)
        for names, rows in self._named(table, keys):
            kept |= rows & (self.find(table, [*names, *free]) >= 0)
            named |= rows
        if not (factors := [name for name in keys if not _is_numeric(self.columns[name])]):
            return kept | (~named & (self.find(table, free) >= 0))
        if not named.all():
            self._require_levels(table[~named], factors)
        return kept

    def excludes(self, table: pd.DataFrame, key: str) -> NDArray[np.bool_]:
        """Where a factor names something real to which the parameter does not apply."""
        if not self.partial or _is_numeric(self.columns[key]):
            return np.zeros(len(table), bool)
        real = Scope(self.kind, {key: np.array(self._levels(key), object)})
        return (self.find(table, [key]) < 0) & (real.find(table, [key]) >= 0)

    def following(self, table: pd.DataFrame, name: str, otherwise: Any) -> NDArray[np.float64]:
        """A numeric predictor in each row whose keys determine it, and `otherwise` in the rest."""
        values = np.full(len(table), otherwise, float)
        for names, rows in self._named(table, self.naming(table.columns)):
            if self.determines(names, name):
                values[rows] = self.columns[name][self.find(table, names)[rows]]
        return values

    def _named(self, table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[list[str], Any]]:
        """The keys by which rows name something: all; or else the factors; or else one that is enough."""
        factors = [name for name in keys if not _is_numeric(self.columns[name])]
        enough = [name for name in factors[:1] if self._distinct([name]) == len(self)]
        left = np.ones(len(table), bool)
        for names in filter(None, (list(keys), factors, enough)):
            if left.any():
                rows = left & (self.find(table, names) >= 0)
                left = left & ~rows
                yield names, rows

    def _require_levels(self, unnamed: pd.DataFrame, factors: Sequence[str]) -> None:
        for name in factors:
            for value in map(_text, pd.unique(unnamed[name].astype(object))):
                if value not in (levels := self._levels(name)):
                    raise ModelError(
                        f'newdata: "{value}" is not a level of {name}. {suggestion(value, levels)}'
                    )
        if not self.partial:
            asked = " and ".join(f'{name} = "{_text(unnamed[name].iloc[0])}"' for name in factors)
            raise ModelError(f"newdata: there is no {self.kind} with {asked}; leave one of them out.")

    def _levels(self, name: str) -> list[str]:
        return list(map(_text, pd.Categorical(self.columns[name]).categories))

    def _distinct(self, names: Sequence[str]) -> int:
        return int(joint_codes(self.columns, self.take(slice(0)), names)[0].max(initial=-1)) + 1

    @cached_property
    def _aliases(self) -> list[str]:
        if self.kind not in ("session", "occasion"):
            return []
        return [
            name
            for name, column in self.columns.items()
            if name not in self.keys
            and not _is_numeric(column)
            and any(self.determines([name], key) and self.determines([key], name) for key in self.keys[:1])
        ]


def session_scope(names: Sequence[str], covariates: Columns) -> Scope:
    """`session`, `Session` and the covariates of the sessions."""
    order = np.arange(len(names))
    keys = {"session": factor(order, names), "Session": order}
    return Scope("session", {**covariates, **keys}, tuple(keys))


def occasion_scopes(
    sessions: Scope, lengths: Sequence[int], covariates: Columns, responses: Collection[str] = ()
) -> list[Scope]:
    """`t`, `T` and the covariates of the occasions; with the sessions and `responses` that each can have."""
    order = np.arange(max(lengths))
    keys = {"t": factor(order, order + 1), "T": order}
    occasions = Scope("occasion", {name: one[order] for name, one in covariates.items()} | keys, tuple(keys))
    occasion, past = np.nonzero(order[:, None] >= list(_PASTS.values()))
    learnt = {name: np.array(list(_PASTS))[past] >> RESPONSES.index(name) & 1 for name in responses}
    scopes = [occasions, Scope("past", occasions.take(occasion) | learnt, occasions.keys)]
    if len(set(lengths)) > 1:
        session, occasion = np.nonzero(order < np.array(lengths)[:, None])
        scopes.append(Scope("visit", occasions.take(occasion) | sessions.take(session), sessions.keys))
    return scopes


def animal_scopes(covariates: Columns, groups: Sequence[str], frequency: Any = None) -> list[Scope]:
    """The groups, named by `g` or by their covariates; and the animals, `frequency` to a row."""
    if frequency is not None:
        covariates = {name: column[frequency > 0] for name, column in covariates.items()}
        frequency = frequency[frequency > 0]
    if not groups:
        return [Scope("animal", covariates, weights=frequency)]
    kinds = Kinds(covariates, groups, (), lambda some: "some animals")
    columns = {name: kinds.table[name].to_numpy() for name in groups} | {"g": kinds.table["g"].array}
    own = columns["g"][kinds.of(covariates, len(covariates[groups[0]]))]
    return [
        Scope("animal", {**covariates, "g": own}, weights=frequency),
        Scope("group", columns, ("g", *groups)),
    ]


def joint_codes(first: Any, second: Any, names: Sequence[str]) -> tuple[Indices, Indices]:
    """A number for each row of two tables, the same where they agree in these columns. 2.0 is "2"."""
    lengths = [len(one) if isinstance(one, pd.DataFrame) else len(Scope("", one)) for one in (first, second)]
    key = np.zeros(sum(lengths), np.intp)
    for name in names:
        (ours, own), (theirs, other) = (
            pd.factorize(one[name], use_na_sentinel=False) for one in (first, second)
        )
        codes = pd.factorize(np.array([_text(value) for value in (*own, *other)], object))[0]
        key = pd.factorize(key * len(codes) + codes[np.append(ours, theirs + len(own))])[0]
    return key[: lengths[0]], key[lengths[0] :]


def _text(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float | bool):
        return label(float(value) if float(value).is_integer() else float(f"{value:.12g}"))
    return str(value)


def _is_numeric(column: Any) -> bool:
    return bool(column.dtype.kind in "iuf")
