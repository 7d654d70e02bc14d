"""What the detections of searches, microphones and assorted types add to a block: preparation on the host."""

from dataclasses import replace
from typing import Any

import numpy as np

from secrjax.data.capthist import Capthist
from secrjax.data.detector_types import SEARCHES, rival_sets
from secrjax.design.rows import Indices
from secrjax.spatial.detectors.exposure import Caps, Contests, Records
from secrjax.spatial.detectors.searches import Finds
from secrjax.spatial.model.catch import Catch, Cohort
from secrjax.spatial.model.detection_rows import CAPPED_EFFORT, Layout
from secrjax.spatial.plain.likelihood import Block, Detections
from secrjax.spatial.terms.engine import Floats


def with_records(catch: Catch, cohort: Cohort, blocks: list[Block]) -> list[Block]:
    """A cohort's blocks with their `Records`, and with a detection of its own for each find of a search."""
    design = catch.design
    block: Any = blocks[0]
    layout, detectors = design.detection.layouts[cohort.layout], design.detectors
    _, occasion, place, count = cohort.detections.T
    types = layout.types[occasion, place]
    searched = np.isin(types, SEARCHES)
    row = np.repeat(np.arange(len(count)), np.where(searched, count, 1))
    found, effort = block.detections, block.effort
    lone_effort = np.zeros(len(count))
    for name, detector in detectors.items():
        own = detector.term_has_effort & (types == name)
        lone_effort[own] = 1 if name == "capped" else layout.effort[occasion[own], place[own]]
    parts: dict[str, Any] = dict.fromkeys(("contests", "lone_effort", "finds", "caps", "signal"))
    if "signal" in detectors:
        parts["signal"] = _of_animals(catch.data, cohort.animals, "signals")
    elif any(one.term_has_effort for one in detectors.values()):
        parts["lone_effort"] = lone_effort[row]
    if any(one.competing for one in detectors.values()):
        parts["contests"] = _contests(layout, block, found.setting[row], occasion[row], place[row])
    if detectors.keys() & set(SEARCHES):
        positions = _of_animals(catch.data, cohort.animals, "positions")
        xy = np.zeros((len(row), 2))
        xy[searched[row]] = positions[np.repeat(searched, count)] - layout.xy.mean(axis=0)
        parts["finds"] = _finds(xy, block.detector, len(layout.xy))
    if "capped" in detectors:
        site = (block.row - design.detection.rows(cohort.layout, cohort.profile).flat[0]) % len(layout.sites)
        capped: Any = layout.sites[CAPPED_EFFORT].to_numpy()[site]
        level: Any = design.level[cohort.units[0]], np.float64(design.parameters["D"].offset)
        parts["caps"], effort = Caps(capped, *level), np.where(capped > 0, effort > 0, effort)
    columns = (found.animal, found.setting, found.pair, found.log_effort, np.where(searched, 1, found.count))
    by_find: Any = [column[row] for column in columns]
    expanded = Detections(*by_find)
    return [replace(one, effort=effort, detections=expanded, records=Records(**parts)) for one in blocks]


def _of_animals(capthist: Capthist, animals: Indices, name: str) -> Floats:
    """The positions or signals of these animals, one for each time that they were detected."""
    parts, first = [], 0
    for session in capthist.sessions:
        animal, count = session.detections[:, 0], session.detections[:, 3]
        own = np.repeat(np.isin(first + animal, animals), count)
        values = getattr(session, name)
        parts.append(np.zeros((own.sum(), 2)) if values is None else values[own])
        first += len(session.animals)
    return np.concatenate(parts)


def _contests(layout: Layout, block: Any, setting: Indices, occasion: Indices, place: Indices) -> Contests:
    """Occasions that an animal meets as one setting have the same types, so any one of them will do."""
    sets = rival_sets(layout.types)
    own = sets[occasion, place]
    keys = np.append(0, np.where(own > 0, setting * (sets.max() + 1) + own, 0))
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    first = first[1:] - 1
    rivals = sets[occasion[first]][:, block.detector] == own[first, None]
    arrays: Any = np.vstack([np.zeros(len(block.detector)), block.effort[setting[first]] * rivals]), which[1:]
    return Contests(*arrays)


def _finds(xy: Floats, detector: Indices, detectors: int) -> Finds:
    order = np.argsort(detector, kind="stable")
    slot = np.empty(len(detector), np.intp)
    slot[order] = np.arange(len(order)) - np.searchsorted(detector[order], detector[order])
    pair_in_slot = np.zeros((detectors, slot.max() + 1), np.intp)
    pair_in_slot[detector, slot] = np.arange(len(detector))
    arrays: Any = xy.T, pair_in_slot, slot
    return Finds(*arrays)
