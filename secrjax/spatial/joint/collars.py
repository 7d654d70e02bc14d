"""Whose each collar is, under a design: preparation on the host."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from secrjax.data.capthist import Capthist, Session
from secrjax.data.columns import Columns, as_column, missing
from secrjax.data.telemetry import Telemetry, centroids, fixes_by_collar, scatter, wearers
from secrjax.design.rows import Indices
from secrjax.errors import DataError, listing
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.terms.engine import Floats


class Collars(NamedTuple):
    """Those of one session. `wearer` numbers the animals of all sessions, and is -1 for one not detected."""

    telemetry: Telemetry
    wearer: Indices
    unit: Indices
    known: Indices
    covariates: Columns


def collars_of(data: Capthist, design: SpatialDesign) -> dict[int, Collars]:
    """By the number of the session."""
    found, first = {}, 0
    for number, session in enumerate(data.sessions):
        if (telemetry := session.telemetry) and telemetry.animals:
            own, size = wearers(telemetry, session.animals), len(telemetry.animals)
            covariates = _covariates(session, telemetry, own, [*design.kinds.names, design.classes.hcov])
            for name in design.kinds.names:
                if (absent := missing(covariates[name])).any():
                    raise DataError(
                        f'Session "{session.name}": covariate "{name}" is missing for collared animal '
                        f"{listing(np.array(telemetry.animals)[absent])}; give it a column of the telemetry."
                    )
            try:
                unit = design.units_of(np.full(size, number), covariates)
            except DataError:
                raise DataError(
                    f'Session "{session.name}": a collared animal has values of '
                    f"{listing(design.kinds.names)} that no detected animal shares. Use coarser classes."
                ) from None
            known = design.classes.known(covariates, size)
            found[number] = Collars(telemetry, np.where(own < 0, -1, first + own), unit, known, covariates)
        first += len(session.animals)
    return found


def spreads(telemetry: Telemetry, chosen: Indices, cells: Floats, power: int) -> Floats:
    """Σ distance^power / power over the fixes, by chosen collar and cell."""
    if power == 2:
        gaps = cdist(centroids(telemetry)[chosen], cells, "sqeuclidean")
        return (scatter(telemetry)[chosen, None] + fixes_by_collar(telemetry)[chosen, None] * gaps) / 2
    sums = np.zeros((len(chosen), len(cells)))
    for total, collar in zip(sums, chosen, strict=True):
        own = telemetry.xy[telemetry.animal == collar]
        for part in np.array_split(own, len(own) * len(cells) // 2_000_000 + 1):
            total += cdist(part, cells).sum(axis=0)
    return sums


def _covariates(session: Session, telemetry: Telemetry, wearer: Indices, names: list[Any]) -> Columns:
    """Those of a detected animal are the ones that came with its captures."""
    columns = {}
    for name in filter(None, names):
        column = np.array(telemetry.covariates.get(name, np.full(len(wearer), None)), object)
        if name in session.covariates:
            column[wearer >= 0] = session.covariates[name][wearer[wearer >= 0]]
        columns[name] = as_column(column)
    return columns
