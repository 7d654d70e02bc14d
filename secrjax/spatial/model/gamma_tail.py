"""The upper tail of a gamma distribution, with the second derivatives in its shape that JAX's own lacks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array

_NODES = np.column_stack(np.polynomial.legendre.leggauss(48))
_DEPTH = 32.0
"""The integrand is followed until its logarithm has fallen by this much."""


def log_gamma_tail(shape: Array, log_x: Array) -> Array:
    """log(Γ(a, x) / Γ(a)), where Γ(a, x) = ∫ exp(a y - eʸ) dy from u = log x.

    The integral is taken at constant arguments, and carries its first two derivatives as a Taylor
    polynomial about them. Those in a are the mean and variance of y, and those in u need only the integrand.
    """
    shape, log_x = jnp.broadcast_arrays(shape, log_x)
    a, u = jax.lax.stop_gradient((shape, log_x))
    log_tail, excess, variance, rate = _moments(a, u)
    da, du = shape - a, log_x - u
    slope = (u + excess) * da - rate * du
    curve = variance * da * da + 2 * rate * excess * da * du - rate * (a - jnp.exp(u) + rate) * du * du
    value = log_tail + slope + curve / 2 - gammaln(shape)
    return value - jax.lax.stop_gradient(jnp.maximum(value, 0))


def _moments(a: Array, u: Array) -> tuple[Array, Array, Array, Array]:
    """The log of the integral, the mean of y - u, its variance, and the integrand at u over the integral."""
    peak = jnp.maximum(u, jnp.log(a))
    top = jnp.exp(peak)
    # About its peak the log of the integrand is a s - top (eˢ - 1), which these limits take below -_DEPTH.
    low = jnp.maximum(u - peak, -_DEPTH / a - jnp.minimum(jnp.sqrt(2 * _DEPTH / a), 1))
    high = jnp.log1p((_DEPTH + jnp.sqrt(2 * _DEPTH * a)) / top)

    def add(sums: Any, node: Any) -> tuple[Any, None]:
        s = low + (high - low) * (node[0] + 1) / 2
        term = node[1] * jnp.exp(a * s - top * jnp.expm1(s))
        return (sums[0] + term, sums[1] + term * s, sums[2] + term * s * s), None

    (total, first, second), _ = jax.lax.scan(add, (jnp.zeros_like(u),) * 3, _NODES.astype(u.dtype))
    mean, area, start = first / total, total * (high - low) / 2, u - peak
    rate = jnp.exp(a * start - top * jnp.expm1(start)) / area
    return a * peak - top + jnp.log(area), mean - start, second / total - mean * mean, rate
