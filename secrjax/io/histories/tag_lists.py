"""Lists with a row for each capture of a tagged animal, without locations."""

from dataclasses import replace
from typing import Any

import numpy as np

from secrjax.data.columns import sorted_labels
from secrjax.data.histories import Histories
from secrjax.data.limits import MOST_HISTORY_ENTRIES
from secrjax.errors import LimitError, listing
from secrjax.io.problems import Problems, counted, doubt, omit
from secrjax.io.surveys.captures.rows import Records, marked_rows, read_records
from secrjax.io.surveys.left_out import NO_CAPTURE
from secrjax.io.surveys.sessions.occasions import Schedule, enter_dates, number_occasions, schedules
from secrjax.io.tables.covariates import is_missing, one_case
from secrjax.io.tables.table import Table, mapped

_LEAST_YEAR = 1800


def from_captures(
    table: Table,
    names: list[str],
    states: list[str],
    timing: dict[str, Any],
    species: Any,
    problems: Problems,
) -> Histories:
    """Histories from a row for each capture. Without a calendar, each date with a capture is an occasion."""
    binned = timing["start_date"] is not None or timing["occasion_days"] is not None
    records = read_records([table], ["1"], names, NO_CAPTURE, binned, species, problems)
    problems.settle()
    groups = records.rows.groupby("session").indices
    sessions = sorted_labels(map(str, groups))
    plans = schedules(
        sessions, timing["occasions"], timing["start_date"], timing["occasion_days"], table.style.clock
    )
    empty, state = records.rows["empty"].to_numpy(), np.ones(len(table), np.int16)
    known: tuple[str, ...] = ()
    if "state" in table.roles:
        symbols = np.where(empty, "0", one_case(table["state"], "state", table.style, table.where))
        listed = states or sorted_labels(symbols[~empty & ~is_missing(symbols, table.style)])
        state, known = (
            mapped(symbols, lambda one: listed.index(one) + 1 if one in listed else 0, np.int16),
            tuple(listed),
        )
        problems.rows(
            ~empty & (state == 0),
            table.where,
            lambda row: f'state "{symbols[row]}" is not one of {listing(listed)}. Correct it.',
        )
    removed, parts = marked_rows(table, "lost", problems), []
    for name in sessions:
        rows = np.asarray(groups[name], np.int64)
        signed, intervals = _occasions(name, records, rows, plans[name], binned, problems), None
        if np.isnan(records.rows["moment"].to_numpy()[rows]).all():
            signed, intervals = _from_years(signed, plans[name], table.name)
        length = plans[name].occasions or int(np.nanmax(np.abs(signed), initial=1))
        real = ~empty[rows] & np.isfinite(signed)
        rows, signed = rows[real], signed[real].astype(np.int64)
        parts.append(
            _session(
                records, rows, np.where(removed[rows], -np.abs(signed), signed), state[rows], length, problems
            )
        )
    problems.settle()
    lengths = [captures.shape[1] for captures, *_ in parts]
    return Histories(
        np.concatenate(
            [np.pad(captures, ((0, 0), (0, max(lengths) - captures.shape[1]))) for captures, *_ in parts]
        ),
        lost=np.concatenate([lost for _, lost, _ in parts]),
        states=known,
        intervals=intervals if len(sessions) == 1 else None,
        covariates={
            name: np.concatenate([values[name] for *_, values in parts]) for name in records.covariates
        },
        session=np.repeat(np.arange(len(parts)), [len(captures) for captures, *_ in parts]),
        sessions=tuple(sessions),
        occasions=tuple(lengths),
    )


def _occasions(
    name: str, records: Records, rows: Any, plan: Schedule, binned: bool, problems: Problems
) -> Any:
    days = np.floor(records.rows["moment"].to_numpy()[rows])
    if np.isnan(days).all():
        return records.rows["occasion"].to_numpy()[rows]
    if binned:
        plan = plan if plan.start is not None else replace(plan, start=np.nanmin(days))
        numbers = number_occasions(records, rows, plan, problems)
        plan.enter_dates(name, plan.occasions or int(np.nanmax(numbers, initial=1)))
        return numbers
    dates = np.unique(days[np.isfinite(days)])
    enter_dates(name, dates, dates + 1)
    if len(set(gaps := np.diff(dates))) > 1:
        doubt(
            f"{records.tables[0].name}: each of the {len(dates)} dates with a capture became an occasion, "
            f"though they are {gaps.min():g} to {gaps.max():g} days apart. To group them, give `start_date` "
            "and `occasion_days`."
        )
    return np.where(np.isfinite(days), np.searchsorted(dates, days) + 1, np.nan)


def _from_years(signed: Any, plan: Schedule, name: str) -> tuple[Any, Any]:
    """Occasions that are years, counted from 1; and their intervals, where some years were not sampled."""
    years = np.unique(np.abs(signed[np.isfinite(signed)]))
    if not years.size or years[0] <= _LEAST_YEAR:
        return signed, None
    if plan.occasions or (np.diff(years) == 1).all():
        return signed - np.sign(signed) * (years[0] - 1), None
    blank = np.setdiff1d(np.arange(years[0], years[-1]), years).astype(int)
    doubt(
        f"{name}: nothing was caught in {listing(blank)}, which was taken as no sampling. If there was, "
        f"give occasions = {len(years) + len(blank)}."
    )
    return np.sign(signed) * (np.searchsorted(years, np.abs(signed)) + 1), np.diff(years)


def _session(
    records: Records, rows: Any, signed: Any, state: Any, length: int, problems: Problems
) -> tuple[Any, Any, dict[str, Any]]:
    """The captures, losses and covariates of one session's animals."""
    ids, animal, covariates = records.animals(rows, problems)
    if len(ids) * length > MOST_HISTORY_ENTRIES:
        raise LimitError(
            f"{len(ids):,} animals on {length:,} occasions pass the limit of {MOST_HISTORY_ENTRIES:,} "
            "entries. Raise `occasion_days`."
        )
    occasion, death = np.abs(signed), np.full(len(ids), np.iinfo(np.int64).max)
    np.minimum.at(death, animal[signed < 0], occasion[signed < 0])
    captures = np.zeros((len(ids), length), np.int16)
    column = np.minimum(occasion, length) - 1
    captures[animal, column] = state
    faults = {
        f"but there are {length} occasions. Correct the row or `occasions`.": occasion > length,
        "after it was lost on capture. Correct the ID or the loss.": occasion > death[animal],
        "in two states. Remove one row.": (occasion <= length) & (captures[animal, column] != state),
    }
    problems.rows(
        np.any(list(faults.values()), axis=0),
        lambda i: records.where(rows[i]),
        lambda i: (
            f'animal "{ids[animal[i]]}" is seen on occasion {occasion[i]}, '
            + next(fault for fault, wrong in faults.items() if wrong[i])
        ),
    )
    if not problems and (repeats := len(rows) - np.count_nonzero(captures)):
        omit(
            f"{records.tables[0].name}: merged {counted(int(repeats), 'repeated row')} of one animal on "
            "one occasion."
        )
    return captures, death <= length, covariates
