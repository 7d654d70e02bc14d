"""Times of day in a column of their own, as people, spreadsheets, R and pandas write them."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.io import account
from secrjax.io.tables.table import Cells

_DAY = 86_400
_CLOCK = re.compile(
    r"(?:(\d+) days?,? +|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]+)?"
    r"(\d\d?)(?:(?: ?h ?|:|\.(?=\d\d ?[ap]))(\d\d)?(?:[:m](\d\d(?:[.,]\d+)?)?s?)?)? *(?:([ap])\.?m\.?|hrs?)?"
    r" *(?:Z|UTC|GMT|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]-\d+)?")
# A time alone gets one of these dates from Excel, readxl, pandas or R, and midnight then shows no time.
_MIDNIGHTS = ("1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01", "midnight")


def times_of_day(cells: Cells, place: str) -> NDArray[np.float64]:
    """Each time as a fraction of the day; NaN where a cell holds none. `place` names the column."""
    codes, distinct = pd.factorize(cells)
    numbers = [text for text in distinct if _NUMBER.fullmatch(text)]
    form, fractions = _numbers(numbers) if numbers else ("", [])
    if form:
        account.assume(f"{place}: numbers such as {numbers[0]} were read as {form}.")
    known = dict(zip(numbers, fractions, strict=True))
    return np.array([known[text] if text in known else _clock(text) for text in distinct], float)[codes]


def is_clock(text: str) -> bool:
    """Whether `text` is plainly a time of day."""
    return ":" in text and not np.isnan(_clock(text))


def _clock(text: str) -> float:
    if text.lower() in (*_MIDNIGHTS, "noon"):
        return 0.5 * (text.lower() == "noon")
    if not (found := _CLOCK.fullmatch(text)):
        return np.nan
    days, hour, minute, second, half = found.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    return int(days or 0) + seconds / _DAY if seconds <= _DAY and int(minute or 0) < 60 else np.nan


def _numbers(texts: list[str]) -> tuple[str, list[float]]:
    """The one form that all the numbers of a column fit, and their times; NaN if none does, or two do."""
    values = np.array([float(text.replace(",", ".")) for text in texts])
    whole, top = bool((values % 1 == 0).all()), values.max()
    digits = max(map(len, texts)) if whole and any(re.fullmatch(r"0\d+", text) for text in texts) else 0
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    six_digits = whole and top <= 240_000 and (minutes < 60).all() and (seconds < 60).all()
    if top < 1:
        form, times = "fractions of a day", values
    elif top <= 24 and digits <= 2:
        form, times = "hours", values / 24
    elif top <= 2400 and whole and digits <= 4:
        form, times = "hours and minutes", np.where(seconds < 60, (minutes + seconds / 60) / 24, np.nan)
    elif six_digits and (digits == 6 or top > _DAY):
        form, times = "hours, minutes and seconds", (3600 * hours + 60 * minutes + seconds) / _DAY
    elif 2400 < top <= _DAY and not six_digits and np.median(values) > 2400:
        form, times = "seconds after midnight", values / _DAY
    else:
        form, times = "", values * np.nan
    return form, times.tolist()
