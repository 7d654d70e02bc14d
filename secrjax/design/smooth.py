"""Low-rank thin plate splines on space-filling knots (Wood 2017, section 5.5.1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from secrjax.design.formula import SmoothTerm
from secrjax.errors import ModelError

DEFAULT_K = {1: 10, 2: 30}
_MOST_CANDIDATES = 20_000
_ROWS_AT_ONCE = 20_000


def raw_name(variable: str) -> str:
    """The column, if there is one, that holds a predictor before it was standardised.

    A smooth of x and y takes them in metres, so that it is equally smooth in every direction.
    """
    return f"{variable} (raw)"


@dataclass(frozen=True, eq=False)
class Smooth:
    """A basis of `k - 1` columns (the constant is the intercept's), and the penalty on their roughness."""

    term: SmoothTerm
    centre: NDArray[np.float64]
    scale: NDArray[np.float64]
    knots: NDArray[np.float64]
    constraint: NDArray[np.float64]
    penalty: NDArray[np.float64]

    @classmethod
    def learn(cls, term: SmoothTerm, table: Mapping[str, Any]) -> "Smooth":
        points = _points(term, table)
        centre, scale = points.mean(axis=0), points.std(axis=0)
        if not (scale > 0).all():
            raise ModelError(f"{term.label}: a variable of this smooth is the same everywhere.")
        if all(raw_name(name) in table for name in term.variables):
            scale = np.full_like(scale, scale.max())
        candidates = np.unique(points[:: len(points) // _MOST_CANDIDATES + 1], axis=0)
        dimension = points.shape[1]
        k = term.k or max(min(DEFAULT_K[dimension], len(candidates)), dimension + 2)
        if k > len(candidates):
            raise ModelError(f"{term.label}: k = {k}, but there are only {len(candidates)} distinct values.")
        knots = _spread_out((candidates - centre) / scale, k)
        plane = np.column_stack([np.ones(k), knots])
        constraint = np.linalg.qr(plane, mode="complete")[0][:, dimension + 1 :]
        penalty = np.zeros((k - 1, k - 1))
        penalty[dimension:, dimension:] = constraint.T @ _radial(knots, knots) @ constraint
        return cls(term, centre, scale, knots, constraint, penalty)

    @property
    def rank(self) -> int:
        """The number of penalised columns; the plane is free."""
        return self.constraint.shape[1]

    def matrix(self, table: Mapping[str, Any]) -> NDArray[np.float64]:
        points = (_points(self.term, table) - self.centre) / self.scale
        basis = np.empty((len(points), len(self.penalty)))
        basis[:, : points.shape[1]] = points
        for first in range(0, len(points), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            basis[rows, points.shape[1] :] = _radial(points[rows], self.knots) @ self.constraint
        return basis


def _points(term: SmoothTerm, table: Mapping[str, Any]) -> NDArray[np.float64]:
    columns = [
        np.asarray(table[raw_name(name) if raw_name(name) in table else name]) for name in term.variables
    ]
    if any(column.dtype.kind not in "biuf" for column in columns):
        raise ModelError(f"{term.label}: a smooth needs numbers, not a factor.")
    return np.column_stack(columns).astype(float)


def _radial(points: NDArray[np.float64], knots: NDArray[np.float64]) -> NDArray[np.float64]:
    """r³ on a line, r² log r in the plane."""
    squared = cdist(points, knots, "sqeuclidean")
    return squared**1.5 if knots.shape[1] == 1 else squared * np.log(np.maximum(squared, 1e-300)) / 2


def _spread_out(candidates: NDArray[np.float64], k: int) -> NDArray[np.float64]:
    """Each knot is the candidate farthest from those before it.

    Distances are rounded so that ties on a regular grid break the same way on every machine.
    """
    chosen = [0]
    distance = np.full(len(candidates), np.inf)
    while len(chosen) < k:
        distance = np.minimum(distance, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(np.argmax(distance >= distance.max() * (1 - 1e-9))))
    return candidates[chosen]
