"""The programs that the host calls on a `RoutedCore` whose paths are held.

Each loops over the pieces in a `span`, so that cores can share them out, padding costs nothing, and one
compilation serves many plans. `worth` is the log likelihood's derivative in each part's log integral.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from secrjax.estimation.objective import jacobian_by_column
from secrjax.spatial.routed.core import PARTS, Piece, RoutedCore
from secrjax.spatial.terms.assembly import Assembly

ByPart = Float[Array, "piece slot"]
Span = Int[Array, "2"]


def integrals(core: RoutedCore, values: Array, span: Span) -> ByPart:
    return _over(core, values, span, lambda number: (_integrals(core, values, number), 0))[0]


def gradient(core: RoutedCore, values: Array, span: Span, worth: ByPart) -> Array:
    """That of the sum of the parts' log integrals, each times its worth."""
    return _over(core, values, span, lambda number: (None, _pulled(core, values, number, worth)[1]))[1]


def curvature(
    core: RoutedCore, values: Array, span: Span, worth: ByPart, along: Array
) -> tuple[ByPart, Array]:
    """The derivatives of `integrals` and of `gradient`, along one direction."""

    def both(number: Array) -> Any:
        return jax.jvp(lambda at: _pulled(core, at, number, worth), (values,), (along,))[1]

    return _over(core, values, span, both)


def assembled(assembly: Assembly, logs: Array, values: Array, along_logs: Array, along: Array) -> Any:
    """The log likelihood and its gradients in `logs` and `values`; and their slopes in one direction."""
    return jax.jvp(jax.value_and_grad(assembly.log_likelihood, (0, 1)), (logs, values), (along_logs, along))


def chances(core: RoutedCore, values: Array, number: Array) -> tuple[Array, Array]:
    """p· in the cells of each part of one piece, and its Jacobian."""
    piece = _piece(core, number)
    return jacobian_by_column(
        lambda at: jnp.exp(core.log_chances(piece, *core.distances.at(at), at)[:PARTS]), values
    )


def integrands(core: RoutedCore, values: Array, number: Array) -> Float[Array, "slot cell"]:
    piece = _piece(core, number)
    return core.log_chances(piece, *core.distances.at(values), values) + core.log_mass(piece, values)


def _piece(core: RoutedCore, number: Array) -> Piece:
    return jax.tree.map(
        lambda stack: jax.lax.dynamic_index_in_dim(stack, number, keepdims=False), core.pieces
    )


@jax.jit
def _integrals(core: RoutedCore, values: Array, number: Array) -> Float[Array, " slot"]:
    """Its own `jit` lets the passes share one trace."""
    return core.integrals(_piece(core, number), *core.distances.at(values), values)


def _pulled(core: RoutedCore, values: Array, number: Array, worth: ByPart) -> tuple[Array, Array]:
    logs, pull = jax.vjp(lambda at: _integrals(core, at, number), values)
    return logs, pull(jax.lax.dynamic_index_in_dim(worth, number, keepdims=False))[0]


def _over(core: RoutedCore, values: Array, span: Span, one: Callable[[Array], Any]) -> tuple[ByPart, Array]:
    """The first result of each piece in its row, and the sum of their second."""

    def step(number: Array, found: tuple[ByPart, Array]) -> tuple[ByPart, Array]:
        row, term = one(number)
        rows = found[0] if row is None else jax.lax.dynamic_update_index_in_dim(found[0], row, number, 0)
        return rows, found[1] + term

    return jax.lax.fori_loop(span[0], span[1], step, (jnp.zeros(core.pieces.target.shape), 0 * values))
