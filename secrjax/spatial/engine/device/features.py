"""What the likelihood needs of a detector at a cell: its hazard, and the log term of a detection there."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from secrjax.spatial.engine.device.arrays import Pairs, over_cells, over_pairs, take, transposed
from secrjax.spatial.model.distances import squared_gaps
from secrjax.spatial.model.hazard import Kernel

Features = tuple[Float[Array, "pair cell"], Float[Array, "term cell"]]


def features(
    kernel: Kernel, squared: Array, count: int, log_effort: Array | None, *linked: Array
) -> Features:
    """The hazards of some pairs, and the terms of the first `count`. Without `log_effort`, all efforts are 1.

    Two common terms need no logarithm of their own: a hazard's, and the log odds of a probability.
    """
    real, function, detector = kernel.real(linked), kernel.detectfn, kernel.detector  # type: ignore[arg-type]
    hazard, remainder = function.hazard(squared, *real)
    own, log_value = hazard[:count], function.log_value(squared, *real)[:count]
    if function.intercept == "lambda0" and not detector.term_has_effort:
        return hazard, log_value
    if function.intercept == "g0" and detector.term_has_effort and log_effort is None:
        return hazard, log_value + own
    effort: Any = 0.0 if log_effort is None else log_effort[:count]
    return hazard, detector.log_term(own, effort) + remainder[:count]


class Side:
    """A chunk's near or far pairs, at their points. `spread` interpolates from those to the cells."""

    def __init__(
        self,
        kernel: Kernel,
        pairs: Pairs,
        xy: Array,
        linked: Array,
        count: int,
        log_effort: Array,
        spread: Array | None,
    ) -> None:
        self.pairs, self._spread = pairs, spread
        self._linked = jnp.split(take(linked, pairs.row), linked.shape[1], axis=1)
        effort = log_effort[:, None] if len(log_effort) else None
        self._function = partial(features, kernel, squared_gaps(pairs.xy, xy), count, effort)
        self.features: Features = self._function(*self._linked)

    def fields(self, hazard: Array) -> Float[Array, "field cell"]:
        fields = over_pairs(self.pairs.fields, hazard)
        return fields if self._spread is None else fields @ self._spread

    def back(self, by_field: Array) -> Float[Array, "pair point"]:
        """From derivatives in the fields to those in the hazards."""
        by_field = by_field if self._spread is None else by_field @ self._spread.T
        return transposed(self.pairs.fields) @ by_field

    def gradient(self, by_feature: Features) -> Float[Array, "pair parameter"]:
        """That of Σ features × `by_feature`."""
        slopes = (_along(self._function, number, *self._linked) for number in range(len(self._linked)))
        return jnp.stack([_contracted(own, by_feature) for own in slopes], axis=1)

    def derivatives(self, by_feature: Features) -> tuple[Features, Float[Array, "parameter parameter pair"]]:
        """The features' slopes, by parameter; and the second derivatives of Σ features × `by_feature`.

        All are taken by one formula, on a stack of unit moves: one for each would take far longer to compile.
        """
        count, linked = len(self._linked), tuple(self._linked)
        first, second = np.triu_indices(count)
        units = np.eye(count, dtype=linked[0].dtype)

        def along(function: Callable[..., Any], move: Array, *at: Array) -> Any:
            return jax.jvp(function, at, tuple(jnp.broadcast_to(one, at[0].shape) for one in move))[1]

        slopes = jax.vmap(lambda move: along(self._function, move, *linked))(units)
        bends = jax.vmap(lambda one, other: along(partial(along, self._function, one), other, *linked))
        found = _contracted(bends(units[first], units[second]), by_feature)
        place = np.zeros((count, count), int)
        place[first, second] = place[second, first] = np.arange(len(first))
        return slopes, jnp.stack([found[one] for one in place.ravel().tolist()]).reshape(count, count, -1)


def combined(slopes: Features, move: Float[Array, "pair parameter"]) -> Features:
    """How the features change as each pair's parameters move."""

    def total(parts: Array) -> Array:
        moved = [part * move[: len(part), number, None] for number, part in enumerate(parts)]
        return sum(moved[1:], moved[0])

    return jax.tree.map(total, slopes)


def _along(function: Callable[..., Any], number: int, *arguments: Array) -> Any:
    """The derivative as every element of one argument rises."""

    def of_one(own: Array) -> Any:
        return function(*arguments[:number], own, *arguments[number + 1 :])

    return jax.jvp(of_one, (arguments[number],), (jnp.ones_like(arguments[number]),))[1]


def _contracted(own: Features, weights: Features) -> Float[Array, "*stack pair"]:
    """Summed over the points by a matrix product, which on a CPU is several times quicker than a sum."""
    hazards, terms = (one * weight for one, weight in zip(own, weights, strict=True))
    pairs, points = hazards.shape[-2:]
    ones = lax.optimization_barrier(jnp.ones(points, hazards.dtype))
    if hazards.shape == terms.shape:
        return over_cells(hazards + terms, ones, pairs)
    return over_cells(hazards, ones, pairs) + over_cells(terms, ones, pairs)
