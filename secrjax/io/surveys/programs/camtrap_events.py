"""Which observations of Camtrap DP are detections: one for each known individual in each event."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.columns import label
from secrjax.errors import DataError, listing, suggestion
from secrjax.io import account, options
from secrjax.io.problems import Problems, counted, doubt, omit
from secrjax.io.surveys.left_out import without_id
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.dates import read_dates
from secrjax.io.tables.numbers import to_numbers
from secrjax.io.tables.roles import key
from secrjax.io.tables.table import Cells, Table, mapped

_NO_ANIMAL = ("human", "vehicle", "blank", "unknown", "unclassified")
_SEQUENCE = 120 / 86_400  # days between pictures of one event, where nothing else joins them


def field(table: Table, names: str) -> Cells:
    """The first of these columns that the table has, with "" for a missing value or column."""
    keys = [key(title) for title in table.header[: table.width]]
    place = next((keys.index(key(name)) for name in names.split() if key(name) in keys), None)
    if place is None:
        return np.full(len(table), "", object)
    return np.where(is_missing(table.cells[:, place], table.style), "", table.cells[:, place])


def enter(table: Table, names: str, role: str) -> None:
    """Give the columns of these names a role in the account."""
    table.used_as(role, *(i for i, title in enumerate(table.header) if key(title) in map(key, names.split())))


def identified_rows(table: Table, species: Any) -> NDArray[np.bool_]:
    """The rows of known individuals. Those of their species that lack an ID are left out with a warning."""
    enter(table, "observationType observationLevel eventID sequenceID eventEnd", "choice of events")
    animal = ~np.isin(mapped(field(table, "observationType"), str.lower), _NO_ANIMAL)
    names = mapped(field(table, "scientificName"), str.casefold)
    known = animal & ~without_id(table["animal"]) & ~is_missing(table["animal"], table.style)
    asked = (
        []
        if species is None
        else [label(one) for one in (species if options.is_list(species) else [species])]
    )
    for name in asked:
        if name.casefold() not in names:
            raise DataError(
                f'species "{name}" is not in {table.name}. '
                f"{suggestion(name, sorted(set(field(table, 'scientificName')) - {''}))}"
            )
    ours = animal & pd.Series(names).isin([name.casefold() for name in asked] or names[known]).to_numpy()
    if not (known & ours).any():
        raise DataError(
            f"{table.name}: no observation{' of ' * bool(asked)}{listing(asked)} has an individualID, and "
            "capture-recapture needs animals that are told apart. If another column names them, give it in "
            "`capture_columns` as the animal."
        )
    pictures = _are_pictures(table)
    counts = ~pictures if (known & ~pictures).any() else pictures
    if (nameless := ours & ~known & counts).any():
        omit(
            f"{table.where(int(nameless.argmax()))}: left out {counted(int(nameless.sum()), 'observation')} "
            "without an individualID. Estimates hold if all animals were equally easy to identify."
        )
    if (groups := known & ours & counts & (to_numbers(table, field(table, "count")) > 1)).any():
        doubt(
            f"{table.where(int(groups.argmax()))}: {counted(int(groups.sum()), 'observation')} of several "
            "animals under one individualID counted as one detection of that individual."
        )
    if others := int((~ours & ~known).sum()):
        account.leave_out(
            f"{table.name}: {counted(others, 'observation')} of other species, or of no animal."
        )
    return known


def event_rows(table: Table, known: NDArray[np.bool_]) -> NDArray[np.int64]:
    """One of the `known` rows for each individual in each event.

    Pictures count only in deployments in which no event has a known individual.
    """
    pictures, own = _are_pictures(table), table.take(known)
    rows = pd.DataFrame({
        "row": np.flatnonzero(known),
        "deployment": own["detector"],
        "animal": own["animal"],
        "event": field(own, "eventID sequenceID"),
        "start": read_dates(own, own["date"], "date", Problems()),
        "picture": pictures[known],
    }).sort_values(["deployment", "animal", "start"], kind="stable")  # fmt: skip
    ends = np.where(field(own, "eventEnd") == "", own["date"], field(own, "eventEnd"))
    rows["end"] = pd.Series(read_dates(own, ends, "date", Problems()))
    spare = rows["picture"] & rows["deployment"].isin(rows["deployment"][~rows["picture"]])
    _report_pictures(table, rows, spare)
    rows = rows[~spare]
    loose = rows["picture"] & (rows["event"] == "")
    follows = loose & (rows.groupby(["deployment", "animal"])["start"].diff() <= _SEQUENCE + 1e-9)
    if loose.any():
        doubt(
            f"{table.where(int(rows['row'][loose].min()))}: pictures without an eventID were joined into "
            "events where they are at most two minutes apart. Give each its eventID."
        )
    again = follows | (rows.duplicated(["deployment", "animal", "event"]) & (rows["event"] != ""))
    if again.any():
        account.leave_out(
            f"{table.name}: {counted(int(again.sum()), 'further observation')} of an individual within one "
            "event."
        )
    return np.sort(rows["row"][~again].to_numpy())


def _are_pictures(table: Table) -> NDArray[np.bool_]:
    return mapped(field(table, "observationLevel"), lambda level: level.lower() == "media", bool)


def _report_pictures(table: Table, rows: pd.DataFrame, spare: pd.Series) -> None:
    """Say how many pictures gave way to events, and warn of those that no event accounts for."""
    if not spare.any():
        return
    account.leave_out(
        f"{table.name}: {counted(int(spare.sum()), 'observation')} of single pictures, as the events stand "
        "for them."
    )
    events, owner = rows[~rows["picture"]], ["deployment", "animal"]
    latest = rows["end"].where(~rows["picture"]).groupby([rows[one] for one in owner]).ffill()
    named = pd.MultiIndex.from_frame(rows[[*owner, "event"]]).isin(
        pd.MultiIndex.from_frame(events[events["event"] != ""][[*owner, "event"]])
    )
    at_start = pd.MultiIndex.from_frame(rows[[*owner, "start"]]).isin(
        pd.MultiIndex.from_frame(events[[*owner, "start"]])
    )
    if (alone := spare & ~named & ~at_start & ~(rows["start"] <= latest)).any():
        omit(
            f"{table.where(int(rows['row'][alone].min()))}: left out {counted(int(alone.sum()), 'picture')} "
            "of an individual that no event has at that time. Add the individual to the event."
        )
