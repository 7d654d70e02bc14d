"""The ways of tiling one set of surfaces. None depends on who was caught, so replicates share them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from secrjax.runtime.devices import Compute
from secrjax.spatial.engine.planning.locality import Rings
from secrjax.spatial.engine.planning.patches import Cells, Patches
from secrjax.spatial.engine.planning.plan import tile_size
from secrjax.spatial.engine.planning.squares import Squares, lattice
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.detection_rows import Layout

_MOST_PATCHES = 2048
_MOST_BLOCK_PATCHES = 30_000
_MOST_RINGS_KEPT = 256


class Ground:
    """`sigma` is a rough scale of movement, and `blocks` how many there are in all."""

    def __init__(self, surfaces: Sequence[Surface], sigma: float, blocks: int, compute: Compute) -> None:
        self.surfaces, self.size, self._sigma, self._on_cpu = (
            surfaces,
            tile_size(compute),
            sigma,
            compute.on_cpu,
        )
        self._most = max(min(_MOST_PATCHES, _MOST_BLOCK_PATCHES * len(surfaces) // blocks), 1)
        self._rings: dict[tuple[Layout, Patches], Rings] = {}
        self._squares: tuple[int, Squares | None] = (0, None)

    @cached_property
    def whole(self) -> Cells:
        """Each surface as a single patch, for the full sum."""
        return Cells(self.surfaces, self.size)

    @cached_property
    def patches(self) -> Cells:
        """Patches about two sigmas wide, unless that would make too many."""
        cells = [max((2 * self._sigma / one.spacing) ** 2, len(one.xy) / self._most) for one in self.surfaces]
        return Cells(self.surfaces, self.size, [max(round(count / self.size), 1) for count in cells])

    def squares(self, side: int) -> Squares | None:
        """None where the cells are on no grid, or the squares would be too many or too empty."""
        if side and side != (known := self._squares)[0]:
            squares = None
            if max(len(one.xy) for one in self.surfaces) < 4 * self._most * side**2 and all(self._lattices):
                squares = Squares(self.surfaces, self._lattices, side, self.size, self._on_cpu)
            self._squares = known = side, squares if squares and squares.usable else None
        return known[1] if side else None

    def rings(self, layout: Layout, patches: Patches) -> Rings:
        if (rings := self._rings.get((layout, patches))) is None:
            if len(self._rings) > _MOST_RINGS_KEPT:  # where each replicate has layouts of its own
                self._rings.clear()
            rings = self._rings[layout, patches] = Rings(layout, patches)
        return rings

    @cached_property
    def _lattices(self) -> list[Any]:
        return [lattice(surface) for surface in self.surfaces]
