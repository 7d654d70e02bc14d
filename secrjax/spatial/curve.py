"""The fitted detection function against distance, with its delta-method band."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from secrjax.design.links import Link
from secrjax.design.parameters import Quantity
from secrjax.errors import ModelError
from secrjax.inference import tables
from secrjax.inference.estimate import Estimate
from secrjax.inference.programs import run
from secrjax.inference.shapes import bucket, padded
from secrjax.spatial.kernel import Kernel

if TYPE_CHECKING:
    from secrjax.spatial.problem import SpatialProblem


def _log_values(kernel: Kernel, squared_distance: Array, linked: Array) -> tuple[Array, Array]:
    def logs(linked: Array) -> tuple[Array, Array]:
        value, remainder = kernel.detectfn.value(squared_distance, *kernel.real(linked.T))
        return (result := jnp.log(value) + remainder).sum(), result

    return jax.grad(logs, has_aux=True)(linked)


def detection_curve(
    problem: "SpatialProblem",
    estimate: Estimate,
    quantities: list[Quantity],
    distance: Any,
    link: Link,
    level: float,
) -> pd.DataFrame:
    distance = np.atleast_1d(np.asarray(distance, float))
    if distance.ndim > 1 or not (distance >= 0).all():
        raise ModelError("Distances must be a list of metres, none negative.")
    names = problem.design.detection.names
    rows = tables.joined([one.rows for one in quantities if one.name in names])
    rows = rows.merge(pd.DataFrame({"distance": distance}), how="cross")
    parts = [problem.parameters.quantity(name, rows).linked(estimate.values) for name in names]
    linked, jacobian = (np.stack(arrays, axis=1) for arrays in zip(*parts, strict=True))
    arguments = (
        padded(array, bucket(len(rows), 256)) for array in (rows["distance"].to_numpy() ** 2, linked)
    )
    results = run(_log_values, problem.design.kernel, *arguments, device=problem.compute.local_device)
    slopes, logs = (array[: len(rows)] for array in results)
    value = np.clip(np.exp(logs), 1e-300, link.range[1] - 1e-15)
    se = value * estimate.se(np.einsum("rp,rpc->rc", slopes, jacobian))
    return rows.assign(**tables.wald(link.forward(value), se / link.slope(link.forward(value)), link, level))
