"""Columns that look like effort, failure, time, counts or sightings, and were not read as that.

Each draws a warning with the keyword that would use it. Naming it as a covariate settles the doubt.
"""

import json
import re
from collections import defaultdict

import numpy as np

from secrjax.errors import listing
from secrjax.io.problems import doubt
from secrjax.io.surveys.effort.deployments import FAILURE
from secrjax.io.surveys.effort.usage import DAYS, TRUTH
from secrjax.io.tables.covariates import is_missing
from secrjax.io.tables.dates import header_dates
from secrjax.io.tables.roles import key, words
from secrjax.io.tables.table import DATE, NUMBER, Column, Table, mapped, mostly
from secrjax.io.tables.times import is_clock

_EFFORT = re.compile(
    r"\b(effort|eff|usage|useage|esfuerzo|esforco|aufwand|exposure time|duration|uptime|operation(al)?"
    r"|operating|operative|oper|active|working|functioning|functional|(search|transect|track|sum) length"
    r"|(trap|trapping|camera|cam|net|search|survey|sampling) ?(days?|nights?|hours?)"
    r"|(days|nights|hours|weeks|km|length|distance) (set|open|out|on|deployed|run|running|sampled|searched"
    r"|surveyed|walked))\b"
    rf"|^({DAYS}|(n|no|num|number)( of)? (days|nights|hours|checks|visits|occasions)|tn|ctn|hours|weeks)$"
)
_FAILED = re.compile(rf"\b({FAILURE}|not working|stolen)s?\b")
_FAILURE_WORDS = re.compile(
    r"(?i)\b(malfunction\w*|fail(ed|ure)|stolen|broken|destroyed|inactive|not (set|working))\b"
)
_SIGHTINGS = re.compile(r"\b(unmarked|untagged|unidentified|(re ?)?sight(ing|ed)s?)\b|^t[umn]( \d+)?$")
_SIGHTING_WORDS = re.compile(r"(?i)unmarked|(re-?)?sight(ing|ed)?")
_COUNT = re.compile(
    r"(n|no|num|number|total)?(of)?(counts?|detections|captures|events|visits|records|encounters|freq|frequency)|n|number"
)
_MARKS = ("0", "1", "x", "-", "+", "on", "off", "t", "f", *TRUTH)
_DETECTED = ("detected", "captured", "caught", "seen", "present", "presence", "detection")
_DEATH = re.compile(r"\b(removed|removal|mortality|killed|dead|died|death|lost)\b")
_NOT_OF_SAMPLING = re.compile(r"\b(birth|born|dob|hatch\w*|entered|entry|modified|classification)\b")
# What camtrapR's record table says of each picture.
_OF_A_PICTURE = re.compile(
    r"deltatime\w*|directory|filename\w*|filepath|hierarchicalsubject|make|model|metadata\w*|nimages|camera(id)?"
)


def doubt_detector_columns(table: Table, columns: list[Column], option: str, effort_is_settled: bool) -> None:
    """Warn of those of `columns`, in a table of traps or deployments, that may bear on effort."""
    found: dict[str, list[str]] = defaultdict(list)
    columns = [one for one in columns if not is_missing(one.cells, table.style).all()]
    series = _binary_series(columns, table)
    for column in columns:
        name = words(column.name)
        if _names_failure(column):
            found["failure"].append(column.name)
        elif _is_dated(column) or mostly(column.cells, is_clock):
            found["time"].append(column.name)
        elif _SIGHTINGS.search(name) and _is_numeric(column):
            found["sightings"].append(column.name)
        elif any(map(_FAILURE_WORDS.search, set(column.cells))):
            found["failure"].append(column.name)
        elif (
            key(column.name) in ("year", "season")
            and len(set(column.cells)) > 1
            and "session" not in table.roles
        ):
            found["sessions"].append(column.name)
        elif not effort_is_settled and (column in series or _is_effort(column, table)):
            found["effort"].append(column.name)
    traps, places = option == "trap_columns", {one.name: one.position for one in columns}
    for kind, names in found.items():
        quoted = ", ".join(_reference(table, places[name], name) for name in names[:3]) + ", ..." * (
            len(names) > 3
        )
        periods = f"{option} = {{start = ..., end = ...}}"
        failures = f"{option} = {{failures = [from, to]}}"
        remedy = {
            "effort": f"To use it, give trap_columns = {{usage = [{quoted}]}}"
            if traps
            else "To use it, give it as `usage`",
            "failure": f"Name the dates of failures with {failures}"
            + f", and of deployments with {periods}" * ("start" not in table.roles),
            "time": f"Name the dates of failures with {failures}"
            if "start" in table.roles
            else f"If these say when each detector ran, name them with {periods}",
            "sessions": f"If it names them, give {option} = {{session = {quoted}}}",
            "sightings": "To fit them, give them as `unmarked` or `unidentified`, with `marking_occasions`",
        }[kind]
        one = len(names) == 1
        looks = {"time": f"hold{'s' * one} dates or times", "sessions": "may name sessions"}.get(
            kind, f"may hold {kind}"
        )
        read = ("was read as a covariate" if one else "were read as covariates") if traps else "went unused"
        effect = f" and do{'es' * one} not limit effort" * (kind in ("effort", "failure", "time"))
        settle = " To keep a covariate without this warning, name it in `trap_covariates`." * traps
        doubt(f"{table.name}: {listing(names)} {looks}, but {read}{effect}. {remedy}.{settle}")


def doubt_animal_columns(table: Table, columns: list[Column], counts: bool) -> set[str]:
    """Warn of those of `columns`, read as covariates of the animal, that may be something else.

    `counts` says that a row may stand for several detections or animals. Gives the names of the columns that
    tell of the row and not of its animal.
    """
    spatial = bool(table.roles.keys() & {"detector", "x"})
    listed = bool(table.roles.keys() & {"occasion", "date"})
    option = "capture_columns" if spatial else "columns"
    of_row: set[str] = set()
    for column in columns:
        values = set(column.cells[~is_missing(column.cells, table.style)])
        name, title = words(column.name), table.title(column.position) or column.position + 1
        again = "date" in table.roles and key(column.name) in ("date", "time", "datetime", "timestamp")
        if not values or again or _OF_A_PICTURE.fullmatch(key(column.name)):
            of_row.add(column.name)
            continue

        def keyword(role: str, title: str | int = title) -> str:
            return f"To use it, give {option} = {{{role} = {json.dumps(title, ensure_ascii=False)}}}"

        flags = {value.lower() for value in values}
        tally = _COUNT.fullmatch(key(column.name)) and _is_numeric(column) and "count" not in table.roles
        absent = flags & {"0", "false", "no"} and (tally or key(column.name) in _DETECTED)
        if spatial and (absent or (tally and counts and values != {"1"})):
            kind, remedy = "the number of detections", keyword("count")
        elif not listed and tally and "frequency" not in table.roles and values != {"1"}:
            kind, remedy = "the number of animals", keyword("frequency")
        elif listed and not _NOT_OF_SAMPLING.search(name) and (role := _time_role(column, table)):
            kind, remedy = f"the {role} of each capture", keyword(role)
        elif (
            _DEATH.search(name)
            and flags <= {"0", "1", "true", "false", "yes", "no", "y", "n"}
            and flags & {"1", "true", "yes", "y"}
        ):
            kind, remedy = "deaths", keyword("died" if spatial else "lost")
        elif (_SIGHTINGS.search(name) and flags != {"0"}) or any(map(_SIGHTING_WORDS.fullmatch, values)):
            kind, remedy = "sightings", "Each row was taken as an ordinary capture of a known animal"
        elif re.search(r"\b(effort|usage|trap ?(days|nights))\b", name) and _is_numeric(column):
            kind, remedy = (
                "effort",
                "To use it, give it as " + ("`usage`" if spatial else "`occasion_covariates`"),
            )
        else:
            continue
        of_row.add(column.name)
        doubt(
            f'{table.name}: "{column.name}" may hold {kind}, but was read as a covariate of the animal. '
            f"{remedy}. To keep the covariate without this warning, name it in `covariates`."
        )
    return of_row


def _reference(table: Table, position: int, name: str) -> str:
    """How a keyword names a column: by its number, where the header does not line up with the columns."""
    return table.heading(position) if key(table.title(position)) == key(name) else str(position + 1)


def _names_failure(column: Column) -> bool:
    """Words such as "gap" and "off" also describe habitat, so they count only beside a word of time."""
    name = words(column.name)
    if not (found := _FAILED.search(name)):
        return False
    if found[1] in ("gap", "off", "down", "fault") and name != found[1]:
        return _is_dated(column) or bool(re.search(r"\b(days?|nights?|hours?|time)\b", name))
    return _is_dated(column) or _is_numeric(column) or name == found[0] or found[1] == "problem"


def _time_role(column: Column, table: Table) -> str | None:
    """The role of a column of dates or times, if no other column plays it."""
    if "date" not in table.roles and mostly(
        column.cells, lambda text: DATE.fullmatch(text) and not _is_time(text)
    ):
        return None if mostly(table["occasion"], DATE.fullmatch) else "date"
    dates = table["date" if "date" in table.roles else "occasion"]
    untimed = "time" not in table.roles and mostly(dates, lambda text: len(text) > 4 and ":" not in text)
    named = re.search(r"\b(time|hour)\b", words(column.name)) and _is_numeric(column)
    return "time" if untimed and (named or mostly(column.cells, is_clock)) else None


def _is_time(text: str) -> bool:
    return bool(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text))


def _is_dated(column: Column) -> bool:
    named = re.search(r"\bdate\b", words(column.name)) and mostly(
        column.cells, re.compile(r"\d{5,8}").fullmatch
    )
    return bool(named) or mostly(column.cells, DATE.fullmatch)


def _is_numeric(column: Column) -> bool:
    return mostly(
        column.cells, lambda text: NUMBER.fullmatch(text) or text.lower() in ("true", "false", "yes", "no")
    )


def _is_effort(column: Column, table: Table) -> bool:
    strings = len(set(map(len, column.cells))) == 1 and all(
        re.fullmatch("[01]{4,}", text) for text in column.cells
    )
    named = _EFFORT.search(words(column.name)) or _EFFORT.search(key(column.name))
    dated = header_dates([column.name], table.style) is not None
    return strings or (bool(named or dated) and _is_numeric(column))


def _binary_series(columns: list[Column], table: Table) -> list[Column]:
    """Three or more columns of marks, such as 0 and 1 or x, that are named as occasions are."""
    series = [
        one
        for one in columns
        if re.fullmatch(r"(x|v|o|s|k|occ|occasion|so|day|night|week|visit|check)?\d+", key(one.name))
        and (np.isin(mapped(one.cells, str.lower), _MARKS) | is_missing(one.cells, table.style)).all()
    ]
    return series if len(series) > 2 else []
