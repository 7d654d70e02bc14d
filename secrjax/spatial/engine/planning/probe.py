"""The detection function as the host needs it for planning: its values, and at which distances it matters."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float
from scipy.spatial.distance import cdist

from secrjax.data.mask import SQUARE_METRES_PER_HECTARE
from secrjax.design.rows import Indices
from secrjax.runtime.programs import Program, fetch
from secrjax.spatial.engine.planning.interpolation import Floats
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.model.detection_rows import Layout
from secrjax.spatial.model.hazard import Kernel

_AT_ONCE = 32768
_RUNGS = 256
_DETECTORS_SAMPLED = 16


def hazards_and_terms(
    kernel: Kernel, distance: Float[Array, " pair"], linked: Float[Array, "parameter pair"], log_effort: Array
) -> tuple[Array, Array]:
    hazard, remainder = kernel.detectfn.hazard(distance * distance, *kernel.real(linked))
    return hazard, kernel.detector.log_term(hazard, log_effort) + remainder


def probe_program(design: SpatialDesign) -> Program:
    examples = np.zeros(_AT_ONCE), np.zeros((len(design.kernel.links), _AT_ONCE)), np.float64(0)
    return Program(
        hazards_and_terms, design.kernel, *examples, device=design.compute.local_device, kind="one core"
    )


def probe(
    design: SpatialDesign, distance: Any, linked: Floats, log_effort: float = 0.0
) -> tuple[Floats, Floats]:
    """The hazard for one unit of effort, and a detection's log term. `linked` has the parameter last."""
    shape = np.broadcast_shapes(np.shape(distance), linked.shape[:-1])
    size, program = int(np.prod(shape)), probe_program(design)
    flat = np.zeros((1 + linked.shape[-1], -(-size // _AT_ONCE) * _AT_ONCE))
    for own, given in zip(flat, (distance, *np.moveaxis(linked, -1, 0)), strict=True):
        own[:size].reshape(shape)[...] = given
    parts = np.split(flat, flat.shape[1] // _AT_ONCE, axis=1)
    found = fetch([program.start(design.kernel, part[0], part[1:], np.float64(log_effort)) for part in parts])
    hazard, term = (np.concatenate(own)[:size].reshape(shape) for own in zip(*found, strict=True))
    return hazard, term


def extremes(linked: Floats, levels: int = 3) -> Indices:
    """The rows at so many evenly spaced values of each parameter, from its least to its greatest."""
    wanted = np.linspace(linked.min(axis=0), linked.max(axis=0), levels)
    return np.unique(
        [np.abs(own - one[:, None]).argmin(axis=1) for own, one in zip(linked.T, wanted.T, strict=True)]
    )


class Ladder:
    """Where the hazards of some rows matter, on one layout. Nearly all detections are within `range`."""

    def __init__(self, design: SpatialDesign, layout: Layout, linked: Floats, sigma: float) -> None:
        self._distances = np.geomspace(sigma / 100, np.hypot(*np.ptp(layout.xy, axis=0)) + 30 * sigma, _RUNGS)
        self._hazard = (
            np.nan_to_num(probe(design, self._distances, linked[extremes(linked)][:, None])[0]) + 1e-300
        )
        catch = self._hazard * self._distances**2
        self._importance = (catch / catch.max(axis=1, keepdims=True)).max(axis=0) ** 0.3
        within = catch.cumsum(axis=1) / catch.sum(axis=1, keepdims=True)
        self.range = float(self._distances[(within.min(axis=0) >= 0.95).argmax()])
        self._gaps = np.sort(cdist(layout.xy[:: len(layout.xy) // _DETECTORS_SAMPLED + 1], layout.xy), axis=1)

    def spread(self, count: int) -> Floats:
        """Distances from 0 up, closest where detections are many and where the function has a kink."""
        bends = np.abs(np.diff(self._hazard, 2, axis=1)) / self._hazard.max(axis=1, keepdims=True)
        running = (self._importance + 12 * np.pad(np.sqrt(bends.max(axis=0)), 1)).cumsum()
        shares = np.append(np.linspace(0.03, 0.98, count - 3), [0.995, 0.9995])
        return np.append(0, np.interp(shares * running[-1], running, self._distances))

    def importance(self, distances: Floats) -> Floats:
        """From 0 to 1, as a detection is likely at that distance or beyond."""
        return np.interp(distances, self._distances, _envelope(self._importance))

    def leverage(self, distances: Floats, exposure: float) -> Floats:
        """About the effect on an animal's log likelihood of an error in each detector's hazard there."""
        total = self._total(self._distances, exposure * self._hazard).max()
        return self._crowd(distances) * _per_total(total)

    def effect(self, distances: Floats, errors: Floats, hazards: Floats) -> Any:
        """That of these errors in each detector's whole hazard; distance is the last axis."""
        return self._total(distances, errors) * _per_total(self._total(distances, hazards))

    def area(self, distances: Floats, errors: Floats) -> Any:
        """In hectares, the integral over the plane of these errors of all the detectors."""
        return self._gaps.shape[1] * errors @ np.gradient(np.pi * distances**2) / SQUARE_METRES_PER_HECTARE

    def _total(self, distances: Floats, each: Floats) -> Any:
        """The most that all detectors could add up to in one cell."""
        return _envelope(each) @ np.diff(self._crowd(np.append(distances[1:], 2 * distances[-1])), prepend=0)

    def _crowd(self, distances: Floats) -> Floats:
        """About the most detectors within each distance of a cell."""
        slack = np.median(self._gaps[:, 1]) / 2 if self._gaps.shape[1] > 1 else 0
        return np.searchsorted(self._gaps.min(axis=0), distances + slack, "right").astype(float)


def _per_total(total: Any) -> Any:
    return 1 - 1 / np.expm1(-np.maximum(total, 1e-300))


def _envelope(values: Floats) -> Floats:
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]
