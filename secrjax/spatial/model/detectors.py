"""Detector types: the probability of what was recorded on one occasion, given the hazards.

Every type has the form `exp(-total hazard)` times a term for each actual detection. A type gives
that term, the part of it that is constant, and a way to draw an occasion.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray
from scipy.special import gammaln

from secrjax.data.detector_types import COUNTING, RIVALS, in_words
from secrjax.errors import ModelError
from secrjax.spatial.model.numerics import log, log_detected

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Detector(ABC):
    competing: ClassVar[bool] = False
    """Whether an animal is caught at most once an occasion."""
    term_has_effort: ClassVar[bool] = False
    """Whether effort enters a detection's term; otherwise it is a constant factor."""

    def log_term(self, hazard: Float[Array, "term cell"], log_effort: Float[Array, "term 1"]) -> Array:
        return log(hazard)

    def log_rivalry(self, total: Float[Array, "detection cell"]) -> Array | float:
        """What the occasion's total hazard does to a detection's term, where detectors compete."""
        return 0.0

    def log_constant(self, count: NDArray[Any], effort: Floats, trials: Floats) -> Floats:
        return count * np.log(effort) - gammaln(count + 1)

    @abstractmethod
    def draw(self, hazard: Floats, trials: Floats, rng: np.random.Generator) -> NDArray[Any]:
        """Counts by animal and detector, from hazards that include effort."""


class MultiCatch(Detector):
    """Traps compete: (1 - exp(-H)) h / H (Borchers and Efford 2008, section 3.3)."""

    competing = True

    def log_rivalry(self, total: Float[Array, "detection cell"]) -> Array:
        return log_detected(total) - log(total) + total

    def draw(self, hazard: Floats, trials: Floats, rng: np.random.Generator) -> NDArray[Any]:
        total = hazard.sum(axis=1)
        caught = np.flatnonzero(rng.random(len(total)) < -np.expm1(-total))
        running = hazard[caught].cumsum(axis=1)
        counts = np.zeros(hazard.shape, bool)
        counts[caught, (running > rng.random((len(caught), 1)) * running[:, -1:]).argmax(axis=1)] = True
        return counts


class Poisson(Detector):
    """A count with mean h."""

    def draw(self, hazard: Floats, trials: Floats, rng: np.random.Generator) -> NDArray[Any]:
        return rng.poisson(hazard)


class Binomial(Detector):
    """Trials that each succeed with 1 - exp(-h). A proximity detector has one trial."""

    term_has_effort = True

    def log_term(self, hazard: Float[Array, "term cell"], log_effort: Float[Array, "term 1"]) -> Array:
        exposure = hazard * jnp.exp(log_effort)
        return log_detected(exposure) + exposure

    def log_constant(self, count: NDArray[Any], effort: Floats, trials: Floats) -> Floats:
        return gammaln(trials + 1) - gammaln(count + 1) - gammaln(trials - count + 1)

    def draw(self, hazard: Floats, trials: Floats, rng: np.random.Generator) -> NDArray[Any]:
        chance = -np.expm1(-hazard)
        return (
            rng.random(hazard.shape) < chance
            if trials.max() <= 1
            else rng.binomial(trials.astype(int), chance)
        )


class Assorted(Detector):
    """Shapes, signals, capped detectors, or several types: their `Exposure` gives each detection's term."""

    def draw(self, hazard: Floats, trials: Floats, rng: np.random.Generator) -> NDArray[Any]:
        raise TypeError("Assorted detectors are drawn type by type.")


def detectors_of(types: tuple[str, ...], binomial_size: int | str | None) -> dict[str, Detector]:
    """How each type counts. A polygon counts as a count detector does, and a `polygonX` as a trap."""
    if binomial_size is not None and not set(types) & set(COUNTING):
        raise ModelError(
            "binomial_size applies to count detectors, polygons and transects, "
            f'and these are "{in_words(types)}".'
        )

    def of(name: str) -> Detector:
        if any(name in names for names in RIVALS):
            return MultiCatch()
        return Poisson() if name in COUNTING and binomial_size is None else Binomial()

    return {name: of(name) for name in types}


def common_detector(detectors: dict[str, Detector]) -> Detector:
    """The one that serves all these types, where they are plain points that count alike."""
    first, *others = detectors.values()
    plain = detectors.keys() <= {"multi", "single", "proximity", "count"}
    return first if plain and all(type(one) is type(first) for one in others) else Assorted()
