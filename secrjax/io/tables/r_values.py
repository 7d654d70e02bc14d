"""R's vectors, lists, matrices and data frames, as plain Python values."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from secrjax.errors import DataError
from secrjax.io.problems import doubt, omit
from secrjax.io.zones import Clock, find_zone

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


@dataclass(frozen=True)
class RValue:
    """One R object. Its parts are converted when asked for, so the rest of a workspace does no harm."""

    node: Any

    def attribute(self, name: str) -> "RValue | None":
        """The attribute of that name, if the object has it."""
        return self.attributes().get(name)

    def attributes(self) -> dict[str, "RValue"]:
        """All the attributes that are not NULL."""
        return pairs(self.node.attributes)

    @property
    def is_list(self) -> bool:
        """Whether the object is a list, other than a data frame."""
        return self.node.info.type.name == "VEC" and not self.is_a("data.frame")

    def strings(self, name: str) -> list[str]:
        """An attribute as text; empty where it is absent."""
        found = self.attribute(name)
        return [] if found is None else [str(value) for value in found.array().ravel()]

    def is_a(self, kind: str) -> bool:
        """Whether the object has the R class `kind`."""
        if kind == "matrix":
            return len(self.strings("dim")) == 2 and not self.strings("class") and not self.is_list
        return kind in self.strings("class")

    def items(self) -> dict[str, "RValue"]:
        """The elements of a list, by name, or by number where they have none."""
        parts = [RValue(part) for part in self.node.value] if self.node.info.type.name == "VEC" else []
        names = self.strings("names") or [str(number + 1) for number in range(len(parts))]
        found: dict[str, RValue] = {}
        for number, (name, part) in enumerate(zip(names, parts, strict=False), start=1):
            name = str(number) if name in ("", "None") else name
            found[f"{name}.{number}" if name in found else name] = part
        return found

    def array(self) -> np.ndarray:
        """A vector, matrix or array. NA is NaN among numbers, and None in text and factors."""
        kind = self.node.info.type.name
        if kind == "STR":
            values = np.array([_string(part) for part in self.node.value], object)
        elif kind == "REAL" and self.is_a("integer64"):  # whole numbers, kept in the bits of doubles
            bits = np.ascontiguousarray(np.ma.getdata(self.node.value), float).view(np.int64).tolist()
            values = np.array([None if one == -(2**63) else str(one) for one in bits], object)
        elif kind in ("INT", "REAL", "LGL"):
            values = np.ma.asarray(self.node.value)
            values = (
                np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
            )
        else:
            values = np.empty(0)
        if self.is_a("factor"):
            values = np.array([None, *self.strings("levels")], object)[np.nan_to_num(values).astype(int)]
        shape = [int(float(size)) for size in self.strings("dim")]
        return values.reshape(shape, order="F") if shape else values

    def row_names(self) -> list[str]:
        """The row names of a data frame."""
        names = self.strings("row.names")
        if len(names) == 2 and names[0] == "nan":  # R's short form of 1, 2, ..., n
            return [str(number + 1) for number in range(abs(int(float(names[1]))))]
        return names

    def frame(self, name: str = "An R object", clock: Clock | None = None) -> pd.DataFrame:
        """A data frame or matrix, with its factors as categories and its dates as dates.

        `name` is what messages call it, and `clock` has the zone of times that were saved without one.
        """
        if self.is_a("matrix"):
            labels = self.attribute("dimnames")
            axes = (
                [list(RValue(one).array()) or None for one in labels.node.value] if labels else [None, None]
            )
            return pd.DataFrame(self.array(), axes[0], axes[1])
        columns: dict[str, Any] = {}
        length = len(self.row_names())
        for title, part in self.items().items():
            values = _column(part, f'{name}, column "{title}"', clock.zone if clock else None)
            if values.shape == (length,):
                columns[title] = values
            elif values.ndim == 2 and len(values) == length:
                single = values.shape[1] == 1
                columns |= {
                    title if single else f"{title}.{i}": one for i, one in enumerate(values.T, start=1)
                }
            else:
                omit(f'{name}: column "{title}" does not hold one value a row, and was left out.')
        return pd.DataFrame(columns)


def r_sessions(value: RValue) -> dict[str, RValue]:
    """The parts of an object that may have one session or several."""
    return value.items() if value.is_list else {next(iter(value.strings("session")), "1"): value}


def r_covariates(value: RValue, rows: int, name: str) -> pd.DataFrame:
    """The covariates that secr keeps in an attribute, for `rows` animals, detectors or cells."""
    found = value.attribute("covariates")
    frame = pd.DataFrame() if found is None else found.frame(name)
    if frame.size and len(frame) != rows:
        omit(
            f"{name}: the covariates have {len(frame)} rows, not {rows}, and were left out. Check them in R."
        )
    return frame if len(frame) == rows else pd.DataFrame(index=range(rows))


def _column(part: RValue, place: str, zone: tzinfo | None) -> Any:
    values: Any = part.array()
    if part.is_a("POSIXlt"):
        fields = {name: one.array() for name, one in part.items().items()}
        days = {"year": fields["year"] + 1900, "month": fields["mon"] + 1, "day": fields["mday"]}
        seconds = 3600 * fields["hour"] + 60 * fields["min"] + fields["sec"]
        return pd.to_datetime(pd.DataFrame(days), errors="coerce") + pd.to_timedelta(seconds, unit="s")
    if values.ndim != 1:
        return values
    if part.is_a("factor"):
        return pd.Categorical(values)
    if part.is_a("Date"):
        return pd.to_datetime(values, unit="D")
    if part.is_a("difftime") or part.is_a("ITime"):
        return pd.to_timedelta(values * _SECONDS.get("".join(part.strings("units")), 1), unit="s")
    if part.is_a("POSIXct"):
        return _instants(values, next(iter(part.strings("tzone")), ""), place, zone)
    return values


def _instants(seconds: Any, saved: str, place: str, zone: tzinfo | None) -> Any:
    """R keeps seconds since 1970 in UTC, and shows them in the zone `saved`, or else in the computer's."""
    instants = pd.to_datetime(seconds, unit="s", utc=True)
    west = re.fullmatch(r"[A-Za-z]{3,}([-+]?)(\d\d?(?::\d\d)?)", saved)  # POSIX counts hours westward
    own = find_zone(("+" if west[1] == "-" else "-") + west[2] if west else saved) if saved else None
    if shown := zone or own:
        return instants.tz_convert(shown)
    if saved:
        raise DataError(f'{place}: the time zone "{saved}" is not known. Give `timezone`, that of the study.')
    local = pd.DatetimeIndex(
        [
            pd.NaT if pd.isna(one) else one.to_pydatetime(False).astimezone().replace(tzinfo=None)
            for one in instants
        ]
    )
    doubt(
        f"{place}: R saved these times without a zone, so they were read in this computer's "
        f"({datetime.now().astimezone().tzname()}). Give `timezone`, that of the computer that made the file."
    )
    return local


def pairs(node: Any) -> dict[str, RValue]:
    """The values of a pairlist that are not NULL, by tag."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        value, following = node.value
        if node.tag is not None and not value.info.type.name.startswith("NIL"):
            pairs[str(_string((node.tag.referenced_object or node.tag).value))] = RValue(value)
        node = following
    return pairs


def _string(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return node.value.decode()
    except UnicodeDecodeError:
        return node.value.decode("cp1252", "replace")
