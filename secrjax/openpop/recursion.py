"""The forward recursion, with the history as the last axis, so that its arithmetic is on long vectors.

Entries of a model's matrices that are 0 cost nothing. The state vector is kept in the same blocks as the
matrices: a block for each state, or one for all.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from secrjax.openpop.models.family import Matrix, is_block

Blocks = list[Float[Array, "state class history"]]


def forward(
    transitions: Matrix,
    observations: Matrix,
    of_histories: Callable[[Array], Array],
    symbols: Int[Array, "history step"],
    followed: Bool[Array, "history step"],
    state: Int[Array, " history"],
    weight: Float[Array, "history class"],
) -> tuple[Float[Array, "history class"], Float[Array, " history"]]:
    """Each history's joint probability with each class, divided by a scale; and the log of that scale.

    It starts in `state` with each class's `weight`. `of_histories` takes an entry from profiles to them.
    """
    varying = {
        (row, column): _by_step(of_histories(entry), 5)
        for row, entries in enumerate(transitions)
        for column, entry in enumerate(entries)
        if jnp.ndim(entry)
    }
    emissions = [_by_step(_observed(entries, of_histories, symbols), 4) for entries in observations]

    def advance(alpha: Blocks, step: Any) -> tuple[Blocks, Array]:
        transition, emission, active = step
        moved: list[Any] = [0] * len(alpha)
        for row, block in enumerate(alpha):
            for column, entry in enumerate(transitions[row]):
                if (row, column) in varying:
                    moved[column] += _total(block[:, None] * transition[row, column])
                elif entry:
                    moved[column] += block * entry
        alpha = [
            jnp.where(active, new * seen, old) for new, seen, old in zip(moved, emission, alpha, strict=True)
        ]
        # The scale cancels from the result, so no derivative need pass through it.
        scale = sum(_total(jnp.abs(jax.lax.stop_gradient(block))) for block in alpha).sum(axis=0) + 1e-300  # type: ignore[union-attr]
        return [block / scale for block in alpha], jnp.log(scale)

    states = jnp.arange(sum(len(one[0]) for one in emissions))
    initial = jnp.where(state == states[:, None, None], weight.T, 0.0)
    alpha, log_scales = jax.lax.scan(
        advance, jnp.split(initial, len(emissions)), (varying, emissions, followed.T)
    )
    return _total(jnp.concatenate(alpha)).T, log_scales.sum(axis=0)


def _observed(row: Any, of_histories: Callable[[Array], Array], symbols: Array) -> Array:
    """The probability of the symbol that was observed: by history, class and step, and state in a block."""
    symbols = symbols[:, None]
    if is_block(row[0]):
        return (of_histories(row[0]) * (symbols[..., None, None] == jnp.arange(row[0].shape[-1]))).sum(
            axis=-1
        )
    chance = jnp.zeros(symbols.shape)
    for symbol, entry in enumerate(row):
        if jnp.ndim(entry) or entry:
            chance = jnp.where(symbols == symbol, of_histories(entry) if jnp.ndim(entry) else entry, chance)
    return chance


def _by_step(array: Array, axes: int) -> Array:
    """From (history, class, step, *states) to (step, *states, class, history), with so many axes."""
    array = array.reshape(array.shape + (1,) * (axes - array.ndim))
    return array.transpose(*range(2, axes), 1, 0)


def _total(array: Array) -> Array:
    """The sum over a short first axis. Written out, it fuses with its neighbours as a reduction does not."""
    return sum(array[1:], array[0]) if len(array) > 1 else array.reshape(array.shape[1:])
