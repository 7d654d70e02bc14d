"""The result of a search, and what its information matrix says about it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Parameters, Vector
from secrjax.errors import listing
from secrjax.estimation.bfgs import FLAT, TOLERANCE

EXTREME = 7.0
"""A linear predictor that has gone this far is on its way to a boundary."""
_LOADING = 2e-3
_RIDGE_LOADING = 1e-6


@dataclass(frozen=True)
class Ridges:
    """The columns of `directions` change nothing observable at `point`, whatever the data."""

    point: Vector
    directions: NDArray[np.float64]
    sentence: str = ""

    def moves(self, jacobian: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which of the quantities with these gradients change along a ridge."""
        return loads_on(jacobian, self.directions, _RIDGE_LOADING)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Working coefficients, with the exact information there and the penalty of any smooths.

    `estimable` is false where the data are known not to identify the model, whatever the Hessian.
    """

    values: Vector
    loglik: float
    scaled_gradient: float
    information: NDArray[np.float64]
    penalty: NDArray[np.float64]
    estimable: bool = True
    smoothing: dict[str, float] = field(default_factory=dict)
    ridges: Ridges | None = None

    @cached_property
    def _spectrum(self) -> tuple[Vector, NDArray[np.float64], NDArray[np.bool_]]:
        total = self.information + self.penalty
        if not (self.estimable and np.isfinite(total).all()):
            total = np.zeros_like(total)
        curvature, directions = np.linalg.eigh(total)
        scale = np.abs(np.nan_to_num(self.information)).max(initial=0)
        return curvature, directions, curvature < max(FLAT, 1e-10 * scale)

    @property
    def flat(self) -> NDArray[np.float64]:
        """Columns that span the directions in which the likelihood does not curve down."""
        _, directions, flat = self._spectrum
        return directions[:, flat]

    @property
    def stationary(self) -> bool:
        """Whether the search reached a point from which it cannot climb."""
        no_saddle = self._spectrum[0].min(initial=0) > -100 * FLAT
        return bool(self.estimable and no_saddle and self.scaled_gradient <= 10 * TOLERANCE)

    @property
    def converged(self) -> bool:
        return self.stationary and not self.flat.size

    @cached_property
    def root(self) -> NDArray[np.float64]:
        """`root @ root.T` is the covariance, within the directions that are identified."""
        curvature, directions, flat = self._spectrum
        return directions[:, ~flat] / np.sqrt(curvature[~flat])

    @cached_property
    def effective(self) -> Vector:
        """Each coefficient's effective degrees of freedom: 1, unless it is penalised."""
        return 1 - np.einsum("ij,ji->i", self.root @ self.root.T, self.penalty)

    def unidentified(self, jacobian: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which of the quantities with these gradients (rows) move along a flat direction."""
        flat = loads_on(jacobian, self.flat)
        return flat | self.ridges.moves(jacobian) if self.ridges else flat

    def covariance(self, jacobian: NDArray[np.float64]) -> NDArray[np.float64]:
        """By the delta method; NaN for what is not identified."""
        root, lost = jacobian @ self.root, self.unidentified(jacobian)
        return np.where(lost[:, None] | lost, np.nan, root @ root.T)

    def se(self, jacobian: NDArray[np.float64]) -> Vector:
        """Standard errors by the delta method; NaN for what is not identified."""
        return np.where(self.unidentified(jacobian), np.nan, np.linalg.norm(jacobian @ self.root, axis=-1))


def loads_on(
    jacobian: NDArray[np.float64], directions: NDArray[np.float64], least: float = _LOADING
) -> NDArray[np.bool_]:
    """Which gradients (rows) have more than this share of their length in these directions (columns)."""
    return np.linalg.norm(jacobian @ directions, axis=-1) > least * np.linalg.norm(jacobian, axis=-1)


def diagnose(estimate: Estimate, parameters: Parameters, start: Vector) -> tuple[list[str], int]:
    """Sentences on what is wrong with an estimate, and how many directions are confounded."""
    if not estimate.estimable or estimate.converged:
        return [], 0
    if not np.isfinite(estimate.scaled_gradient):
        return ["The likelihood or its derivatives are not finite where the search ended; give `start`."], 0
    sentences = []
    if not estimate.stationary:
        sentences.append(
            f"The search stopped short of a maximum (scaled gradient {estimate.scaled_gradient:.2g}). "
            "Do not use these estimates; try other starting values or a simpler model."
        )
    # Flat directions that move an extreme linear predictor lead to a boundary; the rest are ridges.
    extreme, bounded = [np.zeros((0, parameters.size))], []
    for name, parameter in parameters.items():
        linked = parameter.linked(estimate.values)
        origin = 0 if parameter.link.name == "logit" else parameter.linked(start)
        far = np.flatnonzero(np.abs(linked - origin) > EXTREME)
        far = far[:: len(far) // 1000 + 1]
        rows = np.zeros((len(far), parameters.size))
        rows[:, parameter.columns] = parameter.matrix[far]
        if (moving := estimate.unidentified(rows)).any():
            extreme.append(rows[moving])
            bounded.append(name)
    moved = np.vstack(extreme) @ estimate.flat
    strengths, mixes = np.linalg.eigh(moved.T @ moved)
    at_boundary = strengths > _LOADING**2 * max(strengths.max(initial=0), 1.0)
    ridges = estimate.flat @ mixes[:, ~at_boundary]
    if bounded:
        sentences.append(
            f"{listing(bounded)} reached a boundary of its range, so these coefficients have no standard "
            f"error: {_involved(parameters, estimate.flat @ mixes[:, at_boundary])}. "
            "Use a profile interval, or a simpler model."
        )
    if ridges.size:
        sentences.append(
            f"These coefficients are not identified by the data: {_involved(parameters, ridges)}. "
            "Other values fit equally well; simplify the model or fix a parameter."
        )
    return sentences, ridges.shape[1]


def _involved(parameters: Parameters, directions: NDArray[np.float64]) -> str:
    return parameters.named(loads_on(parameters.transform, directions))
