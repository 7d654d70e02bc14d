"""Detection functions: how the hazard of detection falls with distance from an activity centre."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from secrjax.design.links import LOG, LOGIT, Link
from secrjax.design.secr_words import SECR_DETECTION_FUNCTIONS
from secrjax.errors import ModelError, choice
from secrjax.runtime.identity import Pinned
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

    def hazard(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        """The hazard for one unit of effort, in the same two parts."""
        value, remainder = self.value(squared_distance, *real)
        if self.intercept == "lambda0":
            return value, remainder
        return -log1p(value * (jnp.finfo(value.dtype).eps - 1)), remainder


class HalfNormal(DetectionFunction):
    """exp(-d² / 2σ²)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: intercept, "sigma": sigma}

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        intercept, sigma = real
        shape, remainder = _floored_exp(squared_distance * (-0.5 / sigma**2))
        return intercept * shape, remainder


class Exponential(DetectionFunction):
    """exp(-d / σ)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: 2.5 * intercept, "sigma": 0.62 * sigma}

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        intercept, sigma = real
        shape, remainder = _floored_exp(jnp.sqrt(squared_distance) * (-1 / sigma))
        return intercept * shape, remainder


class HazardRate(DetectionFunction):
    """1 - exp(-(d / σ)^-z)"""

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        return {self.intercept: 1.5 * intercept, "sigma": 0.8 * sigma, "z": 3.5}

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        intercept, sigma, z = real
        exponent = z * jnp.log(sigma) - z / 2 * log(squared_distance + NEAREST_SQUARED)
        power, remainder = _floored_exp(_unless(exponent > 4, exponent, 4))  # exp(-e⁴) is 0 beside 1
        return -intercept * jnp.expm1(-power), remainder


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
    "HHN": HalfNormal("lambda0"),
    "HEX": Exponential("lambda0"),
    "HHR": HazardRate("lambda0"),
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


def _floored_exp(exponent: Array) -> tuple[Array, Array]:
    floored = _unless(exponent < log_floor(exponent), exponent, log_floor(exponent))
    return jnp.exp(floored), exponent - floored
