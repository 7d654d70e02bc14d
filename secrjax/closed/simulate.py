"""Simulate a closed population. Animals with one past are drawn together, so cost follows the patterns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from secrjax.closed.design import ClosedDesign
from secrjax.data.histories import Histories
from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices, distinct_rows
from secrjax.errors import FitError, LimitError, ModelError

MOST_ANIMALS = 10**15
MOST_ENTRIES = 100_000_000


def draw_histories(
    design: ClosedDesign,
    values: Vector,
    population: Histories,
    profile: Indices,
    loss: Vector,
    revealed: float,
    rng: np.random.Generator,
) -> Histories:
    """The histories of those animals of `population` that are caught; its own captures are ignored.

    `loss` is the chance in each session that a capture is an animal's last, and `revealed` the chance
    that its class is recorded under `hcov`.
    """
    capture = design.capture(values)
    if not ((capture >= 0) & (capture <= 1)).all():
        raise ModelError("These coefficients take p outside 0 to 1; change them, or use the logit link.")
    time = rng.multinomial(1, design.time_weights(values)).argmax(axis=-1)
    by_class = rng.multinomial(population.frequency, design.class_weights(values)[profile])
    origin, latent = np.nonzero(by_class)
    count = by_class[origin, latent]
    caught, gone = np.zeros((len(count), design.occasions), bool), np.zeros(len(count), bool)
    state = np.zeros(len(count), np.intp)
    for occasion in range(design.occasions):
        session = population.session[origin]
        p = capture[design.row[profile[origin], occasion, state], latent, time[session, occasion]]
        taken = rng.binomial(count, np.where(gone, 0.0, p))
        lost = rng.binomial(taken, loss[session])
        outcome, parent = np.nonzero(split := np.stack([count - taken, taken - lost, lost]))
        if len(parent) * design.occasions > MOST_ENTRIES:
            raise LimitError("The simulation has too many distinct histories; lower N or the occasions.")
        count, origin, latent, caught = split[outcome, parent], origin[parent], latent[parent], caught[parent]
        caught[:, occasion], gone = outcome > 0, gone[parent] | (outcome == 2)
        state = np.where(outcome > 0, 2, np.minimum(state[parent], 1))
    seen = np.flatnonzero(caught.any(axis=1))
    told = rng.binomial(count[seen], revealed if design.classes.hcov else 0.0)
    known, which = np.nonzero(split := np.stack([count[seen] - told, told]))
    count, rows = split[known, which], seen[which]
    code = known * (design.classes.finite[latent[rows]] + 1)
    examples, places = distinct_rows(
        [origin[rows], code, gone[rows], *np.packbits(caught[rows], 1).T], len(rows)
    )
    rows, origin = rows[examples], origin[rows[examples]]
    covariates = {name: column[origin] for name, column in population.covariates.items()}
    if design.classes.hcov and design.classes.mixture:
        covariates[design.classes.hcov] = np.array([None, *design.classes.mixture.levels])[code[examples]]
    return replace(
        population,
        captures=np.pad(caught[rows], ((0, 0), (0, population.captures.shape[1] - design.occasions))),
        frequency=np.bincount(places, count, len(rows)),
        lost=gone[rows],
        session=population.session[origin],
        covariates=covariates,
    )


def make_population(
    like: Histories, sizes: Vector, session: Indices, covariates: Mapping[str, Any]
) -> Histories:
    """Animals yet to be sampled on the occasions of `like`. Sizes are rounded so as to keep their sum."""
    if not (np.isfinite(sizes).all() and sizes.sum() < MOST_ANIMALS):
        raise FitError("N has no finite estimate, so there is nothing to simulate; use a simpler model.")
    return replace(
        like,
        captures=np.eye(1, like.captures.shape[1], dtype=np.int16).repeat(len(sizes), axis=0),
        frequency=np.diff(np.cumsum(np.append(0, sizes)).round()).astype(np.int64),
        lost=np.zeros(len(sizes), bool),
        recovered=None,
        states=(),
        session=session,
        covariates=covariates,
    )
