"""The likelihood of every open-population model: one forward recursion over hidden states."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from secrjax.design.links import LINKS
from secrjax.estimation.objective import Core
from secrjax.openpop.models.family import Family, Observations, Real, Secondary, Transitions

UNUSED = 0.5
"""Stands for a parameter wherever it does not apply, and keeps the derivatives there finite."""


class Records(NamedTuple):
    """The distinct histories. Each is followed up to, but not at, the step `stop`."""

    symbols: Int[Array, "history step"]
    stop: Int[Array, " history"]
    profile: Int[Array, " history"]
    ruled_out: Bool[Array, "history class"]
    frequency: Float[Array, " history"]


class Profiles(NamedTuple):
    """The animals of a profile are in `state` just before the step `begin`."""

    begin: Int[Array, " profile"]
    state: Int[Array, " profile"]
    member: Float[Array, "profile group"]


class Chain(NamedTuple):
    """The model at some coefficients."""

    real: Real
    transitions: Transitions
    observations: Observations


class OpenCore(Core):
    """`index` gives the row of `design` for every entry of a parameter; row 0 is for those that have none.

    `sample` is the number caught in each group (and primary period), if N is in the likelihood.
    """

    family: Family = eqx.field(static=True)
    links: tuple[tuple[str, str], ...] = eqx.field(static=True)
    design: Float[Array, "row coefficient"]
    offset: Float[Array, " row"]
    index: dict[str, Int[Array, "..."]]
    timing: dict[str, Float[Array, "..."]]
    records: Records
    profiles: Profiles
    secondary: Secondary | None
    sample: Float[Array, "group period"] | None

    def chain(self, values: Float[Array, " coefficient"]) -> Chain:
        linked = self.design[:, : len(values)] @ values + self.offset
        real = {name: linked[index] for name, index in self.index.items()}
        real["pmix"] = jax.nn.softmax(real["pmix"], axis=1)
        usual = {slot.name: slot.link for slot in self.family.slots}
        for name, link in self.links:
            value = LINKS[link].traced_inverse(real[name])
            if name in usual and link != usual[name].name:
                low, high = usual[name].range
                value = jnp.where((low <= value) & (value <= high), value, jnp.nan)
            real[name] = jnp.where(self.index[name] > 0, value, UNUSED)
        real |= self.timing
        return Chain(real, self.family.transitions(real), self.family.observations(real))

    def forward(self, chain: Chain) -> tuple[Array, Float[Array, "history class"], Float[Array, " profile"]]:
        """Each history's log probability and class probabilities, and each profile's of no capture."""
        histories, steps = self.records.symbols.shape
        symbols, stop, profile, ruled_out, _ = self.records
        if self.family.entry:
            unseen = len(self.profiles.begin)
            symbols, ruled_out = (jnp.pad(array, ((0, unseen), (0, 0))) for array in (symbols, ruled_out))
            stop = jnp.pad(stop, (0, unseen), constant_values=steps)
            profile = jnp.concatenate([profile, jnp.arange(unseen)])
        active = (self.profiles.begin[profile] <= jnp.arange(steps)[:, None]) & (
            jnp.arange(steps)[:, None] < stop
        )

        def advance(alpha: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            transition, observation, symbol, followed = step
            moved = (alpha[..., None] * transition[profile]).sum(axis=-2) * observation[profile, :, :, symbol]
            alpha = jnp.where(followed[:, None, None], moved, alpha)
            # The scale cancels from the result, so no derivative need pass through it.
            scale = jax.lax.stop_gradient(jnp.abs(alpha).sum(axis=(1, 2)) + 1e-300)
            return alpha / scale[:, None, None], jnp.log(scale)

        state = jax.nn.one_hot(self.profiles.state[profile], chain.transitions.shape[-1])
        initial = jnp.where(ruled_out, 0, chain.real["pmix"][profile, :, 0])[..., None] * state[:, None]
        by_step = (jnp.moveaxis(array, 2, 0) for array in (chain.transitions, chain.observations))
        alpha, log_scales = jax.lax.scan(advance, initial, (*by_step, symbols.T, active))
        total, log_scale = alpha.sum(axis=(1, 2)), log_scales.sum(axis=0)
        return (
            jnp.log(total[:histories]) + log_scale[:histories],
            alpha[:histories].sum(axis=2) / total[:histories, None],
            total[histories:] * jnp.exp(log_scale[histories:]),
        )

    def log_terms(self, values: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        return self._terms(self.chain(values))[0]

    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]:
        chain = self.chain(values)
        terms, unseen = self._terms(chain)
        conditional = self.records.frequency @ terms
        if self.sample is None:
            return conditional
        # log N! / (N - n)! + n log p* + (N - n) log(1 - p*)
        missed, n, f0 = self._missed(chain, unseen), self.sample, chain.real["f0"]
        number = gammaln(n + f0 + 1) - gammaln(f0 + 1) + n * jnp.log1p(-missed) + f0 * jnp.log(missed)
        return conditional + number.sum()

    def observable(self, values: Float[Array, " coefficient"]) -> Float[Array, " outcome"]:
        """What the data inform on: the log probabilities of histories, and log expected numbers caught."""
        chain = self.chain(values)
        terms, unseen = self._terms(chain)
        if self.sample is None:
            return terms
        caught = (self.sample + chain.real["f0"]) * (1 - self._missed(chain, unseen))
        return jnp.concatenate([terms, jnp.log(caught).ravel()])

    def _missed(self, chain: Chain, unseen: Array) -> Float[Array, "group period"]:
        """1 - p*, which all the profiles of a group share where N is in the likelihood."""
        by_profile = unseen[:, None] if self.family.entry else chain.observations[:, 0, :, 0, 0]
        return by_profile[self.profiles.member.argmax(axis=0)]

    def _terms(self, chain: Chain) -> tuple[Float[Array, " history"], Float[Array, " profile"]]:
        terms, _, unseen = self.forward(chain)
        if self.family.entry:
            terms -= jnp.log1p(-unseen[self.records.profile])
        if self.secondary is not None:
            terms += self.family.log_within(chain.real, self.secondary, self.records.profile)
        return jnp.where(self.records.frequency > 0, terms, 0), unseen


def along(core: OpenCore, values: Array, direction: Array) -> tuple[Array, Array, Array]:
    """The log likelihood, its gradient, and its Hessian times `direction`."""
    (value, gradient), (_, curvature) = jax.jvp(
        jax.value_and_grad(core.log_likelihood), (values,), (direction,)
    )
    return value, gradient, curvature


def sensitivity(core: OpenCore, values: Array) -> Float[Array, "outcome coefficient"]:
    """The Jacobian of what is observable."""
    return jax.jacfwd(core.observable)(values)
