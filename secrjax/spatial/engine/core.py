"""The tiled likelihood as whole programs for the device."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from secrjax.spatial.engine.kernel import Chunks, Work, each, log_integrals, select
from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.terms.assembly import Assembly, SpatialCore

_MOST_KEPT = 2_000_000
"""Cells times pairs and slots, above which a derivative recomputes each item and keeps none."""


def assemble(assembly: Assembly, logs: Array, values: Array) -> tuple[Array, tuple[Array, Array]]:
    """The log likelihood, and its gradients with respect to the log integrals and the coefficients."""
    return jax.value_and_grad(assembly.log_likelihood, (0, 1))(logs, values)


def assemble_hessian(assembly: Assembly, logs: Array, values: Array, slopes: Array) -> Array:
    """The Hessian, were the log integrals linear in the coefficients with these slopes."""
    return jax.hessian(lambda step: assembly.log_likelihood(logs + slopes @ step, values + step))(0 * values)


class TiledCore(SpatialCore):
    """`Tiled` computes the same in separate passes.

    `targets` is zeros, one for each; target 0 is padding.
    """

    kernel: Kernel
    chunks: Chunks
    row: Int[Array, "chunk pair"]
    target: Int[Array, "chunk slot"]
    work: Work
    design: Float[Array, "row parameter coefficient"]
    offset: Float[Array, " parameter"]
    density: Float[Array, "column coefficient"]
    targets: Float[Array, " target"]

    def logs(self, values: Array) -> Float[Array, " target"]:
        linked, density, tiles = self.design @ values + self.offset, self.density @ values, self.work.tiles

        def one(item: Array) -> Array:
            chunk, row = select((self.chunks, self.row), item[1])
            return log_integrals(self.kernel, select(tiles, item[0]), chunk, linked[row].T, density)

        batch: Callable[[Array], Array] = partial(each, one)
        if (
            self.work.items[..., 0].size * tiles.xy.shape[-1] * (self.row.shape[1] + self.target.shape[1])
            > _MOST_KEPT
        ):
            batch = jax.checkpoint(batch, prevent_cse=False)
        pieces = jax.lax.map(batch, self.work.items).ravel()
        target = self.target[self.work.items[..., 1]].ravel()
        peak = (self.targets + LOG_ZERO).at[target].max(jax.lax.stop_gradient(pieces))
        total = self.targets.at[target].add(jnp.exp(pieces - peak[target]))
        return peak + jnp.log(jnp.where(total == 0, 1, total))
