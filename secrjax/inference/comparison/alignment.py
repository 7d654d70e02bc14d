"""Line up several models' rows of one quantity, so that each common row is one real combination."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from secrjax.design.parameters import Quantity
from secrjax.design.rows import Indices, frame
from secrjax.design.typical import held_at, typical_rows
from secrjax.errors import ModelError
from secrjax.estimation import tables
from secrjax.estimation.problem import Problem


def aligned(
    problems: Sequence[Problem], quantities: Sequence[Quantity], newdata: pd.DataFrame | None
) -> tuple[pd.DataFrame, list[Quantity], list[Indices]]:
    """The common rows; and for each model its quantity, and that one's row for each of them."""
    name, given = quantities[0].name, [] if newdata is None else list(newdata.columns)
    groupings = {one.model.groups for one, own in zip(problems, quantities, strict=True) if "g" in own.rows}
    if len(groupings) > 1 and "g" in given:
        raise ModelError(
            'newdata: the models have different groups, so name one by its covariates, not by "g".'
        )
    shown = {column for one in quantities for column in one.rows.columns} - set(given)
    quantities = [_refined(*pair, shown, newdata) for pair in zip(problems, quantities, strict=True)]
    parts = [
        _ungrouped(problem, one) if len(groupings) > 1 else one.rows
        for problem, one in zip(problems, quantities, strict=True)
    ]
    rows = tables.joined(one.assign(**{f" {n}": np.arange(len(one))}) for n, one in enumerate(parts))
    for problem in problems:
        scopes = problem.scopes(name)
        for scope in scopes:
            foreign = {"g"} if groupings != {problem.model.groups} else set()
            keys = scope.naming(set(given) - foreign)
            free = [one for one in scope.columns if one in rows and one not in {*given, *foreign}]
            free = [one for one in free if held_at(one, scopes, rows) is None]
            if len(rows) and not any(set(free) <= set(one.columns) for one in parts):
                rows = rows[scope.admits(rows, keys, free)]
    places = [rows[f" {n}"].to_numpy() for n in range(len(parts))]
    return rows.drop(columns=[f" {n}" for n in range(len(parts))]).reset_index(drop=True), quantities, places


def _refined(problem: Problem, quantity: Quantity, shown: set[str], newdata: pd.DataFrame | None) -> Quantity:
    """The quantity by each session or occasion that another model shows, where a covariate follows those."""
    scopes, rows, asked = problem.scopes(quantity.name), quantity.rows, newdata
    for scope in scopes:
        held = [one for one in scope.columns if one in rows and one in shown]
        held = [one for one in held if held_at(one, scopes, rows) is not None]
        for key in scope.naming(shown):
            if any(scope.determines([key], one) for one in held) and (asked is None or key not in asked):
                asked = typical_rows(frame({key: scope.columns[key]}, len(scope)), asked, scopes)
    if asked is newdata:
        return quantity
    return next((one for one in problem.quantities(asked) if one.name == quantity.name), quantity)


def _ungrouped(problem: Problem, quantity: Quantity) -> pd.DataFrame:
    """Its rows with the covariates of the groups in place of `g`."""
    rows = quantity.rows
    if "g" not in rows:
        return rows
    groups = next(one for one in problem.scopes(quantity.name) if one.kind == "group")
    return rows.assign(**groups.take(groups.find(rows, ["g"]))).drop(columns="g")
