"""Lay the work out as items of one fixed shape, in pieces that fit the memory."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.runtime.devices import Compute
from secrjax.runtime.shapes import aligned_zeros, bucket, padded
from secrjax.spatial.engine.device import nodes
from secrjax.spatial.engine.device.arrays import Chunks, Pairs, Tiles, Work
from secrjax.spatial.engine.planning.draft import NARROWEST_TILE, Draft
from secrjax.spatial.engine.planning.patches import Cells
from secrjax.spatial.engine.planning.skeleton import Skeleton
from secrjax.spatial.model.design import SpatialDesign

_GPU_BATCH = 128
_MOST_IN_CACHE = 512
"""Pairs."""
_MOST_WORKING = 2e8
"""Bytes for one item."""
_NANOSECONDS_WORTH_A_THREAD = 1e6


def tile_size(compute: Compute) -> int:
    """On a CPU an item should stay in the cache; a GPU wants long rows."""
    return 128 if compute.on_cpu else 256


class Plan:
    """`items` pairs tiles with chunks. The chunks' rows are places in `rows`, which are the design's.

    `block_of_row` and the chunks' blocks are places in `blocks`, which leaves out any with no work.
    """

    def __init__(self, draft: Draft, skeletons: list[Skeleton], design: SpatialDesign) -> None:
        compute, directions, layouts = design.compute, design.parameters.size, design.detection.layouts
        self._with_effort = design.kernel.detector.term_has_effort and any(
            ((one.effort != 0) & (one.effort != 1)).any() for one in layouts
        )
        self.tiling, self.reaches, self.skeletons = draft.ground, draft.reaches, skeletons
        self._parts, self.shape = draft.parts()
        self.blocks = [part.block for part in self._parts]
        self.targets = bucket(draft.blocks[-1].targets.stop, 256)
        self._used = [np.unique(part.tables.pair_row) for part in self._parts]
        self.rows = np.concatenate(
            [one.rows[used] for one, used in zip(self.blocks, self._used, strict=True)]
        )
        self.block_of_row = np.repeat(np.arange(len(self._used)), [len(used) for used in self._used])
        self.wide = any((part.patch >= part.patches.narrow).any() for part in self._parts)
        self.on_nodes = not isinstance(self.tiling, Cells)
        columns = self.tiling.patches[0].surface.design.shape[1]
        roomy = columns and not self.on_nodes and 4 * self.tiling.bytes(columns + 8) < compute.budget
        self.columns = bucket(columns, 8, 4) if roomy else columns

        first, count = (
            np.concatenate([getattr(part.patches, name)[part.patch] for part in self._parts])
            for name in ("first_tile", "n_tiles")
        )
        self._count = len(first)
        spare = compute.budget - 12 * self._count * self.shape.numbers - self.tiling.bytes(self.columns)
        self.width = self.tiling.size
        if not self.on_nodes:
            # Half a tile stays in the cache, but each item reads all of its chunk's tables.
            if (
                compute.on_cpu
                and self.shape.pairs > _MOST_IN_CACHE
                and self.shape.numbers < self.width * self.shape.pairs
            ):
                self.width //= 2
            while self.width > NARROWEST_TILE and self.shape.working(self.width, directions) > min(
                spare, _MOST_WORKING
            ):
                self.width //= 2
        first, count = (one * (self.tiling.size // self.width) for one in (first, count))
        chunk = np.repeat(np.arange(len(count)), count)
        tile = np.arange(len(chunk)) + (first + count - count.cumsum())[chunk]
        self.items = np.column_stack([tile, chunk + 1]).astype(np.int32)
        self.cost = len(chunk) * self.width * self.shape.cost
        at_once = max(int(spare / self.shape.working(self.width, directions)), 1)
        self.batch = 1 if compute.on_cpu else min(_GPU_BATCH, bucket(len(chunk)), bucket(at_once + 1) // 2)
        threads = min(self.cost // _NANOSECONDS_WORTH_A_THREAD, compute.cores, at_once, len(chunk))
        self.threads = max(int(threads), 1) if compute.on_cpu else 1

    @property
    def smoothed(self) -> bool:
        """Whether anything is interpolated over the ground."""
        return self.on_nodes or any(reach.far for reach in self.reaches)

    @cached_property
    def slots(self) -> NDArray[np.int32]:
        """By chunk: the targets of its histories, and then those of being seen."""
        slots, first = np.zeros((self._count + 1, self.shape.slots + self.shape.seen), np.int32), 1
        for part in self._parts:
            for before, (chunk, place, target) in (
                (0, part.contents.slots),
                (self.shape.slots, part.contents.seen),
            ):
                slots[first + chunk, before + place] = part.block.targets.start + target
            first += part.contents.count
        return slots

    def shares(self, count: int, least: int | None = 256, items: Any = None) -> list[Work]:
        """The items, or those given, dealt to `count` workers.

        Their number is rounded up, to `least` or more unless that is None, so that plans share a program.
        """
        dealt = np.array_split(self.items if items is None else items, count)
        steps = [-(-len(own) // self.batch) for own in dealt]
        length = bucket(steps[0], least // self.batch) if least else steps[0]
        sizes = {"targets": self.targets, "blocks": bucket(len(self.blocks), 16)}
        return [
            Work(padded(own, length * self.batch).reshape(length, self.batch, 2), np.int32(taken), **sizes)  # type: ignore[arg-type]
            for own, taken in zip(dealt, steps, strict=True)
        ]

    def ground(self, roomy: bool) -> Tiles | tuple[nodes.Cells, nodes.Rule, nodes.Rule]:
        if not isinstance(self.tiling, Cells):
            return self.tiling.arrays(self.wide, roomy)
        length = self.tiling.n_tiles * self.tiling.size // self.width
        length = bucket(length, 128, 1 if length < 1024 else 8) if roomy else length
        return self.tiling.tiles(self.width, self.columns, length)

    def chunks(self, roomy: bool) -> Chunks:
        length, shape = self._count + 1, self.shape
        length = bucket(length, 8, 1 if length < 128 else 4) if roomy else length

        def zeros(*lengths: int, dtype: Any = float) -> Any:
            return aligned_zeros((length, *lengths), dtype)

        def pairs(count: int) -> Pairs:
            return Pairs(zeros(2, count), zeros(count, dtype=np.int32), zeros(shape.fields, count))

        most = max(
            max(own.terms.data.max(initial=0), own.caught.data.max(initial=0))
            for own in (part.tables for part in self._parts)
        )
        whole = most < 2**15 and not any(one.terms for one in self.skeletons)
        chunks: Any = Chunks(
            near=pairs(shape.pairs),
            far=pairs(shape.far),
            half=zeros(2),
            origin=zeros(2),
            log_effort=zeros(shape.terms if self._with_effort else 0),
            terms=zeros(shape.slots + 1, shape.terms, dtype=np.int16 if whole else float),
            survived=zeros(shape.slots, shape.fields),
            caught=zeros(shape.slots + 1, shape.sums, dtype=np.int16 if whole else float),
            sums=zeros(shape.sums, shape.fields),
            unseen=zeros(shape.seen, shape.fields),
            target=padded(self.slots[:, : shape.slots], length),
            seen=padded(self.slots[:, shape.slots :], length),
            block=zeros(dtype=np.int32),
        )
        first, first_row = 1, 0
        for number, ((block, tables, patches, patch, own), used) in enumerate(
            zip(self._parts, self._used, strict=True)
        ):
            these, centres = slice(first, first + own.count), patches.centres[patch]
            row = first_row + np.searchsorted(used, tables.pair_row)
            for side, (chunk, place, pair) in ((chunks.near, own.near), (chunks.far, own.far)):
                side.row[these] = first_row
                side.row[first + chunk, place] = row[pair]
                for axis, along in enumerate(block.factors.layout.xy[tables.pair_detector].T):
                    side.xy[first + chunk, axis, place] = along[pair] - centres[chunk, axis]
            for array, (chunk, place, column, value) in zip(
                (
                    chunks.near.fields,
                    chunks.far.fields,
                    chunks.terms,
                    chunks.caught,
                    chunks.survived,
                    chunks.unseen,
                    chunks.sums,
                ),
                (own.near_weights, own.far_weights, own.term_counts, own.caught, *own.totals),
                strict=True,
            ):
                array[first + chunk, place, column] = value
            if self._with_effort:
                chunks.log_effort[first + own.terms.chunk, own.terms.place] = tables.term_log_effort[
                    own.terms.thing
                ]
            chunks.half[these] = patches.widths[patch] / 2
            chunks.origin[these] = centres - patches.surface.xy[0]
            chunks.block[these] = number
            first, first_row = these.stop, first_row + len(used)
        return chunks
