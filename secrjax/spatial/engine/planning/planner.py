"""One data set on one set of surfaces: chooses the cheapest plan that should meet the error bound."""

from collections.abc import Iterator
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
from scipy.special import logsumexp

from secrjax.design.parameters import Vector
from secrjax.spatial.engine.planning.aims import ERROR_BOUND, SHARES, Aim, Known, Lessons
from secrjax.spatial.engine.planning.draft import Draft
from secrjax.spatial.engine.planning.factored import Factored
from secrjax.spatial.engine.planning.ground import Ground
from secrjax.spatial.engine.planning.interpolation import Floats
from secrjax.spatial.engine.planning.locality import Bounds, Reach
from secrjax.spatial.engine.planning.patches import Cells
from secrjax.spatial.engine.planning.plan import Plan
from secrjax.spatial.engine.planning.probe import extremes, probe_program
from secrjax.spatial.engine.planning.skeleton import Rows, Skeleton
from secrjax.spatial.engine.planning.squares import Squares, widest_side
from secrjax.spatial.engine.planning.tables import Tables, tables_of
from secrjax.spatial.model.catch import Catch

WORTH_PLANNING = 2e6
"""Cells times detectors and histories, below which the full sum is as quick as planning another."""
WORTH_NODES = 3e8
"""Nanoseconds for a gradient, above which nodes may repay their check and their compilation."""
_WIDE_SHARE = 2e-4
"""The most of an animal's integral that one wide square may hold."""


class Planner:
    def __init__(
        self, catch: Catch, factored: Factored, ground: Ground, form: str, sigma: float, lessons: Lessons
    ) -> None:
        self.catch, self.factored, self.ground, self.lessons = catch, factored, ground, lessons
        self.design = design = catch.design
        self._with_mass, self._sigma = form == "binomial", sigma
        self.columns = ground.surfaces[0].design.shape[1]
        self._animals = max(len(catch.unit), 1)
        self._rows = [Rows(design, group, sigma) for group in factored.groups]
        self._tables: dict[int, tuple[Skeleton, Tables]] = {}
        self.size = sum(
            len(ground.surfaces[one.group.surface].xy)
            * (len(one.factors.pair_key) * len(one.factors.animals) + len(one.factors))
            for one in factored.blocks
        )
        self.exact = design.compute.full_sum or self.size < WORTH_PLANNING
        if not self.exact:  # these compile meanwhile
            _ = any(rows.many for rows in self._rows) and probe_program(design), design.hazard_program()

    def require_memory(self) -> None:
        """Refuse unless the full sum fits in its smallest pieces. Any later plan can fall back on that."""
        compute, blocks = self.design.compute, self.factored.blocks
        size = self.ground.whole.bytes(self.columns)
        for factors in (block.factors for block in blocks):
            pairs = len(factors.pair_key) * len(factors.animals) + len(factors.term_pair)
            size += 40 * (len(factors) + len(factors.mixing) + 256) * (pairs + len(factors.mixing))
        if size > compute.budget:
            size = self._whole([Skeleton()] * len(self._rows), None, None).bytes
        cells = sum(len(one.xy) for one in self.ground.surfaces)
        what = f"The likelihood ({cells:,} cells by {self.factored.n_targets - 1:,} integrals)"
        compute.require_memory(size, what, "Use a wider spacing or a narrower buffer")

    def plan(self, aim: Aim | None, tight: bool = False, only: Any = None) -> Plan:
        """Without an aim, the full sum. A `tight` plan does not pad its shape to share a program.

        One for `only` some targets is for results by cell, so it is on cells and not on nodes.
        """
        aim, lessons = None if self.exact else aim, self.lessons
        known = None if tight else lessons.shapes if only is None else []
        skeletons = [self._skeleton(number, aim) if aim else Skeleton() for number in range(len(self._rows))]
        draft = self._whole(skeletons, known, only)
        if aim:
            draft = self._local(draft, aim, skeletons, known, only)
        if draft.bytes > self.design.compute.budget:
            skeletons = [Skeleton()] * len(skeletons)
            draft = self._whole(skeletons, known, only)
        plan = Plan(draft, skeletons, self.design)
        if known is not None and plan.shape not in known:
            known.append(plan.shape)
        return plan

    def omitted(self, plan: Plan, values: Vector, known: Known) -> float:
        """A bound on the error from what a plan leaves out."""
        if plan.tiling is self.ground.whole:
            return 0.0
        parts = zip(
            self.factored.blocks, plan.reaches, self._bounds(plan.tiling, values[None], 1.0), strict=True
        )
        return sum(
            float(
                np.abs(known.weights[block.targets])
                @ bounds.relative_errors(reach, known.logs[block.targets])
            )
            for block, reach, bounds in parts
        )

    def interpolated(self, plan: Plan, values: Vector, known: Known) -> float:
        """A bound on the error of its skeletons."""
        error = 0.0
        for group, rows, skeleton in zip(self.factored.groups, self._rows, plan.skeletons, strict=True):
            if skeleton:
                surface = self.ground.surfaces[group.surface]
                log_density = logsumexp(
                    some := surface.design[:: len(surface.xy) // 4096 + 1] @ values[: self.columns]
                ) - np.log(len(some))
                seen = [
                    block.targets.start + np.flatnonzero(group.factors.seen)
                    for block in self.factored.blocks
                    if block.group is group
                ]
                scarcity = np.abs(known.weights[seen]) * np.exp(
                    np.minimum(log_density - known.logs[seen], 300)
                )
                error += rows.error(skeleton, values, scarcity.sum(axis=0))
        return error

    def _skeleton(self, number: int, aim: Aim) -> Skeleton:
        """The last is kept if it was made for this aim, or for one as exacting and still holds."""
        rows, factors = self._rows[number], self.factored.groups[number].factors
        if not rows.many:
            return Skeleton()
        # The bound is far above the error, which matters only to a plan that is checked.
        tighten = (1 if aim.tighten >= 1 else aim.tighten / 10) * self.lessons.caution.rows
        allowance = 0.7 * SHARES.rows * ERROR_BOUND / tighten / self._animals
        layout, made_for, skeleton = self.lessons.skeletons.get(number, (None, (None, None), Skeleton()))
        if layout is factors.layout and made_for[1] == tighten:
            most = allowance * factors.animals.clip(1).sum()
            if np.array_equal(made_for[0], aim.near) or (
                skeleton and len(aim.near) == 1 and rows.error(skeleton, aim.near[0]) <= most
            ):
                return skeleton
        skeleton = rows.skeleton(aim.near, aim.radius, allowance)
        self.lessons.skeletons[number] = factors.layout, (aim.near.copy(), tighten), skeleton
        return skeleton

    def _draft(
        self, ground: Cells | Squares, reaches: list[Reach], skeletons: list[Skeleton], known: Any, only: Any
    ) -> Draft:
        blocks, tables = self.factored.blocks, []
        for number, (group, skeleton) in enumerate(zip(self.factored.groups, skeletons, strict=True)):
            last = self._tables.get(number)
            if last is None or (last[0] is not skeleton and (last[0] or skeleton)):
                last = self._tables[number] = skeleton, tables_of(group, skeleton)
            tables += [last[1]] * len(group.rows)
        if only is not None:
            reaches = [reach.only(only[block.targets]) for block, reach in zip(blocks, reaches, strict=True)]
        return Draft(blocks, tables, ground, reaches, known, self.design.compute.budget)

    def _whole(self, skeletons: list[Skeleton], known: Any, only: Any) -> Draft:
        reaches = [
            reach
            for group in self.factored.groups
            for reach in [Reach.everything(group.factors, self._with_mass)] * len(group.rows)
        ]
        return self._draft(self.ground.whole, reaches, skeletons, known, only)

    def _local(self, whole: Draft, aim: Aim, *settings: Any) -> Draft:
        """The cheapest of the full sum, patches of cells and squares of nodes, among those that fit."""
        lessons, order, budget = self.lessons, isqrt(self.ground.size), self.design.compute.budget
        by_cell, undecided = settings[-1] is not None, lessons.side is None

        def best(ground: Cells | Squares | None) -> Draft | None:
            drafts = self._drafts(ground, aim, settings) if ground else []
            return min((one for one in drafts if one.bytes <= budget), key=lambda one: one.cost, default=None)

        if not by_cell:
            if undecided:
                lessons.side = (
                    self._side(aim) if whole.cost > WORTH_NODES and lessons.caution.ground == 1 else 0
                )
            if on_nodes := best(self.ground.squares(lessons.side or 0)):
                return on_nodes
            lessons.side = 0
        draft = best(self.ground.patches)
        draft = draft if draft and draft.cost < 0.8 * whole.cost else whole
        if undecided and not by_cell and draft.cost > 2 * WORTH_NODES and _widespread(draft.reaches):
            on_nodes = best(self.ground.squares(order))
            if on_nodes and on_nodes.cost < 0.7 * draft.cost:
                lessons.side, draft = order, on_nodes
        return draft

    def _drafts(self, ground: Cells | Squares, aim: Aim, settings: Any) -> Iterator[Draft]:
        """First one that only leaves things out; if that is dear, then those that interpolate what is far."""
        blocks, caution = self.factored.blocks, self.lessons.caution
        bounds = list(self._bounds(ground, aim.near, aim.margin))
        allowance = ERROR_BOUND / (aim.tighten * caution.omitted * self._animals)
        logs = [aim.known.logs[block.targets] if aim.known else None for block in blocks]
        reaches = [
            own.reach(
                min(allowance / share, 0.05), np.minimum(allowance / shares, 0.05), floor, self._with_mass
            )
            for own, (share, shares), floor in zip(bounds, self._shares(aim.known), logs, strict=True)
        ]
        yield (draft := self._draft(ground, reaches, *settings))
        if draft.cost < WORTH_NODES / 3 or caution.ground > 1e4:
            return
        # These errors have either sign, so they add as the root of the number of animals.
        tighten = min(aim.tighten, 1) * caution.ground
        allowance, share = 4 * ERROR_BOUND / (tighten * np.sqrt(self._animals)), _WIDE_SHARE / caution.ground
        options = [reaches]
        if isinstance(ground, Squares) and _widespread(reaches):
            options.append(
                [
                    own.with_wide(reach, share, floor)
                    for own, reach, floor in zip(bounds, reaches, logs, strict=True)
                ]
            )
            yield self._draft(ground, options[-1], *settings)
        for option in options:
            far = [
                own.with_far(reach, allowance, 3 * allowance / share)
                for own, reach in zip(bounds, option, strict=True)
            ]
            other = self._draft(ground, far, *settings)
            other.cost = 1.25 * other.cost + WORTH_NODES / 4  # for its check, and its longer compilation
            yield other

    def _shares(self, known: Known | None) -> Iterator[tuple[float, Floats]]:
        """How much each block and each of its targets counts, beside what it would were all classes alike."""
        for block in self.factored.blocks:
            classes, history = len(block.group.rows), ~block.factors.seen
            prior = self._priors[block.group.units, block.latent].max()
            if known is None:
                yield classes * prior**0.5, np.full(len(history), classes * prior**0.5)
                continue
            weights = np.abs(known.weights[block.targets])
            share = max(weights[history].sum() / max(block.factors.animals.sum(), 1), prior)
            yield classes * share, classes * np.clip(weights, prior, 1)

    @cached_property
    def _priors(self) -> Floats:
        """By unit and class: the weight of its node of a normal effect, shared among the finite classes."""
        classes = self.design.classes
        return np.broadcast_to(
            np.exp(classes.log_node_weight) / classes.n_finite, self.design.logits.shape[:2]
        )

    def _side(self, aim: Aim) -> int:
        """From the animal with the most detections, and from the usual one, in the rows that matter."""
        spacing, order = max(one.spacing for one in self.ground.surfaces), isqrt(self.ground.size)
        if (most := int(6 * self._sigma / spacing)) < 2 * order:
            return 0
        blocks = [one for one in self.factored.blocks if self._priors[0, one.latent] > 1e-3]
        rows = np.concatenate([one.rows for one in blocks])
        linked = np.vstack(
            [self.design.linked(values)[rows] for values in aim.near[:: len(aim.near) // 8 + 1]]
        )
        counts = np.concatenate([group.factors.terms.sum(axis=1) for group in self.factored.groups])
        detections = np.array([counts.max(), counts[counts > 0].mean() + 1])
        allowed = SHARES.ground * ERROR_BOUND / np.array([10, self._animals / 2])
        return widest_side(
            self.design, linked[extremes(linked, 2)], detections, allowed, spacing, self.ground.size, most
        )

    def _bounds(self, ground: Cells | Squares, near: Floats, margin: float) -> Iterator[Bounds]:
        linked = np.stack([self.design.linked(values) for values in near])
        for block in self.factored.blocks:
            rings = self.ground.rings(block.factors.layout, ground.patches[block.group.surface])
            yield Bounds(self.design, block, rings, linked[:, block.rows], near[0, : self.columns], margin)


def _widespread(reaches: Any) -> bool:
    """Whether the usual animal is kept on much of the ground."""
    return sum(one.kept.sum() for one in reaches) > 0.2 * sum(one.kept.size for one in reaches)
