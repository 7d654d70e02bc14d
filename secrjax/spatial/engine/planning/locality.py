"""Which detectors and which animals each patch must see, and a bound on the error of the rest.

Two things are left out. Hazards of detectors beyond a radius: if they sum to at most δ in a patch,
no integrand there moves by more than a factor exp(δ), nor the chance of being seen by more than δ.
And patches far from an animal's detections: a history is never likelier than the product of its
detections' hazards. Both use the largest hazard at each distance or beyond, so they hold for any tail.

A heavy tail leaves little to omit, but what is far is smooth. Then the hazards beyond a radius are
interpolated across the patch, and an animal's small share of distant ground is summed on wide squares.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.spatial.engine.device.arrays import FarRule
from secrjax.spatial.engine.planning.factored import Block, Factors
from secrjax.spatial.engine.planning.interpolation import Floats, lagrange
from secrjax.spatial.engine.planning.patches import Patches
from secrjax.spatial.engine.planning.probe import extremes
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.model.detection_rows import Layout
from secrjax.spatial.terms.assembly import MASS

FAR_POINTS = (np.polynomial.legendre.leggauss(5)[0], np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1]))
"""Along a patch's side: Gauss's, which are used, and Lobatto's, which check them."""
FAR_RULES = tuple(FarRule(one, np.linalg.inv(np.vander(one, increasing=True)).T) for one in FAR_POINTS)  # type: ignore[arg-type]

_RINGS = 512
_STRIDE = 4
_FEW_ROWS, _MOST_ROWS = 16, 2048

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Reach:
    """What one block keeps, by patch: `near` detectors, those within `radius`, and `kept` targets.

    The other detectors are interpolated if `far`, and otherwise left out.
    """

    near: Flags
    kept: Flags
    radius: int = _RINGS
    far: bool = False

    @classmethod
    def everything(cls, factors: Factors, with_mass: bool) -> "Reach":
        kept = np.ones((len(factors), 1), bool)
        kept[MASS] = with_mass
        return cls(np.ones((len(factors.layout.xy), 1), bool), kept)

    def only(self, wanted: Flags) -> "Reach":
        return replace(self, kept=self.kept & wanted[:, None])


class Rings:
    """Distances from one layout's detectors to one surface's patches, rounded down to a ladder."""

    def __init__(self, layout: Layout, patches: Patches) -> None:
        self.patches, xy, spacing = patches, layout.xy, patches.surface.spacing
        extent = np.hypot(*np.ptp(np.vstack([xy, patches.low, patches.high]), axis=0)) + spacing
        self.distances = np.append(0, np.geomspace(spacing / 2, extent, _RINGS - 1))
        step = np.log(self.distances[2] / self.distances[1])
        self.ring = np.empty((len(xy), len(patches)), np.int16)
        self.exposure = np.zeros((len(patches), _RINGS))
        exposure = layout.exposure.sum(axis=0)
        for first in range(0, len(xy), 1024):
            part = slice(first, first + 1024)
            steps = np.log(np.maximum(patches.distance(xy[part]) / self.distances[1], 1e-9)) / step
            self.ring[part] = np.clip(np.floor(steps) + 1, 0, _RINGS - 1)
            places = (self.ring[part] + _RINGS * np.arange(len(patches))).ravel()
            by_ring = np.bincount(places, np.repeat(exposure[part], len(patches)), self.exposure.size)
            self.exposure += by_ring.reshape(self.exposure.shape)

    def beyond(self, each: Floats) -> Floats:
        """By patch and ring: the sum of `each` over the effort of detectors in that ring or farther."""
        return np.pad((self.exposure * each)[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))


class Bounds:
    """Upper bounds for one block, its distances shrunk by `margin`. `linked` is by set of values, and row."""

    def __init__(
        self,
        design: SpatialDesign,
        block: Block,
        rings: Rings,
        linked: Floats,
        density: Floats,
        margin: float = 1.0,
    ) -> None:
        self._design, self._factors, self._rings, self._margin = design, block.factors, rings, margin
        self._patches = rings.patches
        self._log_mass = self._patches.log_mass(density)
        every = linked.reshape(-1, linked.shape[-1])
        self._rows = every if len(every) <= _FEW_ROWS else _surrounding(every)
        envelope = self._envelopes(self._rows, 1).max(axis=0)
        self._beyond = rings.beyond(np.exp(np.minimum(envelope, 50)))
        factors = block.factors
        local_row, detector = np.divmod(factors.pair_key[factors.term_pair], len(factors.layout.xy))
        ring = rings.ring[detector, : self._patches.narrow]
        rows, row = np.unique(
            factors.term_profile * block.group.rows.shape[2] + local_row, return_inverse=True
        )
        most = _MOST_ROWS if len(factors.animals) > 1 else _FEW_ROWS  # animals differ more than sites do
        if 1 < len(rows) <= most and len(rows) * len(linked) <= _MOST_ROWS:
            stride = 1 if len(rows) <= _FEW_ROWS else _STRIDE
            terms = self._envelopes(linked[:, rows], stride).max(axis=0)[row[:, None], ring // stride]
        else:
            terms = envelope[ring]
        self._pieces = factors.terms @ (terms + factors.term_log_effort[:, None]) + self._log_mass
        self._history = ~factors.seen
        self._history[MASS] = False

    def reach(self, allowance: float, allowances: Floats, logs: Floats | None, with_mass: bool) -> Reach:
        """Keep enough that each target is within about its allowance, relatively; `allowance` is the block's.

        `logs` are the targets' log integrals, if known. Otherwise each is guessed from its bound,
        which is looser for a longer history.
        """
        narrow = self._patches.narrow
        radius = int((self._beyond[:narrow].max(axis=0) <= allowance / 4).argmax())
        near = self._rings.ring < radius
        shares = self._shares(logs)
        ranked = np.sort(shares, axis=1)
        least = np.where(ranked.cumsum(axis=1) > allowances[:, None] / 4, ranked, np.inf).min(axis=1)
        kept = np.zeros((len(shares), len(self._patches)), bool)
        kept[:, :narrow] = shares >= np.minimum(least, ranked[:, -1])[:, None]
        closest = self._beyond[:narrow, 0] == self._beyond[:narrow, 0].max()
        kept[self._factors.seen, :narrow] = near[:, :narrow].any(axis=0) | closest
        kept[MASS, :narrow] = with_mass
        return Reach(near, kept, radius)

    def with_far(self, reach: Reach, allowance: float, wide_allowance: float) -> Reach:
        """With a radius beyond which interpolation errs by about the allowance; a kink stays within it."""
        narrow, near = self._patches.narrow, np.empty_like(reach.near)
        for own, allowed in ((slice(narrow), allowance), (slice(narrow, None), wide_allowance)):
            if len(widths := self._patches.widths[own]):
                errors = self._rings.beyond(self._far_errors(np.quantile(widths.max(axis=1), 0.75)))[own]
                near[:, own] = self._rings.ring[:, own] < (errors.max(axis=0) <= allowed).argmax()
        return replace(reach, near=near, far=True)

    def with_wide(self, reach: Reach, most: float, logs: Floats | None) -> Reach:
        """With a history on a wide square wherever its share of that is surely under `most`."""
        parent, kept, narrow = self._patches.parent, reach.kept.copy(), self._patches.narrow
        family = sparse.csr_array((np.ones(narrow), (np.arange(narrow), parent)))
        wide = (self._shares(logs) @ family < most) & (kept[:, :narrow] @ family > 0) & self._history[:, None]
        kept[:, narrow:] = wide
        kept[:, :narrow] &= ~wide[:, parent]
        return replace(reach, kept=kept)

    def relative_errors(self, reach: Reach, logs: Floats) -> Floats:
        """For each target, the most by which what is left out can move its integral."""
        narrow, parent, seen = self._patches.narrow, self._patches.parent, self._factors.seen
        covered = reach.kept[:, :narrow] | (False if parent is None else reach.kept[:, narrow:][:, parent])
        missed = self._beyond[:narrow, reach.radius] * (not reach.far)
        left_out = np.exp(
            np.minimum(self._pieces - logs[:, None], 50), where=~covered, out=np.zeros(covered.shape)
        )
        errors = (np.expm1(min(missed.max(), 50)) + left_out.sum(axis=1)) * self._history
        missed = np.where(covered[seen], missed, self._beyond[:narrow, 0])
        errors[seen] = (np.exp(np.minimum(self._log_mass - logs[seen, None], 50)) * missed).sum(axis=1)
        return errors

    def _shares(self, logs: Floats | None) -> Floats:
        floor = (
            self._peak - 3 - self._factors.terms.sum(axis=1) if logs is None else np.minimum(logs, self._peak)
        )
        return np.exp(np.clip(self._pieces - floor[:, None], -700, 50))

    @cached_property
    def _peak(self) -> Floats:
        return self._pieces.max(axis=1)

    def _envelopes(self, linked: Floats, stride: int) -> Floats:
        """The largest log hazard in each ring or beyond."""
        logs = self._design.log_hazard(self._rings.distances[::stride] / self._margin, linked[..., None, :])
        return _from_afar(np.nan_to_num(logs, nan=50, neginf=-1e30))

    def _far_errors(self, width: float) -> Floats:
        """By ring: the error across a patch so wide, for one unit of effort at that distance or beyond."""
        places = self._rings.distances[::_STRIDE, None] + width * (np.concatenate(FAR_POINTS) + 1) / 2
        logs = self._design.log_hazard(places / self._margin, self._rows[:, None, None])
        used, others = np.split(np.exp(np.minimum(logs, 50)), 2, axis=-1)
        errors = np.abs(used @ lagrange(*FAR_POINTS).T - others).max(axis=(0, 2))
        return np.repeat(_from_afar(np.nan_to_num(errors, nan=1e30)), _STRIDE)


def _from_afar(values: Any) -> Floats:
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def _surrounding(linked: Floats) -> Floats:
    """Rows whose hazards bound those of all: the corners of their box, and some between for a function that
    is not monotone in a parameter."""
    ends = np.stack([linked.min(axis=0), linked.max(axis=0)], axis=1)
    corners = np.stack(np.meshgrid(*ends), axis=-1).reshape(-1, len(ends))
    return np.unique(np.vstack([corners, linked[extremes(linked, 7)]]), axis=0)
