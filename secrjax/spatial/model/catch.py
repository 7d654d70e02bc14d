"""One data set under a design: whose history is whose, and what in the likelihood is constant."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from secrjax.data.capthist import Capthist, occasions_alive
from secrjax.design.rows import Indices
from secrjax.errors import DataError
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.model.detection_rows import Layout
from secrjax.spatial.model.detectors import Detector
from secrjax.spatial.model.site_responses import responses as responses


class Cohort(NamedTuple):
    """The animals that share a layout, a surface and a profile, in whatever sessions.

    `detections` number them from 0, and `alive` is for how many occasions each was at risk.
    """

    layout: int
    surface: int
    profile: int
    units: Indices
    animals: Indices
    detections: Indices
    alive: Indices


class Catch:
    """By animal: its `unit`, its `known` class or -1, and its `possible` classes. `count` is by unit."""

    def __init__(self, capthist: Capthist, design: SpatialDesign) -> None:
        self.data, self.design = capthist, design
        self.unit = design.unit_of_animal(capthist)
        self.count = np.bincount(self.unit, minlength=len(design.kind)).astype(float)
        self.known = design.classes.known(capthist.covariates, capthist.n_animals)
        self.possible = design.classes.possible(self.known)
        self.animal_constant = np.zeros(capthist.n_animals)
        firsts = np.cumsum([0, *(len(session.animals) for session in capthist.sessions)])
        detections = np.vstack(
            [
                one.detections + np.array([first, 0, 0, 0])
                for one, first in zip(capthist.sessions, firsts, strict=False)
            ]
        )
        alive = np.concatenate([occasions_alive(session) for session in capthist.sessions])
        keys, key_of_unit = np.unique(
            np.column_stack([design.layout, design.surface, design.profile]), axis=0, return_inverse=True
        )
        key_of_animal = key_of_unit[self.unit]
        key_of_detection = key_of_animal[detections[:, 0]]
        self.cohorts: list[Cohort] = []
        for key, (layout, surface, profile) in enumerate(keys):
            animals, own = np.flatnonzero(key_of_animal == key), detections[key_of_detection == key]
            self._add_constants(design.detection.layouts[layout], own)
            own[:, 0] = np.searchsorted(animals, own[:, 0])
            units = np.flatnonzero(key_of_unit == key)
            self.cohorts.append(Cohort(layout, surface, profile, units, animals, own, alive[animals]))
        discrete = [one.positions is None and one.signals is None for one in capthist.sessions]
        strata = np.where(np.array(discrete)[design.session], design.stratum, -1)
        self.frequencies = _frequencies(capthist, detections, strata[self.unit])

    @property
    def log_multinomial(self) -> float:
        """Σ log(n! / Π n_ω!) over sessions and groups. Positions and signals make no such term."""
        return float(
            sum(gammaln(counts.sum() + 1) - gammaln(counts + 1).sum() for counts in self.frequencies)
        )

    def _add_constants(self, layout: Layout, detections: Indices) -> None:
        types = layout.types[detections[:, 1], detections[:, 2]]
        for name, detector in self.design.detectors.items():
            self._add_constants_of(detector, layout, detections[types == name])

    def _add_constants_of(self, detector: Detector, layout: Layout, detections: Indices) -> None:
        capthist = self.data
        animal, occasion, place, count = detections.T
        trials = layout.trials[occasion, place]
        if detector.term_has_effort and (count > trials).any():
            row = int((count > trials).argmax())
            session, name = [(one, name) for one in capthist.sessions for name in one.animals][animal[row]]
            raise DataError(
                f'Session "{session.name}": animal {name} has {count[row]} detections at detector '
                f"{session.traps.ids[place[row]]} on occasion {occasion[row] + 1}, more than the "
                f"binomial_size of {trials[row]:g}. Raise it, or leave it out for Poisson counts."
            )
        np.add.at(
            self.animal_constant, animal, detector.log_constant(count, layout.effort[occasion, place], trials)
        )


def _frequencies(capthist: Capthist, detections: Indices, stratum: Indices) -> list[Indices]:
    """How many animals have each identical history, in each stratum but -1."""
    died = np.concatenate([session.died for session in capthist.sessions]).tolist()
    records = np.ascontiguousarray(detections[:, 1:], np.int64).tobytes()
    edges = (24 * np.searchsorted(detections[:, 0], np.arange(len(died) + 1))).tolist()
    tallies: dict[int, Counter[Any]] = {}
    for animal, own in enumerate(stratum.tolist()):
        tallies.setdefault(own, Counter())[died[animal], records[edges[animal] : edges[animal + 1]]] += 1
    return [np.array(list(tally.values())) for own, tally in tallies.items() if own >= 0]
