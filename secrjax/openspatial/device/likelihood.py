"""Spatial open populations (Efford and Schofield 2020; Glennie et al. 2019): arithmetic on the device.

With q_j(m) the closed model's Pr(history in session j | cell m), s survival, T movement and B the entrants:

    α_j = [ s_{j-1} α_{j-1} T_{j-1} + B_j π_j, until the first capture ] q_j
    P   = Σ_j (1 - s_j) Σ_m α_j(m), from the last capture on

Before its first capture and after its last, an animal is like any other of its kind that goes undetected.
So those two parts are computed once, and an animal is followed only between them, in a *lane* that passes
to another animal when it is done.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float

from secrjax.design.links import Link
from secrjax.estimation.objective import Core
from secrjax.openspatial.device.expansion import to_second_order
from secrjax.openspatial.device.movement import Movement, Real, Static, least, scaled
from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.model.numerics import LOG_ZERO
from secrjax.spatial.plain.likelihood import Block, Ground, Values, log_chances
from secrjax.spatial.terms.histories import log_mixed
from secrjax.spatial.terms.number_caught import log_number_caught

ByLane = Float[Array, "session lane"]


class Lanes(eqx.Module):
    """Where an animal's `first` and `last` captures lie, and at the last, what else is known of it."""

    first: Bool[Array, "session lane"]
    last: Bool[Array, "session lane"]
    lost: Bool[Array, "session lane"]
    ruled_out: Bool[Array, "session lane class"]
    constant: ByLane


class Batch(eqx.Module):
    """Some animals of one kind. `blocks` are by class and session.

    One batch of each kind is `leading`, and carries the term for the number of them that were `caught`.
    """

    blocks: Block
    lanes: Lanes
    rates: dict[str, Float[Array, "class session coefficient"]]
    logits: Float[Array, "class coefficient"]
    leading: Bool[Array, ""]
    caught: Float[Array, ""]


class Life(NamedTuple):
    """One latent class of one kind, by session: its survival, its entrants and where they settle."""

    real: Real
    survival: Float[Array, " session"]
    entrants: Float[Array, " session"]
    settling: Float[Array, "session cell"]
    steps: Any


class Followed(NamedTuple):
    """The logs of P and its divisor, at each last capture; and the numbers `seen` and `ever` alive."""

    histories: ByLane
    divisors: ByLane
    seen: Float[Array, ""]
    ever: Float[Array, ""]


class OpenSpatialCore(Core):
    """`entry` is the parameter of recruitment, or "given" where each animal's first session is.

    `form` is that of the number caught. Where it is "conditional", the entrants sum to 1. `one_row`
    says that the detectors of a session all have the same parameters, so that detection can be `expanded` in
    those few for a Hessian.
    """

    entry: str = eqx.field(static=True)
    form: str = eqx.field(static=True)
    links: tuple[tuple[str, Link], ...] = eqx.field(static=True)
    kernel: Kernel
    movement: Movement
    grounds: Ground
    design: Float[Array, "row parameter coefficient"]
    offset: Float[Array, " parameter"]
    rate_offsets: dict[str, Float[Array, ""]]
    logit_offset: Float[Array, " class"]
    intervals: Float[Array, " interval"]
    batches: Batch
    constant: Float[Array, ""]
    noise: Float[Array, ""]
    one_row: bool = eqx.field(static=True)
    expanded: bool = eqx.field(static=True, default=False)

    def log_likelihood(self, values: Values) -> Float[Array, ""]:
        return self.constant + self.each_batch(OpenSpatialCore.batch_log_likelihood, values).sum()

    def log_terms(self, values: Values) -> Float[Array, " history"]:
        return self.each_batch(OpenSpatialCore.batch_terms, values)[0].ravel()

    def each_batch(self, function: Callable[..., Any], values: Values) -> Any:
        """`function(core, batch, values)`. Derivatives keep one batch's arrays at a time."""
        this = jax.tree.map(jnp.asarray, self)
        one = partial(function, this, values=values)
        return each(jax.checkpoint(one) if len(self.batches.caught) > 1 else one, this.filled())

    def filled(self) -> Batch:
        """The batches. One that is only padding repeats the first, so as to be finite, and adds nothing."""
        batches, count = self.batches, len(self.batches.caught)
        if count == 1:
            return batches
        source = jnp.where(batches.blocks.met_unseen.reshape(count, -1).any(axis=1), jnp.arange(count), 0)
        own = jax.tree.map(lambda stack: stack[source], batches)
        return replace(own, lanes=replace(own.lanes, last=batches.lanes.last), leading=batches.leading)

    def batch_log_likelihood(self, batch: Batch, values: Values) -> Float[Array, ""]:
        terms, seen, ever = self.batch_terms(batch, values)
        if self.form == "conditional":
            return terms.sum()
        seen, ever = jnp.log(jnp.where(batch.leading, seen, 1)), jnp.log(jnp.where(batch.leading, ever, 2))
        number = batch.caught * seen + log_number_caught(self.form, batch.caught, seen, ever)
        return terms.sum() + jnp.where(batch.leading, number, 0)

    def batch_terms(
        self, batch: Batch, values: Values, nudge: Array | None = None
    ) -> tuple[ByLane, Array, Array]:
        """log(P / its divisor) of each animal, with the numbers of the kind that are seen and ever alive."""
        classes, weights, lanes = (
            self.by_class(self.follow, batch, values, nudge),
            self.log_weights(batch, values),
            batch.lanes,
        )
        histories, divisors = (part.reshape(len(weights), -1).T for part in classes[:2])
        terms = log_mixed(histories, weights, ~lanes.ruled_out.reshape(histories.shape)) - log_mixed(
            divisors, weights
        )
        terms = jnp.where(lanes.last, terms.reshape(lanes.last.shape) + lanes.constant, 0)
        return terms, jnp.exp(weights) @ classes.seen, jnp.exp(weights) @ classes.ever

    def log_weights(self, batch: Batch, values: Values) -> Float[Array, " class"]:
        return jax.nn.log_softmax(batch.logits @ values + self.logit_offset)

    def by_class(self, function: Callable[..., Any], batch: Batch, values: Values, nudge: Any = None) -> Any:
        """`function(life, blocks, lanes, values, nudge)` for each latent class."""

        def one(own: tuple[Block, dict[str, Array], Any]) -> Any:
            return function(self.life(own[0], own[1], values), own[0], batch.lanes, values, own[2])

        return each(one, (batch.blocks, batch.rates, nudge))

    def life(self, blocks: Block, rates: dict[str, Array], values: Values) -> Life:
        real = {
            name: link.traced_inverse(rates[name] @ values + self.rate_offsets[name])
            for name, link in self.links
        }
        log_mass = jax.vmap(lambda ground: ground.log_mass(values))(self.grounds)[blocks.ground]
        area, phi = self.grounds.area[0], real["phi"][:-1]
        survival = jnp.append(phi**self.intervals, 0)
        if self.entry == "given":
            entrants = jnp.ones_like(survival)
        elif self.entry == "pent":
            entrants = real["pent"].at[0].set(1)
        else:
            if self.entry == "D":
                present = real["D"] * jnp.exp(logsumexp(log_mass, axis=1))
            else:
                rate = real[self.entry][:-1]
                growth = {"f": phi + rate, "lambda": rate, "gamma": phi / rate}[self.entry]
                present = jnp.exp(jnp.cumsum(jnp.pad(self.intervals * jnp.log(growth), (1, 0))))
            entrants = present - jnp.roll(survival * present, 1)
        if self.entry != "D":
            entrants *= (real["D_super"][0] * area.sum() if "D_super" in real else 1) / entrants.sum()
        steps = jax.vmap(lambda own: self.movement.ready(own, area))(
            {name: one[:-1] for name, one in real.items()}
        )
        return Life(real, survival, entrants, jax.nn.softmax(log_mass, axis=1), steps)

    def chances(
        self, blocks: Block, values: Values
    ) -> tuple[Float[Array, "session cell"], Float[Array, "session lane cell"]]:
        """p· and log q, from the closed model."""

        def chances(block: Block, linked: Array) -> tuple[Array, Array]:
            exposure = self._ground(block.ground).exposure
            log_seen, logs = log_chances(self.kernel, exposure, block, linked, values)
            return jnp.exp(log_seen), logs

        def plain(block: Block) -> tuple[Array, Array]:
            return chances(block, self.design[block.row] @ values + self.offset)

        def expanded(block: Block) -> tuple[Array, Array]:
            linked = self.design[block.row[0]] @ values + self.offset
            both = to_second_order(lambda own: jnp.vstack(chances(block, own[None])), linked)
            return both[0], both[1:]

        # Derivatives keep one session's hazards at a time.
        return jax.lax.map(expanded if self.expanded else jax.checkpoint(plain, prevent_cse=False), blocks)

    def carried(self, life: Life, kept: Array) -> Float[Array, "session cell"]:
        """The animals in each cell at each session, were only the share `kept` to go on to the next."""

        def advance(animals: Array, interval: Any) -> tuple[Array, Array]:
            step, passing, arriving = interval
            animals = jax.nn.relu(self.movement.forward(step, animals * passing) + arriving)
            return animals, animals

        arriving = life.entrants[:, None] * life.settling
        later = jax.lax.scan(
            advance, arriving[0], (life.steps, (life.survival[:, None] * kept)[:-1], arriving[1:])
        )[1]
        return jnp.vstack([arriving[:1], later])

    def follow(
        self, life: Life, blocks: Block, lanes: Lanes, values: Values, nudge: Array | None
    ) -> Followed:
        """`nudge` is zeros that are added to log q: a history's slope in them is where its animal lived."""
        seen, log_q = self.chances(blocks, values)
        log_q = log_q if nudge is None else log_q + nudge
        unseen = life.settling if self.entry == "given" else self.carried(life, 1 - seen)

        def retreat(later: Array, interval: Any) -> tuple[Array, Array]:
            step, survival, missed = interval
            gone = 1 - survival + survival * self.movement.backward(step, later * missed)
            return gone, gone

        end = jnp.ones_like(seen[0])
        gone = jax.lax.scan(retreat, end, (life.steps, life.survival[:-1], 1 - seen[1:]), reverse=True)[1]
        before, after = (part + least(part) for part in (unseen, jnp.vstack([gone, end])))
        outside = jnp.where(self.grounds.area[0] > 0, 0, LOG_ZERO)

        def arrive(factor: Array, logs: Array, divisor: Array, session: Any) -> Any:
            """α is `factor × exp(logs)`."""
            own_q, own_before, own_after, first, lost = session
            factor = jnp.where(first[:, None], own_before, factor)
            logs = jnp.where(first[:, None], 0, logs) + own_q + outside
            animals, peak = scaled(factor, logs)
            alive, ended = (animals @ jnp.column_stack([end, own_after])).T
            if self.entry == "given":
                divisor = jnp.where(first, jnp.log(alive) + peak[:, 0], divisor)
            # Centres that stay keep their logs, as their sessions may agree on no cell that a float can show.
            kept = (factor, logs) if isinstance(self.movement, Static) else (animals, peak)
            return (*kept, divisor), (jnp.log(jnp.where(lost, alive, ended)) + peak[:, 0], divisor)

        def advance(state: tuple[Array, Array, Array], interval: Any) -> Any:
            step, survival, session = interval
            factor, scale = self.movement.onward(step, state[0], self.noise)
            return arrive(factor, state[1] + scale + jnp.log(survival), state[2], session)

        sessions, total = (log_q, before, after, lanes.first, lanes.lost), (unseen * seen).sum()
        start = jnp.ones_like(log_q[0]), jnp.zeros(()), jnp.full(len(log_q[0]), jnp.log(total))
        state, opening = arrive(*start, jax.tree.map(lambda part: part[0], sessions))
        later = (life.steps, life.survival[:-1], jax.tree.map(lambda part: part[1:], sessions))
        rest = jax.lax.scan(advance, state, later)[1]
        histories, divisors = (jnp.vstack(parts) for parts in zip(opening, rest, strict=True))
        return Followed(histories, divisors, total, life.entrants.sum())

    def _ground(self, number: Array) -> Ground:
        return jax.tree.map(lambda stack: stack[number], self.grounds)


def each(function: Callable[[Any], Any], stacks: Any) -> Any:
    """`lax.map`, with no loop to trace and compile where there is only one."""
    if len(jax.tree.leaves(stacks)[0]) > 1:
        return jax.lax.map(function, stacks)
    return jax.tree.map(lambda result: result[None], function(jax.tree.map(lambda stack: stack[0], stacks)))
