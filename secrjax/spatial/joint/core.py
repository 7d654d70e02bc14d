"""The plain likelihood with the terms of sightings and fixes: arithmetic on the device."""

from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from secrjax.spatial.detectors.exposure import Assortment
from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.plain.likelihood import Block, ByPair, PlainCore, Points, Values
from secrjax.spatial.terms.assembly import FIRST_HISTORY, MASS, SEEN
from secrjax.spatial.terms.counts import Counts
from secrjax.spatial.terms.fixes import Fixes, Undetected
from secrjax.spatial.terms.identification import Identification, identified, sighted


class Marked(eqx.Module):
    """Animals that had their marks before the survey: log π by cell, and which of a block's they are."""

    log_share: Float[Array, " cell"]
    share: Float[Array, " cell"]
    member: Bool[Array, " animal"]
    listed: Bool[Array, ""]


class JointBlock(Block):
    """A part is absent if the study has no use for it. Undetected collars follow the block's own animals."""

    identification: Identification | None = None
    binary_effort: Float[Array, " pair"] | None = None
    counts: Counts | None = None
    marked: Marked | None = None
    fixes: Fixes | None = None


class Resighted(Points):
    """A history holds only those sightings at which the mark was read."""

    def hazards(
        self, kernel: Kernel, block: Block, real: list[Array], values: Values
    ) -> tuple[ByPair, ByPair]:
        hazard, remainder = super().hazards(kernel, block, real, values)
        own = cast(JointBlock, block)
        read = cast(Identification, own.identification).chances(values)
        return identified(hazard, read, own.binary_effort), remainder


class Expected(NamedTuple):
    """The parts of the means of one session's counts, as `terms/counts.py` names them."""

    pools: Float[Array, "pool cell"]
    each: ByPair
    factors: Float[Array, " tally"]
    means: Float[Array, " tally"]


class JointCore(PlainCore):
    """With sightings alone, a block's second target is p̄, and its `assembly` is conditional on that.

    Where there are counts, each session is one unit and one block.
    """

    undetected: Undetected | None = None

    def log_integrands(
        self, block: Block, values: Values
    ) -> tuple[Float[Array, "slot cell"], Float[Array, " cell"]]:
        integrands, log_mass = super().log_integrands(block, values)
        own = cast(JointBlock, block)
        if own.fixes is None and own.marked is None:
            return integrands, log_mass
        seen, mass, histories = integrands[SEEN], integrands[MASS], integrands[FIRST_HISTORY:]
        if own.fixes is not None:
            histories += own.fixes.log_densities(values, len(histories))
        if own.marked is not None:
            instead = own.marked.log_share - jnp.where(own.marked.share > 0, log_mass, 0)
            mass, histories = seen + instead, histories + own.marked.member[:, None] * instead
        return jnp.vstack([seen, mass, histories]), log_mass

    def assembled(self, logs: Float[Array, " target"], values: Values) -> Float[Array, ""]:
        assembly, blocks = self.assembly, cast(JointBlock, self.blocks)
        total = assembly.log_likelihood(logs, values)
        if blocks.marked is not None:
            total += assembly.count @ self.unconditioned(logs)
        total += self.of_collars(logs, values)
        if blocks.counts is None:
            return total

        def counted(number: Array) -> Array:
            counts = cast(Counts, self._block(number).counts)
            return counts.log_likelihood(self.expected(number, logs, values).means)

        sessions = len(blocks.ground)
        if sessions == 1:
            return total + counted(jnp.array(0))
        return total + jax.lax.map(jax.checkpoint(counted), jnp.arange(sessions)).sum()

    def of_collars(self, logs: Float[Array, " target"], values: Values) -> Float[Array, ""]:
        if self.undetected is None:
            return jnp.zeros((), logs.dtype)
        log_class = jax.nn.log_softmax(self.assembly.logits @ values + self.assembly.logit_offset)
        return self.undetected.log_likelihood(logs, log_class)

    def expected(self, number: Array, logs: Float[Array, " target"], values: Values) -> Expected:
        assembly, block = self.assembly, self._block(number)
        ground = jax.tree.map(lambda stack: stack[block.ground], self.grounds)
        real = self.kernel.real((self.design[block.row] @ values + self.offset).T[..., None])
        points = cast(Points, cast(Assortment, ground.exposure).points)
        hazard = Points.hazards(points, self.kernel, block, real, values)[0]
        animals = jnp.exp(
            ground.log_mass(values) + assembly.level[number] @ values + assembly.level_offset[number]
        )
        marked, counts = None, cast(Counts, block.counts)
        if block.marked is not None:
            chance = jnp.where(block.marked.listed, 1, jnp.exp(logs[block.target[MASS]]))
            marked = assembly.count[number] / chance * block.marked.share
        read = None if block.identification is None else block.identification.chances(values)
        pools, each = counts.pools(animals, hazard, marked), sighted(hazard, block.binary_effort)
        return Expected(pools, each, counts.factors(read), counts.means(pools, each, read))

    def log_terms(self, values: Values) -> Float[Array, " history"]:
        """A known mark is in the data whether or not it was identified."""
        terms = super().log_terms(values)
        if cast(JointBlock, self.blocks).marked is None:
            return terms
        this = jax.tree.map(jnp.asarray, self)
        return terms + this.unconditioned(this.logs(values))[this.assembly.unit]

    def unconditioned(self, logs: Float[Array, " target"]) -> Float[Array, " unit"]:
        """log p̄ where the marks are known, which undoes the assembly's conditioning."""
        marked = cast(Marked, cast(JointBlock, self.blocks).marked)
        return jnp.where(marked.listed, logs[self.blocks.target[:, MASS]], 0)

    def _block(self, number: Array) -> JointBlock:
        return jax.tree.map(lambda stack: stack[number], self.blocks)


def expected_counts(core: JointCore, number: Array, values: Array) -> Expected:
    return core.expected(number, core.logs(values), values)
