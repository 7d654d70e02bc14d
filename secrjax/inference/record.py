"""A fit as the plain values that are saved, and back."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

import secrjax
from secrjax.design.model import Model
from secrjax.errors import DataError, FitWarning, MaskWarning
from secrjax.inference.estimate import Estimate
from secrjax.inference.problem import Problem

if TYPE_CHECKING:
    from secrjax.inference.fit import Fit


def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "numpy", "scipy", "pandas", "formulaic")
    return {"secrjax": secrjax.__version__} | {name: version(name) for name in libraries}


def model_record(model: Model) -> dict[str, Any]:
    """A user's detection function is code, so only its name is kept."""
    options = dict(model.options)
    custom = getattr(options.pop("detectfn"), "__name__", "function") if callable(model.detectfn) else None
    return {"formulas": model.formulas, "options": options, "custom_detectfn": custom}


def record(fit: "Fit") -> dict[str, Any]:
    """`transform` ties the working coefficients of the writer to the coefficients of the formulas."""
    estimate, parameters = fit._estimate, fit._problem.parameters
    return {
        "versions": versions(),
        "data": fit.data,
        "setting": fit._problem.setting,
        "model": model_record(fit.model),
        "names": parameters.names,
        "coefficients": parameters.transform @ estimate.values,
        "covariance": fit.vcov.to_numpy(),
        "transform": parameters.transform,
        "working": {
            "values": estimate.values,
            "information": estimate.information,
            "penalty": estimate.penalty,
        },
        "loglik": estimate.loglik,
        "scaled_gradient": estimate.scaled_gradient,
        "estimable": estimate.estimable,
        "smoothing": estimate.smoothing,
        "n_parameters": fit.n_parameters,
        "seconds": fit.seconds,
        "warnings": [
            {"mask": isinstance(doubt, MaskWarning), "message": str(doubt)} for doubt in fit._doubts
        ],
    }


def restore(problem: Problem, saved: Mapping[str, Any]) -> "Fit":
    parameters, working = problem.parameters, saved["working"]
    if [tuple(name) for name in saved["names"]] != parameters.names:
        raise DataError("its coefficients are not those of its model.")
    change = np.eye(parameters.size)
    if not np.array_equal(saved["transform"], parameters.transform):
        change = np.linalg.solve(saved["transform"], parameters.transform)
    estimate = Estimate(
        values=np.linalg.solve(change, working["values"]),
        loglik=float(saved["loglik"]),
        scaled_gradient=float(saved["scaled_gradient"]),
        information=change.T @ working["information"] @ change,
        penalty=change.T @ working["penalty"] @ change,
        estimable=bool(saved["estimable"]),
        smoothing=dict(saved["smoothing"]),
    )
    doubts = [(MaskWarning if one["mask"] else FitWarning)(str(one["message"])) for one in saved["warnings"]]
    return problem.fit_class(problem, estimate, saved["n_parameters"] + 0, doubts, float(saved["seconds"]))
