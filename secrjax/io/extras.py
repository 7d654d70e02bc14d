"""Covariates of the occasion and of the session, which are given apart from the captures."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.columns import as_columns
from secrjax.errors import DataError
from secrjax.io import options
from secrjax.io.covariates import name_columns, typed
from secrjax.io.problems import Problems, doubt
from secrjax.io.roles import Schema
from secrjax.io.sources import is_path, load_table
from secrjax.io.table import Table


def extra_covariates(owner: str, given: Any, labels: list[str], style: options.Style) -> dict[str, Any]:
    """Covariates with a value for each "occasion" or "session" in `labels`.

    They come from a table of name to values, or from a file or DataFrame with a row for each.
    """
    option = f"{owner}_covariates"
    if isinstance(given, pd.DataFrame) and owner == "session" and not any(given.index.names):
        given = given.set_axis(given.index.map(str)) if set(given.index.map(str)) == set(labels) else given
    if is_path(given) or isinstance(given, pd.DataFrame):
        problems = Problems()
        schema = Schema(f"{owner} covariates", option, (), (owner,), headed=True)
        table = load_table(given, schema, style, problems)
        problems.settle()
        if owner == "session" and owner not in table.roles:
            table = _keyed_by_names(table, labels)
        given = {one.name: typed(table, one) for one in name_columns(table.spare(), [], option, table)}
        if owner in table.roles:
            if sorted(table[owner]) != sorted(labels):
                raise DataError(f"{table.name} needs one row for each {owner}: {', '.join(labels[:40])}.")
            order = pd.Index(table[owner]).get_indexer(pd.Index(labels))
            given = {name: values[order] for name, values in given.items()}
    columns = {}
    for name, values in options.mapping(option, given, f"name to a value for each {owner}").items():
        if isinstance(values, Mapping) and owner == "session":
            values = list(options.by_session(f"{option}.{name}", values, labels).values())
        if not options.is_list(values) or any(
            options.is_list(one) or isinstance(one, Mapping) for one in values
        ):
            raise options.wrong(f"{option}.{name}", f"a list with a value for each {owner}", values)
        columns[name] = values
    return as_columns(columns, len(labels), owner)


def _keyed_by_names(table: Table, sessions: list[str]) -> Table:
    """The table in the order of the sessions, if a column under another title holds their names.

    That column, such as `year`, stays a covariate unless it has no title. Names that are small numbers
    could be any covariate's values, so they count only in the first column.
    """
    counted = all(name.isdecimal() and len(name) < 4 for name in sessions)
    for column in replace(table, roles={}).spare()[: 1 if counted else None]:
        if sorted(column.cells) == sorted(sessions):
            order = pd.Index(column.cells).get_indexer(pd.Index(sessions))
            if counted and (order != np.arange(len(order))).any():
                doubt(
                    f"{table.name}: the first column was taken to name the sessions. Give a column `session`."
                )
            ordered = table.take(order)
            return ordered if column.name else replace(ordered, roles={"session": column.position})
    return table
