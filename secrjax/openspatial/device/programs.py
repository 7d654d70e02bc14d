"""What is asked of a spatial open-population model on the device, a batch at a time."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from secrjax.estimation.objective import jacobian_by_column
from secrjax.openspatial.device.likelihood import Batch, Lanes, Life, OpenSpatialCore, each
from secrjax.spatial.plain.likelihood import Block, Values

ENTRANTS, PRESENT, SURVIVORS, SEEN, WEIGHT = range(5)
"""The rows of a census. The last two are the same in every session."""


def gradient(core: OpenSpatialCore, values: Values) -> tuple[Array, Array]:
    """Each batch is differentiated by itself, so nothing is computed twice."""
    value, slope = each(
        lambda batch: jax.value_and_grad(core.batch_log_likelihood, 1)(batch, values), core.filled()
    )
    return core.constant + value.sum(), slope.sum(axis=0)


def along(core: OpenSpatialCore, values: Values, direction: Values) -> tuple[Array, Array, Array]:
    """The log likelihood, its gradient, and its Hessian times `direction`."""
    (value, slope), (_, curvature) = jax.jvp(partial(gradient, core), (values,), (direction,))
    return value, slope, curvature


def hessian(core: OpenSpatialCore, values: Values) -> Array:
    """Its columns follow one another, on one evaluation of each batch."""
    core = replace(core, expanded=core.one_row)

    def own(batch: Batch) -> Array:
        return jacobian_by_column(partial(jax.grad(core.batch_log_likelihood, 1), batch), values)[1]

    return each(own, core.filled()).sum(axis=0)


def census(core: OpenSpatialCore, values: Values) -> tuple[Float[Array, "batch class 5 session"], Array]:
    """The numbers of each class in the mask, were all of that class; and their Jacobian."""

    def numbers(life: Life, blocks: Block, lanes: Lanes, values: Values, _: None) -> Array:
        seen = core.chances(blocks, values)[0]
        present = [life.entrants[0]]
        for survival, entrants in zip(life.survival, life.entrants[1:], strict=False):
            present.append(survival * present[-1] + entrants)
        total = jnp.full(len(seen), (core.carried(life, 1 - seen) * seen).sum())
        return jnp.stack([life.entrants, jnp.stack(present), life.survival * jnp.stack(present), total])

    def table(batch: Batch, values: Values) -> Array:
        by_class = core.by_class(numbers, batch, values)
        weights = jnp.exp(core.log_weights(batch, values))[:, None, None] * jnp.ones_like(by_class[:, :1])
        return jnp.concatenate([by_class, weights], axis=1)

    return each(lambda batch: jacobian_by_column(partial(table, batch), values), core.batches)


def animals_by_cell(
    core: OpenSpatialCore, batch: Batch, values: Values, session: Array
) -> tuple[Float[Array, "class cell"], Array]:
    """Where the animals of a census are in one session, and the Jacobian."""

    def present(life: Life, *_: Any) -> Array:
        return core.carried(life, jnp.ones(()))[session]

    return jacobian_by_column(partial(core.by_class, present, batch), values)


def centres(
    core: OpenSpatialCore, batch: Batch, values: Values, xy: Float[Array, "cell 2"]
) -> Float[Array, "session lane 3"]:
    """The means of x, y and x² + y² of each centre, given the animal's whole history."""

    def follow(life: Life, blocks: Block, lanes: Lanes, values: Values, nudge: Array) -> Array:
        return core.follow(life, blocks, lanes, values, nudge).histories

    def total(nudge: Array) -> Array:
        logs = jnp.moveaxis(core.by_class(follow, batch, values, nudge), 0, -1) + core.log_weights(
            batch, values
        )
        return (
            batch.lanes.last * jax.nn.logsumexp(jnp.where(batch.lanes.ruled_out, -jnp.inf, logs), axis=-1)
        ).sum()

    chances = jax.grad(total)(jnp.zeros((len(batch.logits), *batch.lanes.first.shape, len(xy))))
    return chances.sum(axis=0) @ jnp.column_stack([xy, (xy**2).sum(axis=1)])


def first_centres(
    core: OpenSpatialCore, batch: Batch, values: Values
) -> Float[Array, "class session lane cell"]:
    """The log chance of each class and centre together with one session's history."""

    def logs(life: Life, blocks: Block, lanes: Lanes, values: Values, _: None) -> Array:
        return jnp.log(life.settling)[:, None] + core.chances(blocks, values)[1]

    return core.by_class(logs, batch, values) + core.log_weights(batch, values)[:, None, None, None]


class Lives(NamedTuple):
    """What a simulation needs, by kind and class."""

    real: dict[str, Any]
    survival: Any
    entrants: Any


def lives(core: OpenSpatialCore, values: Values) -> Lives:
    return each(lambda batch: core.by_class(lambda life, *_: Lives(*life[:3]), batch, values), core.batches)  # type: ignore[arg-type]
