"""How a survivor's activity centre moves between sessions: arithmetic on the device.

T(m, m') is the chance of moving from cell m to cell m'. `forward` carries animals along it, and `backward`
takes the expectation of something at the next session. Cells are the last axis.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from secrjax.spatial.model.numerics import log, log_floor

Real = Mapping[str, Array]
Cells = Float[Array, "*animal cell"]


class Movement(eqx.Module):
    """`ready` turns an interval's real parameters, and the cells' areas, into what the other methods take."""

    @abstractmethod
    def ready(self, real: Real, area: Cells) -> Any: ...

    @abstractmethod
    def forward(self, step: Any, animals: Cells) -> Cells: ...

    @abstractmethod
    def backward(self, step: Any, later: Cells) -> Cells: ...

    def log_forward(self, step: Any, logs: Cells, noise: Array) -> Cells:
        """`noise` is added, as a share of the peak, to show whether rounding could matter."""
        peak = jax.lax.stop_gradient(logs).max(axis=-1, keepdims=True)
        moved = self.forward(step, jnp.exp(logs - peak))
        floor = np.exp(log_floor(logs) * (2 if logs.dtype == jnp.float64 else 1))
        return peak + log(moved + (floor + noise * (floor * 1e20 + self.rounding())))

    def rounding(self) -> float:
        """The error of `forward`, as a share of the peak."""
        return 0.0


class Static(Movement):
    """Centres stay where they are."""

    def ready(self, real: Real, area: Cells) -> None:
        return None

    def forward(self, step: None, animals: Cells) -> Cells:
        return animals

    def backward(self, step: None, later: Cells) -> Cells:
        return later

    def log_forward(self, step: None, logs: Cells, noise: Array) -> Cells:
        return logs


class Afresh(Movement):
    """Those that do not stay are anywhere in the mask."""

    def ready(self, real: Real, area: Cells) -> tuple[Array, Array]:
        stay = real.get("stay", jnp.zeros((), area.dtype))
        return stay, (1 - stay) * area / area.sum()

    def forward(self, step: tuple[Array, Array], animals: Cells) -> Cells:
        return step[0] * animals + step[1] * animals.sum(axis=-1, keepdims=True)

    def backward(self, step: tuple[Array, Array], later: Cells) -> Cells:
        return step[0] * later + (later @ step[1])[..., None]


def density_and_share(kernel: str, r: Any, real: Mapping[str, Any], xp: Any = jnp) -> tuple[Any, Any]:
    """g(r), a kernel's density in the plane, and F(r), the chance of moving less than r."""
    scale = real["move"]
    if kernel == "BVN":
        exponent = -((r / scale) ** 2) / 2
        return xp.exp(exponent) / (2 * np.pi * scale**2), -xp.expm1(exponent)
    if kernel == "BVE":
        far = xp.exp(-r / scale)
        return far / (2 * np.pi * scale**2), -xp.expm1(-r / scale) - r / scale * far
    shape, spread = real["move_shape"], xp.log1p((r / scale) ** 2)
    return shape * xp.exp(-(shape + 1) * spread) / (np.pi * scale**2), -xp.expm1(-shape * spread)


class Step(NamedTuple):
    """The kernel as `_convolve` takes it; each cell's weight as a destination; and 1 / Z, the edge rule."""

    kernel: Array
    weight: Array
    rescale: Array


class Kernel(Movement):
    """A move by whole cells, on the grid of `shape` that bounds the mask, up to `radius` cells.

    The sum is by Fourier transforms, which err by a share of the peak, or `direct`, which errs by a share
    of each result and so is right for the most unlikely move.
    """

    name: str = eqx.field(static=True)
    shape: tuple[int, int] = eqx.field(static=True)
    spacing: float = eqx.field(static=True)
    radius: int = eqx.field(static=True)
    direct: bool = eqx.field(static=True)

    def stencil(self, real: Real, xp: Any = jnp) -> Float[Array, "north east"]:
        """The chance of each offset, in the quadrant where neither is negative."""
        offsets = np.arange(self.radius + 1)
        cells, copies = np.hypot(offsets[:, None], offsets), np.minimum(offsets, 1) + 1
        weights = self.spacing**2 * density_and_share(self.name, self.spacing * cells, real, xp)[0]
        centre = density_and_share(self.name, self.spacing / np.sqrt(np.pi), real, xp)[1]
        weights = xp.where(cells == 0, centre, xp.where(cells <= self.radius + 0.5, weights, 0))
        stay = real.get("stay", 0.0)
        return (1 - stay) * weights / (weights * np.outer(copies, copies)).sum() + stay * (cells == 0)

    def ready(self, real: Real, area: Cells) -> Step:
        north, east = self._reach
        kernel = jnp.pad(self.stencil(real)[: north + 1, : east + 1], (0, 1))
        if self.direct:
            gaps = np.abs(np.arange(self.shape[1])[:, None] - np.arange(self.shape[1]))
            kernel = kernel[: north + 1, np.minimum(gaps, east + 1)]
        else:
            rows, columns = (
                np.minimum(np.minimum(np.arange(size), size - np.arange(size)), reach + 1)
                for size, reach in zip(self._padded, self._reach, strict=True)
            )
            kernel = jnp.fft.rfft2(kernel[rows][:, columns]).real
        weight, inside = area / area.max(), area > 0
        return Step(kernel, weight, inside / jnp.where(inside, self._convolve(kernel, weight), 1))

    def forward(self, step: Step, animals: Cells) -> Cells:
        return step.weight * self._convolve(step.kernel, animals * step.rescale)

    def backward(self, step: Step, later: Cells) -> Cells:
        return step.rescale * self._convolve(step.kernel, later * step.weight)

    def rounding(self) -> float:
        return 0.0 if self.direct else 1e-15

    @property
    def products(self) -> int:
        """The multiplications of one direct move."""
        return (2 * self._reach[0] + 1) * self.shape[0] * self.shape[1] ** 2

    @property
    def _reach(self) -> tuple[int, int]:
        return min(self.radius, self.shape[0] - 1), min(self.radius, self.shape[1] - 1)

    @property
    def _padded(self) -> tuple[int, int]:
        rows, columns = (next_fast_len(int(size), real=True) for size in np.add(self.shape, self._reach))
        return rows, columns

    def _convolve(self, kernel: Array, values: Cells) -> Cells:
        grid, (rows, columns) = values.reshape(*values.shape[:-1], *self.shape), self.shape
        if not self.direct:
            wide = jnp.fft.irfft2(jnp.fft.rfft2(grid, self._padded) * kernel, self._padded)
            # Not `maximum`, which at a tie passes on half the derivative of what rounding made zero.
            return jnp.where(wide > 0, wide, 0)[..., :rows, :columns].reshape(values.shape)
        north = self._reach[0]
        tall = jnp.pad(grid, [(0, 0)] * (grid.ndim - 2) + [(north, north), (0, 0)])

        @jax.checkpoint
        def add(total: Array, offset: tuple[Array, Array]) -> tuple[Array, None]:
            """The rows so far to the north and to the south, spread along each row."""
            above, below = (
                jax.lax.dynamic_slice_in_dim(tall, north + way * offset[0], rows, -2) for way in (1, -1)
            )
            return total + (above + below) @ offset[1], None

        return jax.lax.scan(add, grid @ kernel[0], (jnp.arange(1, north + 1), kernel[1:]))[0].reshape(
            values.shape
        )
