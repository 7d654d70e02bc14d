"""Logarithms that vectorise.

XLA's CPU back end calls the C library for each float64 logarithm, and these are the dearest steps
of the likelihood. The series here is right to two units in the last place and a third of the cost.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

LOG_ZERO = -1e30
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ATANH_SERIES = [2 / (2 * power + 1) for power in range(10)]


def log_floor(like: Array) -> float:
    """The log of the smallest hazard that is formed; two derivatives of its logarithm still fit the type."""
    return -150.0 if like.dtype == jnp.float64 else -30.0


@jax.custom_jvp
def log(x: Array) -> Array:
    """The logarithm of a positive, normal number."""
    if x.dtype != jnp.float64:
        return lax.log(x)
    mantissa, exponent = _split(x)
    return _series(mantissa - 1, exponent)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x), for x > -1."""
    if x.dtype != jnp.float64:
        return lax.log1p(x)
    mantissa, exponent = _split(1 + x)
    return _series(lax.select(exponent == 0, x, mantissa - 1), exponent)


# Every derivative shares the one reciprocal, and XLA gives each division a loop of its own.
log.defjvps(lambda tangent, _, x: tangent * lax.reciprocal(x))
log1p.defjvps(lambda tangent, _, x: tangent * lax.reciprocal(1 + x))


def log_detected(hazard: Array) -> Array:
    """log(1 - exp(-hazard)), for a positive hazard."""
    return log(-lax.expm1(-hazard))


def _split(x: Array) -> tuple[Array, Array]:
    """x as mantissa × 2^exponent, the mantissa between √½ and √2.

    The mantissa is a product and not a mask of bits, so that a NaN gets through and the series can
    be differentiated: JAX drops a custom derivative from a loop that it differentiates twice.
    """
    exponent = (lax.bitcast_convert_type(x, jnp.int64) - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    scale = lax.bitcast_convert_type((_EXPONENT_BIAS - exponent) << _MANTISSA_BITS, jnp.float64)
    return x * scale, exponent.astype(jnp.int32).astype(jnp.float64)


def _series(excess: Array, exponent: Array) -> Array:
    """log(1 + excess) = 2 atanh(excess / (2 + excess))"""
    ratio = excess / (2 + excess)
    square, total = ratio * ratio, _ATANH_SERIES[-1]
    for coefficient in _ATANH_SERIES[-2::-1]:
        total = lax.add(lax.mul(square, total), coefficient)  # type: ignore[assignment]
    return exponent * math.log(2) + ratio * total
