"""The engine of a study with sightings or fixes: what they add to each block, prepared on the host."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, cast

import jax
import numpy as np
from scipy.spatial import KDTree

from secrjax.data.sightings import MARKING, UNRESOLVED, lists_marks
from secrjax.data.telemetry import fixes_by_collar
from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.runtime.programs import run
from secrjax.runtime.shapes import padded
from secrjax.spatial.detectors.engine import AssortedEngine
from secrjax.spatial.detectors.exposure import Assortment
from secrjax.spatial.detectors.objective import FewPrograms
from secrjax.spatial.joint.collars import Collars, collars_of, spreads
from secrjax.spatial.joint.core import Expected, JointBlock, JointCore, Marked, Resighted, expected_counts
from secrjax.spatial.joint.design import BINARY_EFFORT, ROLE, JointDesign
from secrjax.spatial.joint.padding import roomy
from secrjax.spatial.joint.suitable import RANGE_POWERS
from secrjax.spatial.joint.tallies import count_stages, counts_of
from secrjax.spatial.model.catch import Catch, Cohort
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.detection_rows import Layout
from secrjax.spatial.model.distances import Euclidean
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.plain.likelihood import Block, Exposure, PlainCore, Points
from secrjax.spatial.terms.assembly import FIRST_HISTORY, MASS, Assembly
from secrjax.spatial.terms.counts import Counts
from secrjax.spatial.terms.engine import Floats
from secrjax.spatial.terms.fixes import Fixes, Undetected
from secrjax.spatial.terms.identification import Identification

WORTH_MERGING = 2e6
"""The size above which a second program, for merged cells or for tiles, repays itself."""


class JointEngine(AssortedEngine):
    """`c_hat` divides the log likelihoods of the counts: of unmarked animals, and of unidentified marks."""

    design: JointDesign
    c_hat = (1.0, 1.0)

    @cached_property
    def collars(self) -> dict[int, Collars]:
        return collars_of(self.data, self.design)

    @property
    def assembly(self) -> Assembly:
        own = super().assembly
        return replace(own, seen=own.seen - MASS) if self.design.alone else own

    def with_catch(self, catch: Catch) -> "JointEngine":
        return self.weighed(self.c_hat, catch)

    def weighed(self, c_hat: tuple[float, float], catch: Catch | None = None) -> "JointEngine":
        other = cast(JointEngine, super().with_catch(catch or self.catch))
        other.c_hat = c_hat
        return other

    def counts(self, session: int) -> Counts:
        return jax.tree.map(lambda stack: stack[session], cast(JointBlock, self.core(None).blocks).counts)

    def expected(self, session: int, values: Vector) -> Expected:
        device = self.design.compute.local_device
        return run(expected_counts, roomy(self.core(None)), np.array(session), values, device=device)

    def core(self, near: Floats | None) -> JointCore:
        return cast(JointCore, super().core(near))

    def objective(self, near: Vector) -> FewPrograms:
        core, device = self.core(near[None]), self.design.compute.local_device
        if self._objective is None:
            self._objective = FewPrograms(roomy(core), len(near), device, partial(self._holds, self.rule))
        return self._objective

    def logs(self, values: Vector) -> Vector:
        return super().logs(values)[: len(self._core.targets)]

    @property
    def size(self) -> int:
        """Cells times detectors and detections."""
        pairs = zip(self.data.sessions, self.design.masks, strict=True)
        return sum((len(one.traps) + len(one.detections)) * len(mask) for one, mask in pairs)

    def merged(self, sigma: float) -> "JointEngine | None":
        """On cells that are merged until they are nearly `sigma` wide, where that saves much."""
        factor = int(sigma / max(surface.spacing for surface in self.surfaces))
        if (
            factor < 2
            or self.size < WORTH_MERGING
            or self.searches
            or type(self.design.distance) is not Euclidean
        ):
            return None
        other = JointEngine(self.catch, [one.coarsened(factor) for one in self.surfaces], self.form)
        other.c_hat = self.c_hat
        return other

    def exposure(self, layout: Layout, surface: Surface) -> Exposure:
        exposure = cast(Assortment, super().exposure(layout, surface))
        if "pID" not in self.design.parameters:
            return exposure
        return replace(exposure, points=Resighted(cast(Points, exposure.points).distances))

    def blocks(self, cohort: Cohort, ground: int, first_target: int) -> list[Block]:
        """Undetected collars come as animals with empty histories; so does one with no fix, to divide by."""
        design, session = self.design, self._session(cohort)
        collars, (own, wearer, others) = self.collars.get(session), self._collars_in(cohort)
        at_risk = len(design.roles[session]) * bool(collars and collars.telemetry.type == "concurrent")
        added = len(others) + design.collared
        extended = cohort._replace(
            animals=np.append(cohort.animals, np.full(added, -1)),
            alive=np.append(cohort.alive, np.full(added, at_risk)),
        )
        blocks: list[Any] = super().blocks(extended, ground, first_target)
        parts = self._sighting_parts(extended, blocks[0]) if design.sighted else {}
        by_class: list[dict[str, Any]] = [{} for _ in blocks]
        if "pID" in design.parameters:
            chance = design.parameters["pID"]
            for extra, block in zip(by_class, blocks, strict=True):
                matrix, sighting = design.reading(block.row)
                arrays: Any = matrix, np.array(chance.offset), sighting
                extra["identification"] = Identification(chance.link, *arrays)
        if design.collared:
            animal = np.append(wearer, len(cohort.animals) + np.arange(len(others)))
            for extra, fixes in zip(
                by_class, self._fixes(cohort, np.append(own, others), animal), strict=True
            ):
                extra["fixes"] = fixes
        return [
            JointBlock(**_fields(block) | parts | extra)
            for block, extra in zip(blocks, by_class, strict=True)
        ]

    def completed(self, core: PlainCore) -> JointCore:
        parts, assembly = _fields(core), core.assembly
        if self.design.alone:
            constant: Any = np.float64(self.catch.log_multinomial)
            parts["assembly"] = replace(
                assembly, form="conditional", constant=constant, seen=assembly.seen + MASS
            )
        lone = any(one.telemetry and one.telemetry.type != "dependent" for one in self.data.sessions)
        return JointCore(**parts, undetected=self._undetected(core) if lone else None)

    def _session(self, cohort: Cohort) -> int:
        return int(self.design.session[cohort.units[0]])

    def _collars_in(self, cohort: Cohort) -> tuple[Indices, Indices, Indices]:
        """The collars of the cohort's animals, and which animals those are; and its undetected collars."""
        if (collars := self.collars.get(self._session(cohort))) is None:
            return (np.zeros(0, np.intp),) * 3
        here = np.isin(collars.unit, cohort.units)
        own, others = (np.flatnonzero(here & some) for some in (collars.wearer >= 0, collars.wearer < 0))
        return own, np.searchsorted(cohort.animals, collars.wearer[own]), others

    def _fixes(self, cohort: Cohort, chosen: Indices, animal: Indices) -> list[Fixes]:
        """For each latent class."""
        design, cells = self.design, self.surfaces[cohort.surface].xy
        power, sigma = RANGE_POWERS[design.model.detectfn], design.parameters["sigma"]
        count: Any = np.zeros(0)
        spread, size = np.zeros((0, len(cells))), max(len(chosen), 1)
        if len(chosen):
            telemetry = self.collars[self._session(cohort)].telemetry
            count, spread = 1.0 * fixes_by_collar(telemetry)[chosen], spreads(telemetry, chosen, cells, power)
        arrays: Any = [np.array(sigma.offset), *(padded(one, size) for one in (animal, count, spread))]
        rows: Any = design.ranging(cohort.layout, cohort.profile)
        return [Fixes(sigma.link, power, row, *arrays) for row in rows]

    def _sighting_parts(self, cohort: Cohort, block: Any) -> dict[str, Any]:
        design, session = self.design, self._session(cohort)
        layout, roles = design.detection.layouts[cohort.layout], design.roles[session]
        sightings, member = self.data.sessions[session].sightings, cohort.animals >= 0
        # An animal that was never caught meets the settings in the order of the kinds of occasion.
        setting = np.eye(len(block.met_unseen))[layout.occasion_kind]
        marked_from = np.where(member & design.alone, 0, len(roles))
        np.minimum.at(marked_from, cohort.detections[:, 0], cohort.detections[:, 1])
        unmarked = (np.arange(len(roles)) < np.minimum(marked_from, cohort.alive)[:, None]) & (
            roles != MARKING
        )
        recorded = block.met - unmarked @ setting
        site = (block.row - design.detection.rows(cohort.layout, cohort.profile).flat[0]) % len(layout.sites)
        unresolved = layout.sites[ROLE].to_numpy()[site] == UNRESOLVED
        parts: dict[str, Any] = {
            "met": recorded,
            "met_unseen": ((roles == MARKING) | design.alone) @ setting,
            "effort": block.effort * ~unresolved,
        }
        if any(one.sites[BINARY_EFFORT].any() for one in design.detection.layouts):
            parts["binary_effort"] = layout.sites[BINARY_EFFORT].to_numpy()[site]
        if design.counted:
            size = len(layout.xy)
            pair = np.searchsorted(site * size + block.detector, layout.site * size + np.arange(size))
            stages = max(map(count_stages, design.roles))
            parts["counts"] = counts_of(sightings, layout, pair, setting @ block.effort, stages, self.c_hat)
        if design.alone:
            share, cells = design.marked_where[session], self.surfaces[cohort.surface].xy
            if len(cells) != len(share):
                share = np.bincount(
                    KDTree(cells).query(design.masks[session].xy)[1], share, len(cells)
                ).astype(float)
            log_share = np.log(share, out=np.full(len(share), LOG_ZERO), where=share > 0)
            arrays: Any = log_share, share, member, np.array(lists_marks(sightings))
            parts["marked"] = Marked(*arrays)
        return parts

    def _undetected(self, core: PlainCore) -> Undetected:
        classes = self.design.classes
        targets = np.asarray(core.blocks.target).reshape(len(self.catch.cohorts), len(classes), -1)
        idle = np.zeros((1, len(classes)), np.intp)
        parts: list[Sequence[Any]] = [([False], [0], idle == 0, idle, idle)]
        for cohort, own in zip(self.catch.cohorts, targets, strict=True):
            if len(others := self._collars_in(cohort)[2]):
                collars, rows = (
                    self.collars[self._session(cohort)],
                    own.T[FIRST_HISTORY + len(cohort.animals) :],
                )
                possible, size = classes.possible(collars.known[others]), len(others)
                parts.append(
                    ([True] * size, collars.unit[others], possible, rows[:size], rows[[size] * size])
                )
        arrays: Any = [np.concatenate(one) for one in zip(*parts, strict=True)]
        return Undetected(*arrays)


def _fields(module: Any) -> dict[str, Any]:
    return {one.name: getattr(module, one.name) for one in fields(module)}
