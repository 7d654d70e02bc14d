"""Compare fits by information criteria, and average over them (Burnham and Anderson 2002)."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from secrjax.design.links import LOG, Link
from secrjax.design.parameters import Quantity
from secrjax.design.rows import as_labels
from secrjax.errors import FitError, FitWarning, ModelError, choice, listing
from secrjax.inference import tables
from secrjax.inference.archive import digest
from secrjax.inference.fit import Fit

if TYPE_CHECKING:
    import xarray as xr

Fits = Mapping[str, Fit] | Sequence[Fit]


def compare(fits: Fits, criterion: str = "aic", c_hat: float | None = None) -> pd.DataFrame:
    """The models in order of `criterion` ("aic" or "aicc"), with its differences and the Akaike weights.

    With `c_hat`, the overdispersion, they are ranked by QAIC or QAICc, which count it as a parameter.
    A fit that did not reach its maximum is listed last, with no weight.
    """
    named = comparable(fits)
    choice("criterion", criterion, ("aic", "aicc"))
    columns = ("n_parameters", "loglik", "aic", "aicc")
    table = pd.DataFrame(
        {name: [getattr(fit, name) for fit in named.values()] for name in columns},
        pd.Index(list(named), name="model"),
    )
    if c_hat is not None:
        if not isinstance(c_hat, Real) or not float(c_hat) >= 1:
            raise ModelError(
                f"c_hat = {c_hat} must be at least 1; leave it out where there is no overdispersion."
            )
        count, criterion = table["n_parameters"] + 1, f"q{criterion}"
        spare = next(iter(named.values())).data.n_animals - count - 1
        table["qaic"] = -2 * table["loglik"] / c_hat + 2 * count
        table["qaicc"] = table["qaic"] + 2 * count * (count + 1) / spare.where(spare > 0)
    score = table[criterion].where(np.array([fit._estimate.stationary for fit in named.values()]))
    if score.isna().any():
        message = (
            f"{listing(score.index[score.isna()])}: no weight, for want of a maximum or of enough animals."
        )
        warnings.warn(FitWarning(message), stacklevel=2)
    table["delta"] = score - score.min()
    table["weight"] = np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum()
    table["converged"] = [fit.converged for fit in named.values()]
    return table.sort_values("delta", kind="stable")


def average(
    fits: Fits,
    newdata: Any = None,
    *,
    criterion: str = "aic",
    c_hat: float | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Real parameters averaged by Akaike weight, with standard errors that include the choice of model.

    Only those parameters are given that mean the same in every model: not one that some model lacks
    or that varies by latent class, and only density where the detection functions differ.
    """
    weighted = _weighted(fits, criterion, c_hat)
    by_model = [{one.name: one for one in fit._quantities(newdata)} for fit, _ in weighted]
    shown = {name for own in by_model for name in own}
    for given, (fit, _) in zip(by_model, weighted, strict=True):
        given |= {one.name: one for one in fit._problem.implied() if one.name in shown}
    one_shape = len({fit.model.detectfn for fit, _ in weighted}) == 1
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
        rows = rows if newdata is not None else _possible(rows, weighted[0][0].data)
        places = [rows.pop(f" {number}").to_numpy() for number in range(len(quantities))]
        own = [fit._columns(one, level) for (fit, _), one in zip(weighted, quantities, strict=True)]
        estimates, errors = (
            [one[key][place] for one, place in zip(own, places, strict=True)] for key in ("estimate", "se")
        )
        shift = np.broadcast_to(first.shift, len(first.rows))[places[0]]
        columns = _pooled(
            estimates, errors, [weight for _, weight in weighted], c_hat, first.link, level, shift
        )
        parts.append((Quantity(name, rows, first.link, first.linked), columns))
    if not parts:
        raise FitError("These models have no real parameter in common to average.")
    return tables.stack(parts)


def average_surface(
    fits: Fits,
    session: object = None,
    *,
    criterion: str = "aic",
    c_hat: float | None = None,
    level: float = 0.95,
) -> "xr.Dataset":
    """The density surfaces of spatial fits on one mask, averaged as `average` does."""
    import xarray as xr

    weighted = _weighted(fits, criterion, c_hat)
    if weighted[0][0].model.family != "spatial" or _differ(fit._problem.setting for fit, _ in weighted):
        raise FitError("Surfaces can be averaged only over spatial fits on the same mask.")
    surfaces = xr.broadcast(*(fit.density_surface(session) for fit, _ in weighted))  # type: ignore[attr-defined]
    surfaces = tuple(one.transpose(..., "y", "x") for one in surfaces)
    estimates, errors = ([one[key].to_numpy() for one in surfaces] for key in ("estimate", "se"))
    return surfaces[0].copy(
        data=_pooled(estimates, errors, [weight for _, weight in weighted], c_hat, LOG, level)
    )


def comparable(fits: Fits) -> dict[str, Fit]:
    """The fits by name, if their likelihoods are probabilities of the same thing."""
    if not isinstance(fits, Mapping | Sequence) or not len(fits):
        raise FitError("Give a dict or a list of one or more fits.")
    named = _named(fits)
    if wrong := [name for name, fit in named.items() if not isinstance(fit, Fit)]:
        raise FitError(f"{listing(wrong)}: not a fit.")
    (first, fit), *others = named.items()
    for name, other in others:
        if other._problem.kind != fit._problem.kind:
            raise FitError(
                f'Models "{first}" ({fit._problem.kind}) and "{name}" ({other._problem.kind}) have '
                "different kinds of likelihood, so they cannot be compared. Fit both with the same kind."
            )
        if other.data is not fit.data and _differ([other.data, fit.data]):
            raise FitError(
                f'Models "{first}" and "{name}" were fitted to different data, so they cannot be compared.'
            )
    if _differ(one._problem.setting for one in named.values()):
        warnings.warn(
            FitWarning("These fits have different masks, which also moves the likelihood."), stacklevel=3
        )
    return named


def _differ(things: Iterable[Any]) -> bool:
    """Whether data or masks differ in more than their covariates and how they were made."""
    incidental = ("covariates", "buffer", "habitat", "crs")
    return len({digest(one, lambda field: field.endswith(incidental)) for one in things}) > 1


def _weighted(fits: Fits, criterion: str, c_hat: float | None) -> list[tuple[Fit, float]]:
    weights = compare(fits, criterion, c_hat)["weight"].dropna()
    if weights.empty:
        raise FitError("None of these fits reached its maximum.")
    named = _named(fits)
    return [(named[name], weight) for name, weight in weights.to_dict().items()]


def _named(fits: Fits) -> dict[Any, Fit]:
    return (
        dict(fits) if isinstance(fits, Mapping) else {str(number): fit for number, fit in enumerate(fits, 1)}
    )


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


def _by_latent_class(fit: Fit, quantity: Quantity) -> bool:
    classes = fit._problem.latent_classes()
    latent = {f"{prefix}{count}" for count in classes.values() for prefix in "ht"}
    return quantity.name in classes or bool(latent & set(quantity.rows.columns))


def _pooled(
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
