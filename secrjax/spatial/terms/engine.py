"""What the search and the results need of any way of taking the integrals over the mask."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.estimation.objective import Core, Objective
from secrjax.spatial.model.catch import Catch
from secrjax.spatial.model.density import Surface
from secrjax.spatial.terms.assembly import Assembly

Floats = NDArray[np.float64]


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

    @abstractmethod
    def shares_by_cell(
        self, values: Vector, targets: Indices
    ) -> Iterator[tuple[Indices, Floats, Indices, Floats]]:
        """Piece by piece: some cells, their coordinates, some targets, and each cell's share of each.

        The targets include all those asked for that have a share in these cells.
        """
