"""C: the integral of a detection function's shape over the whole plane, or along an endless line.

Dividing by it makes lambda0 the number of detections that such a search would give at unit effort.
"""

import math
from functools import singledispatch

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammaln
from jaxtyping import Array

from secrjax.spatial.model import detection_functions as functions

_STEP = 1 / 32
_RADII = np.exp(np.arange(-12, 21, _STEP))
"""From micrometres to a million kilometres, for a function that has no closed form."""


@singledispatch
def extents(function: functions.DetectionFunction, *real: Array) -> tuple[Array, Array]:
    """Along a line, and over the plane; NaN where there is no end to it. `real` are columns."""
    value, remainder = function.value(jnp.asarray(_RADII**2), *real)
    shape = value * jnp.exp(remainder) / real[0] * _STEP
    return 2 * shape @ _RADII[:, None], 2 * math.pi * shape @ _RADII[:, None] ** 2


@extents.register
def _half_normal(function: functions.HalfNormal, *real: Array) -> tuple[Array, Array]:
    return math.sqrt(2 * math.pi) * real[1], 2 * math.pi * real[1] ** 2


@extents.register
def _exponential(function: functions.Exponential, *real: Array) -> tuple[Array, Array]:
    return 2 * real[1], 2 * math.pi * real[1] ** 2


@extents.register
def _hazard_rate(function: functions.HazardRate, *real: Array) -> tuple[Array, Array]:
    _, sigma, z = real

    def moment(power: int) -> Array:
        finite = z > power
        return jnp.where(finite, jnp.exp(gammaln(1 - power / jnp.where(finite, z, 3))), jnp.nan)

    return 2 * sigma * moment(1), math.pi * sigma**2 * moment(2)


@extents.register
def _variable_power(function: functions.VariablePower, *real: Array) -> tuple[Array, Array]:
    _, sigma, z = real
    return 2 * sigma * jnp.exp(gammaln(1 + 1 / z)), math.pi * sigma**2 * jnp.exp(gammaln(1 + 2 / z))


@extents.register
def _gamma_tail(function: functions.GammaTail, *real: Array) -> tuple[Array, Array]:
    _, sigma, z = real
    return 2 * sigma, math.pi * sigma**2 * (1 + 1 / z)


@extents.register
def _annular_normal(function: functions.AnnularNormal, *real: Array) -> tuple[Array, Array]:
    _, sigma, w = real
    half = sigma * math.sqrt(math.pi / 2) * erfc(-w / sigma / math.sqrt(2))
    return 2 * half, 2 * math.pi * (sigma**2 * jnp.exp(-((w / sigma) ** 2) / 2) + w * half)
