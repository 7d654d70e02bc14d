"""Covariates of the detector, with one value each or one for each occasion."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.errors import DataError, suggestion
from secrjax.io import account, options
from secrjax.io.tables.covariates import enter_covariates, is_missing, typed
from secrjax.io.tables.roles import key
from secrjax.io.tables.table import Column, Table

Varying = dict[str, list[str]]


def varying_columns(keyword: Any) -> Varying:
    """The keyword `varying_covariates` as name to columns. A name alone stands for its numbered columns."""
    if isinstance(keyword, str) or options.is_list(keyword):
        return {name: [] for name in options.names("varying_covariates", keyword)}
    given = options.mapping("varying_covariates", keyword, "name to a list of columns")
    varying = {name: options.names(f"varying_covariates.{name}", given[name]) for name in given}
    for name, parts in varying.items():
        if not parts:
            raise options.wrong(f"varying_covariates.{name}", "a list of columns, one an occasion", parts)
    return varying


def present_columns(varying: Varying, table: Table) -> Varying:
    """The columns of each covariate in this table, whose session may have fewer occasions than another."""
    titles = [title for title in table.header if title]
    known, present = set(map(key, titles)), {}
    for name, parts in varying.items():
        parts = parts or _numbered(name, titles)
        held = [key(part) in known for part in parts]
        if any(held):
            parts = parts[: len(held) - held[::-1].index(True)]
        absent = [part for part in parts if key(part) not in known] if parts else [f"{name}.1"]
        if absent and (any(held) or not parts or len(table.header) == table.width == len(titles)):
            raise DataError(
                f'{table.name} has no column "{absent[0]}", which `varying_covariates` names. '
                f"{suggestion(absent[0], titles)}"
            )
        present[name] = parts
    return present


def detector_covariates(table: Table, columns: list[Column], varying: Varying) -> dict[str, NDArray[Any]]:
    """The values of named columns, with those of each varying covariate side by side."""
    by_name = {column.name: column for column in columns}
    plain = {
        name: one for name, one in by_name.items() if not any(name in parts for parts in varying.values())
    }
    enter_covariates(table, list(plain.values()), "detector")
    if stems := [name[:-2] for name in plain if name.endswith(".1") and f"{name[:-2]}.2" in plain]:
        account.assume(
            f"{stems[0]}.1, {stems[0]}.2, ... are separate covariates. If they are one, by occasion, give "
            f"varying_covariates = {json.dumps(stems)}."
        )
    for name, parts in varying.items():
        table.used_as(
            f"covariate of the detector, as {name} by occasion", *(by_name[one].position for one in parts)
        )
        cells = np.column_stack([by_name[part].cells for part in parts])
        if "session" in table.roles:  # the columns are those of the longest session
            filled = np.flatnonzero(~is_missing(cells, table.style).all(axis=0))
            cells = cells[:, : int(filled[-1]) + 1] if filled.size else cells
        plain[name] = replace(by_name[parts[0]], name=name, cells=cells)
    return {name: typed(table, column) for name, column in plain.items()}


def _numbered(name: str, titles: list[str]) -> list[str]:
    """oSCR's temp.1, temp.2, ...; or temp1, temp2, ... where there are none with a point."""
    for mark in (r"[._ ]", ""):
        pattern = re.compile(rf"{re.escape(name)}{mark}(\d+)", re.IGNORECASE)
        if found := sorted((int(hit[1]), title) for title in titles if (hit := pattern.fullmatch(title))):
            return [title for _, title in found]
    return []
