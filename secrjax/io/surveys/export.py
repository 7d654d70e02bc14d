"""Writing secr's text layout."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.capthist import Capthist, Session, file_rows
from secrjax.data.columns import label
from secrjax.data.traps import Traps
from secrjax.errors import DataError
from secrjax.files import write_text
from secrjax.io import options
from secrjax.io.surveys.left_out import NO_CAPTURE
from secrjax.io.tables.table import NUMBER


def write_capthist(
    capthist: Capthist, captures: str | PathLike[str], traps: str | PathLike[str]
) -> dict[str, Any]:
    """Write a capture file and a trap file that secr's `read.capthist` reads.

    Where sessions differ in their detectors, each gets a trap file with its name before the suffix.
    Returns the keywords with which `read_capthist` reads the same data back.
    """
    if not isinstance(capthist, Capthist):
        raise options.wrong("capthist", "a Capthist", capthist)
    if len({Path(path) for path in (captures, traps) if isinstance(path, str | PathLike)}) < 2:
        raise DataError("`captures` and `traps` must be the paths of two different files.")
    sessions, file = capthist.sessions, Path(traps)
    marker = NO_CAPTURE
    while any(marker.casefold() == animal.casefold() for session in sessions for animal in session.animals):
        marker += "_"
    # Only usage can show occasions after the last detection, and secr wants it in all trap files or none.
    needs_usage = any(
        s.traps.usage is not None or 0 < s.detections[:, 1].max(initial=-1) + 1 < s.occasions
        for s in sessions
    )
    texts = {
        s.name: _trap_text(replace(s.traps, usage=s.effort.T) if needs_usage else s.traps) for s in sessions
    }
    paths = dict.fromkeys(texts, file)
    if len(set(texts.values())) > 1:
        tags = [re.sub(r"[^\w.-]", "_", name) for name in texts]
        if len({tag.casefold() for tag in tags}) < len(tags):
            tags = [str(number + 1) for number in range(len(tags))]
        paths = {
            name: file.with_name(f"{file.stem}-{tag}{file.suffix}")
            for name, tag in zip(texts, tags, strict=True)
        }
    names = list(capthist.covariates)
    rows = [_line(["Session", "ID", "Occasion", "Detector", *names], "# ")]
    rows += [row for session in sessions for row in _capture_lines(session, names, marker)]
    for path, text in {Path(captures): "".join(rows), **{paths[name]: texts[name] for name in texts}}.items():
        write_text(path, text)
    first = sessions[0].traps
    varying = {name: _parts(name, one.shape[1]) for name, one in first.covariates.items() if one.ndim == 2}
    keywords = {
        "captures": Path(captures),
        "traps": paths if len(set(paths.values())) > 1 else file,
        "detector": capthist.detector,
        "covariates": names,
        "trap_covariates": [name for name in first.covariates if name not in varying],
        "varying_covariates": varying,
        "occasion_covariates": {name: one.tolist() for name, one in capthist.occasion_covariates.items()},
        "session_covariates": {
            name: dict(zip(texts, one.tolist(), strict=True))
            for name, one in capthist.session_covariates.items()
        },
        "no_capture": marker != NO_CAPTURE and marker,
        "crs": first.crs,
    }
    return {key: value for key, value in keywords.items() if value}


def _capture_lines(session: Session, names: list[str], marker: str) -> list[str]:
    if not session.animals:
        return [_line([session.name, marker, session.occasions, 0, *[None] * len(names)])]
    absent = np.full(len(session.animals), None)
    columns = [session.covariates.get(name, absent) for name in names]
    heads = [f"{_word(session.name)} {_word(name)}" for name in session.animals]
    tails = ["".join(f" {_word(one[i])}" for one in columns) for i in range(len(heads))]
    sites = [_word(name) for name in session.traps.ids]
    return [f"{heads[i]} {s} {sites[k]}{tails[i]}\n" for i, s, k in file_rows(session).T]


def _trap_text(traps: Traps) -> str:
    columns: list[tuple[str, Any]] = [("Detector", traps.ids), ("x", traps.xy[:, 0]), ("y", traps.xy[:, 1])]
    if traps.usage is not None and np.isin(traps.usage, (0, 1)).all():
        columns.append(("usage", ["".join(row) for row in traps.usage.astype(int).astype(str)]))
    elif traps.usage is not None:
        # With its decimal point, an effort of 10 cannot pass for the string of two occasions.
        columns += zip(_parts("usage", traps.usage.shape[1]), traps.usage.T.astype(str), strict=True)
    if traps.covariates:
        columns.append(("/", ["/"] * len(traps)))
    for name, values in traps.covariates.items():
        columns += (
            [(name, values)]
            if values.ndim == 1
            else zip(_parts(name, values.shape[1]), values.T, strict=True)
        )
    header, cells = zip(*columns, strict=True)
    return _line(header, "# ") + "".join(_line(row) for row in zip(*cells, strict=True))


def _parts(name: str, occasions: int) -> list[str]:
    return [f"{name}{occasion + 1}" for occasion in range(occasions)]


def _line(values: Any, start: str = "") -> str:
    return start + " ".join(map(_word, values)) + "\n"


def _word(value: Any) -> str:
    if pd.isna(value):
        return "NA"
    text = re.sub(r"[\r\n]+", " ", label(value))
    bare = re.fullmatch(r"[^\s#\"',;|]+", text) or (NUMBER.fullmatch(text) and not isinstance(value, str))
    return text if bare else '"' + text.replace('"', '""') + '"'
