"""The account of how the files were read, as short tables."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd

from secrjax.errors import listing

_MOST_SPELLED_OUT = 4  # neighbouring columns of one role


def sources(reading: dict[str, Any]) -> Iterator[tuple[str, pd.DataFrame]]:
    """A title for each source, and its columns by role. Sources that were read alike share one."""
    alike: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for source in reading["sources"]:
        alike.setdefault((source["holds"], *_roles(source["columns"])), []).append(source)
    for (holds, *roles), group in alike.items():
        rows = sum(source["rows"] or 0 for source in group)
        size = f", {rows:,} row{'s' * (rows != 1)}" * bool(rows)
        title = f"{listing(source['source'] for source in group)} ({holds}{size})"
        yield title, pd.DataFrame(roles, columns=["column", "role"])


def occasions(reading: dict[str, Any]) -> pd.DataFrame:
    """A row for each run of occasions with the same effort, which is given for one of them."""
    rows = []
    for _, run in groupby(reading["occasions"], _likeness):
        first, *later = run
        last = later[-1] if later else first
        numbers = f"{first['occasion']}-{last['occasion']}" if later else str(first["occasion"])
        total = sum(one["detections"] for one in (first, *later))
        rows.append(first | {"occasion": numbers, "end": last["end"], "detections": total})
    return pd.DataFrame(rows).dropna(axis="columns", how="all").rename(columns={"effort": "effort each"})


def remarks(reading: dict[str, Any], warnings: list[str]) -> Iterator[tuple[str, str]]:
    """What was assumed and left out, apart from what the `warnings` say."""
    for heading, key in (("Assumed", "assumed"), ("Left out", "left_out")):
        yield from ((heading, sentence) for sentence in reading[key] if sentence not in warnings)


def _likeness(occasion: dict[str, Any]) -> tuple[Any, ...]:
    """Occasions without a record of effort are never joined, as only their own detections tell of them."""
    return occasion["session"], occasion.get("detectors"), occasion.get("effort", occasion["occasion"])


def _roles(columns: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    for role, run in groupby(columns, lambda column: column["role"]):
        names = [column["name"] or f"column {column['column']}" for column in run]
        series = len(names) > _MOST_SPELLED_OUT and all(name[-1].isdigit() for name in names)
        yield (f"{names[0]} to {names[-1]}" if series else ", ".join(names)), role
