"""A block of the plain likelihood as sources and sums, and its pieces: preparation on the host."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.design.rows import Indices, distinct_rows
from secrjax.spatial.model.detectors import Detector
from secrjax.spatial.plain.likelihood import Block
from secrjax.spatial.routed.core import Piece
from secrjax.spatial.terms.assembly import FIRST_HISTORY, MASS, SEEN
from secrjax.spatial.terms.engine import Floats

Flags = NDArray[np.bool_]


class Sums:
    """See `core.py` for the words. `exposure` is each detector's whole effort, on any history.

    `field` and `surface` say where the block lies. `detections` counts each animal's by detector, and
    `log_efforts` sums the logs of the efforts that enter its terms.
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
        self.count = sparse.csr_array((found.count, (found.animal, source)), (animals, len(pair)))
        self.own = sparse.csr_array((np.ones(animals), (np.arange(animals), own)), (animals, len(sums)))
        self.rivals = sparse.csr_array(
            (found.count[: len(rival)], (found.animal[: len(rival)], rival)), self.own.shape
        )
        self.detections = sparse.csr_array(
            (found.count, (found.animal, arrays.detector[found.pair])), (animals, len(exposure))
        )
        self.log_efforts = self.count @ self.log_effort

    def needs(self, near: Flags, kept: Flags) -> tuple[Indices, Flags, Flags, Flags]:
        """The tiles that have a `near` detector; and by those tiles, their sources, sums and animals."""
        tiles = np.flatnonzero(near.any(axis=0))
        sums = (self.own + self.rivals).T @ kept[:, tiles] > 0
        sums[0] = True
        return tiles, near[:, tiles][self.detector].T, sums.T, kept[:, tiles].T

    def pieces(self, needs: Any, widths: Any, route: NDArray[np.int32], first_tile: int) -> Piece:
        """With `widths` sources, sums and animals. `route` is by detector and tile."""
        tiles = needs[0]
        source, total, animal = (_listed(*one) for one in zip(needs[1:], widths, strict=True))

        def picked(array: Any, *indices: Indices) -> Any:
            """An index of -1 is padding, and gives zero."""
            array = array.toarray() if sparse.issparse(array) else array
            array = np.pad(array, (0, 1)) if array.size else np.zeros(np.add(array.shape, 1), array.dtype)
            return (
                array[indices[0]] if len(indices) == 1 else array[indices[0][..., None], indices[1][:, None]]
            )

        arrays: Any = (
            first_tile + tiles,
            np.where(source < 0, 0, route[picked(self.detector, source), tiles[:, None]]),
            self.row[np.maximum(source, 0)],
            picked(self.log_effort, source),
            picked(self.effort, total, source),
            picked(self.count, animal, source),
            picked(self.own, animal, total),
            picked(self.rivals, animal, total),
            np.column_stack([np.full(len(tiles), self.seen), picked(self.histories, animal)]),
        )
        return Piece(*arrays)


def _distinct(rows: Floats) -> tuple[Floats, Indices]:
    """The distinct rows in order of appearance, and each row's place among them."""
    places: dict[bytes, int] = {}
    place = np.array([places.setdefault(row.tobytes(), len(places)) for row in rows])
    return rows[np.unique(place, return_index=True)[1]], place


def _listed(chosen: Flags, width: int) -> Indices:
    """The columns chosen in each row, followed by -1 up to this width."""
    row, column = np.nonzero(chosen)
    listed = np.full((len(chosen), width), -1)
    listed[row, np.arange(len(row)) - np.searchsorted(row, row)] = column
    return listed
