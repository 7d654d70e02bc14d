"""How to deal targets into chunks of one shape, and what that would cost in time and memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from secrjax.design.rows import Indices
from secrjax.runtime.shapes import bucket
from secrjax.spatial.engine.planning.chunks import Contents
from secrjax.spatial.engine.planning.factored import Block
from secrjax.spatial.engine.planning.locality import FAR_POINTS, Reach
from secrjax.spatial.engine.planning.patches import Cells, Patches
from secrjax.spatial.engine.planning.squares import Squares
from secrjax.spatial.engine.planning.tables import Tables

NARROWEST_TILE = 8
_LIVE_ARRAYS = 24
"""Arrays of an item's size that are alive at once while its Hessian is taken."""
_FAR_POINTS = len(FAR_POINTS[0]) ** 2
_SMALL_COST = 1e5
_WIDE_LOAD = 1.6
"""A history on a wide square takes more of a chunk, as it shares few detectors with those near it."""


class Shape(NamedTuple):
    """The size of every chunk."""

    slots: int
    seen: int
    pairs: int
    terms: int
    fields: int
    sums: int
    far: int

    @classmethod
    def holding(cls, sizes: Sequence[int]) -> "Shape":
        """Rounded up, so that like models share a program. That is simpler if every pair has a term."""
        slots, seen, pairs, terms, fields, sums, far = map(int, sizes)
        pairs, terms = bucket(pairs, 16, 4 if pairs <= 256 else 8), bucket(terms, 4, 4)
        terms = pairs if 4 * terms >= 3 * pairs else terms
        rest = bucket(fields, 1, 2), sums and bucket(sums, 1, 2), far and bucket(far, 16, 16)
        return cls(bucket(slots, 4, 4), bucket(seen, 1, 4), pairs, terms, *rest)

    def rounded_up(self) -> "Shape":
        """One of a few shapes, for work so small that compiling would cost more than the padding."""
        return self._replace(
            slots=bucket(self.slots, 32),
            terms=min(bucket(self.terms, 32), self.pairs),
            fields=bucket(self.fields, 2),
            sums=self.sums and bucket(self.sums, 2),
        )

    def contains(self, other: "Shape") -> bool:
        return all(mine >= theirs for mine, theirs in zip(self, other, strict=True))

    @property
    def numbers(self) -> int:
        """In the tables of one chunk."""
        totals = self.slots + self.seen + self.sums
        return (
            (self.fields + 3) * (self.pairs + self.far)
            + (self.fields + 1) * totals
            + self.slots * (self.terms + self.sums)
        )

    @property
    def cost(self) -> float:
        """About the nanoseconds that one core spends on a cell, for the value and the gradient."""
        far = self.far * _FAR_POINTS / 128
        products = self.fields * (self.pairs + far + self.slots + self.seen + self.sums) + self.slots * (
            self.terms + self.sums
        )
        return (
            300
            + 10 * (self.pairs + far + self.terms)
            + 6 * (self.slots + self.seen)
            + 16 * self.sums
            + 0.08 * products
        )

    def working(self, width: int, directions: int) -> int:
        """The bytes that an item of so many cells needs."""
        totals, pairs = self.slots + self.seen + self.sums, self.pairs + self.far
        by_cell = _LIVE_ARRAYS * (self.pairs + self.terms + self.fields + totals) + 3 * directions * totals
        return 8 * (
            width * by_cell
            + _LIVE_ARRAYS * _FAR_POINTS * self.far
            + 8 * directions * pairs
            + 3 * self.numbers
        )


class Part(NamedTuple):
    """One block's chunks, each on a `patch`."""

    block: Block
    tables: Tables
    patches: Patches
    patch: Indices
    contents: Contents


class Draft:
    """A plan's chunks before any array is filled: the cheapest that fit in `room` bytes, or the smallest.

    A `known` shape is compiled already, so it is taken unless it wastes much. None means no rounding.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        tables: Sequence[Tables],
        ground: Cells | Squares,
        reaches: Sequence[Reach],
        known: Sequence[Shape] | None,
        room: float,
    ) -> None:
        self.blocks, self.ground, self.reaches, self._known = blocks, ground, reaches, known
        self._tables, self._patches = tables, [ground.patches[block.group.surface] for block in blocks]
        self._loads = [
            (own.load @ reach.kept + 1e-9 * reach.kept.any(axis=0))
            * np.where(np.arange(len(patches)) < patches.narrow, 1, _WIDE_LOAD)
            for own, reach, patches in zip(tables, reaches, self._patches, strict=True)
        ]
        self._load = np.concatenate(self._loads)
        self._tiles = np.concatenate([patches.n_tiles for patches in self._patches])
        most, columns = self._load.max(), self._patches[0].surface.design.shape[1]
        parts = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 256, 1024)
        sizes = sorted({bucket(int(np.ceil(most / one)), 4, 4) for one in parts})
        options = []
        for slots, shape in zip(sizes, self._shapes(sizes), strict=True):
            chunks, items = self._counts(slots)
            size = (
                12 * chunks * shape.numbers
                + 16 * items
                + ground.bytes(columns)
                + shape.working(NARROWEST_TILE, 4)
            )
            options.append((max(size - room, 0), items * ground.size * shape.cost, size, slots, shape))
        _, self.cost, self.bytes, self._slots, self.shape = min(options)
        for shape in known or ():
            cheap = self._counts(shape.slots)[1] * ground.size * shape.cost < 1.3 * self.cost
            if cheap and shape.pairs >= self.shape.pairs and 2 * self.bytes < room:
                self._slots = shape.slots

    def parts(self) -> tuple[list[Part], Shape]:
        parts, made = [], dict[tuple[int, int], tuple[Indices, Contents]]()
        for number, (block, tables, reach) in enumerate(
            zip(self.blocks, self._tables, self.reaches, strict=True)
        ):
            if reach.kept.any():
                if (key := (id(tables), id(reach))) not in made:
                    made[key] = self._dealt(number)
                parts.append(Part(block, tables, self._patches[number], *made[key]))
        sizes = np.vstack([contents.sizes for _, contents in made.values()]).max(axis=0)
        if self._known is None:
            return parts, Shape(*np.maximum(sizes, [1, 1, 2, 2, 1, 0, 0]).tolist())
        needed = Shape.holding(sizes)
        fitting = [
            shape for shape in self._known if shape.contains(needed) and shape.cost < 1.5 * needed.cost
        ]
        small = self._counts(self._slots)[1] * needed.cost < _SMALL_COST
        return parts, min(
            fitting, key=lambda shape: shape.cost, default=needed.rounded_up() if small else needed
        )

    def _counts(self, slots: int) -> tuple[int, int]:
        """Of chunks and of items."""
        parts = _parts(self._load, slots)
        return int(parts.sum()), int(self._tiles @ parts)

    def _dealt(self, number: int) -> tuple[Indices, Contents]:
        """Each patch's targets in runs of equal load."""
        tables, reach = self._tables[number], self.reaches[number]
        patch, target = np.nonzero(reach.kept.T)
        load, parts = tables.load[target], _parts(self._loads[number], self._slots)
        total = np.bincount(patch, load, len(parts))
        middle = load.cumsum() - load / 2 - (total.cumsum() - total)[patch]
        run = np.clip((middle * (parts / np.maximum(total, 1e-9))[patch]).astype(int), 0, parts[patch] - 1)
        first = np.diff((parts.cumsum() - parts)[patch] + run, prepend=-1) > 0
        return patch[first], Contents(
            tables, first.cumsum() - 1, target, reach.near.T[patch[first]], reach.far
        )

    def _shapes(self, sizes: Sequence[int]) -> list[Shape]:
        """For each number of slots, the shape that the busiest patches would need."""
        places = {self._largest(self._loads)}
        for wide in (False, True):
            near = [
                reach.near.sum(axis=0)
                * len(own.pair_row)
                / len(reach.near)
                * ((load > 0) & ((np.arange(len(load)) >= patches.narrow) == wide))
                for reach, own, load, patches in zip(
                    self.reaches, self._tables, self._loads, self._patches, strict=True
                )
            ]
            places |= {self._largest(near)} if any(one.any() for one in near) else set()
        needs = []
        for number, patch in places:
            tables, reach = self._tables[number], self.reaches[number]
            targets = np.flatnonzero(reach.kept[:, patch])
            running = tables.load[targets].cumsum()
            lengths = np.searchsorted(
                running, running[-1] / _parts(self._loads[number][patch], np.array(sizes)) + 0.5, "right"
            )
            distinct, which = np.unique(np.maximum(lengths, 1), return_inverse=True)
            chunk = np.repeat(np.arange(len(distinct)), distinct)
            target = np.concatenate([targets[:length] for length in distinct])
            same = np.broadcast_to(reach.near[:, patch], (len(distinct), len(reach.near)))
            needs.append(Contents(tables, chunk, target, same, reach.far).sizes[which])
        return [Shape.holding(one) for one in np.max(needs, axis=0)]

    @staticmethod
    def _largest(by_block: Sequence[np.ndarray]) -> tuple[int, int]:
        number = int(np.argmax([one.max() for one in by_block]))
        return number, int(by_block[number].argmax())


def _parts(load: np.ndarray, slots: int | Indices) -> Indices:
    return np.maximum(np.ceil(load / slots - 1e-6), load > 0).astype(int)
