"""A block of the plain likelihood as sources and sums, and its parts: preparation on the host."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.design.rows import Indices, distinct_rows
from secrjax.spatial.model.detectors import Detector
from secrjax.spatial.plain.likelihood import Block
from secrjax.spatial.terms.assembly import FIRST_HISTORY, MASS, SEEN
from secrjax.spatial.terms.engine import Floats

Flags = NDArray[np.bool_]


class Sums:
    """See `core.py` for the words. `exposure` is each detector's whole effort, on any history.

    `field` and `surface` say where the block lies. `detections` counts each animal's by detector, and
    `own` is each
    animal's total hazard among the sums, of which the first is an unseen animal's. `log_efforts` sums the
    logs of the efforts that enter its terms.
    """

    def __init__(self, block: Block, detector: Detector, exposure: Floats, field: int, surface: int) -> None:
        self.exposure, self.field, self.surface = exposure, field, surface
        arrays: Any = block
        found, animals = arrays.detections, len(block.met)
        targets = np.asarray(block.target)
        self.seen, self.mass, self.histories = targets[SEEN], targets[MASS], targets[FIRST_HISTORY:]
        log_effort = found.log_effort * detector.term_has_effort
        first, source = distinct_rows([found.pair, log_effort], len(log_effort))
        idle = np.setdiff1d(np.arange(len(block.row)), found.pair)
        pair = np.append(found.pair[first], idle)
        self.detector, self.row = arrays.detector[pair], arrays.row[pair]
        self.log_effort = np.append(log_effort[first], np.zeros(len(idle)))
        rivalled, rival = np.unique(found.setting[: len(source) * detector.competing], return_inverse=True)
        ways, way = _distinct(np.vstack([arrays.met_unseen, arrays.met, np.eye(len(block.effort))[rivalled]]))
        sums, sum_of = _distinct(ways @ arrays.effort)
        # A pair that is several sources adds its hazard through the first alone.
        self.effort = sums[:, pair] * np.isin(np.arange(len(pair)), np.unique(pair, return_index=True)[1])
        own, rival = sum_of[way[1 : 1 + animals]], sum_of[way[1 + animals + rival]]
        self.own, self.count = own, np.zeros((animals, len(pair)))
        self.rivals = np.zeros((animals, len(sums)))
        np.add.at(self.count, (found.animal, source), found.count)
        np.add.at(self.rivals, (found.animal[: len(rival)], rival), found.count[: len(rival)])
        self.detections = sparse.csr_array(
            (found.count, (found.animal, arrays.detector[found.pair])), (animals, len(exposure))
        )
        self.log_efforts = self.count @ self.log_effort

    def parts(self, near: Flags, kept: Flags, with_mass: bool) -> Iterator["Part"]:
        """One for each tile that has a `near` detector; for all, if density alone is to be summed too."""
        for tile in np.flatnonzero(near.any(axis=0) | with_mass).tolist():
            animals = np.flatnonzero(kept[:, tile])
            sums: Any = self.rivals[animals].any(axis=0)
            sums[0] = sums[self.own[animals]] = True
            yield Part(
                self,
                tile,
                np.flatnonzero(near[self.detector, tile]),
                np.flatnonzero(sums),
                animals,
                with_mass,
            )


class Part(NamedTuple):
    """What one block needs in one tile of its surface."""

    block: Sums
    tile: int
    sources: Indices
    sums: Indices
    animals: Indices
    with_mass: bool

    @property
    def sizes(self) -> tuple[int, int, int]:
        return len(self.sources), len(self.sums), len(self.animals) + self.with_mass


def _distinct(rows: Floats) -> tuple[Floats, Indices]:
    """The distinct rows in order of appearance, and each row's place among them."""
    places: dict[bytes, int] = {}
    place = np.array([places.setdefault(row.tobytes(), len(places)) for row in rows])
    return rows[np.unique(place, return_index=True)[1]], place
