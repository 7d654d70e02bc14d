"""A likelihood of many independent histories, as a sum over pieces of one shape.

On a CPU a piece fits the cache, so that the columns of its Hessian cost no traffic to memory, and the
cores share the pieces. On a card they are as large as the budget allows. Nothing is approximated.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.estimation.objective import Autodiff, Core, Objective, hessian_by_column, value_and_gradient
from secrjax.runtime.devices import Compute
from secrjax.runtime.lanes import Lanes
from secrjax.runtime.programs import place
from secrjax.runtime.shapes import bucket, padded

ENTRIES_IN_CACHE = 2**14
CARD_FACTOR = 64
FEWEST_PIECES = 4
BYTES_PER_ENTRY = 600
"""For one history on one occasion: its share of all that second derivatives keep."""
_SHORTEST = 8
_MOST_TOGETHER = 16


def piece_length(histories: int, entries: float, compute: Compute) -> int | None:
    """The histories in a piece, where each has so many entries; or None if they are best kept whole."""
    room = min(
        ENTRIES_IN_CACHE * (1 if compute.on_cpu else CARD_FACTOR),
        compute.budget / BYTES_PER_ENTRY / FEWEST_PIECES,
    )
    length = max(bucket(int(room / entries) + 1) // 2, _SHORTEST)
    return length if histories > FEWEST_PIECES * length else None


def own_rows(index: NDArray[np.integer], length: int) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The rows of a table that each piece uses, and `index` by piece as places among those.

    The first axis of `index` is the history. Row 0 stands for none, and keeps its place.
    """
    pieces = in_pieces(index, length)
    found = [np.unique(np.append(0, piece), return_inverse=True) for piece in pieces]
    most = bucket(max(len(rows) for rows, _ in found), steps=8)
    places = np.array([places[1:] for _, places in found], np.int32).reshape(pieces.shape)
    return np.array([padded(rows, most) for rows, _ in found]), places


def in_pieces(array: NDArray[Any], length: int) -> NDArray[Any]:
    """An array by history, as one by piece and history, padded with zeros."""
    count = -(-len(array) // length)
    return padded(array, count * length).reshape(count, length, *array.shape[1:])


def to_each(arrays: Any, count: int) -> Any:
    """What all pieces share, once for each."""
    return jax.tree.map(lambda array: np.repeat(np.asarray(array)[None], count, axis=0), arrays)


class Pieces(Core):
    """`stacked` is cores along a first axis, each with a run of the histories; `present` is 1 for each.

    `rest` holds whatever the log likelihood has besides the histories' terms.
    """

    stacked: Core
    present: Float[Array, " piece"]
    rest: Core | None = None

    def piece(self, number: Array) -> Core:
        """One that is only padding repeats the first, whose arithmetic is sure to be finite."""
        number = jnp.where(jnp.asarray(self.present)[number] > 0, number, 0)
        return jax.tree.map(lambda array: jnp.asarray(array)[number], self.stacked)

    def log_likelihood(self, values: Float[Array, " coefficient"]) -> Float[Array, ""]:
        return self._total(self._map(lambda piece: piece.log_likelihood(values)), values)

    def log_terms(self, values: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        return self._map(lambda piece: piece.log_terms(values)).ravel()

    def log_likelihood_and_terms(self, values: Float[Array, " coefficient"]) -> tuple[Array, Array]:
        parts, terms = self._map(lambda piece: piece.log_likelihood_and_terms(values))
        return self._total(parts, values), terms.ravel()

    def _map(self, function: Callable[[Core], Any]) -> Any:
        """A derivative keeps one piece's arrays at a time."""
        one = jax.checkpoint(lambda number: function(self.piece(number)), prevent_cse=False)
        return jax.lax.map(one, jnp.arange(len(self.present)))

    def _total(self, parts: Array, values: Array) -> Array:
        return parts @ self.present + (0 if self.rest is None else self.rest.log_likelihood(values))


class Task(eqx.Module):
    """`function(piece, values)`, for any of the pieces."""

    pieces: Pieces
    function: Callable[..., Any] = eqx.field(static=True)


def of_piece(task: Task, item: Sequence[Array]) -> Any:
    return task.function(task.pieces.piece(item[0]), item[1])


class EachPiece:
    """`function(piece, values)` for all the pieces, stacked. It starts compiling at once."""

    def __init__(
        self, function: Callable[..., Any], pieces: Pieces, size: int, compute: Compute, in_turn: int = 1
    ) -> None:
        self._numbers = np.arange(len(pieces.present))
        task, example = place(Task(pieces, function), compute.local_device), (np.int64(0), np.zeros(size))
        most = min(len(self._numbers), _MOST_TOGETHER)
        self._lanes = Lanes(of_piece, task, example, compute, "A piece of the likelihood", most, in_turn)

    def __call__(self, values: Vector) -> Any:
        return self._lanes((self._numbers, np.tile(np.asarray(values, float), (len(self._numbers), 1))))


class Piecewise(Objective):
    """The pieces are added on the host, in one order however many threads there are."""

    def __init__(self, pieces: Pieces, size: int, compute: Compute) -> None:
        device = compute.local_device
        pieces = place(pieces, device)
        in_turn = int(np.clip(len(pieces.present) // (4 * compute.cores), 1, 4))
        self._hessians = EachPiece(hessian_by_column, pieces, size, compute)  # the longer to compile
        self._gradients = EachPiece(value_and_gradient, pieces, size, compute, in_turn)
        self._rest = None if pieces.rest is None else Autodiff(pieces.rest, size, device, hessian_by_column)

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        value, gradient = self._rest.value_and_gradient(values) if self._rest else (0.0, 0.0)
        parts, slopes = self._gradients(values)
        return value + float(parts.sum()), gradient + slopes.sum(axis=0)

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        return self._hessians(values).sum(axis=0) + (self._rest.hessian(values) if self._rest else 0.0)
