"""Many small fits at once on the device, by optax's L-BFGS."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from secrjax.estimation.objective import Core

TOLERANCE = 0.02
"""The gradient, in standard errors, at which a refit takes its last step; that leaves it ten times nearer."""
MOST_EVALUATIONS = 60


class Frame(eqx.Module):
    """The search is over `point` in `centre + root @ point`, which the first fit's information scales."""

    centre: Float[Array, " coefficient"]
    root: Float[Array, "coefficient coefficient"]
    penalty: Float[Array, "coefficient coefficient"]
    together: bool = eqx.field(static=True)


class _State(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    memory: Any
    step: Array
    evaluations: Array


def maximise_batch(
    cores: Core,
    frame: Frame,
    starts: Float[Array, "replicate coefficient"],
    active: Bool[Array, " replicate"],
) -> tuple[Array, Array, Array]:
    """Each replicate's point in the frame, log likelihood and whether it converged.

    A GPU takes them `together`; a CPU takes them in turn, so that none waits for the slowest.
    """

    def one(arguments: tuple[Core, Array, Array]) -> tuple[Array, Array, Array]:
        return _maximise(frame, *arguments)

    batch = (cores, starts, active)
    return jax.vmap(one)(batch) if frame.together else jax.lax.map(one, batch)


def _maximise(frame: Frame, core: Core, start: Array, active: Array) -> tuple[Array, Array, Array]:
    """The loop holds a single evaluation, accepted or backed off from, so that it compiles just once."""
    lbfgs = optax.scale_by_lbfgs(scale_init_precond=False)

    def loss(point: Array) -> Array:
        values = frame.centre + frame.root @ point
        return values @ frame.penalty @ values / 2 - core.log_likelihood(values)

    def advance(state: _State) -> _State:
        point = state.point + state.step
        value, gradient = jax.value_and_grad(loss)(point)
        accepted = (value <= state.value + 1e-4 * state.gradient @ state.step) & jnp.isfinite(gradient).all()
        ascent, memory = lbfgs.update(gradient, state.memory, point)
        step = -jnp.where(ascent @ gradient > 0, ascent, gradient)
        step /= jnp.maximum(1, jnp.abs(frame.root @ step).max())
        onward = _State(point, value, gradient, memory, step, state.evaluations + 1)
        back = state._replace(step=state.step / 3, evaluations=state.evaluations + 1)
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), onward, back)

    def unfinished(state: _State) -> Array:
        return active & (jnp.linalg.norm(state.gradient) > TOLERANCE) & (state.evaluations < MOST_EVALUATIONS)

    zero = jnp.zeros_like(frame.centre)
    end = jax.lax.while_loop(
        unfinished,
        advance,
        _State(start, zero.sum() + jnp.inf, zero + 1, lbfgs.init(zero), zero, jnp.int32(0)),
    )
    point = end.point + end.step
    values = frame.centre + frame.root @ point
    least = end.value + end.gradient @ end.step / 2
    return point, values @ frame.penalty @ values / 2 - least, jnp.linalg.norm(end.gradient) <= TOLERANCE
