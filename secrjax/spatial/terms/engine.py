"""What the search and the results need of any way of taking the integrals over the mask."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.estimation.objective import Core, Objective
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.model.density import Surface
from secrjax.spatial.terms.assembly import Assembly

Floats = NDArray[np.float64]
Piece = tuple[Indices, Floats, Indices, Floats]
"""Some cells, their coordinates, some targets, and each cell's share of each."""
TIE = 1 - 1e-5
"""The ratio above which two cells are equally likely."""


class Engine(ABC):
    """One catch on one set of surfaces. Its methods are those of a `Problem`, and the integrals themselves.

    An engine may be pickled, so it must leave compiled programs and device arrays behind.
    """

    def __init__(self, catch: Catch, surfaces: Sequence[Surface], form: str) -> None:
        self.catch, self.surfaces, self.form = catch, surfaces, form
        self.data, self.design = catch.data, catch.design

    @property
    def exact(self) -> bool:
        return True

    @property
    @abstractmethod
    def assembly(self) -> Assembly:
        """Says which target is whose."""

    @abstractmethod
    def over(self, surfaces: Sequence[Surface]) -> "Engine":
        """The same integrals over other cells, with the same targets."""

    @abstractmethod
    def with_catch(self, catch: Catch) -> "Engine": ...

    @abstractmethod
    def core(self, near: Floats | None) -> Core: ...

    @abstractmethod
    def objective(self, near: Vector) -> Objective: ...

    def rough_core(self, near: Floats) -> Core | None:
        return None

    def rough_objective(self, near: Vector) -> Objective | None:
        return None

    @abstractmethod
    def logs(self, values: Vector) -> Vector:
        """The log integral of each target, without the level of density."""

    @abstractmethod
    def slopes(self, values: Vector) -> Floats:
        """The Jacobian of `logs`."""

    @abstractmethod
    def chances_by_cell(
        self, values: Vector, targets: Indices
    ) -> Iterator[tuple[int, Indices, Floats, Floats]]:
        """Piece by piece: one of these targets of being seen, some cells, p· there and its Jacobian."""

    def mean_chance(
        self, values: Vector, weights: Vector, slopes: Floats, size: int
    ) -> tuple[Vector, Floats]:
        """In each of `size` cells, Σ weight × p· over targets, and its Jacobian given that of the weights."""
        chance, slope = np.zeros(size), np.zeros((size, len(values)))
        for target, cells, own, own_slope in self.chances_by_cell(values, np.flatnonzero(weights)):
            chance[cells] += weights[target] * own
            slope[cells] += own[:, None] * slopes[target] + weights[target] * own_slope
        return chance, slope

    @abstractmethod
    def shares_by_cell(self, values: Vector, targets: Indices) -> Iterator[Piece]:
        """The targets of a piece include all those asked for that have a share in its cells."""

    def centres(self, values: Vector, classes: sparse.csc_array) -> tuple[Floats, Iterator[Piece]]:
        """By target, the mean x and y of its shares and their mean square about that; and some pieces.

        `classes` mixes the targets for each animal, and the pieces hold at least each animal's mode.
        """
        targets = np.flatnonzero(np.diff(classes.indptr))
        moments, origin = np.zeros((classes.shape[1], 3)), np.zeros((classes.shape[1], 2))
        for _, xy, own, shares in self.shares_by_cell(values, targets):
            origin[own] = np.where(origin[own].any(axis=1, keepdims=True), origin[own], xy[0])
            offsets = xy - origin[own, None]
            moments[own] += np.einsum("tc,tcx->tx", shares, np.dstack([offsets, (offsets**2).sum(axis=2)]))
        moments[:, 2] -= (moments[:, :2] ** 2).sum(axis=1)
        moments[:, :2] += origin
        return moments, self.shares_by_cell(values, targets)
