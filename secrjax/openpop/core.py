"""The likelihood of every open-population model: one forward recursion over hidden states."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from secrjax.design.links import LINKS
from secrjax.estimation.objective import Core, jacobian_by_column
from secrjax.openpop import recursion
from secrjax.openpop.models.family import Family, Matrix, Real, Secondary, dense, matrix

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
    transitions: Float[Array, "profile class step state state"]
    observations: Float[Array, "profile class step state symbol"]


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

    def linked(self, values: Float[Array, " coefficient"]) -> dict[str, Array]:
        rows = self.design[:, : len(values)] @ values + self.offset
        return {name: rows[index] for name, index in self.index.items()}

    def of_histories(self, by_profile: Array) -> Array:
        return by_profile[self.records.profile]

    def in_blocks(self, entries: Matrix) -> Matrix:
        """One block is the quickest to compile, which is most of a small study's time."""
        return matrix([dense(entries)])

    def real(self, values: Float[Array, " coefficient"]) -> Real:
        real = self.linked(values)
        real["pmix"] = jax.nn.softmax(real["pmix"], axis=1)
        usual = {slot.name: slot.link for slot in self.family.slots}
        for name, link in self.links:
            value = LINKS[link].traced_inverse(real[name])
            if name in usual and link != usual[name].name:
                low, high = usual[name].range
                value = jnp.where((low <= value) & (value <= high), value, jnp.nan)
            real[name] = jnp.where(self.index[name] > 0, value, UNUSED)
        return real | self.timing

    def chain(self, values: Float[Array, " coefficient"]) -> Chain:
        real = self.real(values)
        return Chain(real, dense(self.family.transitions(real)), dense(self.family.observations(real)))

    def forward(self, real: Real) -> tuple[Array, Float[Array, "history class"], Float[Array, " profile"]]:
        """Each history's log probability and class probabilities, and each profile's of no capture."""
        symbols, stop, _, ruled_out, _ = self.records
        histories, steps = symbols.shape
        unseen = len(self.profiles.begin) * self.family.entry

        def with_unseen(by_profile: Array) -> Array:
            own = self.of_histories(by_profile)
            return jnp.concatenate([own, by_profile]) if unseen else own

        symbols, ruled_out = (jnp.pad(array, ((0, unseen), (0, 0))) for array in (symbols, ruled_out))
        step, stop = jnp.arange(steps), jnp.pad(stop, (0, unseen), constant_values=steps)
        joint, log_scale = recursion.forward(
            self.in_blocks(self.family.transitions(real)),
            self.in_blocks(self.family.observations(real)),
            with_unseen,
            symbols,
            (with_unseen(self.profiles.begin)[:, None] <= step) & (step < stop[:, None]),
            with_unseen(self.profiles.state),
            jnp.where(ruled_out, 0, with_unseen(real["pmix"][..., 0])),
        )
        total = joint.sum(axis=1)
        return (
            jnp.log(total[:histories]) + log_scale[:histories],
            joint[:histories] / total[:histories, None],
            total[histories:] * jnp.exp(log_scale[histories:]),
        )

    def log_terms(self, values: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        return self._terms(self.real(values))[0]

    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]:
        return self.log_likelihood_and_terms(values)[0]

    def log_likelihood_and_terms(self, values: Float[Array, " coefficient"]) -> tuple[Array, Array]:
        real = self.real(values)
        terms, unseen = self._terms(real)
        conditional = self.records.frequency @ terms
        if self.sample is None:
            return conditional, terms
        # log N! / (N - n)! + n log p* + (N - n) log(1 - p*)
        missed, n, f0 = self._missed(real, unseen), self.sample, real["f0"]
        number = gammaln(n + f0 + 1) - gammaln(f0 + 1) + n * jnp.log1p(-missed) + f0 * jnp.log(missed)
        return conditional + number.sum(), terms

    def observable(self, values: Float[Array, " coefficient"]) -> Float[Array, " outcome"]:
        """What the data inform on: the log probabilities of histories, and log expected numbers caught."""
        real = self.real(values)
        terms, unseen = self._terms(real)
        if self.sample is None:
            return terms
        caught = (self.sample + real["f0"]) * (1 - self._missed(real, unseen))
        return jnp.concatenate([terms, jnp.log(caught).ravel()])

    def _missed(self, real: Real, unseen: Array) -> Float[Array, "group period"]:
        """1 - p*, which all the profiles of a group share where N is in the likelihood."""
        by_profile = unseen[:, None] if self.family.entry else self.family.observations(real)[0][0][:, 0]
        return by_profile[self.profiles.member.argmax(axis=0)]

    def _terms(self, real: Real) -> tuple[Float[Array, " history"], Float[Array, " profile"]]:
        terms, _, unseen = self.forward(real)
        if self.family.entry:
            terms -= self.of_histories(jnp.log1p(-unseen))
        if self.secondary is not None:
            terms += self.family.log_within(real, self.secondary, self.of_histories)
        return jnp.where(self.records.frequency > 0, terms, 0), unseen


class Piece(OpenCore):
    """Some of the histories of a large study, each with a profile of its own.

    `design` and `offset` are by parameter: just the rows that these histories use, from a row 0 of zeros,
    and just its own coefficients, which begin at its place in `columns`.
    """

    design: dict[str, Float[Array, "row own"]]  # type: ignore[assignment]
    offset: dict[str, Float[Array, " row"]]  # type: ignore[assignment]
    columns: tuple[tuple[str, int], ...] = eqx.field(static=True)

    def linked(self, values: Float[Array, " coefficient"]) -> dict[str, Array]:
        linked = {"pmix": jnp.zeros(self.index["pmix"].shape)}
        for name, first in self.columns:
            design = self.design[name]
            rows = design @ values[first : first + design.shape[1]] + self.offset[name]
            linked[name] = rows[self.index[name]]
        return linked

    def of_histories(self, by_profile: Array) -> Array:
        return by_profile

    def in_blocks(self, entries: Matrix) -> Matrix:
        return entries


def along(core: OpenCore, values: Array, direction: Array) -> tuple[Array, Array, Array]:
    """The log likelihood, its gradient, and its Hessian times `direction`."""
    (value, gradient), (_, curvature) = jax.jvp(
        jax.value_and_grad(core.log_likelihood), (values,), (direction,)
    )
    return value, gradient, curvature


def sensitivity(core: OpenCore, values: Array) -> Float[Array, "outcome coefficient"]:
    """The Jacobian of what is observable."""
    return jacobian_by_column(core.observable, values)[1]
