"""The occasions of one session: how many there are, and the effort on each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.limits import MOST_DETECTOR_OCCASIONS, MOST_OCCASIONS
from secrjax.data.traps import Traps
from secrjax.errors import DataError, LimitError
from secrjax.io import options
from secrjax.io.problems import Problems, doubt
from secrjax.io.surveys.capture_rows import Records
from secrjax.io.surveys.effort.deployments import effort
from secrjax.io.surveys.trap_files import Layout
from secrjax.io.tables.dates import date_text, occasion_of, start_moment


@dataclass(frozen=True)
class Schedule:
    """What the user says of a session's occasions; None where they say nothing."""

    occasions: int | None = None
    start: float | None = None
    days: float | None = None
    lengths: tuple[float, ...] | None = None


def schedules(
    sessions: list[str], occasions: Any, start_date: Any, days: Any, lengths: Any = None
) -> dict[str, Schedule]:
    """The schedule of each session, from keywords that give one value for all or one for each."""
    if options.is_list(lengths) and not any(map(options.is_list, lengths)):
        lengths = [lengths] * len(sessions)
    given = {
        "occasions": occasions,
        "start_date": start_date,
        "occasion_days": days,
        "occasion_lengths": lengths,
    }
    checks: tuple[Any, ...] = (
        options.occasion_count,
        start_moment,
        lambda one: options.positive("occasion_days", one),
        _lengths,
    )
    columns = [options.by_session(option, value, sessions) for option, value in given.items()]
    return {
        name: Schedule(
            *(
                None if one[name] is None else check(one[name])
                for one, check in zip(columns, checks, strict=True)
            )
        )
        for name in sessions
    }


def number_occasions(
    records: Records, rows: NDArray[np.int64], schedule: Schedule, problems: Problems
) -> NDArray[np.float64]:
    """The occasion of each of `rows`, from its number or its date; NaN where that is at fault."""
    numbers, moments = (records.rows[role].to_numpy()[rows] for role in ("occasion", "moment"))
    if np.isnan(moments).all() or schedule.start is None:
        return numbers
    start = schedule.start
    dated = occasion_of(moments, start, schedule.days or 1)
    wrong = (dated < 1) | (dated > MOST_OCCASIONS)
    problems.rows(
        wrong & ~records.rows["empty"].to_numpy()[rows],
        lambda i: records.where(rows[i]),
        lambda i: (
            f"{date_text(moments[i])} is "
            f"{'before' if dated[i] < 1 else f'over {MOST_OCCASIONS:,} occasions after'} the start, "
            f"{date_text(start)}. Correct the date, `start_date` or `occasion_days`."
        ),
    )
    return np.where(wrong, np.nan, np.where(np.isnan(moments), numbers, dated))


def with_start(schedule: Schedule, layout: Layout, moments: NDArray[np.float64], session: str) -> Schedule:
    """The schedule with a start: by default the day of the first deployment, else of the first capture."""
    starts = [start for spans in (layout.periods or {}).values() for start, _ in spans]
    if schedule.start is not None or not (starts or np.isfinite(moments).any()):
        return schedule
    start = float(np.floor(min(starts) if starts else np.nanmin(moments)))
    if not starts:
        doubt(
            f'Session "{session}" was taken to start with its first capture, on {date_text(start)}. Give '
            "`start_date`."
        )
    return replace(schedule, start=start)


def count_occasions(schedule: Schedule, layout: Layout, last_seen: int) -> tuple[int, str]:
    """The number of occasions, and what sets it."""
    by_occasion = [one for one in layout.traps.covariates.values() if one.ndim == 2]
    if schedule.occasions:
        return schedule.occasions, "`occasions`"
    if schedule.lengths:
        return len(schedule.lengths), "`occasion_lengths`"
    if layout.periods and schedule.start is not None:
        end = max((end for spans in layout.periods.values() for _, end in spans), default=schedule.start)
        return max(int(np.ceil((end - schedule.start) / (schedule.days or 1) - 1e-9)), 1), "the deployments"
    if layout.traps.usage is not None and not layout.total:
        return layout.traps.usage.shape[1], f"the usage in {layout.name}"
    if by_occasion:
        return by_occasion[0].shape[1], f"the covariates in {layout.name}"
    return last_seen, "the captures"


def scheduled_traps(layout: Layout, schedule: Schedule, occasions: int) -> Traps:
    """The layout's detectors with their effort on each of `occasions`."""
    traps, usage = layout.traps, layout.traps.usage
    if occasions > MOST_OCCASIONS or occasions * len(traps) > MOST_DETECTOR_OCCASIONS:
        raise LimitError(
            f"{layout.name}: {len(traps):,} detectors on {occasions:,} occasions pass the limit of "
            f"{MOST_OCCASIONS:,} occasions or {MOST_DETECTOR_OCCASIONS:,} detector-occasions. Check the "
            "dates, or raise `occasion_days`."
        )
    if layout.periods is not None and schedule.start is not None:
        usage = effort(
            layout.periods, traps.ids, schedule.start + (schedule.days or 1) * np.arange(occasions + 1.0)
        )
    elif usage is not None and layout.total and occasions > 1:
        shared = not np.isin(usage, (0, 1)).all()
        usage = np.repeat(usage / (occasions if shared else 1), occasions, axis=1)
        if shared:
            doubt(
                f"{layout.name} has one number of effort for each detector, which was shared equally among "
                f"the {occasions} occasions. Give a column for each occasion if effort varied."
            )
    for name, values in {"usage": usage, **traps.covariates}.items():
        if values is not None and values.ndim == 2 and values.shape[1] != occasions:
            mismatch = (
                f"{layout.name} gives {name} for {values.shape[1]} occasions, but a session has {occasions}"
            )
            if values.shape[1] < occasions:
                raise DataError(f"{mismatch}. Add the others, or correct `occasions`.")
            doubt(f"{mismatch}; it takes the first {occasions}.")
    covariates = {
        name: one[:, :occasions] if one.ndim == 2 else one for name, one in traps.covariates.items()
    }
    if usage is not None and usage.shape[1] > occasions:
        usage = usage[:, :occasions]
    if schedule.lengths:
        if len(schedule.lengths) < occasions:
            raise DataError(
                f"`occasion_lengths` has {len(schedule.lengths)} values; give one for each of "
                f"{occasions} occasions."
            )
        usage = (np.ones((len(traps), 1)) if usage is None else usage) * schedule.lengths[:occasions]
    same = usage is traps.usage and all(
        one.shape == traps.covariates[name].shape for name, one in covariates.items()
    )
    return traps if same else replace(traps, usage=usage, covariates=covariates)


def _lengths(value: Any) -> tuple[float, ...]:
    if not options.is_list(value) or not len(value):
        raise options.wrong("occasion_lengths", "a list with a positive number for each occasion", value)
    return tuple(options.positive("occasion_lengths", one) for one in value)
