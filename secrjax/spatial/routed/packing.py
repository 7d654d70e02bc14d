"""A plan as the arrays of a `RoutedCore`."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from secrjax.design.parameters import Vector
from secrjax.runtime.shapes import bucket, padded
from secrjax.spatial.model.landscape.expansion import Expansion, Held, Rerouted
from secrjax.spatial.model.landscape.routing import term_count
from secrjax.spatial.routed.core import Cells, RoutedCore
from secrjax.spatial.routed.planner import Plan, Planner
from secrjax.spatial.routed.reach import TILE, Reach
from secrjax.spatial.terms.engine import Floats

_SMALL = 4000
"""Pieces times their sources, sums and animals."""


class Packed:
    """The table of distances has a row for each detector and tile that any block of the plan needs."""

    def __init__(self, planner: Planner, plan: Plan) -> None:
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
        needs = [block.needs(choice.near, choice.kept) for block, choice in chosen]
        widths = np.max([[one.sum(axis=1).max() for one in own[1:]] for own in needs], axis=0)
        sizes = np.array([self._firsts[-1], sum(len(own[0]) for own in needs), *widths])
        if (sizes > grounds.sizes).any():
            # Rows of the table cost little, and a small plan costs little altogether; compiling does not.
            room = np.where((sizes[1] * sizes[2:].sum() < _SMALL) | (np.arange(5) == 0), 1.5, 1)
            most = [
                sum(one.size for one in wanted),
                sum(choice.near.shape[1] for choice in plan.choices),
                *np.max(
                    [[len(one.row), len(one.effort), len(one.histories)] for one in planner.blocks], axis=0
                ),
            ]
            roomy = [bucket(size, steps=8) for size in np.minimum(room * sizes, most)]
            grounds.sizes = np.maximum(grounds.sizes, roomy)
        self.rows, count, sources, sums, animals = grounds.sizes.tolist()
        terms = term_count(grounds.landscape.count, 2)
        planner.design.compute.require_memory(
            24.0 * terms * self.rows * TILE + 24.0 * count * (animals + sums) * (sources + sums),
            f"The likelihood ({self.rows * TILE:,} distances, with {terms - 1} derivatives of each)",
            "Use a wider spacing, or fewer terms in noneuc",
        )
        pieces = [
            block.pieces(
                own, (sources, sums, animals), routes[block.field], grounds.first_tile[block.surface]
            )
            for block, own in zip(planner.blocks, needs, strict=True)
        ]
        self.pieces = jax.tree.map(lambda *arrays: padded(np.concatenate(arrays), count), *pieces)

    def table(self, reaches: Sequence[Reach], order: int) -> Floats:
        table = np.zeros((term_count(self.planner.grounds.landscape.count, order), self.rows, TILE))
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
        tiles = [np.arange(*grounds.first_tile[one.surface : one.surface + 2]) for one in planner.blocks]
        masses = np.repeat([one.mass for one in planner.blocks], [len(one) for one in tiles])
        cells: Any = grounds.log_area, grounds.design, np.concatenate(tiles), masses
        arrays: Any = design.detection.matrix, design.detection.offset, np.zeros(bucket(planner.targets, 256))
        return RoutedCore(planner.assembly, design.kernel, distances, Cells(*cells), self.pieces, *arrays)

    def pure_core(self) -> RoutedCore:
        """One that is a function of the coefficients alone, wherever the plan holds."""
        landscape, none = self.planner.grounds.landscape, np.zeros(0)
        if landscape.count:
            return self.core(
                Rerouted(landscape.columns.start, landscape.count, self, (), (), (self.rows, TILE))
            )
        return self.core(self.held(none, self.planner.grounds.reaches(none, self.plan.limit, 0), 0))

    def __call__(self, slopes: Vector) -> Floats:
        """The table, when the device asks for it."""
        fields = self.planner.grounds.fields
        return self.table([field.reach(slopes.astype(float), self.plan.limit, 2) for field in fields], 2)
