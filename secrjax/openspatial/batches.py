"""Animals into lanes and batches: preparation on the host for `likelihood.py`."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy.special import gammaln

from secrjax.data.capthist import occasions_alive
from secrjax.design.rows import Indices
from secrjax.openspatial.cells import Cells
from secrjax.openspatial.device.likelihood import Batch, Lanes, OpenSpatialCore
from secrjax.openspatial.device.tallies import TalliedPoints, Tallies
from secrjax.openspatial.model.animals import Animals
from secrjax.openspatial.model.design import OpenSpatialDesign
from secrjax.runtime.devices import BYTES_PER_GB
from secrjax.runtime.shapes import bucket, padded
from secrjax.spatial.model.catch import Catch, Cohort
from secrjax.spatial.plain.blocks import cohort_blocks, stacked
from secrjax.spatial.plain.likelihood import Block, Ground

_LIVE_BY_LANE, _LIVE_BY_PAIR = 46, 8
"""Arrays over the cells that a Hessian keeps for each lane and for each hazard, in each session and class."""
_WORTH_SHARING = 3e6
"""Bytes of one array over all the lanes, above which batches are cut so as to use every core."""
_MOST_BYTES = 0.5 * BYTES_PER_GB
"""Larger batches gain little."""


class Batches:
    """The `core` of some animals, or with none, that of one empty lane for each type.

    Animal `i` is in `batch[i]` and `lane[i]`.
    """

    def __init__(self, design: OpenSpatialDesign, cells: Cells, animals: Animals | None = None) -> None:
        self._design, self._animals = design, animals
        self._keys = sorted(set(zip(design.layout.tolist(), design.surface.tolist(), strict=True)))
        types = len(design.type_kind)
        of_type = design.type_of(animals) if animals else np.zeros(0, np.intp)
        lane = _lanes(of_type, animals.first, animals.last) if animals else of_type
        needed = np.ones(types, np.intp)
        np.maximum.at(needed, of_type, lane + 1)
        self.width, self.threads = self._width(needed, len(cells.surfaces[0].area))
        counts = -(-needed // self.width)
        self.batch, self.lane = (counts.cumsum() - counts)[of_type] + lane // self.width, lane % self.width
        caught = np.bincount(of_type, minlength=types).astype(float)
        self._catch = Catch(animals.data, design) if animals else None
        owners = np.repeat(np.arange(types), counts)
        batches = [
            self._batch(
                own,
                np.flatnonzero(self.batch == number),
                number == 0 or owners[number - 1] != own,
                caught[own],
            )
            for number, own in enumerate(owners.tolist())
        ]
        layouts: Any = [
            (design.detection.layouts[layout], cells.surfaces[surface]) for layout, surface in self._keys
        ]
        arrays: dict[str, Any] = {
            "grounds": stacked(
                [
                    Ground(TalliedPoints(design.distance.on_device(*one)), one[1].area, one[1].design)
                    for one in layouts
                ]
            ),
            "design": design.detection.matrix,
            "offset": design.detection.offset,
            "rate_offsets": {name: np.float64(design.parameters[name].offset) for name in design.rates},
            "logit_offset": design.logit_offset,
            "intervals": np.asarray(design.intervals, float),
            "batches": stacked(batches),
            "constant": np.float64(0 if design.form == "conditional" else -gammaln(caught + 1).sum()),
            "noise": np.float64(0),
            "one_row": all(
                design.detection.rows(*one)[0].size == 1
                for one in zip(design.layout, design.profile, strict=True)
            ),
        }
        links = tuple((name, design.parameters[name].link) for name in design.rates)
        self.core = OpenSpatialCore(design.entry, design.form, links, design.kernel, cells.movement, **arrays)

    def __len__(self) -> int:
        return len(self.core.batches.caught)

    def __getitem__(self, number: int) -> Batch:
        return jax.tree.map(lambda stack: stack[number, ...], self.core.batches)

    def _width(self, needed: Indices, cells: int) -> tuple[int, int]:
        """The lanes that waste least on padding and repeated hazards, and how many batches fit at once."""
        design, compute = self._design, self._design.compute
        detection, each = design.detection, 8.0 * cells * len(design.masks) * len(design.classes)
        states = len(np.unique(detection.state_of_bits))
        pairs = states * max(
            len(np.unique(one.site * len(one.xy) + np.arange(len(one.xy)))) for one in detection.layouts
        )
        compute.require_memory(
            each * (_LIVE_BY_PAIR * pairs + _LIVE_BY_LANE),
            f"The likelihood ({len(design.masks)} sessions of {cells:,} cells by {pairs:,} hazards)",
            "Use a wider spacing or a narrower buffer",
        )
        fixed = each * _LIVE_BY_PAIR * pairs
        threads = int(np.clip(compute.budget // (2 * fixed), 1, compute.cores)) if compute.on_cpu else 1
        budget = min(compute.budget / threads, fixed + (_MOST_BYTES if compute.on_cpu else np.inf))
        most = max(int((budget - fixed) / each / _LIVE_BY_LANE), 1)
        large = each * needed.sum() > _WORTH_SHARING
        # Small surveys take few widths, so that they share their programs.
        widths = {
            min(bucket(-(-needed.max() // parts), 1, 8 if large else 2), most) for parts in range(1, 65)
        }
        sharing = threads if large else 1
        return min(
            widths, key=lambda width: -(-(-(-needed // width)).sum() // sharing) * (width + 3 + pairs / 6)
        ), threads

    def _batch(self, own: int, members: Indices, leading: bool, caught: float) -> Batch:
        design, animals, catch = self._design, self._animals, self._catch
        units = design.unit_of_type[own]
        first, last, lost = np.zeros((3, len(units), self.width), bool)
        ruled_out, constant = np.zeros((*first.shape, len(design.classes)), bool), np.zeros(first.shape)
        if animals and catch:
            ends = animals.last[members], self.lane[members]
            first[animals.first[members], ends[1]] = last[ends] = True
            lost[ends], ruled_out[ends] = animals.lost[members], ~catch.possible[animals.row[members]]
            # A first session that is taken as given has its constants in the divisor too.
            counted = (animals.session > animals.first[animals.of_row]) | (design.entry != "given")
            constant[ends] = np.bincount(animals.of_row, counted * catch.animal_constant)[members]
        by_session = []
        for number, unit in enumerate(units):
            occasions = len(design.detection.layouts[design.layout[unit]].effort)
            detections, alive = np.zeros((0, 4), np.intp), np.full(self.width, occasions)
            if animals:
                session, present = animals.data.sessions[number], animals.by_session[number]
                mine = np.isin(present, members)
                detections = session.detections[mine[session.detections[:, 0]]].copy()
                detections[:, 0] = self.lane[present[detections[:, 0]]]
                alive[self.lane[present[mine]]] = occasions_alive(session)[mine]
            key = int(design.layout[unit]), int(design.surface[unit])
            cohort = Cohort(
                *key, design.profile[unit], units[number, None], np.arange(self.width), detections, alive
            )
            blocks = cohort_blocks(design, cohort, self._keys.index(key), 0)
            by_session.append([_tallied(block, design.kernel.detector.term_has_effort) for block in blocks])
        by_class = stacked([stacked(sessions) for sessions in zip(*by_session, strict=True)])
        lanes: Any = (first, last, lost, ruled_out, constant)
        rest: Any = (
            {name: matrix[own] for name, matrix in design.rates.items()},
            design.logits[units[0]],
            np.bool_(leading),
            np.float64(caught),
        )
        return Batch(by_class, Lanes(*lanes), *rest)


def _tallied(block: Any, by_effort: bool) -> Block:
    """A pair with detections at several efforts gets a copy for each further one, which no setting meets."""
    found, pairs = block.detections, len(block.row)
    keys, term = np.unique(
        np.column_stack([found.pair, found.log_effort * by_effort]), axis=0, return_inverse=True
    )
    pair = keys[:, 0].astype(np.intp)
    further = np.diff(pair, prepend=-1) == 0
    source = np.append(np.arange(pairs), pair[further])
    place = np.where(further, pairs + further.cumsum() - 1, pair)
    by_pair, by_setting, log_effort = (
        np.zeros((len(block.met), len(source))),
        np.zeros(block.met.shape),
        np.zeros((len(source), 1)),
    )
    np.add.at(by_pair, (found.animal, place[term.ravel()]), found.count)
    np.add.at(by_setting, (found.animal, found.setting), found.count)
    log_effort[place, 0] = keys[:, 1]
    arrays: Any = (by_pair, by_setting, log_effort)
    return replace(
        block,
        detector=block.detector[source],
        row=block.row[source],
        effort=padded(block.effort, len(block.effort), len(source)),
        detections=None,
        records=Tallies(*arrays),
    )


def _lanes(of_type: Indices, first: Indices, last: Indices) -> Indices:
    """Within its type, each animal takes the first lane that is free by its first session."""
    lane, busy = np.zeros(len(first), np.intp), dict[int, list[int]]()
    for animal in np.argsort(first, kind="stable").tolist():
        until = busy.setdefault(int(of_type[animal]), [])
        lane[animal] = next((number for number, end in enumerate(until) if end < first[animal]), len(until))
        until[lane[animal] : lane[animal] + 1] = [int(last[animal])]
    return lane
