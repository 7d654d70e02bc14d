"""`secrjax init`."""

import json
import os
from pathlib import Path

import click

from secrjax.errors import DataError
from secrjax.io import suffixes

HEADING = """\
# An analysis for secrjax. Paths are relative to this file.
#   secrjax check {name}                 lists problems and summarises the survey
#   secrjax fit {name} --out results     fits the models and writes a report

[data]
"""
SPATIAL = """\
captures = {captures}    # a row a detection: session, animal ID, occasion or date, detector, covariates
{traps}    # a row a detector: ID, x and y in metres, usage, "/", covariates
detector = "{detector}"    # multi, single, proximity, count, capped, polygon(X), transect(X) or signal
# threshold = 50                # for signal: the weakest that is a detection
# tolerance = 10                # for a search: the metres by which a find may miss its shape
# capture_columns = {{ session = "Year", animal = "Tag" }}    # only where the header leaves a doubt
# species = "Apodemus"          # where a column "species" holds several
# start_date = "2024-05-06"     # for dates: when occasion 1 starts; a list gives one for each session
# occasion_days = 1             # and how long each occasion lasts
# covariates = ["sex"]          # names for the capture file's extra columns, if it has no header
# trap_covariates = ["bait"]    # the same for the trap file
# usage = "operation.csv"       # effort by detector and occasion, if it has a file of its own
# occasions = 5                 # needed only if nothing was caught on the last occasions

[mask]    # where activity centres may lie; what you leave out is chosen from the data
# buffer = 300                  # metres around the detectors: four or five times sigma
# spacing = 20                  # metres between cells: about half of sigma
# habitat = "habitat.shp"       # keep only the cells inside these polygons

[[model]]
name = "null"    # constant density and detection

# [[model]]
# name = "trap-response"
# formulas = ["g0 ~ b"]         # b: caught before. Others: t, T, bk, h2, session, Session, covariates
# detectfn = "HR"               # HN (the default), EX, HR, HHN, HEX, HHR and others

# [[model]]                     # every combination of these
# combine = {{ g0 = ["1", "b", "T"], sigma = ["1", "h2"] }}
"""
WITHOUT_LOCATIONS = """\
histories = {histories}    # a MARK file, a table of 0s and 1s, or a list of tags and dates
# group_columns = {{ sex = ["male", "female"] }}    # what the frequency columns of a MARK file stand for
# covariates = ["mass"]         # names for the columns that follow, if there is no header
# intervals = [1, 1, 2]         # the times between occasions, if they differ

[[model]]
name = "M0"
family = "closed"    # no births, deaths or movement. Others: cjs, js, pradel, multistate, robust, ...

# [[model]]
# name = "survival"
# family = "cjs"
# formulas = ["phi ~ t"]        # t: the occasion. Others: T, age, h2, covariates
"""


def run(
    path: Path, captures: Path | None, traps: Path | None, histories: Path | None, detector: str | None
) -> int:
    def quoted(file: Path | None, default: str = "") -> str:
        return json.dumps(_seen_from(path.parent, file) if file else default, ensure_ascii=False)

    suffix = suffixes.of(captures)
    if histories and (captures or traps):
        raise DataError("Give --histories for data without locations, or --captures and --traps; not both.")
    if histories or suffix in suffixes.MARK:
        body = WITHOUT_LOCATIONS.format(histories=quoted(histories or captures))
    else:
        package = captures is not None and (suffix in suffixes.PACKAGE or captures.is_dir())
        needless = "# " * (traps is None and (package or suffix in suffixes.WITH_TRAPS))
        usual = "count" if package else "multi"
        layout = f"{needless}traps = {quoted(traps, 'traps.txt')}"
        body = SPATIAL.format(
            captures=quoted(captures, "captures.txt"), traps=layout, detector=detector or usual
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(HEADING.format(name=path.name) + body)
    except OSError as error:
        raise DataError(f"{path}: cannot be written ({error.strerror}). Choose another name.") from None
    click.echo(f"Wrote {path}. Edit it, then run: secrjax check {path}")
    return 0


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return Path(os.path.abspath(file)).as_posix()
