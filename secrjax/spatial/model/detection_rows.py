"""The design of the detection parameters: every distinct row that a survey can need.

No array over animals × occasions × detectors is formed. A row is a layout's *site* (a distinct
combination of occasion and detector predictors), a behavioural *state*, a latent class and an
animal's *profile* (its predictors). None of these depends on who was caught where, so simulated
and resampled data use the same rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.capthist import Capthist, Session
from secrjax.data.columns import as_column
from secrjax.design.classes import Classes
from secrjax.design.kinds import Kinds
from secrjax.design.links import Link
from secrjax.design.parameters import Parameters, Vector
from secrjax.design.rows import beside, distinct, frame, take
from secrjax.errors import DataError
from secrjax.runtime.devices import Compute
from secrjax.spatial.model.predictors import BEHAVIOURS, occasion_table, require_complete, session_table

_POSSIBLE_STATES = np.array([0b0000, 0b0001, 0b0011, 0b0101, 0b0111, 0b1111])
"""Bits from the right: b, B, bk, Bk. Each of the later ones implies b, and Bk implies them all."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The detectors of sessions that are alike in every way that detection sees.

    Arrays are occasion × detector.
    """

    xy: NDArray[np.float64]
    effort: NDArray[np.float64]
    trials: NDArray[np.float64]
    site: NDArray[np.intp]
    sites: pd.DataFrame
    occasion_kind: NDArray[np.intp]

    @property
    def exposure(self) -> NDArray[np.float64]:
        return self.effort * self.trials


class DetectionDesign:
    """`matrix @ values + offset` is the linear predictor by row and detection parameter."""

    matrix: NDArray[np.float64]
    offset: Vector

    def __init__(
        self,
        capthist: Capthist,
        used: dict[str, list[str]],
        kinds: Kinds,
        classes: Classes,
        size: int | str | None,
    ) -> None:
        self.classes = classes
        self.behaviour_bits = sum(
            1 << bit for bit, name in enumerate(BEHAVIOURS) if name in used["behaviour"]
        )
        states = np.unique(_POSSIBLE_STATES & self.behaviour_bits)
        self.state_of_bits = np.searchsorted(states, np.arange(16) & self.behaviour_bits)
        self._states = frame(
            {name: states >> BEHAVIOURS.index(name) & 1 for name in used["behaviour"]}, len(states)
        )
        self.profile_of_kind, self._profiles = distinct(kinds.table[used["group"] + used["animal"]])
        session_code, sessions = distinct(session_table(capthist, used["session"]))
        occasions = occasion_table(capthist, used["occasion"])
        places: dict[Any, int] = {}
        self.layouts: list[Layout] = []
        self.layout_of_session = []
        for session, code in zip(capthist.sessions, session_code, strict=True):
            covariates = [
                repr(session.traps.covariates.get(name, np.zeros(0)).tolist()) for name in used["detector"]
            ]
            key = (code, session.traps.xy.tobytes(), session.effort.tobytes(), *covariates)
            if key not in places:
                places[key] = len(self.layouts)
                self.layouts.append(
                    _layout(session, take(sessions, [code]), occasions, used["detector"], size)
                )
            self.layout_of_session.append(places[key])

    def learn(
        self, parameters: Parameters, links: dict[str, Link], needed: set[tuple[int, int]], compute: Compute
    ) -> None:
        """Add the detection parameters, on the rows of these (layout, profile) combinations."""
        site_starts = np.cumsum([0, *(len(layout.sites) for layout in self.layouts)])
        self._first: dict[tuple[int, int], int] = {}
        count = 0
        for layout, profile in sorted(needed):
            self._first[layout, profile] = count
            count += len(self.classes) * len(self._states) * len(self.layouts[layout].sites)
        compute.require_memory(
            count * 400.0,
            f"{count:,} distinct rows of detection predictors",
            "Round the continuous covariates",
        )
        parts = []
        for layout, profile in self._first:
            index = np.indices(
                (len(self.classes), len(self._states), len(self.layouts[layout].sites))
            ).reshape(3, -1)
            parts.append(
                np.vstack([index[:2], index[2] + site_starts[layout], np.full(index.shape[1], profile)])
            )
        latent, state, site, profile_index = np.hstack(parts)
        sites = pd.concat([layout.sites for layout in self.layouts], ignore_index=True)
        tables = (self.classes.table, self._states, sites, self._profiles)
        self._rows = beside(*map(take, tables, (latent, state, site, profile_index)))
        # Nobody has been caught before the first occasion, so such rows must not lend a design its rank.
        later = np.concatenate(
            [np.isin(np.arange(len(one.sites)), one.site[1:][one.effort[1:] > 0]) for one in self.layouts]
        )
        occurring = self._rows[(state == 0) | later[site]].reset_index(drop=True)
        self.names = list(links)
        for name, link in links.items():
            parameters.add(name, link, occurring)

    def finish(self, parameters: Parameters, compute: Compute) -> None:
        """Build the matrix, once all parameters have their coefficients."""
        size = 8.0 * len(self._rows) * len(self.names) * parameters.size
        compute.require_memory(2 * size, "The detection design", "Round the continuous covariates")
        self.matrix = np.stack([parameters.matrix(name, self._rows) for name in self.names], axis=1)
        self.offset = np.array([parameters[name].offset for name in self.names])

    def rows(self, layout: int, profile: int) -> NDArray[np.intp]:
        """The rows of one layout and profile, by class, state and site."""
        shape = (len(self.classes), len(self._states), len(self.layouts[layout].sites))
        return self._first[layout, profile] + np.arange(np.prod(shape)).reshape(shape)


def _layout(
    session: Session,
    predictors: pd.DataFrame,
    occasions: pd.DataFrame,
    covariates: list[str],
    size: int | str | None,
) -> Layout:
    effort = np.array(session.effort)
    trials = np.full(effort.shape, float(size) if isinstance(size, int) else 1.0)
    if size == "usage":
        if (effort % 1).any():
            raise DataError(
                f'Session "{session.name}": binomial_size = "usage" needs whole numbers for usage.'
            )
        effort, trials = np.sign(effort), effort
    occasion, detector = np.nonzero(effort)
    if not len(occasion):
        raise DataError(f'Session "{session.name}" has no effort at all; remove it or correct its usage.')
    columns = {}
    for name in covariates:
        values = session.traps.covariates.get(name, as_column([None] * len(session.traps)))
        columns[name] = values[detector] if values.ndim == 1 else values[detector, occasion]
        first = np.unique(detector * 2 + pd.isna(columns[name]), return_index=True)[1]
        require_complete(
            columns[name][first],
            name,
            f'session "{session.name}", detector',
            np.array(session.traps.ids)[detector[first]],
        )
    codes, sites = distinct(beside(take(occasions, occasion), frame(columns, len(occasion))))
    site = np.zeros(effort.shape, np.intp)
    site[occasion, detector] = codes
    kinds: dict[bytes, int] = {}
    kind = [kinds.setdefault(row.tobytes(), len(kinds)) for row in np.hstack([site, effort, trials])]
    sites = beside(sites, take(predictors, np.zeros(len(sites), int)))
    return Layout(session.traps.xy, effort, trials, site, sites, np.array(kind))
