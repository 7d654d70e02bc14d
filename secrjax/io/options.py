"""Checks of the readers' keywords, which may come from an analysis file with any type."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.columns import label
from secrjax.data.limits import MOST_OCCASIONS
from secrjax.errors import DataError, choice, listing, suggestion
from secrjax.io.zones import Clock


@dataclass(frozen=True)
class Style:
    """How the user says that values are written. None leaves a matter to the evidence in the file."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    missing: Any = None
    ignore_case: bool | None = None
    conflicts: str | None = None
    clock: Clock = field(default_factory=Clock)

    def __post_init__(self) -> None:
        text("encoding", self.encoding)
        flag("day_first", self.day_first)
        flag("ignore_case", self.ignore_case)
        if self.decimal is not None:
            choice("decimal", self.decimal, (".", ","), DataError)
        if self.conflicts is not None:
            choice("conflicts", self.conflicts, ("first", "last", "missing", "error"), DataError)
        if self.missing is not None:
            codes = list(self.missing) if is_list(self.missing) else [self.missing]
            if not all(isinstance(code, str | Real) for code in codes):
                raise wrong("missing", 'a list of codes, such as ["U", "-999"]', self.missing)
            object.__setattr__(self, "missing", tuple(label(code).strip() for code in codes))


def wrong(option: str, wanted: str, value: object) -> DataError:
    """The error for a keyword of the wrong type or range."""
    return DataError(f"`{option}` must be {wanted}, not {value!r:.80}.")


def is_list(value: object) -> bool:
    """Whether `value` is a sequence of values, as against one value or a table."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range | pd.Series | pd.Index)


def is_whole(value: object) -> bool:
    """Whether `value` is an integer, and not a truth value."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def text(option: str, value: Any) -> str | None:
    """`value`, if it is text or absent."""
    if value is not None and not isinstance(value, str):
        raise wrong(option, "text", value)
    return value


def flag(option: str, value: Any) -> bool | None:
    """`value`, if it is a truth value or absent."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise wrong(option, "true or false", value)
    return None if value is None else bool(value)


def positive(option: str, value: Any) -> float:
    """`value`, if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise wrong(option, "a positive number", value)
    return float(value)


def occasion_count(value: Any) -> int:
    """`value`, if it is a number of occasions within the limit."""
    if not is_whole(value) or not 1 <= value <= MOST_OCCASIONS:
        raise wrong("occasions", f"a whole number from 1 to {MOST_OCCASIONS:,}", value)
    return int(value)


def names(option: str, value: Any) -> list[str]:
    """Distinct names from a list of them, or from one."""
    given = [] if value is None else list(value) if is_list(value) else [value]
    if not all(isinstance(name, str) and name.strip() for name in given) or len(set(given)) < len(given):
        raise wrong(option, "a list of distinct names", value)
    return given


def mapping(option: str, value: Any, wanted: str) -> dict[str, Any]:
    """`value` with its keys as text, if it is a table or absent."""
    if value is not None and not isinstance(value, Mapping):
        raise wrong(option, f"a table of {wanted}", value)
    return {label(key): item for key, item in (value or {}).items()}


def by_session(option: str, value: Any, sessions: list[str]) -> dict[str, Any]:
    """A value for each session, from one for all, a list in the order of sessions, or a table by name."""
    if isinstance(value, Mapping):
        given = mapping(option, value, "session to value")
        faults = [
            f'`{option}` names session "{name}", which is not in the data. {suggestion(name, sessions)}'
            for name in given
            if name not in sessions
        ]
        if absent := [name for name in sessions if name not in given]:
            faults.append(f"`{option}` lacks session {listing(absent)}; give a value for each.")
        if faults:
            raise DataError(*faults)
        return {name: given[name] for name in sessions}
    if not is_list(value):
        return dict.fromkeys(sessions, value)
    if len(value) != len(sessions):
        raise DataError(
            f"`{option}` has {len(value)} values; give one for each session, in the order "
            f"{listing(sessions)}."
        )
    return dict(zip(sessions, value, strict=True))
