"""Totals by session: the expected number of animals, mean density, and the effective sampling area."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from secrjax.design.links import LOG
from secrjax.design.parameters import Quantity, Vector
from secrjax.errors import ModelError, suggestion
from secrjax.estimation.delta import Moved, log_with_jacobian
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.predictors import session_table
from secrjax.spatial.results.population import Population, summed
from secrjax.spatial.terms.engine import Engine, Floats


def expected_number(engine: Engine, surfaces: Sequence[Surface]) -> Quantity:
    """The integral of density over the surfaces."""
    return summed(
        engine,
        "expected",
        session_rows(engine),
        lambda one: one.in_session[..., None] * one.mass_on(surfaces),
    )


def mean_density(engine: Engine, name: str = "D_mean", counted: bool = False) -> Quantity:
    """The density of all groups, averaged over the mask; if `counted`, Σ 1/a over the animals caught."""
    return summed(engine, name, session_rows(engine), _per_hectare, counted)


def sampling_area(engine: Engine) -> Quantity:
    """The harmonic mean of the animals' areas a, with density scaled to a mean of 1 over the mask."""

    def linked(values: Vector) -> tuple[Vector, Floats]:
        population = Population(engine, values, counted=True)
        counts = population.in_session * population.count
        counts = np.where(counts.any(axis=1, keepdims=True), counts, population.in_session)[..., None]
        return log_with_jacobian(
            counts.sum(axis=1) / (counts * _per_hectare(population) / population.seen).sum(axis=1)
        )

    return Quantity("esa", session_rows(engine), LOG, linked)


def _per_hectare(population: Population) -> Moved:
    areas = np.array([mask.area for mask in population.engine.design.masks])
    return (population.in_session / areas[:, None])[..., None] * population.mass


def session_rows(engine: Engine) -> pd.DataFrame:
    return session_table(engine.data, ["session"] if len(engine.data.sessions) > 1 else [])


def session_number(engine: Engine, name: object) -> int:
    """The place of a session; it need not be named if it is the only one."""
    names = [session.name for session in engine.data.sessions]
    if name is None and len(names) == 1:
        return 0
    if str(name) not in names:
        asked = "Name a session." if name is None else f'There is no session "{name}".'
        raise ModelError(f"{asked} {suggestion('' if name is None else name, names)}")
    return names.index(str(name))
