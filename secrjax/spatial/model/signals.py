"""The strength of a sound against distance (Efford, Dawson and Borchers 2009; Dawson and Efford 2009)."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from secrjax.design.links import IDENTITY, LOG, NEGLOG, Link
from secrjax.spatial.model.detection_functions import DetectionFunction, floored_exp
from secrjax.spatial.model.numerics import log, log_floor

SIGNAL_FUNCTIONS = ("SS", "SSS")
DECIBELS_OF_SPREADING = 20 / math.log(10)
"""What spherical spreading takes from a signal while the distance grows by a factor of e."""


@dataclass(frozen=True)
class SignalStrength(DetectionFunction):
    """A signal is normal with sd `sdS`, and is a detection if it reaches the threshold."""

    spherical: bool
    threshold: float

    @property
    def links(self) -> dict[str, Link]:
        return {"beta0": IDENTITY, "beta1": NEGLOG, "sdS": LOG}

    def start(self, intercept: float, sigma: float) -> dict[str, float]:
        """A source `intercept` above the threshold, which fades to it in two sigmas."""
        spreading = self.spherical * DECIBELS_OF_SPREADING * math.log(max(2 * sigma, 1))
        slope = intercept / (2 * sigma) / (1 + self.spherical)
        return {
            "beta0": self.threshold + spreading + 2 * sigma * slope,
            "beta1": -slope,
            "sdS": intercept / 8,
        }

    def mean(self, squared_distance: Array, beta0: Array, beta1: Array) -> Array:
        """beta0 + beta1 d; or, with spherical spreading, beta0 + beta1 (d - 1) - 20 log10(d) from 1 m on."""
        if not self.spherical:
            return beta0 + beta1 * jnp.sqrt(squared_distance)
        squared = jnp.maximum(squared_distance, 1)
        return beta0 + beta1 * (jnp.sqrt(squared) - 1) - DECIBELS_OF_SPREADING / 2 * log(squared)

    def value(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        return floored_exp(log_ndtr(self._margin(squared_distance, *real)))

    def hazard(self, squared_distance: Array, *real: Array) -> tuple[Array, Array]:
        """-log Φ((threshold - μ) / sdS), so that exp(-hazard) is the chance of a miss."""
        hazard = -log_ndtr(-self._margin(squared_distance, *real))
        return hazard + math.exp(log_floor(hazard)), jnp.zeros_like(hazard)

    def log_density(self, signal: Array, squared_distance: Array, *real: Array) -> Array:
        """log(φ((y - μ) / sdS) / sdS)"""
        beta0, beta1, sd = real
        residual = (signal - self.mean(squared_distance, beta0, beta1)) / sd
        return -residual * residual / 2 - jnp.log(sd * math.sqrt(2 * math.pi))

    def _margin(self, squared_distance: Array, *real: Array) -> Array:
        beta0, beta1, sd = real
        return (self.mean(squared_distance, beta0, beta1) - self.threshold) / sd
