"""Density as `predict` gives it: at a place, summed over groups, averaged over the mask, and its growth."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import softmax

from secrjax.design.links import LOG
from secrjax.design.parameters import Quantity, Vector
from secrjax.design.rows import as_labels, frame, take
from secrjax.design.smooth import raw_name
from secrjax.errors import ModelError, choice, listing
from secrjax.spatial.abundance import expected_number
from secrjax.spatial.derived import Logs, horvitz_thompson, log_sum, session_number, session_rows
from secrjax.spatial.predictors import COORDINATES

if TYPE_CHECKING:
    from secrjax.spatial.problem import SpatialProblem


def density_quantities(problem: "SpatialProblem", newdata: pd.DataFrame | None) -> list[Quantity]:
    """D, which is that of one place and one group; and what it comes to over all places or all groups."""
    uneven = problem.design.density.cell_names and newdata is None
    return _by_group(problem, newdata) + ([mean_density(problem)] if uneven else [])


def mean_density(problem: "SpatialProblem") -> Quantity:
    """The density of all groups, averaged over each session's mask."""
    number = expected_number(problem, problem.design.density.surfaces)
    areas = Logs(np.log([mask.area for mask in problem.design.masks]), 0)
    return replace(number, name="D_mean", linked=lambda values: Logs(*number.linked(values)).plus(areas, -1))


def _by_group(problem: "SpatialProblem", newdata: pd.DataFrame | None) -> list[Quantity]:
    """D for each group, even where they share one, and `D_total`, their sum."""
    if not problem.model.groups or (newdata is not None and "g" in newdata):
        return [_density(problem, newdata)]
    asked, groups = frame({}, 1) if newdata is None else newdata, problem.design.kinds.groups
    parts = [_density(problem, asked.assign(g=group)) for group in groups]

    def total(values: Vector) -> Logs:
        logs, slopes = zip(*(part.linked(values) for part in parts), strict=True)
        return log_sum(Logs(np.stack(logs, axis=1), np.stack(slopes, axis=1)))

    def count_variance(values: Vector) -> Vector:
        shares = softmax([part.linked(values)[0] for part in parts], axis=0)
        own = [part.extra_variance(values) for part in parts if part.extra_variance]
        return np.nansum(shares**2 * own, axis=0)

    if "g" not in problem.parameters["D"].variables:
        newdata = asked.merge(pd.DataFrame({"g": groups}), how="cross")
    extra = count_variance if problem.conditional else None
    summed = Quantity("D_total", parts[0].rows.drop(columns="g"), LOG, total, extra_variance=extra)
    return [_density(problem, newdata), summed]


def _density(problem: "SpatialProblem", newdata: pd.DataFrame | None) -> Quantity:
    """D at new data, whose x and y are in metres.

    Under the conditional likelihood it is Horvitz-Thompson's.
    """
    if (
        problem.conditional
        and len(problem.data.sessions) > 1
        and (newdata is None or "session" not in newdata)
    ):
        sessions = session_rows(problem)
        newdata = sessions if newdata is None else newdata.merge(sessions, how="cross")
    shown, rows = _density_rows(problem, newdata)
    fitted = replace(problem.parameters.quantity("D", rows), rows=shown)
    if not problem.conditional:
        return fitted
    if problem.model.groups:
        named = [choice("g", one, problem.design.kinds.groups) for one in as_labels(rows["g"])]
        groups = list(dict.fromkeys(named))
        scales = [horvitz_thompson(problem, group)[1] for group in groups]
        places = [groups.index(one) for one in named]
    else:
        scales, places = [horvitz_thompson(problem)[1]], [0]
    own = (places, _session_numbers(problem, rows))

    def linked(values: Vector) -> Logs:
        logs, slopes = zip(*(scale.linked(values) for scale in scales), strict=True)
        return Logs(*fitted.linked(values)).plus(Logs(np.array(logs), np.array(slopes)).at(own))

    def count_variance(values: Vector) -> Vector:
        return np.array([one.extra_variance(values) for one in scales if one.extra_variance])[own]

    return replace(fitted, linked=linked, extra_variance=count_variance)


def growth_quantity(problem: "SpatialProblem", newdata: pd.DataFrame | None) -> list[Quantity]:
    """The factor by which density changes from one session to the next, if the trend is log-linear."""
    parameter = problem.parameters["D"]
    terms = parameter.design.formula.terms
    factors = {one.expr for term in terms for one in term.factors if "Session" in one.required_variables}
    if factors != {"Session"} or any("Session" in one.variables for one in parameter.design.formula.smooths):
        return []
    first = (frame({}, 1) if newdata is None else newdata).assign(Session=0)
    shown, rows = _density_rows(problem, first)
    step = problem.parameters.matrix("D", rows.assign(Session=1)) - problem.parameters.matrix("D", rows)
    kept = np.unique(step.round(9), axis=0, return_index=True)[1]
    shown = take(shown.drop(columns="Session"), np.sort(kept)) if len(kept) > 1 else frame({}, 1)
    step = step[np.sort(kept)]
    return [Quantity("growth", shown, LOG, lambda values: (step @ values, step))]


def _density_rows(
    problem: "SpatialProblem", newdata: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows as they are shown, and as the design takes them. The default place is the mask's centre."""
    design, parameter = problem.design, problem.parameters["D"]
    newdata = _with_cell_covariates(problem, newdata)
    standardised = [
        name for name in parameter.rows.columns if name in (*COORDINATES, raw_name("x"), raw_name("y"))
    ]
    if not standardised:
        rows = parameter.typical_rows(newdata)
        return rows, rows
    shown = replace(parameter, rows=parameter.rows.drop(columns=standardised)).typical_rows(newdata)
    if len({id(mask) for mask in design.masks}) > 1 and "session" not in shown:
        if {"x", "y"} & set(shown.columns):
            raise ModelError(
                "newdata: x and y are standardised by each session's own mask, so give a session too."
            )
        shown = shown.merge(session_rows(problem), how="cross") if "Session" not in shown else shown
    session = _session_numbers(problem, shown)
    centres = np.array([mask.xy.mean(axis=0) for mask in design.masks])[session]
    shown = shown.assign(**{name: centres[:, axis] for axis, name in enumerate("xy") if name not in shown})
    xy = _places(shown)
    columns = {name: np.empty(len(xy)) for name in standardised}
    for number in np.unique(session):
        own = design.density.coordinates(xy[session == number], design.masks[number])
        for name, column in columns.items():
            column[session == number] = own[name]
    return shown, shown.assign(**columns)


def _session_numbers(problem: "SpatialProblem", rows: pd.DataFrame) -> NDArray[np.intp]:
    if "session" in rows:
        return np.array([session_number(problem, name) for name in rows["session"]], np.intp)
    last = len(problem.data.sessions) - 1
    return (
        np.clip(rows["Session"].to_numpy(int), 0, last) if "Session" in rows else np.zeros(len(rows), np.intp)
    )


def _with_cell_covariates(problem: "SpatialProblem", newdata: pd.DataFrame | None) -> pd.DataFrame | None:
    """New data that name places by x and y, with those covariates of the cells there that they lack."""
    design = problem.design
    if newdata is None or not {"x", "y"} <= set(newdata.columns):
        return newdata
    if not (needed := sorted(set(design.density.cell_names) - {*COORDINATES, *newdata.columns})):
        return newdata
    if len({id(mask) for mask in design.masks}) > 1 and not {"session", "Session"} & set(newdata.columns):
        raise ModelError("newdata: each session has its own mask, so give a session with x and y.")
    xy, session = _places(newdata), _session_numbers(problem, newdata)
    columns = {name: np.empty(len(xy), design.masks[0].covariates[name].dtype) for name in needed}
    for number in np.unique(session):
        mask, own = design.masks[number], session == number
        distance, cell = KDTree(mask.xy).query(xy[own])
        if (outside := distance > mask.spacing).any():
            x, y = xy[own][outside][0]
            raise ModelError(
                f"newdata: ({x:.10g}, {y:.10g}) is outside the mask, so give its {listing(needed)}."
            )
        for name, column in columns.items():
            column[own] = mask.covariates[name][cell]
    return newdata.assign(**columns)


def _places(rows: pd.DataFrame) -> NDArray[np.float64]:
    try:
        xy = rows[["x", "y"]].to_numpy(float)
    except (TypeError, ValueError):
        xy = np.array(np.nan)
    if not np.isfinite(xy).all():
        raise ModelError("newdata: x and y must be numbers, in metres.")
    return xy
