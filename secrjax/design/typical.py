"""The rows at which a parameter is shown: new data, completed from what the data hold."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.design.rows import frame
from secrjax.design.scopes import MOST_VALUES_LISTED, Scope

_ALWAYS_LISTED = ("T", "Session", "Time", "Age", "Cohort")


def typical_rows(
    rows: pd.DataFrame, newdata: pd.DataFrame | None, scopes: Sequence[Scope], listed: Collection[str] = ()
) -> pd.DataFrame:
    """Each row of `newdata`, with those values in `rows` of the other predictors that can go with it.

    A numeric predictor with many values, unless `listed`, is held at its mean in its scope; but a row that
    names a session, an occasion or a group has the value that follows from that.
    """
    asked = frame({}, 1) if newdata is None else newdata
    rest = [str(name) for name in rows.columns if name not in asked.columns]
    means = {name: held_at(name, scopes, rows) for name in rest if name not in listed}
    held = {name: mean for name, mean in means.items() if mean is not None}
    free = [name for name in rest if name not in held]
    table = asked.merge(rows[free].drop_duplicates().sort_values(free), how="cross") if free else asked
    for scope in scopes:
        if keys := scope.naming(asked.columns):
            for key in set(keys) & set(rows.columns):
                table = table[~scope.excludes(table, key)]
            if scope.columns.keys() & set(rest):
                table = table[scope.admits(table, keys, [name for name in free if name in scope.columns])]
    table = table.reset_index(drop=True)
    for name, mean in held.items():
        values = np.full(len(table), mean)
        for scope in scopes:
            values = scope.following(table, name, values) if name in scope.columns else values
        table[name] = values
    return table[[*asked.columns, *rest]]


def held_at(name: str, scopes: Sequence[Scope], rows: pd.DataFrame) -> float | None:
    """The mean of a predictor that has too many values to list. One of no scope has those in `rows`."""
    if name in _ALWAYS_LISTED:
        return None
    for scope in scopes:
        if name in scope.columns:
            return scope.mean(name)
    many = rows[name].dtype.kind in "iuf" and rows[name].nunique() > MOST_VALUES_LISTED
    return float(rows[name].mean()) if many else None


def with_named(newdata: pd.DataFrame | None, scopes: Sequence[Scope], key: str) -> pd.DataFrame | None:
    """New data with the column `key` too, if they name its sessions or groups in some other way."""
    for scope in scopes:
        if newdata is not None and key in scope.keys[:1] and key not in newdata and scope.naming(newdata):
            return typical_rows(frame({key: scope.columns[key]}, len(scope)), newdata, [scope])
    return newdata


def asked_for(rows: pd.DataFrame, newdata: pd.DataFrame | None, scopes: Sequence[Scope]) -> NDArray[np.intp]:
    """Those of these rows, such as sessions by groups, that `newdata` name; all where they name none."""
    if newdata is None or not rows.shape[1]:
        return np.arange(len(rows))
    keys = [name for name in newdata.columns if any(scope.naming([name]) for scope in scopes)]
    named = typical_rows(rows, newdata[keys].drop_duplicates() if keys else None, scopes)
    asked = Scope("", {str(name): named[name].array for name in rows.columns})
    return np.flatnonzero(asked.find(rows, list(rows.columns)) >= 0)
