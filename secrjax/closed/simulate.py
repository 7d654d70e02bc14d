"""Simulate a closed population. Animals with one past are drawn together, so cost follows the patterns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.closed.design import ClosedDesign
from secrjax.data.columns import as_column
from secrjax.data.histories import Histories
from secrjax.data.limits import MOST_OCCASIONS
from secrjax.design.model import Model
from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices, distinct_rows
from secrjax.design.truth import true_values
from secrjax.errors import FitError, LimitError, ModelError
from secrjax.inference.devices import Compute

MOST_ANIMALS = 10**15
MOST_ENTRIES = 100_000_000
_TABLES = ("covariates", "occasion_covariates", "session_covariates")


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


def simulate_closed(
    model: Model,
    occasions: Any,
    rng: np.random.Generator,
    coefficients: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Histories:
    """Histories of a closed population with these true values.

    N and `occasions` are each one number, or one for each session. `settings` holds N, real values of
    the other parameters, and any `occasion_covariates`, `session_covariates` and `covariates` (a value
    for each of the N animals).
    """
    design, values, population = _scenario(model, occasions, coefficients, settings)
    design.classes.hcov = model.hcov
    profile = design.profiles.of(population, np.arange(len(population.frequency)))
    loss = np.full(len(design.sessions), float(model.removal))
    return draw_histories(design, values, population, profile, loss, 1.0, rng)


def closed_truth(
    model: Model, occasions: Any, coefficients: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, float]:
    """The true values of those real parameters that have a single value."""
    design, values, population = _scenario(model, occasions, coefficients, settings)
    truth = {"N": float(population.n_animals)} if len(design.sessions) == 1 else {}
    p = design.capture(values)[:-1]
    return truth | ({"p": float(p.mean())} if np.ptp(p) < 1e-12 else {})


def _scenario(
    model: Model, occasions: Any, coefficients: Mapping[str, Any], settings: Mapping[str, Any]
) -> tuple[ClosedDesign, Vector, Histories]:
    real = dict(settings)
    animals, by_occasion, by_session = (
        {} if (table := real.pop(name, None)) is None else table for name in _TABLES
    )
    covariates = {str(name): as_column(column) for name, column in animals.items()}
    sizes = _counts("N", real.pop("N", model.fixed.get("N")), MOST_ANIMALS // 1000)
    lengths = _counts("occasions", occasions, MOST_OCCASIONS)
    if len({len(sizes), len(lengths)} - {1}) > 1:
        raise ModelError(
            f"N is given for {len(sizes)} sessions and occasions for {len(lengths)}; make them agree."
        )
    sizes, lengths = np.broadcast_arrays(sizes, lengths)
    like = Histories(
        np.zeros((0, lengths.max()), int),
        occasions=tuple(lengths),
        sessions=tuple(str(number + 1) for number in range(len(sizes))),
        occasion_covariates=by_occasion,
        session_covariates=by_session,
    )
    session = np.arange(len(sizes))
    if covariates:
        if any(column.shape != (sizes.sum(),) for column in covariates.values()):
            raise ModelError(f"Each of `covariates` needs a value for each of the N = {sizes.sum()} animals.")
        session, sizes = np.repeat(session, sizes), np.ones(sizes.sum(), int)
    population = make_population(like, sizes.astype(float), session, covariates)
    fixed = {name: value for name, value in model.fixed.items() if name != "N"}
    # With no N among its parameters and no class observed, the design is that of every animal.
    plain = model.update(likelihood="conditional", hcov=None, fixed=fixed, start=None)
    design = ClosedDesign(population, plain, Compute())
    if model.hcov and not design.classes.mixture:
        raise ModelError('A simulation with hcov needs classes in the formula, as in "p ~ h2".')
    return design, true_values(design.parameters, real, coefficients, design.mixtures), population


def _counts(name: str, given: Any, most: int) -> NDArray[np.int64]:
    counts = np.atleast_1d(given)
    numeric = counts.ndim == 1 and counts.size and counts.dtype.kind in "iuf"
    if not (numeric and ((counts >= 1) & (counts <= most)).all() and not (counts % 1).any()):
        raise ModelError(
            f"A simulation needs {name} as a whole number from 1 to {most:,}, or as a list with one for each "
            f"session, not {given!r}."
        )
    return counts.astype(np.int64)
