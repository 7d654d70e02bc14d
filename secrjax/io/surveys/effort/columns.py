"""Which of a trap file's spare columns are usage, and which are covariates."""

import re
from dataclasses import replace

import numpy as np

from secrjax.io.problems import doubt
from secrjax.io.surveys.effort.calendar import DAY_AND_MONTH
from secrjax.io.surveys.effort.usage import DAYS, TRUTH, words_of
from secrjax.io.tables.covariates import MISSING
from secrjax.io.tables.dates import header_dates
from secrjax.io.tables.numbers import to_numbers
from secrjax.io.tables.roles import key
from secrjax.io.tables.slash import at_slash
from secrjax.io.tables.table import DATE, NUMBER, Column, Table, mostly

_USAGE = re.compile(
    rf"(trap|total|sampling)?(usage|useage|effort|used|operation|oper)(string|history|matrix)?\d*|{DAYS}"
    r"|(x|v|o|s|k|occ|occasion|so|use|eff|day|night|week|period|visit|check)?\d+|unnamed\d+"
)


def split_spare(table: Table, covariates: list[str]) -> tuple[list[Column], list[Column]]:
    """The columns of usage and those of covariates, of which the user named `covariates`."""
    theirs = set(map(key, covariates))

    def is_usage(name: str) -> bool:
        return key(name) not in theirs and bool(_USAGE.fullmatch(key(name)) or _is_dated(name, table))

    spare = table.spare()
    aligned = len(table.header) == table.width
    titles = [name for i, name in enumerate(table.header) if i not in table.roles.values()]
    before, after = at_slash(spare)
    if after is not None and aligned and spare[len(spare) - len(after) - 1].position < table.roles["x"]:
        before, after = before + after, None  # the columns are in another order, so only names can tell
    if after and not any(after[-1].cells) and is_usage(after[0].name):
        aligned, after = False, after[:-1]  # one field holds both the usage and a covariate
    if aligned and after is not None:
        named = any(is_usage(one.name) for one in before)
        usage = _one_series(
            [one for one in before if _stays_usage(one, named, is_usage(one.name), theirs)], table
        )
        return _with_gaps(_in_order(usage), table), _widen(
            [one for one in before if one not in usage] + after, covariates, table
        )
    if after is not None or not aligned:
        words = " ".join(title.replace(" ", "_") for title in titles).partition("/")
        names = (
            [name.strip("_") for name in words[2].split()]
            if words[1]
            else [t for t in titles if t and not is_usage(t)]
        )
        if after is None:
            in_place = titles and all(title and not is_usage(title) for title in titles)
            count = len(before) if in_place and not _binary(before[-1:]) else max(len(names), len(covariates))
            last = max((i for i, one in enumerate(before) if _numeric(one)), default=-1)
            text = [i for i, one in enumerate(before) if not _numeric(one) and not (_blank(one) and i < last)]
            if len(before) > 1 and all(re.fullmatch("[01]{3,}", cell) for cell in before[0].cells):
                text.append(1)  # a string of usage stands alone
            cut = min([max(len(before) - count, 0), *text])
            before, after = before[:cut], before[cut:]
        after = _widen(after, max(names, covariates, key=len), table)
        return _with_gaps(before, table), [
            replace(one, name=name) for one, name in zip(after, names + [""] * len(after), strict=False)
        ]
    usage = []
    stems = {_stem(one, table) for one in before if is_usage(one.name) and _numeric(one)} - {None}
    last = max((one.position for one in before if _numeric(one)), default=-1)
    for previous, one in zip([None, *before], before, strict=False):
        unnamed = not one.name and (previous is None or previous in usage)
        # In a series, a column of blanks is an occasion without effort, and one of words is a fault.
        in_series = is_usage(one.name) and _stem(one, table) in stems and (_blank(one) or _coded(one))
        if (
            in_series
            or (_numeric(one) and is_usage(one.name))
            or (unnamed and (_numeric(one) or (_blank(one) and one.position < last)))
        ):
            usage.append(one)
    usage = _one_series(usage, table)
    series = [one for one in before if re.fullmatch(r"\D+\d+", one.name) and key(one.name) not in theirs]
    if not usage and len(series) > 1 and _binary(series) and any(map(_numeric, series)):
        usage = series
        doubt(
            f"{table.name}: {series[0].name} to {series[-1].name} hold 0 and 1, and were taken as usage. "
            "If they are covariates, give trap_columns = {usage = false}."
        )
    elif (
        not usage
        and len(series) > 2
        and all(_numeric(one) or _blank(one) for one in series)
        and any(map(_numeric, series))
    ):
        doubt(
            f"{table.name}: {series[0].name} to {series[-1].name} were taken as covariates. Name them in "
            "`trap_columns.usage` if they are effort, or else in `trap_covariates`."
        )
    return _with_gaps(_in_order(usage), table), [one for one in before if one not in usage]


def _stays_usage(column: Column, others_named: bool, named: bool, theirs: set[str]) -> bool:
    """Whether a column before the slash is usage: it is, unless its name or its values say otherwise."""
    if named or not column.name:
        return True
    own_name = others_named and not re.search(r"\d", column.name) and not _binary([column])
    numbered = bool(re.search(r"\d", column.name))
    return (
        key(column.name) not in theirs
        and (_numeric(column) or (numbered and _blank(column)))
        and not own_name
    )


def _widen(columns: list[Column], names: list[str], table: Table) -> list[Column]:
    """Split one field that holds several covariates with spaces between them."""
    if len(columns) != 1 or len(names) < 2 or table.spaced:
        return columns
    words = words_of(columns[0].cells)
    return (
        [replace(columns[0], name="", cells=one) for one in words.T]
        if words.shape[1] == len(names)
        else columns
    )


def _numeric(column: Column) -> bool:
    return mostly(
        column.cells,
        lambda text: text.lower() in TRUTH or all(map(NUMBER.fullmatch, text.split())),
    )


def _blank(column: Column) -> bool:
    return set(column.cells) <= {*MISSING, "-", "."}


def _coded(column: Column) -> bool:
    return max(map(len, column.cells)) <= 3 and not re.fullmatch(r"(?i)(v|x|unnamed)\W*\d+", column.name)


def _is_dated(name: str, table: Table) -> bool:
    return (
        bool(
            DATE.fullmatch(name)
            or (
                DAY_AND_MONTH.fullmatch(name)
                and sum(bool(DAY_AND_MONTH.fullmatch(one)) for one in table.header) > 2
            )
        )
        or header_dates([name], table.style) is not None
    )


def _stem(column: Column, table: Table) -> str | None:
    """What the names of a series of columns share; None for a name without a number or a date."""
    if _is_dated(column.name, table):
        return "date"
    found = re.fullmatch(r"(\D*)\d+", key(column.name))
    return found[1] if found else None


def _one_series(columns: list[Column], table: Table) -> list[Column]:
    """The columns, less a total such as "TrapNights" that stands beside a column for each occasion."""
    series = [one for one in columns if _stem(one, table) is not None]
    totals = [one for one in columns if one.name and one not in series]
    if len(series) < 2:
        return (
            totals[:1]
            if totals == columns
            and len({key(one.name) for one in totals}) == len(totals)
            and not _binary(totals)
            else columns
        )
    # R and pandas make up such names for the blanks that follow the heading "Effort".
    made_up = {_stem(one, table) for one in series} & {
        "v",
        "x",
        "unnamed",
        *(key(one.name) for one in totals),
    }
    sums = np.nansum(to_numbers(table, np.column_stack([one.cells for one in series])), axis=1)
    return [
        one
        for one in columns
        if one not in totals
        or (
            made_up
            and one.position < series[0].position
            and not np.allclose(to_numbers(table, one.cells), sums)
        )
    ]


def _with_gaps(columns: list[Column], table: Table) -> list[Column]:
    """Columns without names, with the empty ones between them: occasions on which nothing was set."""
    if len(columns) < 2 or any(one.name for one in columns[1:]):
        return columns
    held = {one.position: one for one in columns}
    first = min(held) if columns[0].name else min(min(held), max(table.roles.values()) + 1)
    return [
        held.get(i) or Column("", table.cells[:, i], i)
        for i in range(first, max(held) + 1)
        if i in held or not (table.title(i) or any(table.cells[:, i]) or (i < min(held) and table.header))
    ]


def _binary(columns: list[Column]) -> bool:
    return all(set("".join(set(one.cells) - {*MISSING})) <= set("01 ") for one in columns)


def _in_order(columns: list[Column]) -> list[Column]:
    """Columns that are numbered by occasion, in the order of their numbers."""
    found = [re.fullmatch(r"(\D*)(\d+)", one.name) for one in columns]
    if not all(found) or len({one[1] for one in found if one}) > 1:
        return columns
    return sorted(columns, key=lambda one: int(re.sub(r"\D", "", one.name)))
