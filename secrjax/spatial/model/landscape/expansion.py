"""Distances on the device, as a quadratic in the coefficients of resistance.

Paths are found on the host. Their lengths and derivatives reach the device as a table by term (see
`routing.py`), whose quadratic has the right value, gradient and Hessian where the paths were found.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from secrjax.spatial.model.landscape.routing import term_count

NO_WAY = -1.0
"""An infinite distance in a table, where arithmetic must stay finite."""
_LEAST_SQUARED = 1e-30
"""Keeps the derivatives of a square root finite in a detector's own cell."""


class Expansion(eqx.Module):
    """The coefficients of resistance are `count` of the values, from the `first`."""

    first: int = eqx.field(static=True)
    count: int = eqx.field(static=True)

    @abstractmethod
    def at(self, values: Array) -> tuple[Float[Array, "term ..."], Float[Array, " term"]]:
        """A table, and the weights with which its terms sum to the distances."""

    def weights(self, step: Float[Array, " count"], terms: int) -> Float[Array, " term"]:
        one, other = np.triu_indices(self.count)
        products = [
            step[a] * step[b] / (1 + (a == b)) for a, b in zip(one.tolist(), other.tolist(), strict=True)
        ]
        return jnp.stack([jnp.ones((), step.dtype), *step, *products][:terms])


class Held(Expansion):
    """The paths that were shortest at `centre`. Where there is no coefficient, that is exact everywhere."""

    table: Float[Array, "term ..."]
    centre: Float[Array, " count"]

    def at(self, values: Array) -> tuple[Array, Array]:
        step = values[self.first : self.first + self.count] - self.centre
        return self.table, self.weights(step, len(self.table))


class Rerouted(Expansion):
    """Asks the host for `route(slopes, *details)` at every evaluation, and so is exact everywhere.

    The table has the lengths of the `details` named by `axes`, followed by any `more`.
    """

    route: Callable[..., Any] = eqx.field(static=True)
    details: tuple[Array, ...]
    axes: tuple[int, ...] = eqx.field(static=True)
    more: tuple[int, ...] = eqx.field(static=True, default=())

    def at(self, values: Array) -> tuple[Array, Array]:
        slopes = values[self.first : self.first + self.count]
        centre, terms = jax.lax.stop_gradient(slopes), term_count(self.count, 2)
        shape = (terms, *(len(self.details[axis]) for axis in self.axes), *self.more)
        return _from_host(self.route, shape, centre, *self.details), self.weights(slopes - centre, terms)


def tabled(terms: np.ndarray) -> np.ndarray:
    """Terms from the host, changed in place into a table for the device."""
    unreached = np.isinf(terms[0])
    np.copyto(terms[1:], 0.0, where=unreached)
    np.copyto(terms[0], NO_WAY, where=unreached)
    return terms


def squared(table: Float[Array, "term ..."], weights: Float[Array, " term"]) -> Array:
    """Infinite where there is no way."""
    metres = sum(weight * term for weight, term in zip(weights, table, strict=True))
    return jnp.where(table[0] < 0, jnp.inf, metres * metres + _LEAST_SQUARED)


def _from_host(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Array) -> Array:
    """Numbers cross as 32-bit words, as a callback's thread does not have 64-bit types turned on."""
    kinds, result = [(one.dtype, one.shape) for one in map(jnp.asarray, arguments)], arguments[0].dtype
    words = (*shape, 2) if result.itemsize == 8 else shape

    def call(*parts: Any) -> np.ndarray:
        own = [
            np.ravel(part).view(kind).reshape(form) for part, (kind, form) in zip(parts, kinds, strict=True)
        ]
        return np.ascontiguousarray(function(*own), result).view(np.uint32).reshape(words)

    sent = [jax.lax.bitcast_convert_type(one, jnp.uint32) for one in arguments]
    answer = jax.pure_callback(call, jax.ShapeDtypeStruct(words, jnp.uint32), *sent, vmap_method="sequential")
    return jax.lax.bitcast_convert_type(answer, result)
