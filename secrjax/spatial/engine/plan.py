"""Lay the work out as items of one fixed shape: preparation on the host for `kernel.py`."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.design.rows import Indices
from secrjax.runtime.devices import Compute
from secrjax.runtime.shapes import bucket, padded
from secrjax.spatial.engine.factored import Block
from secrjax.spatial.engine.kernel import Chunks, Tiles, Work
from secrjax.spatial.engine.locality import Reach
from secrjax.spatial.engine.patches import Patches
from secrjax.spatial.terms.assembly import SEEN

_LIVE_ARRAYS = 24
"""Arrays of an item's size that are alive at once while its Hessian is taken."""
_GPU_BATCH = 128
_SMALL_COST = 1e5


def tile_size(compute: Compute) -> int:
    """On a CPU an item should stay in the cache; a GPU wants long rows."""
    return 128 if compute.on_cpu else 256


@dataclass(frozen=True)
class Shape:
    """The size of every chunk."""

    slots: int
    pairs: int
    terms: int
    sums: int

    @classmethod
    def holding(cls, slots: float, pairs: float, terms: float, sums: float) -> "Shape":
        terms = bucket(int(terms), 4, 4)
        return cls(
            bucket(int(slots), 4, 4), max(bucket(int(pairs), 16, 4), terms), terms, bucket(int(sums), 2, 2)
        )

    def rounded_up(self) -> "Shape":
        """One of a few shapes, for work so small that compiling would cost more than the padding."""
        return Shape(
            bucket(self.slots, 32), self.pairs, min(bucket(self.terms, 32), self.pairs), bucket(self.sums)
        )

    def contains(self, other: "Shape") -> bool:
        return all(mine >= theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True))

    @property
    def cost(self) -> float:
        """About the nanoseconds that one core spends on a cell, for the gradient."""
        products = self.sums * (self.pairs + 2 * self.slots) + self.slots * self.terms
        return 300 + 14 * self.pairs + 12 * self.terms + 8 * self.slots + 20 * self.sums + 0.14 * products


class _Chunk(NamedTuple):
    block: Block
    origin: NDArray[np.float64]
    tiles: Indices
    targets: Indices
    counted: Indices
    pairs: Indices
    terms: Indices
    sums: Indices
    features: list[tuple[Any, Any, Any]]


class Draft:
    """The chunks of a plan before any array is filled, with what they would cost."""

    def __init__(
        self,
        blocks: Sequence[Block],
        patches: Sequence[Patches],
        reaches: Sequence[Reach],
        known: Sequence[Shape] | None,
    ) -> None:
        """A `known` shape is compiled already, so it is taken unless it wastes much. None means tight."""
        self.blocks, self.patches, self.reaches = blocks, patches, reaches
        self._tiles = np.concatenate([patches[block.surface].n_tiles for block in blocks])
        self._counts = np.concatenate([reach.kept.sum(axis=0) for reach in reaches])
        self._pairs = max(
            (np.bincount(block.factors.pair_detector, minlength=len(reach.near)) @ reach.near).max()
            for block, reach in zip(blocks, reaches, strict=True)
        )
        self._known = known
        most = int(self._counts.max())
        sizes = {
            bucket(-(-most // parts), 4, 4) for parts in (1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256, 1024)
        }
        self.cost, self._slots = min((self._cost(slots), slots) for slots in sizes)
        for shape in known or ():
            if shape.pairs >= self._pairs and self._items(shape.slots) * shape.cost < 1.3 * self.cost:
                self._slots = shape.slots

    def _items(self, slots: int) -> int:
        return int(self._tiles @ -(-self._counts // slots))

    def _cost(self, slots: int) -> float:
        largest = max((block.factors for block in self.blocks), key=len)
        histories = max(len(largest) - 2, 1)
        entries = slots * largest.terms.nnz / histories
        terms = min(
            entries, len(largest.term_pair), self._pairs * len(largest.term_pair) / len(largest.pair_row)
        )
        sums = min(len(largest.mixing), 1 + slots * (largest.survived.nnz + largest.caught.nnz) / histories)
        return self._items(slots) * Shape.holding(slots, self._pairs, terms, sums).cost

    def chunks(self) -> tuple[list[_Chunk], Shape]:
        first_tiles = np.cumsum([0, *(len(one.cells) for one in self.patches)])
        chunks = []
        for block, reach in zip(self.blocks, self.reaches, strict=True):
            patches = self.patches[block.surface]
            centres, edges = patches.centres, first_tiles[block.surface] + patches.first_tile
            near_by_patch, kept_by_patch = (
                reach.near.T[:, block.factors.pair_detector],
                np.ascontiguousarray(reach.kept.T),
            )
            for patch, (near, kept) in enumerate(zip(near_by_patch, kept_by_patch, strict=True)):
                tiles, targets = np.arange(edges[patch], edges[patch + 1]), np.flatnonzero(kept)
                parts = -(-len(targets) // self._slots)
                chunks += [
                    _chunk(block, centres[patch], tiles, part, near)
                    for part in np.array_split(targets, parts or 1)
                    if parts
                ]
        sizes = [(len(one.targets), len(one.pairs), len(one.terms), len(one.sums)) for one in chunks]
        if self._known is None:
            return chunks, Shape(*np.maximum(np.max(sizes, axis=0), 1).tolist())
        needed = Shape.holding(*np.max(sizes, axis=0))

        fitting = [
            shape for shape in self._known if shape.contains(needed) and shape.cost < 1.5 * needed.cost
        ]
        small = self._items(self._slots) * needed.cost < _SMALL_COST
        return chunks, min(
            fitting, key=lambda shape: shape.cost, default=needed.rounded_up() if small else needed
        )


class Plan:
    """Arrays for the device.

    `items` pairs tiles with chunks; `row` and `target` place their pairs and slots.
    """

    def __init__(self, draft: Draft, compute: Compute) -> None:
        self.patches, self.reaches = draft.patches, draft.reaches
        chunks, self.shape = draft.chunks()
        shape, size = self.shape, tile_size(compute)
        features = 1 + 2 * shape.sums
        columns = self.patches[0].surface.design.shape[1]
        self.columns = bucket(columns, 8, 4) if columns else 0
        n_items = sum(len(chunk.tiles) for chunk in chunks)
        item_bytes = 8 * _LIVE_ARRAYS * size * (shape.pairs + shape.slots + shape.terms + features)
        stored = 8 * (
            len(chunks)
            * (
                shape.sums * shape.pairs
                + shape.slots * (features + shape.terms + self.columns)
                + 12 * shape.pairs
            )
            + sum(one.cells.size for one in self.patches) * (3 + self.columns)
            + n_items * shape.slots
        )
        compute.require_memory(
            3.0 * stored + 2 * item_bytes,
            f"The likelihood ({sum(len(one.surface.xy) for one in self.patches):,} cells in "
            f"{n_items:,} pieces)",
            "Use a wider spacing or a narrower buffer",
        )
        spare = compute.budget - 3.0 * stored
        self.batch = (
            1
            if compute.on_cpu
            else min(_GPU_BATCH, bucket(n_items), bucket(int(spare / item_bytes) + 1) // 2)
        )
        self.chunks, self.row, self.target = _fill(chunks, shape)
        numbers = np.repeat(np.arange(1, len(chunks) + 1), [len(chunk.tiles) for chunk in chunks])
        self.items = np.column_stack([np.concatenate([chunk.tiles for chunk in chunks]), numbers]).astype(
            np.int32
        )
        self.cost = n_items * size * shape.cost
        self.tiles = Tiles(
            np.concatenate([_centred(one) for one in self.patches]),  # type: ignore[arg-type]
            np.concatenate([one.log_area for one in self.patches]),  # type: ignore[arg-type]
            np.concatenate(
                [
                    padded(one.surface.design, len(one.surface.xy), self.columns)[one.cells]
                    for one in self.patches
                ]
            ),  # type: ignore[arg-type]
        )

    def shares(self, count: int, roomy: bool = True) -> list[Work]:
        """The tiles dealt out to `count` workers. If `roomy`, lengths are rounded up to share programs."""
        items = [
            self.items[self.items[:, 0] % count == worker] // np.array([count, 1], np.int32)
            for worker in range(count)
        ]
        steps = [-(-len(own) // self.batch) for own in items]
        tiles, length = -(-len(self.tiles.xy) // count), max(steps)
        if roomy:
            tiles, length = bucket(tiles, 64, 1 if tiles < 1024 else 4), bucket(length, 256 // self.batch)
        arrays = (self.tiles.xy, self.tiles.log_area, self.tiles.design)
        return [
            Work(
                Tiles(*(padded(array[worker::count], tiles) for array in arrays)),
                padded(items[worker], length * self.batch).reshape(length, self.batch, 2),
                np.int32(steps[worker]),  # type: ignore[arg-type]
            )
            for worker in range(count)
        ]


def _centred(patches: Patches) -> NDArray[np.float64]:
    """Coordinates about the patch's centre, which float32 can hold."""
    return (
        patches.surface.xy[patches.cells] - np.repeat(patches.centres, patches.n_tiles, axis=0)[:, None]
    ).transpose(0, 2, 1)


def _entries(table: sparse.csr_array, rows: Indices) -> tuple[Any, Any, Any]:
    """The slot, column and count of every entry of these rows."""
    starts = table.indptr[rows]
    lengths = table.indptr[rows + 1] - starts
    slot = np.repeat(np.arange(len(rows)), lengths)
    places = np.arange(len(slot)) + (starts + lengths - lengths.cumsum())[slot]
    return slot, table.indices[places], table.data[places]


def _chunk(
    block: Block, origin: NDArray[np.float64], tiles: Indices, targets: Indices, near: NDArray[np.bool_]
) -> _Chunk:
    factors = block.factors
    features = [_entries(table, targets) for table in (factors.survived, factors.caught, factors.terms)]
    terms = np.unique(features[2][1])
    sums = np.unique(np.concatenate([[0], features[0][1], features[1][1]]))
    term_pairs = factors.term_pair[terms]
    others = near.copy()
    others[term_pairs] = False
    pairs = np.append(term_pairs, np.flatnonzero(others))
    # A pair that has terms for several efforts must count once in the sums.
    counted = np.flatnonzero(np.diff(pairs, prepend=-1) != 0)
    return _Chunk(block, origin, tiles, targets, counted, pairs, terms, sums, features)


def _fill(chunks: list[_Chunk], shape: Shape) -> tuple[Chunks, Indices, Indices]:
    def zeros(*lengths: int, dtype: Any = float) -> Any:
        return np.zeros((len(chunks) + 1, *lengths), dtype)

    xy, log_effort, sums = zeros(2, shape.pairs), zeros(shape.terms), zeros(shape.sums, shape.pairs)
    row, target = zeros(shape.pairs, dtype=np.int32), zeros(shape.slots, dtype=np.int32)
    seen, *tables = (zeros(shape.slots, length) for length in (1, shape.sums, shape.sums, shape.terms))
    for number, chunk in enumerate(chunks, start=1):
        block, factors, pairs = chunk.block, chunk.block.factors, chunk.pairs
        xy[number, :, : len(pairs)] = (factors.layout.xy[factors.pair_detector[pairs]] - chunk.origin).T
        row[number] = block.first_row
        row[number, : len(pairs)] += factors.pair_row[pairs]
        log_effort[number, : len(chunk.terms)] = factors.term_log_effort[chunk.terms]
        sums[number][: len(chunk.sums), chunk.counted] = factors.weights(chunk.sums, pairs[chunk.counted])
        target[number, : len(chunk.targets)] = block.first_target + chunk.targets
        seen[number, 0] = chunk.targets[0] == SEEN
        for table, own, (slots, columns, counts) in zip(
            tables, (chunk.sums, chunk.sums, chunk.terms), chunk.features, strict=True
        ):
            table[number, slots, np.searchsorted(own, columns)] = counts
    return Chunks(xy, log_effort, sums, seen, *tables), row, target
