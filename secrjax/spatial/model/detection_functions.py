"""Detection functions: how the hazard of detection falls with distance from an activity centre."""

import inspect
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from secrjax.design.links import LOG, LOGIT, Link
from secrjax.design.secr_words import SECR_DETECTION_FUNCTIONS
from secrjax.errors import ModelError, choice
from secrjax.runtime.identity import Pinned
from secrjax.spatial.model.gamma_tail import log_gamma_tail
from secrjax.spatial.model.numerics import log, log1p, log_floor

NEAREST_SQUARED = 1e-12
"""A cell on top of a detector is taken to be a micrometre away, where every derivative is finite."""


@dataclass(frozen=True)
class DetectionFunction(ABC):
    """`intercept` is "g0" where the function gives a probability, and "lambda0" where it gives a hazard."""

    intercept: str

    @property
    def links(self) -> dict[str, Link]:
        """Its parameters, in order, with their usual links."""
        return {name: LOGIT if name == "g0" else LOG for name in self.start(0.1, 1.0)}

    @abstractmethod
    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        """Values that make it roughly the half-normal with this intercept and sigma."""

    @abstractmethod
    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        """The function as `value * exp(remainder)`, so that it can be far smaller than any float."""

    def log_value(self, squared_distance: Array, *real: Array) -> Array:
        value, remainder = self.value(squared_distance, *real)
        return log(value) + remainder

    def hazard(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        """The hazard for one unit of effort, in the same two parts."""
        value, remainder = self.value(squared_distance, *real)
        if self.intercept == "lambda0":
            return value, remainder
        return -log1p(value * (jnp.finfo(value.dtype).eps - 1)), remainder


class LogShaped(DetectionFunction):
    """The intercept times a shape whose logarithm is at hand."""

    @abstractmethod
    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        """`real` are the parameters after the intercept."""

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        shape, remainder = floored_exp(self.log_shape(squared_distance, *real[1:]))
        return real[0] * shape, remainder

    def log_value(self, squared_distance: Array, *real: Array) -> Array:
        return jnp.log(real[0]) + self.log_shape(squared_distance, *real[1:])


class HalfNormal(LogShaped):
    """exp(-d² / 2σ²)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: intercept, "sigma": sigma}

    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        return squared_distance * (-0.5 / real[0] ** 2)


class Exponential(LogShaped):
    """exp(-d / σ)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: 2.5 * intercept, "sigma": 0.62 * sigma}

    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        return jnp.sqrt(squared_distance) * (-1 / real[0])


class HazardRate(DetectionFunction):
    """1 - exp(-(d / σ)^-z)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: 1.5 * intercept, "sigma": 0.8 * sigma, "z": 3.5}

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        intercept, sigma, z = real
        exponent = z * jnp.log(sigma) - z / 2 * log(squared_distance + NEAREST_SQUARED)
        power, remainder = floored_exp(_unless(exponent > 4, exponent, 4))  # exp(-e⁴) is 0 beside 1
        return -intercept * jnp.expm1(-power), remainder


class CompoundHalfNormal(DetectionFunction):
    """1 - (1 - exp(-d² / 2σ²))^z"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: 0.8 * intercept, "sigma": 0.85 * sigma, "z": 2.0}

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        intercept, sigma, z = real
        exponent = squared_distance * (-0.5 / sigma**2)
        normal, remainder = floored_exp(exponent)
        near = normal > 0.5
        missed = math.exp(log_floor(exponent)) - jnp.expm1(exponent)
        log_missed = jnp.where(near, log(missed), log1p(-_unless(near, normal, 0.5)))
        return -intercept * jnp.expm1(z * log_missed), remainder


class FlatExponential(LogShaped):
    """exp(-max(d - w, 0) / σ)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: intercept, "sigma": 0.55 * sigma, "w": 0.8 * sigma}

    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        sigma, w = real
        beyond = jnp.sqrt(squared_distance) - w
        return _unless(beyond < 0, beyond, 0) * (-1 / sigma)


class AnnularNormal(LogShaped):
    """exp(-(d - w)² / 2σ²)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: 0.75 * intercept, "sigma": 0.8 * sigma, "w": 0.5 * sigma}

    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        sigma, w = real
        return (jnp.sqrt(squared_distance) - w) ** 2 * (-0.5 / sigma**2)


class LognormalTail(LogShaped):
    """The chance that a lognormal with mean σ and sd z exceeds d."""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: 0.85 * intercept, "sigma": 1.4 * sigma, "z": 0.6 * sigma}

    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        sigma, z = real
        variance = jnp.log1p((z / sigma) ** 2)
        log_distance = log(squared_distance + NEAREST_SQUARED) / 2
        return log_ndtr((jnp.log(sigma) - variance / 2 - log_distance) / jnp.sqrt(variance))


class GammaTail(LogShaped):
    """The chance that a gamma with mean σ and shape z exceeds d."""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: intercept, "sigma": 1.25 * sigma, "z": 3.5}

    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        sigma, z = real
        return log_gamma_tail(z, jnp.log(z / sigma) + log(squared_distance + NEAREST_SQUARED) / 2)


class VariablePower(LogShaped):
    """exp(-(d / σ)^z)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: intercept, "sigma": 1.41 * sigma, "z": 2.0}

    def log_shape(self, squared_distance: Array, *real: Array) -> Array:
        sigma, z = real
        exponent = z / 2 * log(squared_distance + NEAREST_SQUARED) - z * jnp.log(sigma)
        return -jnp.exp(_unless(exponent > 25, exponent, 25))  # no sum of logs reaches e²⁵


@dataclass(frozen=True)
class Custom(DetectionFunction):
    """A user's `function(distance, g0 or lambda0, ...)`. A parameter's default is its starting value."""

    function: Callable[..., Any]

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        usual = {self.intercept: intercept, "sigma": sigma}
        return {
            name: float(argument.default) if isinstance(argument.default, Real) else usual.get(name, 1.0)
            for name, argument in list(inspect.signature(self.function).parameters.items())[1:]
        }

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        distance = jnp.sqrt(squared_distance + NEAREST_SQUARED)
        value = jnp.vectorize(self.function)(distance, *real).astype(distance.dtype)
        possible = (value >= 0) & ((value <= 1) | (self.intercept == "lambda0"))
        return jnp.where(possible, value + jnp.exp(log_floor(value)), jnp.nan), jnp.zeros_like(value)


DETECTION_FUNCTIONS: dict[str, DetectionFunction] = {
    "HN": HalfNormal("g0"),
    "EX": Exponential("g0"),
    "HR": HazardRate("g0"),
    "CHN": CompoundHalfNormal("g0"),
    "WEX": FlatExponential("g0"),
    "ANN": AnnularNormal("g0"),
    "CLN": LognormalTail("g0"),
    "CG": GammaTail("g0"),
    "HHN": HalfNormal("lambda0"),
    "HEX": Exponential("lambda0"),
    "HHR": HazardRate("lambda0"),
    "HAN": AnnularNormal("lambda0"),
    "HCG": GammaTail("lambda0"),
    "HVP": VariablePower("lambda0"),
}


def detection_function(detectfn: str | Callable[..., Any]) -> DetectionFunction:
    if not callable(detectfn):
        if meant := SECR_DETECTION_FUNCTIONS.get(re.sub(r"[ -]", "", str(detectfn).lower())):
            raise ModelError(f'detectfn = {detectfn!r} is written "{meant}" here.')
        return DETECTION_FUNCTIONS[choice("detectfn", detectfn, DETECTION_FUNCTIONS)]
    names = list(inspect.signature(detectfn).parameters)
    if len(names) < 2 or names[1] not in ("g0", "lambda0") or {"D", "pmix"} & set(names[2:]):
        raise ModelError(
            "A detection function takes the distance, then g0 (if it gives a probability) or lambda0 (if it "
            f"gives a hazard), then its other parameters; this one takes ({', '.join(names)})."
        )
    try:
        shape = jax.eval_shape(detectfn, *[1.0] * len(names)).shape
    except Exception as error:  # whatever the user's code raises
        raise ModelError(f"The detection function must be written with jax.numpy: {error}") from error
    if shape != ():
        raise ModelError(
            f"The detection function must give one number for one distance, not the shape {shape}."
        )
    return Custom(names[1], Pinned(detectfn, *[1.0] * len(names)))


def _unless(beyond: Array, value: Array, limit: float) -> Array:
    return jax.lax.select(beyond, jax.lax.full_like(value, limit), value)


def floored_exp(exponent: Array) -> tuple[Array, Array]:
    floored = _unless(exponent < log_floor(exponent), exponent, log_floor(exponent))
    return jnp.exp(floored), exponent - floored
