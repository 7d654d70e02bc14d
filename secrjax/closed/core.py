"""The likelihoods of a closed population (Pledger 2000; Huggins 1989): arithmetic on the device.

A *trial* is one animal on one occasion, coded 0 for none, `1 + 2 row` for a miss and `2 + 2 row` for
a capture, where `row` is a row of the design. A *profile* is a set of animals that share a design.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, log_softmax, logsumexp
from jaxtyping import Array, Bool, Float, Int

from secrjax.estimation.objective import Core

Data = Array | np.ndarray
"""A field: a NumPy array on the host, and JAX's own once it is on the device."""
_RULED_OUT = -1e30
_STIRLING_SHIFT = 10


class Logits(eqx.Module):
    """The weights of latent classes, as a multinomial logit."""

    design: Float[Data, "*row level coefficient"]
    offset: Float[Data, "*row level"]

    def __call__(self, values: Float[Array, " coefficient"]) -> Float[Array, "*row level"]:
        return log_softmax(self.design @ values + self.offset)


class Unseen(eqx.Module):
    """N - n in each profile: the exponential of a linear predictor, or `known` where N is fixed."""

    design: Float[Data, "profile coefficient"]
    known: Float[Data, " profile"]

    def __call__(self, values: Float[Array, " coefficient"]) -> Float[Array, " profile"]:
        return jnp.where(self.design.any(axis=1), jnp.exp(self.design @ values), self.known)


class Capture(eqx.Module):
    """The probability of capture in each row of the design, class of animal and class of occasion."""

    design: Float[Data, "row class time coefficient"]
    offset: Float[Data, ""]
    link: str = eqx.field(static=True)

    def __call__(self, values: Float[Array, " coefficient"]) -> Float[Array, "trial class time"]:
        """The log probability of each code of a trial; all NaN if the log link takes any p to 1."""
        linked = self.design @ values + self.offset
        if self.link == "logit":
            both = jnp.stack([log_sigmoid(-linked), log_sigmoid(linked)], axis=1)
        else:
            both = jnp.stack([jnp.log(-jnp.expm1(linked)), linked], axis=1)
            both = jnp.where(jnp.isfinite(both).all(), both, jnp.nan)
        return jnp.pad(both.reshape(-1, *linked.shape[1:]), ((1, 0), (0, 0), (0, 0)))


class ClosedCore(Core):
    """Animals are independent. The likelihood is the full one, or without `unseen` that of Huggins."""

    capture: Capture
    classes: Logits
    unseen: Unseen | None
    never: Int[Data, "profile occasion"]
    trials: Int[Data, "history occasion"]
    profile: Int[Data, " history"]
    frequency: Float[Data, " history"]
    excluded: Bool[Data, "history class"]

    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]:
        if self.unseen is None:
            return self.log_terms(values) @ self.frequency
        outcomes, weights = self._marginal(values), self.classes(values)
        seen = logsumexp(self._joint(outcomes, weights), axis=1)
        never = _log_never(weights, outcomes[self.never].sum(axis=1))
        unseen = self.unseen(values)
        return self._log_arrangements(unseen) + self.frequency @ seen + unseen @ never

    def log_terms(self, values: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        outcomes, weights = self._marginal(values), self.classes(values)
        ever = _ever(weights, outcomes[self.never].sum(axis=1))
        return logsumexp(self._joint(outcomes, weights), axis=1) - jnp.log(ever)[self.profile]

    def animal_classes(self, values: Float[Array, " coefficient"]) -> Float[Array, "history class"]:
        """The probability of each class, given the history."""
        return jax.nn.softmax(self._joint(self._marginal(values), self.classes(values)))

    def _marginal(self, values: Float[Array, " coefficient"]) -> Float[Array, "trial class"]:
        return self.capture(values)[..., 0]

    def _joint(
        self, outcomes: Float[Array, "trial class"], weights: Float[Array, "profile class"]
    ) -> Float[Array, "history class"]:
        return jnp.where(self.excluded, _RULED_OUT, weights[self.profile]) + outcomes[self.trials].sum(axis=1)

    def _log_arrangements(self, unseen: Float[Array, " profile"]) -> Float[Array, ""]:
        caught = jax.ops.segment_sum(self.frequency, self.profile, len(self.never))
        return log_rising(unseen + 1, caught).sum()


class RandomTimeCore(ClosedCore):
    """Each occasion falls in a latent class that all animals share: Pledger (2000), section 2.4."""

    times: Logits
    time_of_trial: Int[Data, " trial"]
    in_session: Float[Data, "session profile"]

    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]:
        assert self.unseen is not None
        total = self._log_data(values, self.classes(values)[self.profile], self.times(values))
        return self._log_arrangements(self.unseen(values)) + total

    def animal_classes(self, values: Float[Array, " coefficient"]) -> Float[Array, "history class"]:
        # The slope of a log likelihood in the log weight of a class is the expected number in it.
        expected = jax.grad(self._log_data, 1)(values, self.classes(values)[self.profile], self.times(values))
        return expected / jnp.maximum(self.frequency, 1)[:, None]

    def occasion_classes(self, values: Float[Array, " coefficient"]) -> Float[Array, "session occasion time"]:
        """The probability of each class of occasion, given all the data."""
        return jax.grad(self._log_data, 2)(values, self.classes(values)[self.profile], self.times(values))

    def _marginal(self, values: Float[Array, " coefficient"]) -> Float[Array, "trial class"]:
        """One animal on its own meets the average of the classes of each occasion."""
        outcomes, times = self.capture(values), self.times(values)
        return logsumexp(outcomes + times.reshape(-1, times.shape[-1])[self.time_of_trial, None], axis=2)

    def _log_data(
        self,
        values: Float[Array, " coefficient"],
        prior: Float[Array, "history class"],
        times: Float[Array, "session occasion time"],
    ) -> Float[Array, ""]:
        """The log probability of all N histories, summed over the allocations of occasions to classes."""
        assert self.unseen is not None
        outcomes = self.capture(values)
        seen, never = outcomes[self.trials], outcomes[self.never]
        caught = jnp.multiply(self.in_session[:, self.profile], self.frequency)
        missed = self.unseen(values) * self.in_session
        if prior.shape[1] == 1:
            # Without classes of animal the sum factorises by occasion.
            totals = jnp.einsum("si,ijt->sjt", caught, seen[:, :, 0])
            totals += jnp.einsum("sp,pjt->sjt", missed, never[:, :, 0])
            return logsumexp(times + totals, axis=2).sum()
        chosen = _allocations(*times.shape[1:])
        prior = jnp.where(self.excluded, _RULED_OUT, prior)
        joint = prior[..., None] + jnp.einsum("ijct,jta->ica", seen, chosen)
        absent = _log_never(self.classes(values)[..., None], jnp.einsum("pjct,jta->pca", never, chosen))
        totals = caught @ logsumexp(joint, axis=1) + missed @ absent
        return logsumexp(jnp.einsum("sjt,jta->sa", times, chosen) + totals, axis=1).sum()


def log_rising(x: Float[Array, " n"], n: Float[Array, " n"]) -> Float[Array, " n"]:
    """log Γ(x + n) - log Γ(x) for x ≥ 1, by Stirling's series, in a form that keeps its digits at any x."""

    def series(z: Array) -> Array:
        square = z**-2
        return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / z

    far = x + _STIRLING_SHIFT
    shifted = (far - 0.5) * jnp.log1p(n / far) + n * (jnp.log(far + n) - 1) + series(far + n) - series(far)
    return shifted - jnp.log1p(n / (x + np.arange(_STIRLING_SHIFT)[:, None])).sum(axis=0)


def _ever(weights: Array, never: Array) -> Array:
    """p*, from the log weight of each class (axis 1) and its log probability of no capture."""
    return -(jnp.exp(weights) * jnp.expm1(never)).sum(axis=1)


def _log_never(weights: Array, never: Array) -> Array:
    """log(1 - p*). It is multiplied by N - n, so it must be exact also where p* is tiny."""
    if never.shape[1] == 1:
        return never[:, 0]
    ever = _ever(weights, never)
    rare = ever < 0.5
    return jnp.where(rare, jnp.log1p(-jnp.where(rare, ever, 0.0)), logsumexp(weights + never, axis=1))


def _allocations(occasions: int, classes: int) -> Float[Array, "occasion time allocation"]:
    """Every way to put the occasions in classes, as indicators."""
    digits = jnp.arange(classes**occasions) // classes ** np.arange(occasions)[:, None] % classes
    return (digits[:, None] == np.arange(classes)[:, None]).astype(float)


def animal_classes(core: ClosedCore, values: Array) -> Array:
    return core.animal_classes(values)


def occasion_classes(core: RandomTimeCore, values: Array) -> Array:
    return core.occasion_classes(values)
