"""The rows of a capture table that are no detection of a known animal: sightings without an ID, and marks
that were never seen.

A sighting without an ID passes through the reader as an animal of its own, so that its date, detector and
effort are checked as any other's. It then leaves the histories for the counts.
"""

import re
from dataclasses import replace

import numpy as np

from secrjax.data.capthist import Session
from secrjax.data.columns import as_column, sorted_labels
from secrjax.data.sightings import Counts
from secrjax.io import account
from secrjax.io.problems import counted
from secrjax.io.surveys.left_out import marks_no_capture, without_id
from secrjax.io.tables.table import Table, mapped

TABLE_OF_WORD = {
    **dict.fromkeys(("unmarked", "untagged", "uncollared"), "unmarked"),
    **dict.fromkeys(("unknown", "unk", "unidentified", "unid", "?", "marked"), "unidentified"),
    **dict.fromkeys(("unresolved", "uncertain"), "unresolved"),
}
_MEANINGS = {
    "unmarked": "animals without a mark",
    "unidentified": "marked animals whose mark was not read",
    "unresolved": "animals that may or may not be marked",
}
_STAND_IN = re.compile(r"(.+) \(sighting \d+\.\d+\)")


def with_stand_ins(table: Table, number: int) -> Table:
    """The `number`th table, with an ID of its own for each such sighting that `missing` does not drop."""
    dropped, ids = set(table.style.missing or ()), table["animal"]
    rows = np.flatnonzero(
        mapped(ids, lambda word: word.casefold() in TABLE_OF_WORD and word not in dropped, bool)
    )
    cells = table.cells.copy()
    cells[rows, table.roles["animal"]] = [f"{ids[row]} (sighting {number}.{row})" for row in rows]
    for word, times in zip(*np.unique(ids[rows], return_counts=True), strict=True):
        meaning = _MEANINGS[TABLE_OF_WORD[word.casefold()]]
        account.assume(
            f'{table.name}: {counted(int(times), "row")} of "{word}" counted as sightings of {meaning}.'
        )
    return replace(table, cells=cells)


def without_listed(
    table: Table, session: str | None, no_capture: str
) -> tuple[Table, list[tuple[str | None, str]]]:
    """The table less its rows of occasion 0; and the session, where it is said, and animal of each."""
    when = table["occasion"] if "occasion" in table.roles else table["date"]
    listed = mapped(when, ("0", "0.0").__contains__, bool)
    listed &= ~without_id(table["animal"]) & ~marks_no_capture(table["animal"], no_capture)
    listed &= ~mapped(table["animal"], lambda word: word.casefold() in TABLE_OF_WORD, bool)
    if listed.any() and any(any(column.cells[listed]) for column in table.spare()):
        account.leave_out(
            f"{table.name}: the covariates in rows of occasion 0, which no model of sightings uses."
        )
    sessions = table["session"][listed] if "session" in table.roles else [session] * int(listed.sum())
    return table.take(~listed), list(zip(sessions, table["animal"][listed], strict=True))


def sifted(session: Session, listed: list[str]) -> tuple[dict[str, object], dict[str, Counts]]:
    """The fields of a session with its real and `listed` animals only; and the counts of the stand-ins."""
    words = [_STAND_IN.fullmatch(name) for name in session.animals]
    kinds = np.array([TABLE_OF_WORD.get(word[1].casefold(), "") if word else "" for word in words], object)
    animal, occasion, detector, count = session.detections.T
    tables = {}
    for name in sorted(set(kinds) - {""}):
        own, tables[name] = kinds[animal] == name, np.zeros(session.effort.T.shape, np.int64)
        np.add.at(tables[name], (detector[own], occasion[own]), count[own])
    old = {name: place for place, name in enumerate(session.animals) if not kinds[place]}
    animals = sorted_labels([*old, *listed])
    source = np.array([old.get(name, -1) for name in animals], np.intp)
    place = np.zeros(len(kinds) + 1, np.intp)
    place[source] = np.arange(len(animals))
    real = kinds[animal] == ""
    return {
        "animals": tuple(animals),
        "detections": np.column_stack([place[animal[real]], session.detections[real, 1:]]),
        "died": np.append(session.died, False)[source],
        "covariates": {
            name: as_column(np.array([*one, None], object)[source])
            for name, one in session.covariates.items()
        },
    }, tables
