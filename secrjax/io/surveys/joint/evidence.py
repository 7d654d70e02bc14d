"""The keywords of `read_capthist` that add sightings and fixes, applied to the sessions that it built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from secrjax.data.capthist import Session, types_of
from secrjax.data.sightings import MARKING, OCCASION_CODES, SIGHTING, TABLES, UNRESOLVED, Counts, Sightings
from secrjax.data.telemetry import TELEMETRY_TYPES, Telemetry
from secrjax.errors import DataError, choice, listing, suggestion
from secrjax.io import account, options
from secrjax.io.options import Style
from secrjax.io.problems import Problems, counted, doubt, omit
from secrjax.io.surveys.joint import photographs
from secrjax.io.surveys.joint.count_tables import read_counts
from secrjax.io.surveys.joint.fixes import read_fixes
from secrjax.io.surveys.programs.secr_evidence import Attached
from secrjax.io.tables.table import Table


@dataclass
class Evidence:
    """`tables` are the keywords `unmarked`, `unidentified` and `unresolved`."""

    marking_occasions: Any
    tables: Mapping[str, Any]
    known_marks: Any
    telemetry: Any
    telemetry_type: Any
    telemetry_columns: Any
    telemetry_sheet: Any
    thin_hours: Any

    def __post_init__(self) -> None:
        self.tables = {name: one for name, one in self.tables.items() if one is not None}
        self.known_marks = options.flag("known_marks", self.known_marks)
        if self.telemetry_type is not None:
            choice("telemetry_type", self.telemetry_type, TELEMETRY_TYPES, DataError)
        if self.thin_hours is not None:
            self.thin_hours = options.positive("thin_hours", self.thin_hours)
        for name in ("telemetry_columns", "telemetry_sheet", "thin_hours"):
            if getattr(self, name) is not None and self.telemetry is None:
                raise DataError(f"`{name}` applies to a file of fixes; give it as `telemetry`.")
        given = self.marking_occasions
        for one in given.values() if isinstance(given, Mapping) else [given] * (given is not None):
            codes = list(one) if options.is_list(one) else [one]
            if not codes or not all(options.is_whole(code) and abs(code) <= 1 for code in codes):
                raise options.wrong("marking_occasions", f"a list with {OCCASION_CODES}", one)
        self._listed: list[tuple[str | None, str]] = []

    @property
    def occasions(self) -> Any:
        """Their number, where `marking_occasions` lists them."""
        given = self.marking_occasions
        if isinstance(given, Mapping):
            listed = all(map(options.is_list, given.values()))
            return {name: len(one) for name, one in given.items()} if listed else None
        return len(given) if options.is_list(given) else None

    def prepared(
        self, tables: Sequence[Table], sessions: Sequence[str], named: bool, no_capture: str
    ) -> list[Table]:
        """The capture tables, ready to be read as any others. `named` says that their `sessions` are real."""
        if self.marking_occasions is None:
            return list(tables)
        ready = []
        for number, (table, session) in enumerate(zip(tables, sessions, strict=True)):
            rest, listed = photographs.without_listed(table, session if named else None, no_capture)
            if not len(rest):
                raise DataError(
                    f"{table.name} lists marks and no sighting. Put them in the table of sightings."
                )
            self._listed += listed
            ready.append(photographs.with_stand_ins(rest, number))
        return ready

    def added(
        self, sessions: Sequence[Session], attached: Mapping[str, Attached], style: Style, datum: Any
    ) -> list[Session]:
        """`attached` is what came with the sessions of R objects."""
        problems = Problems()
        own = [attached.get(one.name, Attached()) for one in sessions]
        done = list(sessions)
        with problems.gathering():
            done = self._with_sightings(sessions, own, style)
        problems.settle()
        fixes = self._fixes(done, own, style, datum)
        for place, one in enumerate(done):
            with problems.gathering():
                done[place] = replace(one, telemetry=fixes[one.name]) if one.name in fixes else one
        problems.settle()
        return done

    def _fixes(
        self, sessions: Sequence[Session], own: Sequence[Attached], style: Style, datum: Any
    ) -> dict[str, Telemetry]:
        found = {one.name: its.telemetry for one, its in zip(sessions, own, strict=True) if its.telemetry}
        if self.telemetry is None:
            if self.telemetry_type is not None and not found:
                raise DataError("`telemetry_type` applies to fixes; give their file as `telemetry`.")
            for name, one in found.items():
                if self.telemetry_type not in (None, one.type, "independent") and one.type == "independent":
                    raise DataError(
                        f'Session "{name}": the IDs of independent telemetry were lost in R, so it stays so.'
                    )
            return {name: replace(one, type=self.telemetry_type or one.type) for name, one in found.items()}
        if found:
            raise DataError("The R object has its own fixes, so leave out `telemetry`.")
        kind, columns, sheet = (
            self.telemetry_type or "concurrent",
            self.telemetry_columns,
            self.telemetry_sheet,
        )
        return read_fixes(self.telemetry, sessions, kind, columns, sheet, self.thin_hours, style, datum)

    def _with_sightings(
        self, sessions: Sequence[Session], own: Sequence[Attached], style: Style
    ) -> list[Session]:
        names, problems, given = [one.name for one in sessions], Problems(), self.marking_occasions
        if given is None and all(one.roles is None for one in own):
            if stray := [*self.tables, *["known_marks"] * (self.known_marks is not None)]:
                raise DataError(f"`{stray[0]}` needs `marking_occasions`: a list with {OCCASION_CODES}.")
            return list(sessions)
        roles = (
            options.by_session("marking_occasions", given, names)
            if isinstance(given, Mapping)
            else dict.fromkeys(names, given)
        )
        listed = self._listed_by_session(names)
        parts = [
            photographs.sifted(one, [*listed[one.name], *its.unseen])
            for one, its in zip(sessions, own, strict=True)
        ]
        pictured = {name for _, tables in parts for name in tables}
        read = {}
        for name, source in self.tables.items():
            if name in pictured or any(name in one.tables for one in own):
                problems.add(f"The captures hold {name} sightings already, so leave out `{name}`.")
            with problems.gathering():
                read[name] = read_counts(name, source, sessions, style)
        problems.settle()
        done = []
        for session, its, (fields, tables) in zip(sessions, own, parts, strict=True):
            codes = its.roles if given is None else roles[session.name]
            codes = np.array(MARKING if codes is None else codes)
            codes = codes if codes.ndim else np.full(session.occasions, codes)
            # A kind of sighting that one session has was looked for in all.
            tables = {name: np.zeros(session.effort.T.shape, np.int64) for name in pictured} | tables
            tables |= its.tables | {name: one[session.name] for name, one in read.items()}
            with problems.gathering():
                known = self._known(session, codes, fields, its)
                sightings = Sightings(codes, known_marks=known, **_tidied(session, codes, tables))
                done.append(replace(session, sightings=sightings, **fields))  # type: ignore[arg-type]
        problems.settle()
        return done

    def _listed_by_session(self, names: list[str]) -> dict[str, list[str]]:
        listed: dict[str, list[str]] = {name: [] for name in names}
        for session, animal in self._listed:
            if session is None and len(names) > 1:
                raise DataError(
                    f'Mark "{animal}" has occasion 0, so it needs a column that names its session.'
                )
            if session is not None and session not in listed:
                raise DataError(
                    f'Mark "{animal}" is in session "{session}", which has no sightings. '
                    f"{suggestion(session, names)}"
                )
            listed[session or names[0]].append(animal)
        return listed

    def _known(self, session: Session, codes: Any, fields: Mapping[str, Any], attached: Attached) -> bool:
        """secr's objects do not say whether their marks are known, but a list of them shows it."""
        seen = set(fields["detections"][:, 0].tolist())
        unseen = [name for place, name in enumerate(fields["animals"]) if place not in seen]
        where = f'Session "{session.name}"'
        if unseen and (MARKING in codes or self.known_marks is False):
            reason = "animals are marked in the survey" if MARKING in codes else "known_marks is false"
            raise DataError(
                f"{where}: animal {listing(unseen)} is listed with no detection, as a known mark would be, "
                f"but {reason}. Give its capture, or remove it."
            )
        if self.known_marks is not None or MARKING in codes or unseen:
            return self.known_marks is not False
        if attached.roles is not None:
            doubt(
                f"{where}: every marked animal was sighted, so their number is taken to be unknown. If the "
                "object lists all the marks, give known_marks = true; if not, known_marks = false."
            )
            return False
        doubt(
            f"{where}: the animals sighted ({len(seen):,}) are taken to be all that have marks. List "
            "any others with occasion 0, or give known_marks = false if their number is unknown; "
            "known_marks = true says that there are none."
        )
        return True


def _tidied(session: Session, codes: Any, given: Mapping[str, Counts]) -> dict[str, Any]:
    """Each count in the table that its occasion allows, and as its detector records it."""
    where, shape = f'Session "{session.name}"', (len(session.traps), len(codes))
    tables = {name: np.array(given[name]) for name in TABLES if name in given}
    if shape != session.effort.T.shape:
        return tables
    whole = {name: one for name, one in tables.items() if one.shape == shape}
    for name in whole.keys() - {"unresolved"}:
        if (moved := whole[name] * (codes == UNRESOLVED)).any() and tables.get(
            "unresolved", moved
        ).shape == shape:
            account.assume(f"{where}: {name} sightings on the occasions of -1 were counted as unresolved.")
            whole[name] -= moved
            tables["unresolved"] = whole["unresolved"] = tables.get("unresolved", 0) + moved
        if SIGHTING not in codes and not whole[name].any():
            del tables[name]
    if "unresolved" in whole:
        if lost := int(whole["unresolved"][:, codes == SIGHTING].sum()):
            omit(
                f"{where}: left out {counted(lost, 'unresolved sighting')} on occasions when marks could be "
                "seen. Estimates hold if marked and unmarked animals were as often unresolved, and detection "
                "varies by ts where animals are also caught."
            )
            whole["unresolved"][:, codes == SIGHTING] = 0
        if UNRESOLVED not in codes and not whole["unresolved"].any():
            del tables["unresolved"]
    binary = (types_of(session).T == "proximity") & (codes != MARKING)
    for name, counts in tables.items():
        if counts.shape == shape and (several := binary & (counts > 1)).any():
            omit(
                f"{where}: took {counted(int(several.sum()), 'count')} of {name} sightings as 1, as a "
                "proximity detector records only whether there was any. To count them, use detector = "
                '"count".'
            )
            counts[several] = 1
        elif counts.ndim < 2 and binary.any():
            doubt(
                f"{where}: the sums of {name} sightings are taken to count each proximity detector at most "
                'once an occasion. If they count every sighting, use detector = "count".'
            )
    return tables
