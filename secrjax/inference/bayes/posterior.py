"""The posterior of the marginal likelihood, as ArviZ's container."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from secrjax.errors import FitError, FitWarning, ModelError, choice
from secrjax.estimation import tables
from secrjax.estimation.objective import Core
from secrjax.estimation.solution import Solution
from secrjax.runtime.programs import place, run
from secrjax.runtime.progress import progress
from secrjax.runtime.seeds import generator
from secrjax.runtime.shapes import padded

MEAN_SD = {"logit": 3.0, "log": 10.0, "identity": 1000.0}
EFFECT_SD = 2.5
_DRAWS_AT_ONCE = 50


def sample(
    fit: Solution,
    draws: int,
    seed: int | None,
    chains: int,
    warmup: int,
    priors: Any,
    method: str,
    newdata: Any,
) -> Any:
    problem, estimate = fit.problem, fit.estimate
    for name, value in (("draws", draws), ("chains", chains), ("warmup", warmup)):
        if not isinstance(value, Integral) or value < 1:
            raise ModelError(f"{name} = {value!r} must be a positive whole number.")
    size = 8.0 * draws * chains * (fit.problem.data.n_animals + len(estimate.values))
    problem.compute.require_memory(
        2 * size, "The draws with each animal's log likelihood", "Take fewer draws"
    )
    if not estimate.stationary:
        raise FitError("Sampling starts from the maximum, which this fit did not reach; see its warnings.")
    quantities = [one for one in fit.quantities(newdata) if not one.extra_variance]
    rng = generator(seed)
    core = place(
        problem.core(
            estimate.values
            + 5 * np.vstack([np.zeros(len(estimate.values)), estimate.root.T, -estimate.root.T])
        ),
        problem.compute.local_device,
    )
    statistics: dict[str, Any] = {}
    if choice("method", method, ("nuts", "normal")) == "nuts":
        from secrjax.inference.bayes.nuts import Prior, run_chains

        precision, mean = _normal_prior(fit, priors)
        prior = Prior(precision, mean, problem.parameters.transform, priors if callable(priors) else None)  # type: ignore[arg-type]
        values, statistics = run_chains(core, prior, estimate, chains, warmup, draws, rng, problem.compute)
        if divergent := int(statistics["diverging"].sum()):
            warnings.warn(
                FitWarning(f"{divergent} draws diverged; use firmer priors or a simpler model."), stacklevel=3
            )
        if problem.latent_classes():
            values = np.apply_along_axis(problem.canonical, 2, values)
    elif priors is not None or not estimate.converged:
        raise FitError('method = "normal" needs a converged fit, and takes no priors; use "nuts".')
    else:
        values = (
            estimate.values + rng.standard_normal((chains, draws, len(estimate.values))) @ estimate.root.T
        )
    flat = values.reshape(chains * draws, -1)
    groups = progress(np.split(flat, range(_DRAWS_AT_ONCE, len(flat), _DRAWS_AT_ONCE)), "Log likelihoods")
    device = problem.compute.local_device
    terms = np.vstack(
        [run(_terms, core, padded(group, _DRAWS_AT_ONCE), device=device)[: len(group)] for group in groups]
    )
    posterior = {"coefficients": values @ problem.parameters.transform.T}
    coords = {"coefficient": [" ".join(name) for name in problem.parameters.names]}
    dims = {"coefficients": ["coefficient"], "histories": ["animal"]}
    for quantity in quantities:
        if quantity.linked(estimate.values)[1].any():
            real = np.apply_along_axis(quantity.at, 2, values)
            posterior[quantity.name] = real if len(quantity.rows) > 1 else real[..., 0]
            if len(quantity.rows) > 1:
                coords[f"{quantity.name}_at"], dims[quantity.name] = (
                    tables.row_labels(quantity.rows),
                    [f"{quantity.name}_at"],
                )
    log_likelihood = {"histories": terms[:, problem.history_of_animal()].reshape(chains, draws, -1)}
    return _container(
        {"posterior": posterior, "log_likelihood": log_likelihood, "sample_stats": statistics}, coords, dims
    )


def _terms(core: Core, draws: Array) -> Array:
    return jax.lax.map(core.log_terms, draws)


def _normal_prior(fit: Solution, priors: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The precision and mean of the working coefficients. A user's function stands alone."""
    parameters = fit.problem.parameters
    precision, mean = np.zeros((parameters.size,) * 2), np.zeros(parameters.size)
    if callable(priors):
        return precision, mean
    if priors is not None and not isinstance(priors, Mapping):
        raise ModelError(
            'priors must be a dict, as in {"sigma": (4.0, 0.5)}, or a function of the coefficients.'
        )
    priors = priors or {}
    for name in priors:
        choice("priors: parameter", name, parameters)
    for name, parameter in parameters.items():
        own, terms = parameter.columns, parameter.design.names
        if name not in priors:
            level = parameter.solve(1.0)  # the direction that moves every row alike
            covariance = EFFECT_SD**2 * np.eye(len(terms)) + (
                MEAN_SD[parameter.link.name] ** 2 - EFFECT_SD**2
            ) * np.outer(level, level)
            precision[own, own] = np.linalg.inv(covariance)
            continue
        try:
            centre, sd = (np.broadcast_to(np.asarray(one, float), len(terms)) for one in priors[name])
        except (TypeError, ValueError):
            sd = np.zeros(1)
        if not (sd > 0).all():
            raise ModelError(
                f"priors: {name} needs a mean and a positive sd, or a list of each for {', '.join(terms)}."
            )
        transform = parameter.design.transform
        precision[own, own], mean[own] = transform.T / sd**2 @ transform, np.linalg.solve(transform, centre)
    return precision, mean


def _container(groups: dict[str, Any], coords: dict[str, Any], dims: dict[str, Any]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import
        import arviz

    groups = {name: group for name, group in groups.items() if group}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
