"""Writing sightings and fixes as secr's text files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from secrjax.data.capthist import Capthist
from secrjax.data.sightings import MARKING, TABLES, stand_alone, tables_of
from secrjax.errors import DataError


def evidence_files(
    capthist: Capthist, captures: Path, line: Callable[..., str]
) -> tuple[dict[Path, str], dict[str, Any]]:
    """The files that go beside the captures, and the keywords that read them. `line` writes a row."""
    sessions, files, keywords = capthist.sessions, {}, dict[str, Any]()

    def beside(keyword: str, rows: list[str]) -> None:
        keywords[keyword] = captures.with_name(f"{captures.stem}-{keyword}{captures.suffix}")
        files[keywords[keyword]] = "".join(rows)

    if any(one.sightings for one in sessions):
        roles = {
            one.name: one.sightings.marking_occasions.tolist() if one.sightings else [MARKING] * one.occasions
            for one in sessions
        }
        first = roles[sessions[0].name]
        keywords["marking_occasions"] = first if all(one == first for one in roles.values()) else roles
    if stand_alone(sessions[0].sightings):
        keywords["known_marks"] = _common(
            {bool(one.sightings and one.sightings.known_marks) for one in sessions}, "known_marks"
        )
    for name in TABLES:
        tables = [tables_of(one.sightings).get(name) for one in sessions]
        if (
            _common(
                {np.ndim(one) if one is not None else None for one in tables},
                f"how {name} sightings were counted",
            )
            is not None
        ):
            rows = [
                line([session.name, *row])
                for session, table in zip(sessions, tables, strict=True)
                for row in np.reshape(table, (len(np.atleast_1d(table)), -1)).tolist()  # type: ignore[arg-type]
            ]
            beside(name, rows)
    if collared := {one.name: one.telemetry for one in sessions if one.telemetry and one.telemetry.animals}:
        keywords["telemetry_type"] = _common({one.type for one in collared.values()}, "telemetry_type")
        names = list(dict.fromkeys(name for one in collared.values() for name in one.covariates))
        rows = [line(["Session", "ID", "Occasion", "x", "y", *names], "# ")]
        for session, one in collared.items():
            columns = [one.covariates.get(name, [None] * len(one.animals)) for name in names]
            rows += [
                line([session, one.animals[animal], 1, *xy, *(column[animal] for column in columns)])
                for animal, xy in zip(one.animal, one.xy.tolist(), strict=True)
            ]
        beside("telemetry", rows)
    return files, keywords


def _common(values: set[Any], what: str) -> Any:
    if len(values) > 1:
        raise DataError(f"secr's files cannot hold sessions that differ in {what}. Write each by itself.")
    return values.pop()
