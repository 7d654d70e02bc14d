"""The sightings and fixes of several kinds of detector, as those of one session."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from secrjax.data.capthist import Session
from secrjax.data.sightings import MARKING, SIGHTING, TABLES, Sightings, counted_at, tables_of
from secrjax.data.telemetry import Telemetry
from secrjax.errors import DataError, listing


def combined_sightings(
    parts: Mapping[str, Session], starts: Sequence[int], occasions: int
) -> Sightings | None:
    """A kind that has no `marking_occasions` marks on all of its own. `starts` are each kind's first."""
    sessions = list(parts.values())
    if not any(one.sightings for one in sessions):
        return None
    where, roles = f'Session "{sessions[0].name}"', np.full(occasions, np.nan)
    tables: dict[str, Any] = {
        name: [] for one in sessions for name in TABLES if name in tables_of(one.sightings)
    }
    for (kind, one), start in zip(parts.items(), starts, strict=True):
        own = one.sightings.marking_occasions if one.sightings else np.full(one.occasions, MARKING)
        used = np.flatnonzero(one.effort.any(axis=1))
        if (clash := np.abs(roles[start + used] - own[used]) > 0).any():
            raise DataError(
                f"{where}: occasion {start + used[clash][0] + 1} is for marking in one kind and for "
                "sighting in another. If the kinds were used one after the other, give consecutive = true."
            )
        roles[start + used] = own[used]
        for name, rows in tables.items():
            counts = tables_of(one.sightings).get(name)
            if counts is None and not counted_at(name, own, one.effort).any():
                counts = np.zeros(one.effort.T.shape, int)
            if counts is None or counts.ndim < 2:
                raise DataError(
                    f"{where}: to be combined, {kind} needs its {name} sightings by detector and occasion."
                )
            rows.append(np.pad(counts, ((0, 0), (start, occasions - start - one.occasions))))
    known = MARKING in roles or all(one.sightings and one.sightings.known_marks for one in sessions)
    joined = {name: np.vstack(rows) for name, rows in tables.items()}
    return Sightings(np.nan_to_num(roles, nan=SIGHTING), known_marks=known, **joined)


def combined_telemetry(parts: Mapping[str, Session]) -> Telemetry | None:
    """The one set of fixes, which may have been read with several kinds."""
    found = {kind: one.telemetry for kind, one in parts.items() if one.telemetry}
    if len({(one.animals, one.type, one.xy.tobytes()) for one in found.values()}) > 1:
        raise DataError(
            f"{listing(found)} have different telemetry. Put all the fixes in one file, for one kind."
        )
    return next(iter(found.values()), None)
