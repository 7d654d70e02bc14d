"""`secrjax init`."""

import json
import os
from pathlib import Path

import click

from secrjax.errors import DataError

TEMPLATE = """\
# An analysis for secrjax. Paths are relative to this file.
#   secrjax check {name}                 lists problems and summarises the survey
#   secrjax fit {name} --out results     fits the models and writes a report

[data]
captures = {captures}    # a row a detection: session, animal ID, occasion, detector, covariates
traps = {traps}    # a row a detector: ID, x and y in metres, usage, "/", covariates
detector = "{detector}"    # multi, single, proximity or count
# covariates = ["sex"]          # names for the capture file's extra columns, if it has no header
# trap_covariates = ["bait"]    # the same for the trap file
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
# detectfn = "HR"               # HN (the default), EX, HR, HHN, HEX or HHR

# [[model]]                     # every combination of these
# combine = {{ g0 = ["1", "b", "T"], sigma = ["1", "h2"] }}
"""


def run(path: Path, captures: Path | None, traps: Path | None, detector: str) -> int:
    def quoted(file: Path | None, default: str) -> str:
        return json.dumps(
            Path(os.path.relpath(file, path.parent)).as_posix() if file else default, ensure_ascii=False
        )

    files = {"captures": quoted(captures, "captures.txt"), "traps": quoted(traps, "traps.txt")}
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(TEMPLATE.format(name=path.name, detector=detector, **files))
    except OSError as error:
        raise DataError(f"{path}: cannot be written ({error.strerror}). Choose another name.") from None
    click.echo(f"Wrote {path}. Edit it, then run: secrjax check {path}")
    return 0
