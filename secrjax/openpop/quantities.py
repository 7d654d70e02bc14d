"""The real parameters that are more than a link away from their coefficients."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import label
from secrjax.design.links import IDENTITY, LOGIT
from secrjax.design.mixture import share_logits
from secrjax.design.parameters import Parameters, Quantity, Vector
from secrjax.design.rows import factor
from secrjax.design.scopes import Scope, joint_codes
from secrjax.estimation.delta import moved, with_jacobian
from secrjax.openpop.grid import STEP, Grid, moves
from secrjax.openpop.models.pradel import Pradel

Scopes = Sequence[Scope]


def shares(grid: Grid, parameters: Parameters, scopes: Scopes, newdata: pd.DataFrame | None) -> Quantity:
    """Entry probabilities for every occasion, or movement probabilities to every state.

    The base of the multinomial logit is the first occasion, or staying in the same state.
    """
    name = grid.slot.name
    rows, varying, base = (_destinations if grid.slot.states else _occasions)(
        grid, parameters, scopes, newdata
    )
    asked = np.ones(len(rows), bool)
    for column in rows.columns.intersection(list(varying)):
        asked &= np.equal(*joint_codes(rows, varying, [column]))
    rows = rows.assign(**varying)
    matrix = np.zeros((len(rows), parameters.size))
    matrix[~base.ravel()] = parameters.matrix(name, rows[~base.ravel()])
    matrix = matrix.reshape(*base.shape, parameters.size)

    def linked(values: Vector) -> tuple[Vector, NDArray[np.float64]]:
        logits, jacobian = share_logits(matrix, parameters[name].offset * ~base, values)
        return logits[asked], jacobian[asked]

    return Quantity(name, rows[asked].reset_index(drop=True), LOGIT, linked)


def _typical(
    grid: Grid, parameters: Parameters, scopes: Scopes, names: Collection[str], newdata: Any, times: int
) -> pd.DataFrame:
    """The typical rows of these predictors, each repeated `times` times."""
    rows = replace(parameters[grid.slot.name], rows=grid.rows(names)[0]).typical_rows(newdata, scopes)
    return rows.iloc[np.repeat(np.arange(len(rows)), times)].reset_index(drop=True)


def _destinations(
    grid: Grid, parameters: Parameters, scopes: Scopes, newdata: Any
) -> tuple[pd.DataFrame, dict[str, Any], Any]:
    states, variables = grid.study.histories.states, parameters[grid.slot.name].variables
    rows = _typical(
        grid, parameters, scopes, variables - {"tostate", "move"} | {"state"}, newdata, len(states)
    )
    rows = rows[rows["state"].map(label).isin(states)]
    state = pd.Index(states).get_indexer(pd.Index(rows["state"].map(label)))
    destination = np.resize(np.arange(len(states)), len(rows))
    varying = {"tostate": factor(destination, states)}
    if "move" in variables or "move" in rows:
        varying["move"] = factor(state * len(states) + destination, moves(states))
    return rows, varying, (state == destination).reshape(-1, len(states))


def _occasions(
    grid: Grid, parameters: Parameters, scopes: Scopes, newdata: Any
) -> tuple[pd.DataFrame, dict[str, Any], Any]:
    steps, names = grid.study.steps, parameters[grid.slot.name].variables | {"t"}
    names |= {key for scope in scopes for key in scope.naming(() if newdata is None else newdata.columns)}
    timed = {
        name: one for name, one in grid.predictors.items() if name in names and one.values.shape[STEP] > 1
    }
    rows = _typical(grid, parameters, scopes, names - timed.keys(), newdata, steps)
    step = np.resize(np.arange(steps), len(rows))
    varying = {
        name: one.values.ravel()[step] if one.levels is None else factor(one.values.ravel()[step], one.levels)
        for name, one in timed.items()
    }
    return rows, varying, (step == 0).reshape(-1, steps)


def growth_rates(family: Pradel, grid: Grid, parameters: Parameters, scopes: Scopes) -> list[Quantity]:
    """Growth, seniority and recruitment for a unit of time, on their own scale. `grid` is that of phi."""
    fitted = [parameters["phi"], parameters[family.form]]
    rows = _typical(grid, parameters, scopes, fitted[0].variables | fitted[1].variables, None, 1)
    matrices = [parameters.matrix(one.name, rows) for one in fitted]

    def rates(phi: Any, rate: Any) -> dict[str, Any]:
        growth = family.growth(phi, rate)
        return {"lambda": growth, "gamma": phi / growth, "f": growth - phi}

    def quantity(name: str) -> Quantity:
        def linked(values: Vector) -> tuple[Vector, NDArray[np.float64]]:
            real = []
            for one, matrix in zip(fitted, matrices, strict=True):
                predictor = matrix @ values + one.offset
                real.append(moved(one.link.inverse(predictor), one.link.slope(predictor)[:, None] * matrix))
            return with_jacobian(rates(*real)[name])

        return Quantity(name, rows, IDENTITY, linked)

    return [quantity(name) for name in ("lambda", "gamma", "f")]
