"""Counts of sightings whose animals were not identified (Efford and Hunter 2018).

    μ_sk = Σ_m w_s(m) e_sk(m)

`w` is the number of animals in a cell that could give such a sighting, and `e` what one of them adds to it.
A *tally* is one detector on one occasion in one table. A *record* is what was written down: one tally,
or the sum of several.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

_LEAST = 1e-300


class Counts(eqx.Module):
    """Those of one session.

    A *stage* is the time between two marking occasions, and `marking` the effort spent before it. A tally
    counts the animals of one `pool`: all, then the unmarked at each stage, then the marked. It takes only
    the marks that were not read if it is `unread`, and is 0 or 1 if `binary`. A record of binary tallies
    has as many `trials`, and any other none. Its `weight` is 1 / ĉ.
    """

    marking: Float[Array, "stage pair"]
    pool: Int[Array, " tally"]
    pair: Int[Array, " tally"]
    effort: Float[Array, " tally"]
    unread: Bool[Array, " tally"]
    binary: Bool[Array, " tally"]
    record: Int[Array, " tally"]
    observed: Float[Array, " record"]
    trials: Float[Array, " record"]
    constant: Float[Array, " record"]
    weight: Float[Array, " record"]

    def pools(
        self, animals: Float[Array, " cell"], hazard: Float[Array, "pair cell"], marked: Array | None
    ) -> Float[Array, "pool cell"]:
        """`marked` are by cell, where the marks are older than the survey."""
        marked = -animals * jnp.expm1(-self.marking @ hazard) if marked is None else marked[None]
        return jnp.vstack([animals, animals - marked, marked])

    def factors(self, read: Float[Array, " pair"] | None) -> Float[Array, " tally"]:
        """What multiplies a pair's `e` in each tally."""
        return self.effort if read is None else self.effort * jnp.where(self.unread, 1 - read[self.pair], 1)

    def means(
        self, pools: Float[Array, "pool cell"], each: Float[Array, "pair cell"], read: Array | None
    ) -> Float[Array, " tally"]:
        return (pools @ each.T)[self.pool, self.pair] * self.factors(read)

    def log_likelihood(self, means: Float[Array, " tally"]) -> Float[Array, ""]:
        """Poisson; or binomial in the chances 1 - exp(-μ). There is none unless the means are positive."""
        real, size = self.effort > 0, len(self.observed)
        safe = jnp.maximum(means, 0)
        hits = jax.ops.segment_sum(jnp.where(self.binary, -jnp.expm1(-safe), safe), self.record, size)
        misses = jax.ops.segment_sum(jnp.where(real, jnp.exp(-safe), 0), self.record, size)
        rest = jnp.where(self.trials > 0, _times_log(self.trials - self.observed, misses), -hits)
        total = self.weight @ (_times_log(self.observed, hits) + rest + self.constant)
        return jnp.where((means < 0).any(), -jnp.inf, total)


def _times_log(times: Array, value: Array) -> Array:
    return times * jnp.log(jnp.where(times > 0, jnp.maximum(value, _LEAST), 1))
