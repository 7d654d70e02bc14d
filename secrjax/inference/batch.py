"""Many small fits at once on the device, by optax's L-BFGS."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from secrjax.inference.problem import Core
from secrjax.inference.shapes import bucket, padded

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
    cores: Core, frame: Frame, active: Bool[Array, " replicate"]
) -> tuple[Array, Array, Array]:
    """Each replicate's coefficients, log likelihood and whether it converged.

    A GPU takes them `together`; a CPU takes them in turn, so that none waits for the slowest.
    """

    def one(arguments: tuple[Core, Array]) -> tuple[Array, Array, Array]:
        return _maximise(arguments[0], frame, arguments[1])

    return jax.vmap(one)((cores, active)) if frame.together else jax.lax.map(one, (cores, active))


def _maximise(core: Core, frame: Frame, active: Array) -> tuple[Array, Array, Array]:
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
        _State(zero, zero.sum() + jnp.inf, zero + 1, lbfgs.init(zero), zero, jnp.int32(0)),
    )
    values = frame.centre + frame.root @ (end.point + end.step)
    least = end.value + end.gradient @ end.step / 2
    return values, values @ frame.penalty @ values / 2 - least, jnp.linalg.norm(end.gradient) <= TOLERANCE


class Stacker:
    """Pads cores to the shapes of some samples, with room to spare, so that one program serves."""

    def __init__(self, samples: Sequence[Core]) -> None:
        self._shapes = [
            [_roomy(own) if len(set(own)) > 1 else own[0] for own in axes] for axes in _lengths(samples)
        ]

    def stack(self, cores: Sequence[Core]) -> Core:
        """A rare core that is larger than any sample makes its own batch larger."""
        stacked = []
        for usual, axes, *leaves in zip(
            self._shapes, _lengths(cores), *map(jax.tree.leaves, cores), strict=True
        ):
            shape = [
                _roomy(own) if max(own) > length else length for length, own in zip(usual, axes, strict=True)
            ]
            stacked.append(np.stack([padded(np.asarray(leaf), *shape) for leaf in leaves]))
        return jax.tree.unflatten(jax.tree.structure(cores[0]), stacked)


def _lengths(cores: Sequence[Core]) -> list[list[tuple[int, ...]]]:
    """By array and axis, its length in each core."""
    by_array = zip(*map(jax.tree.leaves, cores), strict=True)
    return [list(zip(*map(np.shape, leaves), strict=True)) for leaves in by_array]


def _roomy(lengths: Sequence[int]) -> int:
    """For 17 samples of a normal, about five standard deviations above the mean."""
    return bucket(int(max(lengths) + 0.9 * (max(lengths) - min(lengths))), steps=8)
