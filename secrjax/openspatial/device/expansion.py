"""A dear function of a few numbers, as its Taylor polynomial: the same Hessian, from less work."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def to_second_order(function: Callable[[Array], Array], at: Float[Array, " number"]) -> Array:
    """`function(at)`, with exact first and second derivatives, and none beyond.

    Those are taken once. Each column of a Hessian then costs one matrix product.
    """
    centre, function = jax.lax.stop_gradient(at), jax.jit(function)  # traced once
    step, units = at - centre, np.eye(len(at), dtype=at.dtype)

    def slopes(point: Array) -> list[Array]:
        return [jax.jvp(function, (point,), (unit,))[1] for unit in units]

    terms, factors = slopes(centre), list(step)
    for first, unit in enumerate(units):
        terms += jax.jvp(slopes, (centre,), (unit,))[1][first:]
        factors += [step[first] ** 2 / 2, *(step[first] * step[first + 1 :])]
    return function(centre) + jnp.tensordot(jnp.stack(factors), jnp.stack(terms), 1)
