"""What the device is given.

A *target* is one integral: of a distinct history, of the chance of being seen at all, or of density
alone. Work comes in *items* of one fixed shape, each a *tile* of cells against a *chunk*: some targets,
with the detectors that they need. Zeros are padding along every axis: target 0, chunk 0, a sign of 0.
"""

from typing import Any

import equinox as eqx
import jax
from jax import lax
from jaxtyping import Array, Float, Int, Real

NO_AREA = -1e4
"""The log area of padding."""


class Tiles(eqx.Module):
    """Cells, in coordinates about their patch's centre, with their design of log density.

    Or `nodes` that stand for many cells (see `nodes.py`). Their areas may be negative and already hold
    the density, and their design is the slope of that in its coefficients.
    """

    xy: Float[Array, "tile 2 cell"]
    log_area: Float[Array, "tile cell"]
    sign: Float[Array, "tile cell"]
    design: Float[Array, "tile column cell"]
    nodes: bool = eqx.field(static=True, default=False)


class Pairs(eqx.Module):
    """A *pair* is a detector with one row of real parameters. A *field* is a weighted sum of hazards."""

    xy: Float[Array, "chunk 2 pair"]
    row: Int[Array, "chunk pair"]
    fields: Float[Array, "chunk field pair"]


class Chunks(eqx.Module):
    """Targets, as sums of shared features.

    Hazards of `near` pairs are taken at every cell. Those of `far` ones are interpolated from a few points
    of the patch, which reaches `half` each way from its centre.

    The history in a *slot* has `terms` for its actual detections, which are the first near pairs, and
    `survived` some fields. Where traps compete, it was `caught` on occasions whose total hazards are
    `sums` of fields. An animal is `seen` unless it survives the fields of `unseen`.
    `log_effort` is empty where the terms need none. Counts are kept as small integers.
    """

    near: Pairs
    far: Pairs
    half: Float[Array, "chunk 2"]
    origin: Float[Array, "chunk 2"]
    log_effort: Float[Array, "chunk term"]
    terms: Real[Array, "chunk slot+1 term"]
    survived: Float[Array, "chunk slot field"]
    caught: Real[Array, "chunk slot+1 sum"]
    sums: Float[Array, "chunk sum field"]
    unseen: Float[Array, "chunk seen field"]
    target: Int[Array, "chunk slot"]
    seen: Int[Array, "chunk seen"]
    block: Int[Array, " chunk"]


class Work(eqx.Module):
    """One worker's share: `steps` batches of items, each item a tile and a chunk."""

    items: Int[Array, "step batch 2"]
    steps: Int[Array, ""]
    targets: int = eqx.field(static=True)
    blocks: int = eqx.field(static=True)


class FarRule(eqx.Module):
    """Points of [-1, 1], and the coefficients of the polynomials that interpolate between them."""

    points: Float[Array, " point"]
    basis: Float[Array, "point power"]


class Point(eqx.Module):
    """Where to evaluate: detection parameters on the link scale, and the coefficients of density."""

    linked: Float[Array, "row parameter"]
    density: Float[Array, " column"]
    far: FarRule


def select(arrays: Any, index: Array) -> Any:
    def one(array: Array) -> Array:
        return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(one, arrays)


def take(array: Array, places: Array) -> Array:
    return array.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(array: Array, places: Array, values: Array) -> Array:
    return array.at[places].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def transposed(table: Array) -> Array:
    """Made in memory, as the CPU's quickest matrix product takes no transpose."""
    return lax.optimization_barrier(table.T) if min(table.shape) >= 16 else table.T


def over_pairs(table: Array, values: Array) -> Array:
    """`table @ values`, without the last pair or term, which is always padding.

    XLA's quickly compiled loops are not vectorised where they write over an operand, as one a row shorter
    cannot.
    """
    return table[:, :-1] @ values[:-1]


def over_cells(values: Array, weights: Array, length: int) -> Array:
    """`values @ weights`, likewise, and padded to `length`."""
    sums = values[..., :-1, :] @ weights
    return lax.pad(
        sums, sums.dtype.type(0), [(0, 0, 0)] * (sums.ndim - 1) + [(0, length - sums.shape[-1], 0)]
    )
