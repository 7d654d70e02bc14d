"""The captures of a study, shared out among its sessions and their occasions."""

import numpy as np

from secrjax.data.capthist import Session
from secrjax.data.traps import Traps
from secrjax.io.problems import Problems, counted, doubt
from secrjax.io.surveys.capture_rows import Records
from secrjax.io.surveys.occasions import (
    Schedule,
    count_occasions,
    number_occasions,
    scheduled_traps,
    with_start,
)
from secrjax.io.surveys.one_session import build_session
from secrjax.io.surveys.trap_files import Layout


def build_sessions(
    records: Records, layouts: dict[str, Layout | None], schedules: dict[str, Schedule], problems: Problems
) -> list[Session | None]:
    """Each session that can be checked. Those with one layout and one schedule share their `Traps`."""
    groups = records.rows.groupby("session").indices
    empty, sound, moments, died = (
        records.rows[column].to_numpy() for column in ("empty", "sound", "moment", "died")
    )
    shared: dict[tuple[Layout, Schedule, int], Traps] = {}
    timed = []
    for name, layout in layouts.items():
        if layout is not None:
            rows = np.asarray(groups.get(name, []), np.int64)
            schedule = with_start(schedules[name], layout, moments[rows], name)
            signed = number_occasions(records, rows, schedule, problems)
            extent = count_occasions(schedule, layout, int(np.nanmax(np.abs(signed), initial=0)))
            timed.append((name, layout, rows, schedule, signed, extent))
    longest = max((extent for *_, extent in timed), default=(0, ""))
    sessions = []
    for name, layout, rows, schedule, signed, extent in timed:
        if not extent[0] and longest[0] and empty[rows].all():
            extent = longest
            doubt(
                f'Session "{name}" caught nothing, and was given {longest[0]} occasions, as the longest '
                "has. Give `occasions`."
            )
        real = ~empty[rows] & sound[rows] & np.isfinite(signed)
        if real.any() and (marks := rows[empty[rows] & (records.rows["count"].to_numpy()[rows] > 0)]).size:
            doubt(
                f'{records.where(marks[0])}: session "{name}" has captures, so '
                f"{counted(len(marks), 'row')} marking it as empty added no animal."
            )
        if not extent[0]:
            if empty[rows].all():
                problems.add(
                    f'Session "{name}" has no captures to show its number of occasions. Give `occasions`.'
                )
            continue
        with problems.gathering():
            if (plan := (layout, schedule, extent[0])) not in shared:
                shared[plan] = scheduled_traps(*plan)
            occasion = np.where(died[rows], -np.abs(signed), signed)[real].astype(np.int64)
            sessions.append(
                build_session(name, records, rows[real], occasion, layout, shared[plan], extent, problems)
            )
    return sessions
