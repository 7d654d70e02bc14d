"""Histories as the blocks of the plain likelihood: preparation on the host."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from secrjax.design.rows import Indices
from secrjax.runtime.shapes import padded
from secrjax.spatial.model.catch import Cohort, responses
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.plain.likelihood import Block, Detections
from secrjax.spatial.terms.assembly import FIRST_HISTORY

Arrays = TypeVar("Arrays")


def cohort_blocks(design: SpatialDesign, cohort: Cohort, ground: int, first_target: int) -> list[Block]:
    """A block for each latent class, their targets numbered from `first_target`."""
    detection, layout = design.detection, design.detection.layouts[cohort.layout]
    occasions, detectors = layout.site.shape
    animal, occasion, place, count = cohort.detections.T
    exposure = layout.exposure
    settings: dict[tuple[int, bytes], int] = {}
    keys, efforts = list[Indices](), []

    def settings_met(own: Indices) -> Indices:
        """The setting on each occasion, for an animal with these detections."""
        caught = np.zeros((detectors, occasions), bool)
        caught[place[own], occasion[own]] = True
        states = detection.state_of_bits[
            responses(np.atleast_2d(caught.any(axis=0))) | responses(caught) << 2
        ].T
        met = np.empty(occasions, np.intp)
        for when, state in enumerate(states):
            met[when] = settings.setdefault((layout.occasion_kind[when], state.tobytes()), len(settings))
            if met[when] == len(keys):
                keys.append(
                    (state * len(layout.sites) + layout.site[when]) * detectors + np.arange(detectors)
                )
                efforts.append(exposure[when])
        return met

    unseen = settings_met(np.zeros(0, np.intp))
    setting = np.tile(unseen, (len(cohort.animals), 1))
    if detection.behaviour_bits:
        for number in range(len(setting)):
            setting[number] = settings_met(np.flatnonzero(animal == number))
    key, effort = np.array(keys), np.array(efforts)
    pairs, pair_of = np.unique(key[effort > 0], return_inverse=True)
    by_pair, met = np.zeros((len(key), len(pairs))), np.zeros((len(setting), len(key)))
    by_pair[np.nonzero(effort)[0], pair_of] = effort[effort > 0]
    who, when = np.nonzero(np.arange(occasions) < cohort.alive[:, None])
    np.add.at(met, (who, setting[who, when]), 1)
    own = setting[animal, occasion]
    found: Any = (
        animal,
        own,
        np.searchsorted(pairs, key[own, place]),
        np.log(layout.effort[occasion, place]),
        1.0 * count,
    )
    shared: Any = (by_pair, met, np.bincount(unseen, minlength=len(key)).astype(float), Detections(*found))
    slots = FIRST_HISTORY + len(met)
    blocks = []
    for latent, rows in enumerate(detection.rows(cohort.layout, cohort.profile)):
        places: Any = (np.array(ground), pairs % detectors, rows.ravel()[pairs // detectors])
        blocks.append(Block(*places, *shared, first_target + latent * slots + np.arange(slots)))  # type: ignore[call-arg]
    return blocks


def stacked(parts: Sequence[Arrays]) -> Arrays:
    """Modules of one kind as one, with a new first axis, padded with zeros to the largest."""

    def stack(*arrays: Any) -> Any:
        shape = np.max([np.shape(array) for array in arrays], axis=0).astype(int).tolist()
        return np.stack([padded(np.asarray(array), *shape) for array in arrays])

    return jax.tree.map(stack, *parts)
