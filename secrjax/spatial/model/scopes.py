"""What each predictor of a spatial model belongs to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from secrjax.data.capthist import Capthist
from secrjax.data.columns import Columns, as_column
from secrjax.data.mask import Mask
from secrjax.design.rows import factor
from secrjax.design.scopes import RESPONSES, Scope, animal_scopes, occasion_scopes, session_scope
from secrjax.spatial.model.predictors import COORDINATES


def density_scopes(capthist: Capthist, groups: Sequence[str], masks: Sequence[Mask]) -> list[Scope]:
    """Sessions, groups and cells. `masks` has one for each session."""
    sessions = _sessions(capthist)
    shared = len({id(mask) for mask in masks}) == 1
    masks = masks[:1] if shared else masks
    lengths = list(map(len, masks))
    cells = _end_to_end([mask.covariates for mask in masks], lengths)
    cells = {name: column for name, column in cells.items() if name not in COORDINATES}
    where = {} if shared or not cells else _keys(sessions, lengths)
    return [
        sessions,
        *animal_scopes(capthist.covariates, groups)[1:],
        Scope("cell", cells | where, tuple(where)),
    ]


def detection_scopes(capthist: Capthist, groups: Sequence[str]) -> list[Scope]:
    """Sessions, occasions, animals, groups and detectors."""
    sessions, lengths = _sessions(capthist), [session.occasions for session in capthist.sessions]
    return [
        sessions,
        *occasion_scopes(sessions, lengths, capthist.occasion_covariates, RESPONSES),
        *animal_scopes(capthist.covariates, groups),
        *_detectors(capthist, sessions),
    ]


def _sessions(capthist: Capthist) -> Scope:
    return session_scope([session.name for session in capthist.sessions], capthist.session_covariates)


def _detectors(capthist: Capthist, sessions: Scope) -> list[Scope]:
    """A row for each detector that was used; or for each of its occasions, if a covariate changes."""
    if not (every := [one for session in capthist.sessions for one in session.traps.covariates.values()]):
        return []
    changing = any(column.ndim > 1 for column in every)
    tables, weights, occasions = [], [], []
    for session in capthist.sessions:
        used = session.effort > 0 if changing else session.effort.any(axis=0, keepdims=True)
        occasion, detector = np.nonzero(used)
        own = session.traps.covariates.items()
        tables.append(
            {name: one[detector] if one.ndim == 1 else one[detector, occasion] for name, one in own}
        )
        weights.append(1 / used.sum(axis=0)[detector])
        occasions.append(occasion)
    lengths, occasion = list(map(len, weights)), np.concatenate(occasions)
    keys = _keys(sessions, lengths)
    if changing:
        longest = max(session.occasions for session in capthist.sessions)
        keys |= {"t": factor(occasion, range(1, longest + 1)), "T": occasion}
    return [
        Scope("detector", _end_to_end(tables, lengths) | keys, tuple(keys), np.concatenate(weights), True)
    ]


def _keys(sessions: Scope, lengths: Sequence[int]) -> dict[str, Any]:
    return {name: sessions.columns[name][np.repeat(range(len(lengths)), lengths)] for name in sessions.keys}


def _end_to_end(tables: Sequence[Columns], lengths: Sequence[int]) -> dict[str, Any]:
    """Missing where a table lacks a column."""
    if len(tables) == 1:
        return dict(tables[0])
    joined = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = [one.get(name, np.full(size, np.nan)) for one, size in zip(tables, lengths, strict=True)]
        column = np.concatenate(parts)
        joined[name] = column if len({part.dtype for part in parts}) == 1 else as_column(column)
    return joined
