"""Which detectors and which animals each patch must see, and a bound on the error of the rest.

Two things are left out. Hazards of detectors beyond a radius: if they sum to at most δ in a patch,
no integrand there moves by more than a factor exp(δ), nor the chance of being seen by more than δ.
And patches far from an animal's detections: a history is never likelier than the product of its
detections' hazards. Both use the largest hazard at each distance or beyond, so they hold for any
tail; where the tail is heavy, little is left out.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from secrjax.spatial.engine.factored import Block, Factors
from secrjax.spatial.engine.patches import Patches
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.terms.assembly import FIRST_HISTORY, MASS, SEEN

ERROR_BOUND = 1e-4
"""The most by which the log likelihood may differ from the full sum."""
_RINGS = 512

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Reach:
    """What one block keeps, by patch: `near` detectors and `kept` targets."""

    near: NDArray[np.bool_]
    kept: NDArray[np.bool_]
    radius: int = _RINGS

    @classmethod
    def everything(cls, factors: Factors, with_mass: bool) -> "Reach":
        kept = np.ones((len(factors), 1), bool)
        kept[MASS] = with_mass
        return cls(np.ones((len(factors.layout.xy), 1), bool), kept)


class Rings:
    """Distances from one layout's detectors to one surface's patches, rounded down to a ladder."""

    def __init__(self, factors: Factors, patches: Patches) -> None:
        xy, spacing = factors.layout.xy, patches.surface.spacing
        extent = np.hypot(*np.ptp(np.vstack([xy, patches.low, patches.high]), axis=0)) + spacing
        self.distances = np.append(0, np.geomspace(spacing / 2, extent, _RINGS - 1))
        step = np.log(self.distances[2] / self.distances[1])
        self.ring = np.empty((len(xy), len(patches)), np.int16)
        self.exposure = np.zeros((len(patches), _RINGS))
        exposure = factors.layout.exposure.sum(axis=0)
        for first in range(0, len(xy), 1024):
            part = slice(first, first + 1024)
            steps = np.log(np.maximum(patches.distance(xy[part]) / self.distances[1], 1e-9)) / step
            self.ring[part] = np.clip(np.floor(steps) + 1, 0, _RINGS - 1)
            places = (self.ring[part] + _RINGS * np.arange(len(patches))).ravel()
            by_ring = np.bincount(places, np.repeat(exposure[part], len(patches)), self.exposure.size)
            self.exposure += by_ring.reshape(self.exposure.shape)


class Bounds:
    """Upper bounds for one block at one set of parameters, its distances shrunk by `margin`."""

    def __init__(
        self,
        design: SpatialDesign,
        block: Block,
        rings: Rings,
        linked: Floats,
        log_mass: Floats,
        margin: float = 1.0,
    ) -> None:
        self._block, self._rings, self._log_mass = block, rings, log_mass
        if len(linked) > 2 ** linked.shape[1]:
            linked = np.array(list(product(*zip(linked.min(axis=0), linked.max(axis=0), strict=True))))
        log_hazard = design.log_hazard(rings.distances / margin, linked[:, None]).max(axis=0)
        envelope = np.maximum.accumulate(np.nan_to_num(log_hazard, nan=50, neginf=-1e30)[::-1])[::-1]
        beyond = (rings.exposure * np.exp(np.minimum(envelope, 50)))[:, ::-1].cumsum(axis=1)[:, ::-1]
        self._beyond = np.pad(beyond, ((0, 0), (0, 1)))
        factors = block.factors
        terms = (
            envelope[rings.ring[factors.pair_detector[factors.term_pair]]] + factors.term_log_effort[:, None]
        )
        self._pieces = factors.terms @ terms + log_mass

    def reach(self, allowance: float, logs: Floats | None, with_mass: bool) -> Reach:
        """Keep enough that each target is within about `allowance`, relatively.

        `logs` are the targets' log integrals, if known. Otherwise each is guessed from its bound,
        which is looser for a longer history.
        """
        radius = int((self._beyond.max(axis=0) <= allowance / 4).argmax())
        near = self._rings.ring < radius
        peak = self._pieces.max(axis=1, keepdims=True)
        guess = peak - 3 - np.asarray(self._block.factors.terms.sum(axis=1)).reshape(-1, 1)
        floor = guess if logs is None else np.minimum(logs[:, None], peak)
        shares = np.exp(np.minimum(self._pieces - floor, 50))
        ranked = np.sort(shares, axis=1)
        least = np.where(ranked.cumsum(axis=1) > allowance / 4, ranked, np.inf).min(axis=1, keepdims=True)
        kept = (shares >= least) | (self._pieces == peak)
        kept[SEEN], kept[MASS] = (
            near.any(axis=0) | (self._beyond[:, 0] == self._beyond[:, 0].max()),
            with_mass,
        )
        return Reach(near, kept, radius)

    def relative_errors(self, reach: Reach, logs: Floats) -> Floats:
        """For each target, the most by which its integral can be out."""
        missed = self._beyond[:, reach.radius]
        left_out = logsumexp(np.where(reach.kept, -np.inf, self._pieces), axis=1)
        errors = np.expm1(min(missed.max(), 50)) + np.exp(np.minimum(left_out - logs, 50))
        errors[:FIRST_HISTORY] = 0
        errors[SEEN] = np.exp(np.minimum(self._log_mass - logs[SEEN], 50)) @ missed
        return errors
