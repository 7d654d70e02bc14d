"""A core rounded up to a few shapes, so that the replicates of a study share one compiled program."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from secrjax.runtime.shapes import bucket, padded
from secrjax.spatial.joint.core import JointCore
from secrjax.spatial.terms.assembly import FIRST_HISTORY

_SMALL = 300_000
"""Cells times rows, below which doubling the rows costs less than another program."""


def roomy(core: JointCore) -> JointCore:
    """Its targets keep their numbers, and more follow. Finds are too unlike to be worth it."""
    blocks: Any = core.blocks
    if blocks.records.finds is not None:
        return core
    cells = core.grounds.area.shape[1]

    def rounded(size: int) -> int:
        return bucket(size, 16, 1 if size * cells < _SMALL else 8)

    def longer(arrays: Any, size: int) -> Any:
        return jax.tree.map(lambda stack: padded(stack, len(stack), size), arrays)

    count, animals = len(blocks.ground), rounded(blocks.met.shape[1])
    detections, records = rounded(blocks.detections.pair.shape[1]), blocks.records
    contests = records.contests and replace(
        records.contests, of_detection=longer(records.contests.of_detection, detections)
    )
    blocks = replace(
        blocks,
        met=longer(blocks.met, animals),
        target=longer(blocks.target, FIRST_HISTORY + animals),
        detections=longer(blocks.detections, detections),
        records=replace(records, contests=contests, lone_effort=longer(records.lone_effort, detections)),
        marked=blocks.marked and replace(blocks.marked, member=longer(blocks.marked.member, animals)),
    )
    by_animal = {
        name: padded(getattr(core.assembly, name), count * animals)
        for name in ("weight", "animal_constant", "unit", "history")
    }
    targets: Any = np.zeros(1 + count * (FIRST_HISTORY + animals))
    undetected = jax.tree.map(
        lambda one: padded(one, count * blocks.fixes.count.shape[1] + 1), core.undetected
    )
    assembly = replace(core.assembly, **by_animal)
    return replace(core, assembly=assembly, blocks=blocks, targets=targets, undetected=undetected)
