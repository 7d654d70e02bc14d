"""Average estimates over models by their Akaike weights (Burnham and Anderson 2002)."""

from typing import Any

import numpy as np
import pandas as pd

from secrjax.design.links import Link
from secrjax.design.parameters import Quantity
from secrjax.design.rows import as_labels
from secrjax.errors import FitError
from secrjax.estimation import tables
from secrjax.estimation.solution import Solution
from secrjax.inference.comparison.ranking import Solutions, akaike_weights


def average(fits: Solutions, newdata: Any, criterion: str, c_hat: float | None, level: float) -> pd.DataFrame:
    weighted = [(fits[name], weight) for name, weight in akaike_weights(fits, criterion, c_hat).items()]
    by_model = [{one.name: one for one in fit.quantities(newdata)} for fit, _ in weighted]
    shown = {name for own in by_model for name in own}
    for given, (fit, _) in zip(by_model, weighted, strict=True):
        given |= {one.name: one for one in fit.problem.implied() if one.name in shown}
    one_shape = len({fit.problem.model.detectfn for fit, _ in weighted}) == 1
    parts = []
    for name, first in by_model[0].items():
        if not all(name in own for own in by_model) or not (
            one_shape or name in ("D", "D_total", "D_mean", "growth")
        ):
            continue
        quantities = [own[name] for own in by_model]
        if any(_by_latent_class(fit, one) for (fit, _), one in zip(weighted, quantities, strict=True)):
            continue
        rows = tables.joined(
            one.rows.assign(**{f" {n}": np.arange(len(one.rows))}) for n, one in enumerate(quantities)
        )
        rows = rows if newdata is not None else _possible(rows, weighted[0][0].problem.data)
        places = [rows.pop(f" {number}").to_numpy() for number in range(len(quantities))]
        own = [fit.columns(one, level) for (fit, _), one in zip(weighted, quantities, strict=True)]
        estimates, errors = (
            [one[key][place] for one, place in zip(own, places, strict=True)] for key in ("estimate", "se")
        )
        shift = np.broadcast_to(first.shift, len(first.rows))[places[0]]
        columns = pooled(
            estimates, errors, [weight for _, weight in weighted], c_hat, first.link, level, shift
        )
        parts.append((Quantity(name, rows, first.link, first.linked), columns))
    if not parts:
        raise FitError("These models have no real parameter in common to average.")
    return tables.stack(parts)


def _possible(rows: pd.DataFrame, data: Any) -> pd.DataFrame:
    """The rows whose predictors of the session, and of the occasion, occur together in the data."""
    sessions = [getattr(session, "name", session) for session in data.sessions]
    occasions = np.arange(max(getattr(data, "occasions", None) or [one.occasions for one in data.sessions]))
    for tied in (
        {"session": sessions, "Session": range(len(sessions)), **data.session_covariates},
        {"t": occasions + 1, "time": occasions + 1, "T": occasions, **data.occasion_covariates},
    ):
        found = {name: as_labels(rows[name]) for name in tied if name in rows}
        known = {name: as_labels(tied[name]) for name in found}
        # A predictor that is held at its mean is tied to nothing.
        names = [name for name in found if set(found[name]) <= set(known[name])]
        if len(names) > 1:
            together = set(zip(*(known[name] for name in names), strict=True))
            rows = rows[[row in together for row in zip(*(found[name] for name in names), strict=True)]]
    return rows.reset_index(drop=True)


def _by_latent_class(fit: Solution, quantity: Quantity) -> bool:
    classes = fit.problem.latent_classes()
    latent = {f"{prefix}{count}" for count in classes.values() for prefix in "ht"}
    return quantity.name in classes or bool(latent & set(quantity.rows.columns))


def pooled(
    estimates: Any, errors: Any, weights: Any, c_hat: float | None, link: Link, level: float, shift: Any = 0.0
) -> dict[str, Any]:
    """A model of negligible weight cannot spoil the average with a missing standard error."""
    estimates, errors = np.array(estimates), np.array(errors)
    counted = np.array(weights) > 1e-6
    weights = np.array(weights)[counted] / np.array(weights)[counted].sum()
    mean = np.tensordot(weights, estimates[counted], 1)
    se = np.sqrt(
        np.tensordot(weights, (c_hat or 1) * errors[counted] ** 2 + (estimates[counted] - mean) ** 2, 1)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        linked = link.forward(mean - shift)
        return tables.wald(linked, se / link.slope(linked), link, level, shift) | {"estimate": mean, "se": se}
