"""Average estimates over models by their Akaike weights (Burnham and Anderson 2002)."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from secrjax.design.parameters import Quantity
from secrjax.design.rows import Indices
from secrjax.errors import FitError, FitWarning, listing
from secrjax.estimation import tables
from secrjax.estimation.solution import Solution
from secrjax.inference.comparison.alignment import aligned
from secrjax.inference.comparison.nesting import same_form
from secrjax.inference.comparison.ranking import Solutions, akaike_weights
from secrjax.inference.profile import profile_interval

NEGLIGIBLE = 1e-6
_OF_THE_POPULATION = ("D", "D_total", "D_mean", "growth", "N")
_ASKED = " asked"


def average(fits: Solutions, newdata: Any, criterion: str, c_hat: float | None, level: float) -> pd.DataFrame:
    tables.normal_quantile(level)
    weights = akaike_weights(fits, criterion, c_hat)
    members = [fits[name] for name in weights]
    problems = [fit.problem for fit in members]
    for fit in members:
        table = fit.newdata(newdata)
    table = None if table is None else table.assign(**{_ASKED: range(len(table))})
    by_model = [{one.name: one for one in problem.quantities(table)} for problem in problems]
    shown = {name for own in by_model for name in own}
    for given, problem in zip(by_model, problems, strict=True):
        given |= {one.name: one for one in problem.implied() if one.name in shown}
    one_form = all(same_form(problem, problems[0]) for problem in problems)
    parts = []
    for name, first in by_model[0].items():
        if not all(name in own and len(own[name].rows) for own in by_model):
            continue
        quantities = [own[name] for own in by_model]
        if not (one_form or name in _OF_THE_POPULATION) or any(map(_by_latent_class, members, quantities)):
            continue
        rows, quantities, places = aligned(problems, quantities, table)
        if not len(rows):
            message = (
                f"{name} is left out of the average, as the models show it at different values of one "
                "predictor. Give that predictor in `newdata`."
            )
            warnings.warn(FitWarning(message), stacklevel=3)
            continue
        own = dict(zip(weights, zip(quantities, places, strict=True), strict=True))
        rows = rows.drop(columns=_ASKED, errors="ignore")
        parts.append((replace(first, rows=rows), averaged(fits, weights, own, c_hat, level)))
    if not parts:
        raise FitError("These models have no real parameter in common to average.")
    return tables.stack(parts)


def averaged(
    fits: Solutions,
    weights: Mapping[str, float],
    quantities: Mapping[str, tuple[Quantity, Indices]],
    c_hat: float | None,
    level: float,
) -> dict[str, Any]:
    """The four columns of one quantity, which is given for each model with the rows of it to take."""
    columns = [_estimates(fits[name], *quantities[name], level, weights[name]) for name in weights]
    estimates, errors = np.stack(columns, axis=1)
    shares = np.broadcast_to(np.array(list(weights.values()))[:, None], estimates.shape)
    counting = [name for name in weights if np.ndim(quantities[name][0].shift)]
    if counting:
        usable = np.isfinite(estimates) & np.isfinite(errors)
        if left_out := [name for name, own in zip(weights, usable, strict=True) if not own.all()]:
            _warn_of({name: weights[name] for name in left_out if weights[name] > NEGLIGIBLE})
        shares = shares * usable
    name = (counting or list(weights))[0]
    quantity, places = quantities[name]
    return fits[name].problem.columns_of_mean(
        quantity.only(places), *pooled(estimates, errors, shares, c_hat), level
    )


def _estimates(fit: Solution, quantity: Quantity, places: Indices, level: float, weight: float) -> Any:
    """An N on the number caught has no standard error, so the width of its profile interval stands in."""
    columns = fit.columns(quantity, level)
    estimate, se = columns["estimate"], np.array(columns["se"])
    if np.ndim(quantity.shift) and not quantity.extra_variance and weight > NEGLIGIBLE:
        for row in np.intersect1d(np.flatnonzero(np.isnan(se) & (estimate < quantity.shift + 1)), places):
            upper = profile_interval(fit.problem, fit.estimate, quantity, int(row), level)[1]
            se[row] = (upper - estimate[row]) / tables.normal_quantile(level)
    return np.array([estimate[places], se[places]])


def _warn_of(left_out: Mapping[str, float]) -> None:
    if left_out:
        message = (
            f"{listing(left_out)}, with weight {sum(left_out.values()):.2g}, gave no finite N with a "
            "standard error and had to be left out of the average, which may therefore be too low "
            "and too sure."
        )
        warnings.warn(FitWarning(message), stacklevel=5)


def _by_latent_class(fit: Solution, quantity: Quantity) -> bool:
    classes = fit.problem.latent_classes()
    latent = {f"{prefix}{count}" for count in classes.values() for prefix in "ht"}
    return quantity.name in classes or bool(latent & set(quantity.rows.columns))


def pooled(estimates: Any, errors: Any, weights: Any, c_hat: float | None) -> tuple[Any, Any]:
    """The mean over the first axis, and its standard error (Buckland et al. 1997).

    A model of negligible weight cannot spoil the average with a missing standard error.
    """
    estimates, errors = np.array(estimates), np.array(errors)
    weights = np.reshape(weights, np.shape(weights) + (1,) * (estimates.ndim - np.ndim(weights)))
    counted = weights > NEGLIGIBLE
    with np.errstate(invalid="ignore"):
        weights = weights * counted / (weights * counted).sum(axis=0)
        mean = (weights * np.where(counted, estimates, 0)).sum(axis=0)
        variance = (c_hat or 1) * errors**2 + (estimates - mean) ** 2
        return mean, np.sqrt((weights * np.where(counted, variance, 0)).sum(axis=0))
