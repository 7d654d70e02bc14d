"""A plan as the arrays of a `RoutedCore`."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.runtime.shapes import bucket
from secrjax.spatial.model.landscape.expansion import Expansion, Held, Rerouted
from secrjax.spatial.model.landscape.routing import term_count
from secrjax.spatial.routed.core import PARTS, Piece, RoutedCore
from secrjax.spatial.routed.planner import Plan, Planner
from secrjax.spatial.routed.reach import TILE, Reach
from secrjax.spatial.routed.sums import Part
from secrjax.spatial.terms.engine import Floats

_ROOM = 1.5


class Packed:
    """The table of distances has a row for each detector and tile that any block of the plan needs.

    `groups` are the parts of each piece. Unless it is `tight`, it has pieces and rows to spare.
    """

    def __init__(self, planner: Planner, plan: Plan, tight: bool = False) -> None:
        self.planner, self.plan = planner, plan
        grounds, chosen = planner.grounds, list(zip(planner.blocks, plan.choices, strict=True))
        wanted = [np.zeros(field.shape, bool) for field in grounds.fields]
        for block, choice in chosen:
            wanted[block.field] |= choice.near
        self._wanted = [np.flatnonzero(one) for one in wanted]
        self._firsts = np.cumsum([0, *map(len, self._wanted)])
        routes = [
            (first + one.cumsum().reshape(one.shape) - 1).astype(np.int32)
            for first, one in zip(self._firsts, wanted, strict=False)
        ]
        with_mass = planner.assembly.form == "binomial"
        parts = [part for block, own in chosen for part in block.parts(own.near, own.kept, with_mass)]
        # Every plan keeps to the sizes of those before it, which leave room, as compiling is dear.
        largest = np.max([part.sizes for part in parts], axis=0)
        whole = np.max(
            [[len(one.row), len(one.effort), len(one.histories) + with_mass] for one in planner.blocks],
            axis=0,
        )
        sizes = grounds.sizes
        widths = _grown(sizes[2:], largest, np.inf if sizes.any() else whole * [1, 1, _ROOM], 2)
        widths[1] = max(widths[1], min(PARTS * whole[1], 16))
        self.groups = _grouped(parts, widths.tolist())
        lengths = _grown(sizes[:2], np.array([self._firsts[-1], len(self.groups)]), np.inf, 1)
        grounds.sizes = sizes = np.append(lengths, widths)
        self.rows, count, sources, sums, animals = sizes.tolist()
        if tight:
            self.rows, count = bucket(self._firsts[-1], steps=4), len(self.groups)
        terms = term_count(grounds.landscape.count, 2)
        planner.design.compute.require_memory(
            8.0 * terms * (self.rows + 2 * self._firsts[-1]) * TILE
            + 16.0 * count * (animals + sums) * (sources + 2 * sums),
            f"The likelihood ({self._firsts[-1] * TILE:,} distances, with {terms - 1} derivatives of each)",
            "Use a wider spacing, or fewer terms in noneuc",
        )
        self.pieces = _empty(count, sources, sums, animals)
        for number, group in enumerate(self.groups):
            _fill(self.pieces, number, group, routes, grounds.first_tile)

    def table(self, reaches: Sequence[Reach], order: int) -> Floats:
        table = _aligned_zeros(term_count(self.planner.grounds.landscape.count, order), self.rows, TILE)
        for first, wanted, reach in zip(self._firsts, self._wanted, reaches, strict=False):
            for term, own in zip(table, reach.table, strict=False):
                own.take(
                    reach.row.ravel()[wanted], axis=0, out=term[first : first + len(wanted)], mode="clip"
                )
        return table

    def held(self, values: Vector, reaches: Sequence[Reach], order: int) -> Held:
        landscape = self.planner.grounds.landscape
        arrays: Any = self.table(reaches, order), landscape.slopes(values)
        return Held(landscape.columns.start, landscape.count, *arrays)

    def core(self, distances: Expansion) -> RoutedCore:
        planner, grounds, design = self.planner, self.planner.grounds, self.planner.design
        cells: Any = grounds.log_area, grounds.design
        arrays: Any = design.detection.matrix, design.detection.offset, np.zeros(bucket(planner.targets, 256))
        return RoutedCore(planner.assembly, design.kernel, distances, *cells, self.pieces, *arrays)  # type: ignore[call-arg]

    def pure_core(self) -> RoutedCore:
        """One that is a function of the coefficients alone, wherever the plan holds."""
        landscape, none = self.planner.grounds.landscape, np.zeros(0)
        distances = (
            Rerouted(landscape.columns.start, landscape.count, self, (), (), (self.rows, TILE))
            if landscape.count
            else self.held(none, self.planner.grounds.reaches(none, self.plan.limit, 0), 0)
        )
        return self.core(distances)

    def __call__(self, slopes: Vector) -> Floats:
        """The table, when the device asks for it."""
        fields = self.planner.grounds.fields
        return self.table([field.reach(slopes.astype(float), self.plan.limit, 2) for field in fields], 2)


def _aligned_zeros(*shape: int) -> Floats:
    """On a boundary of 64 bytes, which lets JAX on a processor use them where they lie."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size].reshape(shape)


def _grown(sizes: Indices, needed: Indices, most: Any, steps: int) -> Indices:
    if (needed <= sizes).all():
        return sizes.copy()
    return np.maximum(sizes, [bucket(size, steps=steps) for size in np.minimum(_ROOM * needed, most)])


def _grouped(parts: list[Part], widths: list[int]) -> list[list[Part]]:
    """Each piece takes the largest part that is left and the next while they fit, and then the smallest."""
    waiting, groups = deque(sorted(parts, key=lambda part: sum(part.sizes))), []
    while waiting:
        group, room = list[Part](), widths
        for end in (-1, 0):
            while waiting and len(group) < PARTS:
                left = [free - size for free, size in zip(room, waiting[end].sizes, strict=True)]
                if min(left) < 0:
                    break
                group, room = [*group, waiting.pop() if end else waiting.popleft()], left
        groups.append(group)
    return groups


def _empty(count: int, sources: int, sums: int, animals: int) -> Any:
    slots = PARTS + animals
    whole = {"tile": PARTS, "route": sources, "row": sources, "target": slots}
    real = {
        "log_effort": (sources,),
        "effort": (sums, sources),
        "count": (animals, sources),
        "rivals": (animals, sums),
        "own": (slots, sums),
        "part": (slots, PARTS),
    }
    arrays: Any = {name: np.zeros((count, length), np.int32) for name, length in whole.items()}
    return Piece(**arrays | {name: np.zeros((count, *shape)) for name, shape in real.items()})


def _fill(pieces: Any, number: int, group: list[Part], routes: list[Any], first_tile: Indices) -> None:
    """`routes` are each field's rows of the table, by detector and tile."""
    source = total = animal = slice(0, 0)
    for place, (block, tile, sources, sums, animals, with_mass) in enumerate(group):
        source, total, animal = (
            slice(last.stop, last.stop + len(own))
            for last, own in ((source, sources), (total, sums), (animal, animals))
        )
        slots = np.append(place, PARTS + np.arange(animal.start, animal.stop))
        pieces.tile[number, place] = first_tile[block.surface] + tile
        pieces.route[number, source] = routes[block.field][block.detector[sources], tile]
        pieces.row[number, source] = block.row[sources]
        pieces.log_effort[number, source] = block.log_effort[sources]
        pieces.effort[number, total, source] = block.effort[sums[:, None], sources]
        pieces.count[number, animal, source] = block.count[animals[:, None], sources]
        pieces.rivals[number, animal, total] = block.rivals[animals[:, None], sums]
        pieces.own[number, slots, total.start + np.searchsorted(sums, np.append(0, block.own[animals]))] = 1
        pieces.part[number, slots, place] = 1
        pieces.target[number, slots] = np.append(block.seen, block.histories[animals])
        if with_mass:
            pieces.part[number, PARTS + animal.stop, place] = 1
            pieces.target[number, PARTS + animal.stop], animal = block.mass, slice(0, animal.stop + 1)
