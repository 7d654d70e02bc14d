"""Polynomials in several variables, by least squares, with an error found by leaving each point out."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def n_terms(variables: int, degree: int) -> int:
    return math.comb(variables + degree, degree)


@dataclass(frozen=True)
class Polynomial:
    """Each row of `factors` is a monomial, as the variables to multiply; variable 0 is the number 1."""

    factors: NDArray[np.intp]
    coefficients: Floats

    @classmethod
    def fit(
        cls, points: Floats, values: Floats, degree: int, weights: Floats | None = None
    ) -> tuple["Polynomial", Floats]:
        """For each column of `values`; and the weighted error at each point, had it been left out."""
        factors = np.array(list(combinations_with_replacement(range(points.shape[1] + 1), degree)))
        scale = np.ones((len(points), 1)) if weights is None else np.sqrt(weights)[:, None]
        basis, triangle = np.linalg.qr(_monomials(points, factors) * scale)
        projected = basis.T @ (values * scale)
        freedom = np.maximum(1 - (basis**2).sum(axis=1, keepdims=True), 1e-12)
        polynomial = cls(factors, scipy.linalg.solve_triangular(triangle, projected))
        return polynomial, (values * scale - basis @ projected) / freedom

    def __call__(self, points: Floats) -> Floats:
        return _monomials(points, self.factors) @ self.coefficients


def _monomials(points: Floats, factors: NDArray[np.intp]) -> Floats:
    variables = np.vstack([np.ones(len(points)), points.T])
    products = variables[factors[:, 0]]
    for factor in factors.T[1:]:
        products *= variables[factor]
    return products.T
