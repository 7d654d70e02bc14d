"""Dates and times as days since 1970, on the clock of the study."""

import re
from collections import Counter
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.errors import DataError
from secrjax.io import options
from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.table import Cells, Table, mapped
from secrjax.io.tables.times import times_of_day
from secrjax.io.tables.workbook import cell_text
from secrjax.io.zones import Clock, find_zone

_EPOCH = date(1970, 1, 1).toordinal()
_MIDNIGHT = datetime(1970, 1, 1)
_HEADING = re.compile(r"(?:(?i:x|d|day|date|night|usage|effort)[_. ]?(?=\d))?(.{5,40}?)(?:[+.](\d\d?)h)?")
_EXCEL_EPOCH = 25_569
_ROUNDING = 1e-9  # days
_ENGLISH = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_ENGLISH.split(), 1) for size in (3, 4, 9)}
_STAMP = re.compile(
    r"(.*?\d)(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *([AaPp][Mm])?"
    r" *(Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ])(\d\d?)\2(\d{4}|\d\d)")


def read_dates(
    table: Table, cells: Cells, noun: str, problems: Problems, whole_day: bool = False
) -> NDArray[np.float64]:
    """The moment in each cell; a cell that holds none is a problem, and NaN.

    With `whole_day`, a date without a time means the end of that day.
    """
    codes, distinct = pd.factorize(cells)
    stamps = [_split_time(text) for text in distinct]
    day_first = _day_first(table, cells, {day for day, _ in stamps})
    moments = np.array(
        [
            _day(day, day_first) + float(whole_day)
            if time is None
            else _on_clock(_day(day, day_first) + time, text, table.style.clock)
            for text, (day, time) in zip(distinct, stamps, strict=True)
        ],
        float,
    )[codes]
    order = "day/month/year" if day_first else "month/day/year"
    problems.rows(
        np.isnan(moments),
        table.where,
        lambda row: f'{noun} "{cells[row]:.60}" is not a date. Write it as 2024-05-06, or as {order}.',
    )
    return moments


def timed_dates(
    table: Table, dates: int, times: int | None, noun: str, problems: Problems, whole_day: bool = False
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The moments in a column, with the times of day in another; and where that time is not understood."""
    cells = table.cells[:, dates]
    moments = read_dates(table, cells, noun, problems, whole_day)
    if times is None:
        return moments, np.zeros(len(table), bool)
    written = table.cells[:, times]
    wanted = mapped(cells, lambda text: not _split_time(text)[1], bool) & (moments % 1 == 0)
    fractions = times_of_day(written, f"{table.name}, column {table.heading(times)}")
    odd = wanted & np.isnan(fractions) & ~is_missing(written, table.style)
    if odd.any():
        doubt(
            f'{table.where(int(odd.argmax()))}: time "{written[odd][0]:.60}" is not understood '
            f"({counted(int(odd.sum()), 'row')} in all), so only the date was used. Write it as 18:30."
        )
    days = moments - whole_day * mapped(cells, lambda text: _split_time(text)[1] is None, bool)
    return np.where(wanted & ~np.isnan(fractions), days + fractions, moments), odd


def header_dates(names: list[str], style: options.Style) -> NDArray[np.float64] | None:
    """The moments that head a series of columns; None unless each name is a date.

    R writes X2024.05.06 for a date, and camtrapR adds +12h where its days start at noon.
    """
    parts = [_HEADING.fullmatch(name) for name in names]
    if not names or not all(parts):
        return None
    stamps = [(*_split_time(found[1]), int(found[2] or 0) / 24) for found in parts if found]
    readings = [
        np.array([_day(day, first) + (time or hours) for day, time, hours in stamps])
        for first in ((True, False) if style.day_first is None else (style.day_first,))
    ]
    sound = [one for one in readings if np.isfinite(one).all()]
    return min(sound, key=np.ptp) if sound else None


def commonest_zone(cells: Cells) -> tzinfo | None:
    """The offset from UTC that most of these times carry."""
    written = Counter(found[6] for text in cells if (found := _STAMP.fullmatch(text)) and found[6])
    return find_zone(written.most_common(1)[0][0]) if written else None


def start_moment(value: Any, clock: Clock) -> float:
    """The keyword `start_date` as a moment."""
    value = clock.shown(value) if isinstance(value, datetime) else value
    text = cell_text(value) if isinstance(value, str | date | np.datetime64) else ""
    day, time = _split_time(text)
    moment = np.nan if _YEAR_LAST.fullmatch(day) else _day(day, True) + (time or 0)
    if np.isnan(moment):
        raise options.wrong("start_date", 'a date such as "2024-05-06" or "2024-05-06 12:00"', value)
    return _on_clock(moment, text, clock)


def occasion_of(moments: NDArray[np.float64], start: Any, days: float) -> NDArray[np.float64]:
    """The occasion, from 1, in which each moment falls."""
    return np.floor((moments - start + _ROUNDING) / days) + 1


def date_text(moment: float) -> str:
    """A moment as its date."""
    return date.fromordinal(_EPOCH + int(np.floor(moment))).isoformat()


def moment_text(moment: float) -> str:
    """A moment as its date, with its time unless that is midnight."""
    return (
        (_MIDNIGHT + timedelta(minutes=round(moment * 1440))).isoformat(" ", "minutes").removesuffix(" 00:00")
    )


def _on_clock(moment: float, text: str, clock: Clock) -> float:
    """The moment that was written as `text`, moved from any zone that the text names."""
    found = _STAMP.fullmatch(text)
    if not found or not found[6] or np.isnan(moment):
        return moment
    if (zone := find_zone(found[6])) is None:
        return np.nan
    written = _MIDNIGHT + timedelta(days=moment)
    return moment + (clock.shown(written.replace(tzinfo=zone)) - written) / timedelta(days=1)


def _split_time(text: str) -> tuple[str, float | None]:
    """The date of a timestamp, and its time as a fraction of the day."""
    if not (found := _STAMP.fullmatch(text)):
        return text, None
    day, hour, minute, second, half, _ = found.groups()
    hours = int(hour) if not half else int(hour) % 12 + 12 * (half.lower() == "pm")
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    return day, seconds / 86_400 if seconds <= 86_400 and int(minute) < 60 else np.nan


def _day_first(table: Table, cells: Cells, days: set[str]) -> bool:
    """Whether the day comes before the month, as the user says or any date in the table shows."""
    if table.style.day_first is not None:
        return table.style.day_first
    own = [found for day in sorted(days) if (found := _YEAR_LAST.fullmatch(day))]
    unclear = [found[0] for found in own if found[1].lstrip("0") != found[3].lstrip("0")]
    if not unclear:
        return True
    others = {_split_time(text)[0] for text in set(table.cells[:2000].ravel())}
    for dates in (own, [found for day in others if (found := _YEAR_LAST.fullmatch(day))]):
        first = sum(int(found[1]) > 12 >= int(found[3]) or found[2] == "." for found in dates)
        second = sum(int(found[3]) > 12 >= int(found[1]) for found in dates)
        if first or second:
            return first >= second
    row = int(mapped(cells, lambda text: text.startswith(unclear[0]), bool).argmax())
    raise DataError(
        f'{table.where(row)}: "{unclear[0]}" may have the day or the month first, and no date in the file '
        "shows which. Say so with day_first = true or false."
    )


@lru_cache(maxsize=20_000)
def _day(text: str, day_first: bool) -> float:
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return float(text) - _EXCEL_EPOCH
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    parts = (
        list(compact.groups())
        if compact
        else re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
    )
    if len(parts) != 3:
        return np.nan
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or not (day_first or parts[1].isalpha()):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        full_year = int(year) + (len(year) == 2) * (2000 if int(year) < 69 else 1900)
        when = date(full_year, _MONTHS.get(month.lower()) or int(month), int(day))
    except (ValueError, OverflowError):
        return np.nan
    return when.toordinal() - _EPOCH if 1800 <= full_year <= 2200 else np.nan
