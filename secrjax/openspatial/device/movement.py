"""How a survivor's activity centre moves between sessions: arithmetic on the device.

T(m, m') is the chance of moving from cell m to cell m'. `forward` carries animals along it, and `backward`
takes the expectation of something at the next session. Cells are the last axis.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from secrjax.spatial.model.numerics import log_floor

Real = Mapping[str, Array]
Cells = Float[Array, "*animal cell"]


def scaled(factor: Cells, logs: Cells) -> tuple[Cells, Array]:
    """`factor × exp(logs)` as numbers that a float holds, and the log of their scale."""
    peak = jax.lax.stop_gradient(logs).max(axis=-1, keepdims=True)
    return factor * jnp.exp(logs - peak), peak


def least(like: Array) -> float:
    """The smallest share of animals that a cell is given; its square still fits the type."""
    return math.exp(log_floor(like) * (2 if like.dtype == jnp.float64 else 1))


class Movement(eqx.Module):
    """`ready` turns an interval's real parameters, and the cells' areas, into what the other methods take."""

    @abstractmethod
    def ready(self, real: Real, area: Cells) -> Any: ...

    @abstractmethod
    def forward(self, step: Any, animals: Cells) -> Cells: ...

    @abstractmethod
    def backward(self, step: Any, later: Cells) -> Cells: ...

    def onward(self, step: Any, animals: Cells, noise: Array) -> tuple[Cells, Array]:
        """`forward`, as shares of the animals and the log of their number.

        `noise` adds as much as rounding could, to show whether that matters.
        """
        total = jax.lax.stop_gradient(animals).sum(axis=-1, keepdims=True)
        floor = least(animals)
        moved = self.forward(step, animals / total) + (floor + noise * (floor * 1e20 + self.rounding()))
        return moved, jnp.log(total)

    def rounding(self) -> float:
        """The error of `forward`, as a share of the total."""
        return 0.0


class Static(Movement):
    """Centres stay where they are."""

    def ready(self, real: Real, area: Cells) -> None:
        return None

    def forward(self, step: None, animals: Cells) -> Cells:
        return animals

    def backward(self, step: None, later: Cells) -> Cells:
        return later

    def onward(self, step: None, animals: Cells, noise: Array) -> tuple[Cells, Array]:
        return animals, jnp.zeros((), animals.dtype)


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

    The sum is by Hartley's real form of the Fourier transform, which errs by a share of the total; as
    matrix products it skips the padding, and on a CPU beats an FFT on grids of usual size. A card takes the
    `fft`, as XLA cannot tile those products for CUDA. Or the sum is `direct`, which errs by a share of each
    result, and so is right for the most unlikely move.
    """

    name: str = eqx.field(static=True)
    shape: tuple[int, int] = eqx.field(static=True)
    spacing: float = eqx.field(static=True)
    radius: int = eqx.field(static=True)
    direct: bool = eqx.field(static=True)
    fft: bool = eqx.field(static=True, default=False)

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
        kernel = self.stencil(real)[: north + 1, : east + 1]
        if self.direct:
            gaps = np.abs(np.arange(self.shape[1])[:, None] - np.arange(self.shape[1]))
            kernel = jnp.pad(kernel, ((0, 0), (0, 1)))[:, np.minimum(gaps, east + 1)]
        else:
            rows, columns = (
                _cosines(size + reach, reach) for size, reach in zip(self.shape, self._reach, strict=True)
            )
            kernel = rows @ kernel @ columns.T
        weight, inside = area / area.max(), area > 0
        return Step(kernel, weight, inside / jnp.where(inside, self._convolve(kernel, weight), 1))

    def forward(self, step: Step, animals: Cells) -> Cells:
        return step.weight * self._convolve(step.kernel, animals * step.rescale)

    def backward(self, step: Step, later: Cells) -> Cells:
        return step.rescale * self._convolve(step.kernel, later * step.weight)

    def rounding(self) -> float:
        return 0.0 if self.direct else 1e-16

    @property
    def products(self) -> int:
        """The multiplications of one direct move."""
        return (2 * self._reach[0] + 1) * self.shape[0] * self.shape[1] ** 2

    @property
    def _reach(self) -> tuple[int, int]:
        return min(self.radius, self.shape[0] - 1), min(self.radius, self.shape[1] - 1)

    def _convolve(self, kernel: Array, values: Cells) -> Cells:
        grid, rows = values.reshape(*values.shape[:-1], *self.shape), self.shape[0]
        if not self.direct:
            moved = self._by_fft(kernel, grid) if self.fft else self._by_products(kernel, grid)
            # Not `maximum`, which at a tie passes on half the derivative of what rounding made zero.
            return jnp.where(moved > 0, moved, 0).reshape(values.shape)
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

    def _by_products(self, kernel: Array, grid: Array) -> Array:
        up, across = (_waves(size + reach, size) for size, reach in zip(self.shape, self._reach, strict=True))
        spectrum = jnp.einsum("uy,...yv->...uv", up, grid @ across.T) * kernel
        return jnp.einsum("uy,...uv->...yv", up, spectrum) @ across

    def _by_fft(self, kernel: Array, grid: Array) -> Array:
        spectrum = jnp.fft.rfft2(grid, kernel.shape) * kernel[:, : kernel.shape[1] // 2 + 1]
        return jnp.fft.irfft2(spectrum, kernel.shape)[..., : self.shape[0], : self.shape[1]]


def _waves(period: int, cells: int) -> Float[np.ndarray, "wave cell"]:
    """Hartley's orthonormal basis, in which a kernel that is the same both ways is diagonal."""
    phase = 2 * np.pi * (np.outer(range(period), range(cells)) % period) / period
    return (np.cos(phase) + np.sin(phase)) / np.sqrt(period)


def _cosines(period: int, reach: int) -> Float[np.ndarray, "wave offset"]:
    """From one side of such a kernel to its diagonal."""
    offsets = np.arange(reach + 1)
    return np.cos(2 * np.pi * (np.outer(range(period), offsets) % period) / period) * (
        np.minimum(offsets, 1) + 1
    )
