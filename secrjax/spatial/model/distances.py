"""How far each detector is from each cell."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from secrjax.design.parameters import Parameters, Vector
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.detection_rows import Layout


class Distances(eqx.Module):
    """Those of one layout and surface, on the device. Arrays may be padded with zeros."""

    @abstractmethod
    def squared(self, values: Float[Array, " coefficient"]) -> Float[Array, "detector cell"]: ...


class Distance(ABC):
    """A way of measuring, which may have coefficients.

    Where it measures differently for some strata, `apart` numbers each stratum's terrain.
    """

    continuous: ClassVar[bool] = True
    """Whether it tells places within a cell apart."""
    apart: Sequence[int] | None = None

    def learn(self, parameters: Parameters) -> None:  # noqa: B027
        """Add its parameters."""

    def on(self, surface: Surface) -> "Distance":
        """As it measures under this surface; `between` needs that."""
        return self

    def first_guess(self, values: Vector) -> Vector:
        """These values, with a first guess at its own coefficients."""
        return values

    def stretch(self, values: Vector | None) -> float:
        """Roughly, its metres for each metre of a straight line."""
        return 1.0

    @abstractmethod
    def between(
        self, points: NDArray[np.float64], layout: Layout, values: Vector | None, limit: float = np.inf
    ) -> NDArray[np.float64]:
        """Metres from any points (rows) to the detectors, on the host; without `values`, at a first guess.

        They are infinite where there is no way, and may be so beyond the `limit`.
        """

    @abstractmethod
    def on_device(self, layout: Layout, surface: Surface) -> Distances: ...


def squared_gaps(
    detectors: Float[Array, "2 detector"], cells: Float[Array, "2 cell"]
) -> Float[Array, "detector cell"]:
    east, north = (detectors[axis][:, None] - cells[axis] for axis in (0, 1))
    return east * east + north * north


class StraightLines(Distances):
    """Coordinates are about the layout's centre, which float32 can hold."""

    detectors: Float[Array | np.ndarray, "2 detector"]
    cells: Float[Array | np.ndarray, "2 cell"]

    def squared(self, values: Float[Array, " coefficient"]) -> Float[Array, "detector cell"]:
        return squared_gaps(self.detectors, self.cells)  # type: ignore[arg-type]


class Euclidean(Distance):
    def between(
        self, points: NDArray[np.float64], layout: Layout, values: Vector | None, limit: float = np.inf
    ) -> NDArray[np.float64]:
        return cdist(points, layout.xy)

    def on_device(self, layout: Layout, surface: Surface) -> StraightLines:
        centre = layout.xy.mean(axis=0)
        return StraightLines((layout.xy - centre).T, (surface.xy - centre).T)
