"""When detectors were running, and the effort that this gives on each occasion."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from secrjax.io import options
from secrjax.io.problems import Problems
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.dates import timed_dates
from secrjax.io.tables.roles import Schema, find_column, key
from secrjax.io.tables.table import Table, is_value, mostly

Periods = dict[str, list[tuple[float, float]]]

FAILURE = (
    "problem|malfunction|failure|failed|fail|fault|breakdown|broken|outage|downtime|down|inactive|"
    "inoperative|inoperable|notworking|notoperational|nonoperational|outofservice|outoforder|offline|off|"
    "interruption|gap|falla|fallo|panne|ausfall"
)
_FROM, _TO = "from|start|started|begin|since|inicio|debut|von", "to|end|ended|until|till|stop|fin|bis"
_FAILURE = re.compile(rf"(?:camera|cam|trap)?({FAILURE})s?(?:period)?")

DEPLOYMENTS = Schema(
    "deployments", "deployment_columns", ("detector", "start", "end"), ("session",), numeric=("start", "end"),
    lists=("failures",), sheet_option="deployments_sheet",
)  # fmt: skip


def with_period_roles(table: Table, schema: Schema) -> Table:
    """A table of deployments, with roles for its periods of failure and its times of day."""
    roles = dict(table.roles)
    for number, (first, last) in enumerate(_failures(table, schema)):
        roles |= {f"start of a failure {number}": first, f"end of a failure {number}": last}
    for role in [role for role in roles if role.startswith(("start", "end"))]:
        dated = key(table.title(roles[role]))
        names = {f"{dated}time", f"time{dated}", dated.replace("date", "time"), dated.replace("date", "hour")}
        names |= (
            {"starttime", "timestart"}
            if role == "start"
            else {"endtime", "timeend"}
            if role == "end"
            else set()
        )
        for column in table.spare():
            if key(column.name) in names and column.position not in roles.values():
                roles.setdefault(f"time of the {role}", column.position)
    return replace(table, roles=roles)


def _failures(table: Table, schema: Schema) -> list[tuple[int, int]]:
    """The pairs of columns between which a detector was down, such as camtrapR's Problem1_from and _to."""
    option, named = f"{schema.option}.failures", schema.named.get("failures")
    if named is not None:
        given = [] if named is False else list(named) if options.is_list(named) else [named]
        if len(given) % 2:
            raise options.wrong(option, "a list of columns in pairs: from, to, from, to, ...", named)
        places = [find_column(table.header, table.width, one, option, table.name) for one in given]
        return list(zip(places[::2], places[1::2], strict=True))
    ends: dict[tuple[str, str], dict[str, int]] = {}
    for column in table.spare():
        bare = re.sub(r"\d+|date(time)?", "", key(column.name))
        dated = mostly(column.cells, _is_date) or is_missing(column.cells, table.style).all()
        for side, pattern in (("from", _FROM), ("to", _TO)):
            stems = (re.sub(f"({pattern})$", "", bare), re.sub(f"^({pattern})(of)?", "", bare))
            for found in (_FAILURE.fullmatch(stem) for stem in stems if stem != bare):
                if found and (dated or found[1] == "problem"):
                    ends.setdefault((found[1], re.sub(r"\D", "", column.name)), {})[side] = column.position
    return [(pair["from"], pair["to"]) for pair in ends.values() if len(pair) == 2]


def _is_date(text: str) -> bool:
    return len(text) > 4 and is_value(text)


def read_periods(table: Table, problems: Problems) -> Periods:
    """The periods in which each detector ran. An end without a time of day includes that day."""
    pieces = [[period] for period in _spans(table, "", problems)]
    for failure in [role.removeprefix("start") for role in table.roles if role.startswith("start of")]:
        blank = is_missing(table[f"start{failure}"], table.style) & is_missing(
            table[f"end{failure}"], table.style
        )
        rows = np.flatnonzero(~blank)
        for row, (down, up) in zip(rows, _spans(table.take(rows), failure, problems), strict=True):
            pieces[row] = [part for a, b in pieces[row] for part in ((a, min(b, down)), (max(a, up), b))]
    periods: Periods = defaultdict(list)
    for detector, parts in zip(table["detector"], pieces, strict=True):
        periods[detector] += [(start, end) for start, end in parts if end > start]
    return dict(periods)


def effort(periods: Periods, ids: tuple[str, ...], edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of each occasion, between `edges`, for which each detector ran. Overlaps count once."""
    shares = np.zeros((len(ids), len(edges) - 1))
    for place, detector in enumerate(ids):
        reached = -np.inf
        for start, end in sorted(periods.get(detector, [])):
            if end > reached:
                shares[place] += np.diff(np.clip(edges, max(start, reached), end))
                reached = end
    return np.round(shares / np.diff(edges), 9)


def _spans(table: Table, which: str, problems: Problems) -> list[tuple[float, float]]:
    if not len(table):
        return []
    first, last = table.roles[f"start{which}"], table.roles[f"end{which}"]
    noun = which.rstrip("0123456789 ")
    starts, _ = timed_dates(
        table, first, table.roles.get(f"time of the start{which}"), f"start{noun}", problems
    )
    ends, _ = timed_dates(
        table, last, table.roles.get(f"time of the end{which}"), f"end{noun}", problems, whole_day=True
    )
    problems.rows(
        ends <= starts,
        table.where,
        lambda row: (
            f'the end "{table.cells[row, last]}" is not after the start "{table.cells[row, first]}". '
            "Correct one."
        ),
    )
    return list(zip(starts.tolist(), ends.tolist(), strict=True))
