"""Draw the detections of animals whose centres are known, occasion by occasion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.spatial.model.design import SpatialDesign

_PAIRS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Herd:
    """The animals of one unit. `fatality` is the chance that a capture kills, by occasion."""

    unit: int
    centres: NDArray[np.float64]
    latent: Indices
    fatality: Vector


@dataclass(frozen=True, eq=False)
class Encounters:
    """A herd's `detections` (animal, occasion, detector, count), and which of its animals `died`."""

    herd: Herd
    detections: Indices
    died: NDArray[np.bool_]


def detect(design: SpatialDesign, values: Vector, herd: Herd, rng: np.random.Generator) -> Encounters:
    """Where one animal's detection does not hinder another's."""
    layout, found = design.detection.layouts[design.layout[herd.unit]], [np.zeros((0, 4), np.intp)]
    died = np.zeros(len(herd.centres), bool)
    for block in _blocks(design, values, herd):
        for occasion, trials in enumerate(layout.trials):
            counts = design.kernel.detector.draw(block.hazard(occasion), trials, rng)
            found.append(block.record(occasion, counts, rng))
        died[block.animals] = block.died
    return Encounters(herd, np.vstack(found), died)


def compete(
    design: SpatialDesign, values: Vector, herds: Sequence[Herd], boost: float, rng: np.random.Generator
) -> list[Encounters]:
    """Single-catch traps, for which all the herds of a session compete; `boost` multiplies the hazards.

    Each animal and trap meet after an exponential wait. A meeting within the occasion is a capture if
    both are still free (Efford 2004).
    """
    layout = design.detection.layouts[design.layout[herds[0].unit]]
    design.compute.require_memory(
        25.0 * len(layout.xy) * sum(len(herd.centres) for herd in herds),
        "Simulating single-catch traps",
        "Use a smaller mask or multi-catch traps",
    )
    blocks = [(place, one) for place, herd in enumerate(herds) for one in _blocks(design, values, herd)]
    found = [[np.zeros((0, 4), np.intp)] for _ in herds]
    for occasion in range(len(layout.effort)):
        meetings = []
        for number, (_, block) in enumerate(blocks):
            hazard = boost * block.hazard(occasion)
            wait = rng.standard_exponential(hazard.shape)
            met = np.nonzero(wait < hazard)
            meetings += [
                (time, number, *pair) for time, *pair in zip(wait[met] / hazard[met], *met, strict=True)
            ]
        counts = [np.zeros(block.shape, bool) for _, block in blocks]
        full, held = set(), set()
        for _, number, animal, trap in sorted(meetings):
            if trap not in full and (number, animal) not in held:
                full.add(trap)
                held.add((number, animal))
                counts[number][animal, trap] = True
        for (place, block), own in zip(blocks, counts, strict=True):
            found[place].append(block.record(occasion, own, rng))
    died = [np.zeros(len(herd.centres), bool) for herd in herds]
    for place, block in blocks:
        died[place][block.animals] = block.died
    return [Encounters(*parts) for parts in zip(herds, map(np.vstack, found), died, strict=True)]


def _blocks(design: SpatialDesign, values: Vector, herd: Herd) -> Iterator["_Block"]:
    step = _PAIRS_AT_ONCE // len(design.detection.layouts[design.layout[herd.unit]].xy) + 1
    for first in range(0, len(herd.centres), step):
        yield _Block(design, values, herd, slice(first, first + step))


class _Block:
    """Some `animals` of a herd, with what has befallen them so far. Arrays are animal × detector."""

    def __init__(self, design: SpatialDesign, values: Vector, herd: Herd, animals: slice) -> None:
        self._design, self._herd, self.animals = design, herd, animals
        self._layout = design.detection.layouts[design.layout[herd.unit]]
        self._rows = design.detection.rows(design.layout[herd.unit], design.profile[herd.unit])
        self._distance = design.distance.between(herd.centres[animals], self._layout, values)
        self.shape = self._distance.shape
        self.died = np.zeros(self.shape[0], bool)
        self._bits, self._hazard = np.zeros(self.shape, np.uint8), np.empty(self.shape)
        self._row = np.full(self.shape, -1)
        # Only the herd's own rows, as a covariate of the animal can make as many herds as animals.
        self._linked = design.detection.matrix[self._rows.ravel()] @ values + design.detection.offset

    def hazard(self, occasion: int) -> NDArray[np.float64]:
        """With effort; none for the dead."""
        if not occasion or self._rows[0].size > 1:
            state = self._design.detection.state_of_bits[self._bits]
            row = self._rows[self._herd.latent[self.animals, None], state, self._layout.site[occasion]]
            changed, self._row = row != self._row, row
            linked = self._linked[row[changed] - self._rows.flat[0]]
            self._hazard[changed] = np.exp(self._design.log_hazard(self._distance[changed], linked))
        hazard = self._hazard * self._layout.effort[occasion]
        hazard[self.died] = 0
        return hazard

    def record(self, occasion: int, counts: NDArray[np.generic], rng: np.random.Generator) -> Indices:
        """Let the animals learn from these counts, or die of them; and give them as detections."""
        animal, place = np.nonzero(counts)
        if self._design.detection.behaviour_bits:
            self._bits &= 0b0101
            self._bits[animal] |= 0b0011
            self._bits[animal, place] |= 0b1100
        if fatality := self._herd.fatality[occasion]:
            caught = np.unique(animal)
            self.died[caught] = rng.random(len(caught)) < fatality
        return np.column_stack(
            [self.animals.start + animal, np.full(len(animal), occasion), place, counts[animal, place]]
        )
