"""The observations and deployments of Camtrap DP, as captures and detectors.

A detector is a location, and a detection is one individual in one event, however many pictures that has.
The names of versions before 1.0 are known too.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.errors import DataError, listing
from secrjax.io import account, options
from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.surveys.programs.camtrap_events import enter, event_rows, field, identified_rows
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.dates import commonest_zone
from secrjax.io.tables.numbers import to_numbers
from secrjax.io.tables.roles import Schema, find_column, key
from secrjax.io.tables.sources import load_table
from secrjax.io.tables.table import Cells, Table, mapped

_OBSERVATIONS = Schema("observations", "capture_columns", (), ("deployment",), headed=True)
_DEPLOYMENTS = Schema("deployments", "trap_columns", (), ("deployment",), headed=True)
_OF_ANIMAL = ("scientificname", "sex", "lifestage")
_OF_DETECTOR = ("baituse", "featuretype", "habitat")
# The standard's other fields. A column that is not among them is the study's own, and a covariate.
_STANDARD = re.compile(
    r"(observation|deployment|location|event|media|sequence|taxon|camera|classifi|individual|bbox|behavio|"
    r"count|coordinate|timestamp|setup|detectiondistance)\w*|tags|comments|array|id|start|end|session"
    r"|speed|distance|radius|angle"
)
_PRECISE = 100  # metres


@dataclass(frozen=True)
class Wanted:
    """The user's keywords that choose rows and columns."""

    species: Any
    covariates: list[str]
    trap_covariates: list[str]
    capture_columns: Any
    trap_columns: Any


def camtrap_tables(
    observations: Any, deployments: Any, wanted: Wanted, style: options.Style, problems: Problems
) -> tuple[Table, Table]:
    """The tables of captures and of traps. Without a zone, the clock takes that of the deployments."""
    placed = _deployments(load_table(deployments, _DEPLOYMENTS, style, problems), wanted)
    style.clock.zone = style.clock.zone or commonest_zone(placed["start"])
    seen = load_table(observations, _OBSERVATIONS, style, problems)
    roles = _roles(
        seen, {"detector": "deploymentID", "animal": "individualID", "date": "eventStart timestamp"}
    )
    roles |= _chosen(seen, wanted.capture_columns, "capture_columns", ("animal", "date", "died", "session"))
    seen = _with_covariates(replace(seen, roles=roles), _OF_ANIMAL, wanted.covariates)
    seen.used_as("deployment", seen.roles["detector"])
    row = pd.Index(placed["deployment"]).get_indexer(pd.Index(seen["detector"]))
    identified = identified_rows(seen, wanted.species)
    problems.rows(
        identified & (row < 0),
        seen.where,
        lambda i: f'deployment "{seen["detector"][i]}" is not in {placed.name}. Correct it.',
    )
    problems.settle()
    kept = event_rows(seen, identified)
    _doubt_quality(placed, row[kept])
    captures = _with_column(seen.take(kept), "detector", placed["detector"][row[kept]])
    if "session" in placed.roles and "session" not in roles:
        captures = _with_column(captures, "session", placed["session"][row[kept]])
    account.assume(
        f"{seen.name} was read as Camtrap DP: a detector is a location, and a detection is an event."
    )
    return captures, placed


def without_pictures(table: Table) -> Table:
    """Observations that were given with other traps than their deployments, with one row for each event."""
    if (
        "observationlevel" not in map(key, table.header)
        or "date" not in table.roles
        or "detector" not in table.roles
    ):
        return table
    roles = {role: place for role, place in table.roles.items() if role != "count"}
    table = _with_covariates(replace(table, roles=roles), _OF_ANIMAL, [])
    return table.take(event_rows(table, identified_rows(table, None)))


def _roles(table: Table, fields: dict[str, str]) -> dict[str, int]:
    keys, roles = [key(title) for title in table.header], {}
    for role, names in fields.items():
        name = next((name for name in names.split() if key(name) in keys), names.split()[0])
        roles[role] = find_column(table.header, table.width, name, "Camtrap DP", table.name)
    return roles


def _chosen(table: Table, columns: Any, option: str, roles: tuple[str, ...]) -> dict[str, int]:
    named = Schema("", option, (), roles).chosen(columns, []).named
    return {
        role: find_column(table.header, table.width, column, f"{option}.{role}", table.name)
        for role, column in named.items()
        if column is not False
    }


def _with_column(table: Table, role: str, cells: Cells, title: str = "") -> Table:
    """The table with one more column, which plays `role`. A column that did so is no covariate."""
    roles = table.roles | (
        {f"{account.NOT_USED} {table.width}": table.roles[role]} if role in table.roles else {}
    )
    header = [table.title(i) for i in range(table.width)] + [title]
    return replace(
        table, header=header, cells=np.column_stack([table.cells, cells]), roles=roles | {role: table.width}
    )


def _with_covariates(table: Table, usual: tuple[str, ...], asked: list[str]) -> Table:
    """The table in which only the `usual` and `asked` fields, and the study's own, are left spare."""
    unused = [
        one.position
        for one in table.spare()
        if key(one.name) not in map(key, asked)
        and (
            is_missing(one.cells, table.style).all()
            or (key(one.name) not in usual and _STANDARD.fullmatch(key(one.name)))
        )
    ]
    return replace(table, roles=table.roles | {f"{account.NOT_USED} {i}": i for i in unused}).entered()


def _deployments(table: Table, wanted: Wanted) -> Table:
    fields = {"deployment": "deploymentID", "x": "longitude", "y": "latitude"}
    roles = _roles(table, fields | {"start": "deploymentStart start", "end": "deploymentEnd end"})
    named = dict(options.mapping("trap_columns", wanted.trap_columns, "role to column name or number"))
    groups = _groups(table)
    group = named.get("session", "session")
    if isinstance(group, str) and key(group) in groups:
        named.pop("session", None)
    roles |= _chosen(table, named, "trap_columns", ("detector", "session", "x", "y", "start", "end"))
    if "session" not in named and any(field(table, "session")):
        roles |= _roles(table, {"session": "session"})
    table = _with_covariates(replace(table, roles=roles), _OF_DETECTOR, wanted.trap_covariates)
    if (again := pd.Index(table["deployment"]).duplicated()).any():
        raise DataError(
            f'{table.where(int(again.argmax()))}: deployment "{table["deployment"][again][0]}" has a second '
            "row. Remove one."
        )
    if "session" not in roles and isinstance(group, str) and key(group) in groups:
        enter(table, "deploymentGroups", "session")
        table = _with_column(table, "session", groups[key(group)])
    for name in ("season", "year") if "session" not in table.roles and group is not False else ():
        if len(set(groups.get(name, ()))) > 1:
            doubt(
                f"{table.name}: the deployments are grouped by {name}, but were read as one session. Give "
                f'trap_columns = {{session = "{name}"}}, or {{session = false}}.'
            )
    return table if "detector" in roles else _with_column(table, "detector", _locations(table))


def _groups(table: Table) -> dict[str, Cells]:
    """The values of each key in `deploymentGroups`, which is written "area:north | season:spring"."""
    groups: dict[str, Cells] = {}
    for row, text in enumerate(field(table, "deploymentGroups")):
        for name, colon, value in (part.partition(":") for part in text.split("|")):
            if colon:
                groups.setdefault(key(name), np.full(len(table), "", object))[row] = value.strip()
    return groups


def _locations(table: Table) -> Cells:
    """Each deployment's detector: its location's ID or name, or else the first deployment at that place."""
    places = pd.MultiIndex.from_arrays([to_numbers(table, table[axis]) for axis in "xy"]).factorize()[0]
    first = pd.Series(table["deployment"]).groupby(places).transform("first").to_numpy(object)
    ids, names = field(table, "locationID"), field(table, "locationName")
    enter(table, "locationID" if all(ids) else "locationID locationName", "detector")
    ids = np.where(ids != "", ids, np.where(names != "", names, first))
    moved = pd.Series(places).groupby(ids).transform("nunique").to_numpy() > 1
    if moved.any():
        account.assume(
            f"{table.name}: {listing(dict.fromkeys(ids[moved]))} had several coordinates; each place is a "
            "detector."
        )
    return np.where(moved, ids + " at " + first, ids)


def _doubt_quality(table: Table, detected: NDArray[np.int64]) -> None:
    """Warn of deployments whose clock or place the package itself does not trust."""
    issues = np.isin(mapped(field(table, "timestampIssues"), str.lower), ("true", "1"))
    if issues.any():
        doubt(
            f"{table.where(int(issues.argmax()))}: timestampIssues is true for "
            f"{counted(int(issues.sum()), 'deployment')}, with "
            f"{counted(int(issues[detected].sum()), 'detection')}. Their times were used as they stand."
        )
    uncertainty = np.nan_to_num(to_numbers(table, field(table, "coordinateUncertainty")))
    if uncertainty.max() > _PRECISE:
        doubt(
            f"{table.where(int(uncertainty.argmax()))}: coordinateUncertainty is up to {uncertainty.max():g} "
            "m, but the places were taken as exact. That is harmless only if animals range much further."
        )
