"""What each tile must see, and a bound on the error of the rest, with distance measured along the paths.

Three things are left out: the hazards of far detectors, the tiles far from an animal's detections, and
the cells of a tile that lie beyond the limit of the routing. If the hazards that a tile misses sum to
at most δ, no integrand there moves by more than a factor exp(δ), nor the chance of being seen by more
than δ. And a history is never likelier than the product of its detections' hazards. Both use the largest
hazard at each distance or beyond, so they hold for any tail.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from secrjax.design.rows import Indices
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.routed.reach import Reach
from secrjax.spatial.routed.sums import Flags, Sums
from secrjax.spatial.terms.engine import Floats

ERROR_BOUND = 1e-4
"""The most by which the log likelihood may differ from the full sum."""
_LADDER = np.append(0, np.geomspace(0.05, 5e4, 1023))
"""Distances, in cells."""
_LARGEST = 50.0
_WORTH_A_CLOSER_LOOK = np.log(ERROR_BOUND * 1e-4)


class Envelope:
    """The log of the largest hazard of any of the `linked` rows, at each distance or beyond."""

    def __init__(self, design: SpatialDesign, linked: Floats, cell: float) -> None:
        if len(linked) > 2 ** linked.shape[1]:
            linked = np.array(list(product(*zip(linked.min(axis=0), linked.max(axis=0), strict=True))))
        self._ladder = cell * _LADDER
        logs = design.log_hazard(self._ladder, np.unique(linked, axis=0)[:, None]).max(axis=0)
        logs = np.clip(np.nan_to_num(logs, nan=_LARGEST), LOG_ZERO, _LARGEST)
        self._logs = np.maximum.accumulate(logs[::-1])[::-1]

    def __call__(self, metres: Floats | float) -> Floats:
        return np.where(
            np.isinf(metres), LOG_ZERO, self._logs[np.searchsorted(self._ladder, metres, "right") - 1]
        )

    def radius(self, log_hazard: float) -> float:
        """Beyond this, the hazard is less. It moves smoothly with the parameters."""
        if not self._logs[-2] < log_hazard:
            return np.inf
        return float(np.interp(-log_hazard, -self._logs[:-1], self._ladder[1:]))


@dataclass(frozen=True, eq=False)
class Choice:
    """What one block keeps, by tile: `near` detectors, and `kept` animals."""

    near: Flags
    kept: Flags

    def __or__(self, other: "Choice") -> "Choice":
        return Choice(self.near | other.near, self.kept | other.kept)


class Bounds:
    """Upper bounds for one block at one set of parameters, its distances shrunk by `margin`.

    `log_mass` is log Σ a D by tile, and `histories` bounds the log of each animal's integral over each tile.
    """

    def __init__(self, sums: Sums, reach: Reach, envelope: Envelope, log_mass: Floats, margin: float) -> None:
        self._sums, self._whole, self.log_mass = sums, reach.farthest <= reach.limit, log_mass
        self._reach, self._envelope = reach, envelope
        self._reached = np.isfinite(reach.nearest)
        self._edge = float(envelope(reach.limit / margin))
        self._logs = envelope(np.minimum(reach.nearest, reach.limit) / margin)
        self._hazards = sums.exposure[:, None] * np.exp(self._logs)
        self.histories = sums.detections @ self._logs + sums.log_efforts[:, None] + log_mass

    @property
    def seen(self) -> float:
        """A bound on the log integral of being seen."""
        return float(logsumexp(self.log_mass + np.log(np.clip(self._hazards.sum(axis=0), 1e-300, 1))))

    def choose(self, log_weights: Floats, by_animal: float, by_tile: float) -> Choice:
        """Leave out weighted integrals that sum to `by_animal`, and hazards that sum to `by_tile`."""
        shares = np.exp(np.minimum(self.histories + log_weights[self._sums.histories, None], _LARGEST))
        # What the routing did not reach cannot be kept; `error` counts it.
        kept = _largest(shares * (self._sums.detections @ ~self._reached == 0), by_animal)
        kept[np.arange(len(kept)), self.histories.argmax(axis=1)] = True
        near = _largest((self._hazards * self._reached).T, by_tile).T | (self._sums.detections.T @ kept > 0)
        near.flat[self._hazards.argmax()] = True
        return Choice(near, kept)

    def error(self, choice: Choice, log_weights: Floats) -> tuple[float, float]:
        """The sum of the targets' weighted errors; and δ, the most hazard that any tile misses."""
        sums = self._sums
        cut = np.where(self._whole, 0, np.exp(np.minimum(self._edge - self._logs, 0)))
        missed = (self._hazards * np.where(choice.near, cut, 1)).sum(axis=0)
        lost = np.where(choice.kept, np.minimum(sums.detections.sign() @ cut, 1), 1)
        with np.errstate(divide="ignore"):
            histories = self.histories + np.log(lost) + log_weights[sums.histories, None]
            seen = self.log_mass + np.log(missed) + log_weights[sums.seen]
        animal, tile = np.nonzero(choice.kept & (histories > _WORTH_A_CLOSER_LOOK))
        closer = self._beyond_the_limit(animal, tile) + log_weights[sums.histories[animal]]
        histories[animal, tile] = np.minimum(histories[animal, tile], closer)
        return float(np.exp(np.minimum(np.append(histories, seen), _LARGEST)).sum()), float(missed.max())

    def _beyond_the_limit(self, animal: Indices, tile: Indices) -> Floats:
        """Bounds, cell by cell, on the log integrals of these animals over what is cut from these tiles."""
        reach, found = self._reach, self._sums.detections[animal].tocoo()
        metres = reach.table[0][reach.row[found.col, tile[found.row]]]
        cut = (metres < 0) | (metres > reach.limit)
        counts = sparse.csr_array((found.data, (found.row, np.arange(found.nnz))), (len(animal), found.nnz))
        logs = np.where(counts @ cut, counts @ self._envelope(np.where(cut, reach.limit, metres)), -np.inf)
        return logs.max(axis=1) + self._sums.log_efforts[animal] + self.log_mass[tile]


def _largest(amounts: Floats, spare: float) -> Flags:
    """All of each row but its smallest amounts, which sum to at most `spare`."""
    ranked = np.sort(amounts, axis=1)
    return amounts >= np.where(ranked.cumsum(axis=1) > spare, ranked, np.inf).min(axis=1, keepdims=True)
