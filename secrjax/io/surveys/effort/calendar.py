"""Columns of usage that are headed by dates, and the effort that they give on each occasion."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from secrjax.io.problems import doubt
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.dates import header_dates
from secrjax.io.tables.table import Column, Table

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
DAY_AND_MONTH = re.compile(rf"x?\d\d?[-/. ]?{_MONTH}|{_MONTH}[-/. ]?\d\d?|\d\d?/\d\d?", re.IGNORECASE)
_UNBROKEN = 1.5  # a gap of more usual steps than this is a break in sampling


@dataclass(frozen=True, eq=False)
class Calendar:
    """The moment at which each column of usage starts, in rising order; `columns` says which that is."""

    starts: NDArray[np.float64]
    columns: NDArray[np.intp]

    @property
    def step(self) -> float:
        """The days that a column usually covers."""
        gaps = np.diff(self.starts)
        return float(gaps.min() if gaps.min() <= 1 else np.quantile(gaps, 0.5, method="lower"))

    @property
    def ends(self) -> NDArray[np.float64]:
        """A column lasts until the next, unless there is a break between them."""
        gaps = np.append(np.diff(self.starts), np.inf)
        return self.starts + np.where(gaps <= _UNBROKEN * self.step, gaps, self.step)

    def starting_like(self, start: float) -> "Calendar":
        """Dates without a time begin at the hour of `start`, so that a column may stand for a night."""
        return self if (self.starts % 1).any() else replace(self, starts=self.starts + start % 1)

    def pooled(self, usage: NDArray[np.float64], edges: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean of `usage` over each occasion between `edges`. Days without a column count as zero."""
        knots = np.maximum.accumulate(np.column_stack([self.starts, self.ends]).ravel())
        gained = np.zeros((len(usage), len(knots)))
        gained[:, 1::2] = usage[:, self.columns] * (self.ends - self.starts)
        totals = np.array([np.interp(edges, knots, row) for row in gained.cumsum(axis=1)])
        return np.round(np.diff(totals) / np.diff(edges), 9) + 0.0


def calendar_of(table: Table, columns: list[Column]) -> Calendar | None:
    """The dates that head the columns, if each has one of its own."""
    starts = header_dates([column.name for column in columns], table.style) if len(columns) > 1 else None
    if starts is None:
        if len(columns) > 1 and all(DAY_AND_MONTH.fullmatch(column.name) for column in columns):
            doubt(
                f'{table.name}: dates such as "{columns[0].name}" have no year, so each column of usage was '
                "taken as an occasion, in order. To place them by date, write them as 2024-05-06."
            )
        return None
    if len(set(starts)) < len(starts):
        doubt(
            f"{table.name}: a date heads two columns of usage, so each column was taken as an occasion, in "
            "order."
        )
        return None
    if (back := np.diff(starts) < 0).any():
        doubt(
            f'{table.name}: the column "{columns[back.argmax() + 1].name}" follows a later date. Numbered '
            "occasions go by the order of the columns, and dates by their headings; check them."
        )
    return Calendar(np.sort(starts), np.argsort(starts))


def in_season(columns: list[Column], table: Table) -> list[Column]:
    """The columns of one session, in a table that is blank on the dates of the others."""
    filled = np.flatnonzero([not is_missing(one.cells, table.style).all() for one in columns])
    dated = header_dates([one.name for one in columns], table.style) is not None
    table.used_as("usage", *(one.position for one in columns))
    return columns[filled[0] * dated : filled[-1] + 1] if filled.size else columns
