"""Draw animals and their detections from a spatial model, or resample those that were seen."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.capthist import Capthist, Session, occasions_alive, types_of
from secrjax.data.columns import missing
from secrjax.data.mask import density_unit
from secrjax.design.parameters import Vector
from secrjax.design.rates import observed_rates
from secrjax.design.rows import Indices
from secrjax.errors import LimitError
from secrjax.spatial.detectors.draw import survey
from secrjax.spatial.encounters import Herd, detect
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.model.detectors import Assorted

MOST_ANIMALS = 20_000_000
_RECORDS = ("positions", "signals")


def simulate_capthist(
    template: Capthist,
    design: SpatialDesign,
    values: Vector,
    scale: Vector,
    fixed_size: bool,
    rng: np.random.Generator,
    fitted: bool = True,
) -> Capthist:
    """A survey on the template's design; `scale` multiplies each unit's density.

    An animal borrows its covariates from one of its kind in the template, and captures are fatal as often
    as they were there. `fitted` says that `values` were estimated from the template.
    """
    covariates, unit_of_donor = template.covariates, design.unit_of_animal(template)
    fatality = fatality_rates(template, design.stratum[unit_of_donor], len(design.density.masks))
    weights = np.exp(design.log_class_weights(values))
    together = (
        isinstance(design.kernel.detector, Assorted)
        or "single" in design.detectors
        or design.detection.site_responses
    )
    sessions = []
    for number, session in enumerate(template.sessions):
        units = np.flatnonzero(design.session == number)
        herds = (
            Herd(unit, centres, rng.choice(weights.shape[1], len(centres), p=weights[unit]), rates)
            for (unit, centres), rates in zip(
                _centres(design, units, values, scale, fixed_size, rng),
                fatality[design.stratum[units]],
                strict=True,
            )
        )
        outcomes = (
            survey(design, values, list(herds), _crowding(session) if fitted else 1.0, rng)
            if together
            else (detect(design, values, herd, rng) for herd in herds)
        )
        parts, classes, deaths, donors, caught = [], [], [], [], 0
        records: dict[str, Any] = {name: [] for name in _RECORDS if getattr(session, name) is not None}
        for outcome in outcomes:
            found, unit = outcome.detections, outcome.herd.unit
            seen, found[:, 0] = np.unique(found[:, 0], return_inverse=True)
            parts.append(found + np.array([caught, 0, 0, 0]))
            classes.append(outcome.herd.latent[seen])
            deaths.append(outcome.died[seen])
            caught += len(seen)
            for name, kept in records.items():
                kept.append(getattr(outcome, name))
            if covariates:
                alike = unit_of_donor == unit
                alike = alike if alike.any() else design.kind[unit_of_donor] == design.kind[unit]
                donors.append(rng.choice(np.flatnonzero(alike), len(seen)))
        records = {name: np.concatenate(kept) for name, kept in records.items()}
        own = {name: column[np.concatenate(donors)] for name, column in covariates.items()}
        if design.classes.hcov and design.classes.mixture:
            own[design.classes.hcov] = _reveal(own[design.classes.hcov], design, np.concatenate(classes))
        sessions.append(
            replace(
                session,
                animals=tuple(map(str, range(1, caught + 1))),
                detections=np.vstack(parts),
                died=np.concatenate(deaths),
                covariates=own,
                **records,
            )
        )
    return replace(template, sessions=tuple(sessions))


def fatality_rates(capthist: Capthist, stratum: Indices, strata: int) -> NDArray[np.float64]:
    """By stratum and occasion, the share of the animals caught that died; `stratum` is each animal's."""
    deaths, caught = np.zeros((2, strata, max(session.occasions for session in capthist.sessions)))
    firsts = np.cumsum([len(session.animals) for session in capthist.sessions])
    for session, own in zip(capthist.sessions, np.split(stratum, firsts[:-1]), strict=True):
        animal, occasion = session.detections[:, :2].T
        first = np.unique(animal * session.occasions + occasion, return_index=True)[1]
        np.add.at(caught, (own[animal[first]], occasion[first]), 1)
        np.add.at(deaths, (own[session.died], occasions_alive(session)[session.died] - 1), 1)
    return observed_rates(deaths, caught)


def resample_capthist(
    capthist: Capthist, stratum: Indices, counts: Indices, rng: np.random.Generator
) -> Capthist:
    """`counts` animals of each stratum, drawn with replacement; `stratum` is each animal's."""
    sessions, firsts = [], np.cumsum([len(session.animals) for session in capthist.sessions])
    for session, strata in zip(capthist.sessions, np.split(stratum, firsts[:-1]), strict=True):
        parts = [rng.choice(np.flatnonzero(strata == one), counts[one]) for one in np.unique(strata)]
        drawn = np.concatenate([np.zeros(0, np.intp), *parts])
        own = np.split(
            session.detections, np.searchsorted(session.detections[:, 0], np.arange(1, len(session.animals)))
        )
        detections = [own[old] + [new - old, 0, 0, 0] for new, old in enumerate(drawn)]
        records: dict[str, Any] = {}
        for name in _RECORDS:
            if (values := getattr(session, name)) is not None:
                by_animal = np.split(values, np.cumsum([one[:, 3].sum() for one in own])[:-1])
                records[name] = np.concatenate([values[:0], *(by_animal[old] for old in drawn)])
        sessions.append(
            replace(
                session,
                **records,
                animals=tuple(map(str, range(1, len(drawn) + 1))),
                detections=np.vstack([session.detections[:0], *detections]),
                died=session.died[drawn],
                covariates={name: column[drawn] for name, column in session.covariates.items()},
            )
        )
    return replace(capthist, sessions=tuple(sessions))


def _centres(
    design: SpatialDesign,
    units: Indices,
    values: Vector,
    scale: Vector,
    fixed_size: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[int, NDArray[np.float64]]]:
    """Each unit of a session with its animals' centres. Fixed sizes are rounded so as to keep their sum."""
    owed = rng.random() if fixed_size else 0.0
    for unit in units.tolist():
        surface = design.density.surfaces[design.surface[unit]]
        running = np.cumsum(surface.area * np.exp(design.density.log_density(design.stratum[unit], values)))
        if not (expected := scale[unit] * running[-1]) <= MOST_ANIMALS:
            raise LimitError(
                f"That density means {expected:,.0f} animals in the mask; the limit is {MOST_ANIMALS:,}. "
                f"D is in {density_unit(design.masks[0])}."
            )
        count, owed = divmod(owed + expected, 1) if fixed_size else (rng.poisson(expected), 0.0)
        cells = np.searchsorted(running, rng.random(int(count)) * running[-1])
        within = surface.spacing * design.distance.continuous
        yield unit, surface.xy[cells] + within * (rng.random((len(cells), 2)) - 0.5)


def _crowding(session: Session) -> float:
    """The true hazard of single-catch traps over the fitted one, which takes them to be always open.

    Traps of which a share f were filled were met -log(1 - f) times each.
    """
    single = (types_of(session) == "single") & (session.effort > 0)
    caught, traps = single[session.detections[:, 1], session.detections[:, 2]].sum(), single.sum()
    filled = min(caught, traps - 0.5) / traps if caught else 0
    return float(-np.log1p(-filled) / filled) if filled else 1.0


def _reveal(borrowed: NDArray[Any], design: SpatialDesign, latent: Indices) -> NDArray[Any]:
    """The animals' classes, unknown as often as in the template."""
    levels = np.array(design.classes.mixture.levels).astype(borrowed.dtype)  # type: ignore[union-attr]
    return np.where(missing(borrowed), borrowed, levels[design.classes.finite[latent]])
