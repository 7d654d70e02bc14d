"""What each predictor of an open-population model belongs to."""

from typing import Any

import numpy as np

from secrjax.design.rows import Indices, factor
from secrjax.design.scopes import Scope
from secrjax.openpop.grid import STEP, Grid

_OF_THE_PERIOD = ("session", "Session", "Time")
_OF_THE_OCCASION = ("occasion", "session", "t", "time", "Session", "T", "Time")
_OF_THE_MARKING = ("cohort", "age", "Cohort", "Age")
_FACTORS = ("cohort", "age", "state")


def time_scopes(grid: Grid) -> list[Scope]:
    """The occasions at which a parameter applies, and the ages, cohorts and states that occur at each."""
    study, slot = grid.study, grid.slot
    scopes = []
    if slot.at != "animal":
        used = np.broadcast_to(grid.used.any(axis=(0, 1, 3, 4)), grid.shape[STEP])
        # The first occasion has an entry probability too, though no coefficient.
        steps = np.flatnonzero(used | (slot.shares and not slot.states))
        keys = tuple(name for name in _OF_THE_OCCASION if name in grid.predictors)
        names = [*keys, *study.histories.occasion_covariates]
        names = [name for name in names if name in keys or name not in study.histories.covariates]
        scopes.append(Scope("occasion", {name: _at(grid, name, steps) for name in names}, keys, partial=True))
        if slot.at == "secondary":
            periods = scopes[0].take(np.searchsorted(study.primary, range(study.periods)))
            scopes.insert(
                0,
                Scope(
                    "session", {name: periods[name] for name in _OF_THE_PERIOD}, _OF_THE_PERIOD, partial=True
                ),
            )
    if own := [name for name in (*_OF_THE_MARKING, "state", "b") if _built_in(grid, name)]:
        step = list(scopes[-1].keys[:1]) if scopes else []
        rows = grid.rows([*step, *own])[0]
        columns = scopes[-1].take(scopes[-1].find(rows, step)) if scopes else {}
        columns |= {name: rows[name].array if name in _FACTORS else rows[name].to_numpy() for name in own}
        # Beside `session`, new data mean by `t` the occasion within it, which is not this parameter's.
        aside = ("t", "time", "T") if study.family.nested and slot.at != "secondary" else ()
        keys = tuple(
            one for one in (*_OF_THE_OCCASION, *_OF_THE_MARKING) if one in columns and one not in aside
        )
        scopes.append(Scope("cohort", columns, keys, partial=True))
    return scopes


def _built_in(grid: Grid, name: str) -> bool:
    histories = grid.study.histories
    return name in grid.predictors and name not in {*histories.covariates, *histories.occasion_covariates}


def _at(grid: Grid, name: str, steps: Indices) -> Any:
    """A predictor of the step. A factor's levels are all that any parameter could have."""
    values, levels = grid.predictors[name]
    values, study = values.ravel()[steps], grid.study
    if levels is None:
        return values
    longest = np.bincount(study.primary).max()
    count = {"occasion": len(levels), "session": study.periods}.get(name, max(study.periods, longest))
    return factor(values, levels[:count])
