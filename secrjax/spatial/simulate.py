"""Draw animals and their detections from a spatial model, or resample those that were seen."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.capthist import Capthist, Session
from secrjax.data.columns import missing
from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.errors import LimitError
from secrjax.spatial.model.design import SpatialDesign

MOST_ANIMALS = 20_000_000
_PAIRS_AT_ONCE = 1_000_000


def simulate_capthist(
    template: Capthist,
    design: SpatialDesign,
    values: Vector,
    scale: Vector,
    fixed_size: bool,
    rng: np.random.Generator,
) -> Capthist:
    """A survey on the template's design; `scale` multiplies each unit's density.

    An animal borrows its covariates from one of its kind in the template. No animal dies.
    """
    linked, log_classes = design.linked(values), design.log_class_weights(values)
    covariates, unit_of_donor = template.covariates, design.unit_of_animal(template)
    sessions = []
    for number, session in enumerate(template.sessions):
        parts, donors = [np.zeros((0, 4), np.intp)], []
        classes: list[Indices] = []
        for unit in np.flatnonzero(design.session == number).tolist():
            centres = _centres(design, unit, values, scale[unit], fixed_size, rng)
            latent = rng.choice(len(design.classes), len(centres), p=np.exp(log_classes[unit]))
            found = detect(design, unit, values, linked, centres, latent, rng)
            seen, found[:, 0] = np.unique(found[:, 0], return_inverse=True)
            parts.append(found + np.array([sum(map(len, classes)), 0, 0, 0]))
            classes.append(latent[seen])
            if covariates:
                alike = unit_of_donor == unit
                alike = alike if alike.any() else design.kind[unit_of_donor] == design.kind[unit]
                donors.append(rng.choice(np.flatnonzero(alike), len(seen)))
        latent = np.concatenate(classes)
        own = {name: column[np.concatenate(donors)] for name, column in covariates.items()}
        if design.classes.hcov and design.classes.mixture:
            own[design.classes.hcov] = _reveal(own[design.classes.hcov], design, latent)
        animals = tuple(map(str, range(1, len(latent) + 1)))
        sessions.append(
            Session(session.name, session.traps, session.occasions, animals, np.vstack(parts), covariates=own)
        )
    return replace(template, sessions=tuple(sessions))


def detect(
    design: SpatialDesign,
    unit: int,
    values: Vector,
    linked: NDArray[np.float64],
    centres: NDArray[np.float64],
    latent: Indices,
    rng: np.random.Generator,
) -> Indices:
    """The detections (animal, occasion, detector, count) of animals of one unit, occasion by occasion."""
    detection, layout = design.detection, design.detection.layouts[design.layout[unit]]
    rows = detection.rows(design.layout[unit], design.profile[unit])
    found = [np.zeros((0, 4), np.intp)]
    step = _PAIRS_AT_ONCE // len(layout.xy) + 1
    for first in range(0, len(centres), step):
        distance = design.distance.between(centres[first : first + step], layout, values)
        own_class = latent[first : first + step, None]
        bits, hazard, known = (
            np.zeros(distance.shape, np.uint8),
            np.empty(distance.shape),
            np.full(distance.shape, -1),
        )
        for occasion, (effort, trials) in enumerate(zip(layout.effort, layout.trials, strict=True)):
            if not occasion or rows[0].size > 1:
                row = rows[own_class, detection.state_of_bits[bits], layout.site[occasion]]
                changed, known = row != known, row
                hazard[changed] = np.exp(design.log_hazard(distance[changed], linked[row[changed]]))
            counts = design.kernel.detector.draw(hazard * effort, trials, rng)
            animal, place = np.nonzero(counts)
            found.append(
                np.column_stack(
                    [first + animal, np.full(len(animal), occasion), place, counts[animal, place]]
                )
            )
            if detection.behaviour_bits:
                bits &= 0b0101
                bits[animal] |= 0b0011
                bits[animal, place] |= 0b1100
    return np.vstack(found)


def resample_capthist(capthist: Capthist, counts: Indices, rng: np.random.Generator) -> Capthist:
    """This many of each session's animals, drawn with replacement."""
    sessions = []
    for session, count in zip(capthist.sessions, counts, strict=True):
        drawn = rng.integers(max(len(session.animals), 1), size=count)
        own = np.split(
            session.detections, np.searchsorted(session.detections[:, 0], np.arange(1, len(session.animals)))
        )
        detections = [own[old] + [new - old, 0, 0, 0] for new, old in enumerate(drawn)]
        sessions.append(
            replace(
                session,
                animals=tuple(map(str, range(1, len(drawn) + 1))),
                detections=np.vstack([session.detections[:0], *detections]),
                died=session.died[drawn],
                covariates={name: column[drawn] for name, column in session.covariates.items()},
            )
        )
    return replace(capthist, sessions=tuple(sessions))


def _centres(
    design: SpatialDesign, unit: int, values: Vector, scale: float, fixed_size: bool, rng: np.random.Generator
) -> NDArray[np.float64]:
    surface = design.density.surfaces[design.surface[unit]]
    running = np.cumsum(surface.area * np.exp(design.density.log_density(design.stratum[unit], values)))
    if not (expected := scale * running[-1]) <= MOST_ANIMALS:
        raise LimitError(
            f"That density means {expected:,.0f} animals in the mask; the limit is {MOST_ANIMALS:,}. "
            "D is per hectare."
        )
    count = int(expected + rng.random()) if fixed_size else rng.poisson(expected)
    cells = np.searchsorted(running, rng.random(count) * running[-1])
    return surface.xy[cells] + surface.spacing * (rng.random((count, 2)) - 0.5)


def _reveal(borrowed: NDArray[Any], design: SpatialDesign, latent: Indices) -> NDArray[Any]:
    """The animals' classes, unknown as often as in the template."""
    levels = np.array(design.classes.mixture.levels).astype(borrowed.dtype)  # type: ignore[union-attr]
    return np.where(missing(borrowed), borrowed, levels[design.classes.finite[latent]])
