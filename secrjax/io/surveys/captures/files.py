"""The sources of captures, as tables: text, sheets, data frames, and the objects of secr and oSCR."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from secrjax.data.columns import label
from secrjax.data.detector_types import SEARCHES, distinct_types
from secrjax.errors import DataError, choice
from secrjax.io import options, suffixes
from secrjax.io.problems import Problems
from secrjax.io.surveys.captures.rows import FINDS
from secrjax.io.surveys.programs.camtrap_dp import without_pictures
from secrjax.io.surveys.programs.oscr import frame_sessions
from secrjax.io.surveys.programs.secr import enter_sessions, r_captures, r_traps
from secrjax.io.surveys.programs.secr_evidence import Attached
from secrjax.io.surveys.searches.shape_files import SHAPE_NAMES
from secrjax.io.surveys.traps.files import EVERY_SESSION, Layout, LayoutReader
from secrjax.io.tables.parts import in_parts, sheet_of
from secrjax.io.tables.r_values import r_sessions
from secrjax.io.tables.rfiles import is_r_file, r_object
from secrjax.io.tables.roles import Schema
from secrjax.io.tables.sources import is_path, load_table, source_names
from secrjax.io.tables.table import Table

CAPTURES = Schema(
    "captures",
    "capture_columns",
    ("session", "animal", "occasion", "detector"),
    ("date", "time", "x", "y", "died"),
    numeric=("occasion",),
    optional="session",
    instead={"occasion": "date", "detector": "x"},
    more_names={"detector": "deploymentid"},
    ragged=True,
    sheet_option="captures_sheet",
)
_R_CAPTURES = ("capthist", "scrFrame", "data.frame", "matrix")


@dataclass
class CaptureFiles:
    """Each table with the session of its rows, unless it has a column for that.

    An R object also brings the `layouts` and `occasions` of its sessions, and what is `attached` to them.
    `complete`: all could be read.
    """

    tables: list[Table] = field(default_factory=list)
    sessions: list[str] = field(default_factory=list)
    layouts: dict[str, Layout | None] = field(default_factory=dict)
    occasions: dict[str, int] = field(default_factory=dict)
    attached: dict[str, Attached] = field(default_factory=dict)
    complete: bool = True
    by_session: bool = False

    @property
    def name_sessions(self) -> bool:
        """Whether the captures say which session each row is in."""
        return self.by_session or any("session" in table.roles for table in self.tables)


def capture_schema(format: Any, columns: Any, covariates: list[str], types: tuple[str, ...]) -> Schema:
    """The columns of captures, for `format`, `capture_columns` and these types of detector."""
    searched = set(types) & set(SEARCHES)
    format = "XY" if searched and format is None else format
    counts = "count" in types or (isinstance(columns, Mapping) and "count" in columns)
    schema = replace(CAPTURES, others=CAPTURES.others + ("count",) * counts)
    if format is not None:
        spelling = {"trapid": "trapID", "xy": "XY"}.get(str(format).lower(), format)
        schema = replace(schema, others=tuple(role for role in schema.others if role not in ("x", "y")))
        if choice("format", spelling, ("trapID", "XY"), DataError) == "XY":
            order = (*schema.order[:3], "x", "y")
            schema = replace(schema, order=order, numeric=order[2:], instead={"occasion": "date"})
        elif searched:
            raise DataError('The finds of a search each need an x and a y, so their format is "XY".')
    if searched:
        names = {"detector": SHAPE_NAMES}
        schema = replace(schema, noun=FINDS, others=(*schema.others, "detector"), more_names=names)
    if "signal" in types:
        schema = replace(schema, order=(*schema.order, "signal"), numeric=(*schema.numeric, "signal"))
    return schema.chosen(columns, covariates)


def load_captures(
    captures: Any,
    sheet: Any,
    schema_for: Callable[[tuple[str, ...]], Schema],
    reader: LayoutReader,
    marker: str,
    problems: Problems,
) -> CaptureFiles:
    """The tables in one source, a list of them, or a table of session to source."""
    schema = schema_for(reader.detectors.names)
    captures = in_parts(captures, sheet, schema, _R_CAPTURES)
    files = CaptureFiles(by_session=isinstance(captures, Mapping))
    if isinstance(captures, Mapping):
        given = {label(session): source for session, source in captures.items()}
    else:
        listed = list(captures) if options.is_list(captures) else [captures]
        given = {str(number): source for number, source in enumerate(listed, start=1)}
    paths = [(Path(source), sheet_of(source, None)) for source in given.values() if is_path(source)]
    if not given or len(set(paths)) < len(paths) or EVERY_SESSION in given:
        problems.add("`captures` must name one or more files, each once.")
    if marks := [path.name for path, _ in paths if suffixes.of(path) in suffixes.MARK]:
        raise DataError(
            f"{marks[0]} is a MARK file, which has no locations. Read it with read_histories, or as "
            "`histories` in an analysis file."
        )
    for (key, source), name in zip(given.items(), source_names(given, "captures").values(), strict=True):
        read = False
        with problems.gathering():
            own = key if len(given) > 1 or files.by_session else None
            sources = _from_object(source, own, name, reader, marker, files) if is_r_file(source) else []
            for session, rows, title in sources or [(key if files.by_session else "1", source, name)]:
                layout = files.layouts[session] if sources else None
                own_types = distinct_types(layout.traps.detector) if layout else ()
                fitting = schema_for(own_types) if {*own_types} & {*SEARCHES, "signal"} else schema
                table = load_table(rows, fitting, reader.style, problems, name=title)
                files.tables.append(table if table is rows else without_pictures(table))
                files.sessions.append(session)
            read = True
        files.complete &= read
    return files


def _from_object(
    source: Any, session: str | None, file: str, reader: LayoutReader, marker: str, files: CaptureFiles
) -> list[tuple[str, Any, str]]:
    """The session, rows and name of each part of a capthist or scrFrame; nothing for a plain table.

    `session` names the object, if it is one of several.
    """
    _, found = r_object(source, _R_CAPTURES, sheet_of(source, None), "captures_sheet")
    parts, attached = {}, {}
    if found.is_a("scrFrame"):
        parts = frame_sessions(found, reader.detector, marker, file)
    elif found.is_a("capthist"):
        enter_sessions(found, file)
        for name, part in r_sessions(found).items():
            traps = r_traps(part, reader.detector, file, reader.detectors.threshold, whole=True)
            rows, occasions, attached[name] = r_captures(part, traps, marker, file)
            parts[name] = (traps, rows, occasions)
    if session is not None and len(parts) == 1:
        parts = {session: parts.popitem()[1]}
        attached = attached and {session: attached.popitem()[1]}
    files.attached |= attached
    for name, (traps, _, occasions) in parts.items():
        if name in files.layouts:
            raise DataError(f'{file}: another object has a session "{name}" too. Rename one in R.')
        files.layouts[name], files.occasions[name] = reader.ready(traps, file, from_file=True), occasions
        files.by_session = True
    return [(name, rows, f'{file}, session "{name}"') for name, (_, rows, _) in parts.items()]
