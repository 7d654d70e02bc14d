"""Draw the detections of animals whose centres are known, occasion by occasion."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.spatial.model.design import SpatialDesign

_PAIRS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Herd:
    """The animals of one unit. `fatality` is the chance that a capture kills, by occasion.

    An `observer` takes some of the animals, an occasion and their counts, and gives those that are recorded.
    """

    unit: int
    centres: NDArray[np.float64]
    latent: Indices
    fatality: Vector
    observer: Callable[[slice, int, Any, np.random.Generator], Any] | None = None


@dataclass(frozen=True, eq=False)
class Encounters:
    """A herd's `detections` (animal, occasion, detector, count), and which of its animals `died`.

    `positions` and `signals` are as in a `Session`.
    """

    herd: Herd
    detections: Indices
    died: NDArray[np.bool_]
    positions: NDArray[np.float64] | None = None
    signals: NDArray[np.float64] | None = None


def detect(design: SpatialDesign, values: Vector, herd: Herd, rng: np.random.Generator) -> Encounters:
    """Where one animal's detection does not hinder another's."""
    layout, found = design.detection.layouts[design.layout[herd.unit]], [np.zeros((0, 4), np.intp)]
    died = np.zeros(len(herd.centres), bool)
    for troop in troops_of(design, values, herd):
        for occasion, (site, trials) in enumerate(zip(layout.site, layout.trials, strict=True)):
            counts = design.kernel.detector.draw(troop.hazard(occasion, site), trials, rng)
            found.append(troop.record(occasion, counts, rng))
        died[troop.animals] = troop.died
    return Encounters(herd, np.vstack(found), died)


def first_come(
    hazards: Iterable[NDArray[np.float64]], fills: NDArray[np.bool_], holds: bool, rng: np.random.Generator
) -> list[NDArray[np.bool_]]:
    """Captures at detectors for which all the troops of a session compete, from their hazards.

    Each animal and detector meet after an exponential wait. A meeting within the occasion is a capture if
    both are still free (Efford 2004). A capture `fills` some detectors, and perhaps `holds` the animal.
    """
    meetings, counts = [], []
    for number, hazard in enumerate(hazards):
        wait = rng.standard_exponential(hazard.shape)
        met = np.nonzero(wait < hazard)
        meetings += [(time, number, *pair) for time, *pair in zip(wait[met] / hazard[met], *met, strict=True)]
        counts.append(np.zeros(hazard.shape, bool))
    full, held = set(), set()
    for _, number, animal, trap in sorted(meetings):
        if not (fills[trap] and trap in full) and not (holds and (number, animal) in held):
            full.add(trap)
            held.add((number, animal))
            counts[number][animal, trap] = True
    return counts


def troops_of(design: SpatialDesign, values: Vector, herd: Herd) -> Iterator["Troop"]:
    step = _PAIRS_AT_ONCE // len(design.detection.layouts[design.layout[herd.unit]].xy) + 1
    for first in range(0, len(herd.centres), step):
        yield Troop(design, values, herd, slice(first, first + step))


class Troop:
    """Some `animals` of a herd, with what has befallen them so far. Arrays are animal × detector."""

    def __init__(self, design: SpatialDesign, values: Vector, herd: Herd, animals: slice) -> None:
        self._design, self.herd, self.animals = design, herd, animals
        self._layout = design.detection.layouts[design.layout[herd.unit]]
        self._rows = design.detection.rows(design.layout[herd.unit], design.profile[herd.unit])
        distance = design.distance.on(design.density.surfaces[design.surface[herd.unit]])
        self._distance = distance.between(herd.centres[animals], self._layout, values)
        self.shape = self._distance.shape
        self.died = np.zeros(self.shape[0], bool)
        self._bits, self._hazard = np.zeros(self.shape, np.uint8), np.empty(self.shape)
        self._row = np.full(self.shape, -1)
        # Only the herd's own rows, as a covariate of the animal can make as many herds as animals.
        self.linked = design.detection.matrix[self._rows.ravel()] @ values + design.detection.offset

    def rows(self, site: Indices) -> Indices:
        """The rows of `linked` that hold now, where the detectors are at these sites."""
        state = self._design.detection.state_of_bits[self._bits]
        return self._rows[self.herd.latent[self.animals, None], state, site] - self._rows.flat[0]

    def hazard(self, occasion: int, site: Indices) -> NDArray[np.float64]:
        """With effort; none for the dead."""
        if self._row.flat[0] < 0 or self._rows[0].size > 1:
            row = self.rows(site)
            changed, self._row = row != self._row, row
            linked = self.linked[row[changed]]
            self._hazard[changed] = np.exp(self._design.log_hazard(self._distance[changed], linked))
        hazard = self._hazard * self._layout.effort[occasion]
        hazard[self.died] = 0
        return hazard

    def record(self, occasion: int, counts: NDArray[np.generic], rng: np.random.Generator) -> Indices:
        """Let the animals learn from these counts, or die of them; and give them as detections."""
        if self.herd.observer:
            counts = self.herd.observer(self.animals, occasion, counts, rng)
        animal, place = np.nonzero(counts)
        if self._design.detection.behaviour_bits:
            self._bits &= 0b0101
            self._bits[animal] |= 0b0011
            self._bits[animal, place] |= 0b1100
        if fatality := self.herd.fatality[occasion]:
            caught = np.unique(animal)
            self.died[caught] = rng.random(len(caught)) < fatality
        return np.column_stack(
            [self.animals.start + animal, np.full(len(animal), occasion), place, counts[animal, place]]
        )
