"""When detectors were running, and the effort that this gives on each occasion."""

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from secrjax.io.problems import Problems
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.dates import read_dates
from secrjax.io.tables.roles import Schema, key
from secrjax.io.tables.table import Table

Periods = dict[str, list[tuple[float, float]]]

DEPLOYMENTS = Schema(
    "deployments", "deployment_columns", ("detector", "start", "end"), ("session",), numeric=("start", "end"),
    sheet_option="deployments_sheet",
)  # fmt: skip


def outage_columns(table: Table) -> list[tuple[int, int]]:
    """The pairs of columns `Problem1_from`, `Problem1_to`, ... that camtrapR uses for breakdowns."""
    keys = [key(name) for name in table.header[: table.width]]
    starts = [name for name in keys if re.fullmatch(r"problem\d*from", name) and name[:-4] + "to" in keys]
    return [(keys.index(name), keys.index(name[:-4] + "to")) for name in starts]


def read_periods(table: Table, problems: Problems) -> Periods:
    """The periods in which each detector ran. An end without a time of day includes that day."""
    pieces = [[period] for period in _spans(table, table.roles["start"], table.roles["end"], problems)]
    for first, last in outage_columns(table):
        rows = np.flatnonzero(~is_missing(table.cells[:, [first, last]], table.style).all(axis=1))
        for row, (down, up) in zip(rows, _spans(table.take(rows), first, last, problems), strict=True):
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


def _spans(table: Table, first: int, last: int, problems: Problems) -> list[tuple[float, float]]:
    if not len(table):
        return []
    starts = read_dates(table, table.cells[:, first], "start", problems)
    ends = read_dates(table, table.cells[:, last], "end", problems, whole_day=True)
    problems.rows(
        ends <= starts,
        table.where,
        lambda row: (
            f'the end "{table.cells[row, last]}" is not after the start "{table.cells[row, first]}". '
            "Correct one."
        ),
    )
    return list(zip(starts.tolist(), ends.tolist(), strict=True))
