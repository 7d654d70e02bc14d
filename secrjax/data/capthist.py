"""Spatial capture histories: who was detected, when and where."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import Columns, as_column, as_columns, frozen, settle
from secrjax.data.detector_types import COUNTING, SEARCHES, as_table, distinct_types, in_words, rival_sets
from secrjax.data.histories import Histories
from secrjax.data.shapes import ON_A_SHAPE, outlines
from secrjax.data.sightings import MARKING, Sightings, lists_marks, sighting_fault, stand_alone, tables_of
from secrjax.data.telemetry import Telemetry, telemetry_fault
from secrjax.data.traps import SIGNALS_STAND_ALONE, Traps
from secrjax.errors import DataError, DataWarning, listing

if TYPE_CHECKING:
    import pandas as pd

_UNEVEN_EFFORT = 1.25


@dataclass(frozen=True, eq=False, repr=False)
class Session:
    """One closed population on one layout of detectors.

    `detections` has the columns animal, occasion, detector (positions, from 0) and count, in that
    sort order, with each combination once. An animal marked in `died` died at its last detection.

    `positions` has the x and y of each find of a search: as many rows for each row of `detections` as its
    count, with NaN at a detector that is a point. `signals` has the strength of each at a signal detector.

    `sightings` make it a session of mark-resight. Where they list known marks, an animal may have no
    detection. `telemetry` holds the fixes of collared animals.
    """

    name: str
    traps: Traps
    occasions: int
    animals: tuple[str, ...]
    detections: NDArray[np.int64]
    _: KW_ONLY
    died: NDArray[np.bool_] = None  # type: ignore[assignment]
    covariates: Columns = field(default_factory=dict)
    positions: NDArray[np.float64] | None = None
    signals: NDArray[np.float64] | None = None
    sightings: Sightings | None = None
    telemetry: Telemetry | None = None

    def __post_init__(self) -> None:
        animals = tuple(map(str, self.animals))
        rows = np.asarray(self.detections, np.int64).reshape(-1, 4)
        order = np.lexsort(rows.T[2::-1])
        settle(
            self,
            name=str(self.name),
            occasions=int(self.occasions),
            animals=animals,
            detections=frozen(rows[order]),
            died=frozen(np.zeros(len(animals)) if self.died is None else self.died, bool),
            covariates=as_columns(self.covariates, len(animals), "animal"),
        )
        if fault := self._fault() or self._settle_records(np.argsort(order)) or self._evidence_fault():
            raise DataError(f'Session "{self.name}": {fault}.')

    def _fault(self) -> str | None:
        """The first broken invariant. The readers find the same faults earlier, with their lines."""
        animal, occasion, detector, count = self.detections.T
        if self.occasions < 1:
            return "there must be at least one occasion"
        by_occasion = {"usage": self.traps.usage, **self.traps.covariates}
        for name, values in by_occasion.items():
            if values is not None and values.ndim == 2 and values.shape[1] != self.occasions:
                return f"the traps give {name} for {values.shape[1]} occasions, not {self.occasions}"
        if (listed := len(as_table(self.traps.detector))) not in (1, self.occasions):
            return f"the traps give a type of detector for {listed} occasions, not {self.occasions}"
        sizes = (len(self.animals), self.occasions, len(self.traps))
        if (self.detections[:, :3] >= sizes).any() or (self.detections < (0, 0, 0, 1)).any():
            return "a detection's animal, occasion, detector or count is out of range"
        unseen = len(np.unique(animal)) != len(self.animals) and not lists_marks(self.sightings)
        if unseen or self.died.shape != (len(self.animals),):
            return "every animal needs a detection, and an entry in `died`"
        if (self.effort[occasion, detector] == 0).any():
            return "an animal was detected where effort is zero"
        table, types = as_table(self.traps.detector), distinct_types(self.traps.detector)
        rivals, counting, capped = (
            np.broadcast_to(own, (self.occasions, len(self.traps)))[occasion, detector]
            for own in (rival_sets(table), np.isin(table, COUNTING), table == "capped")
        )
        visit = animal * self.occasions + occasion
        if _repeats(visit, np.where(rivals, -rivals, detector)) or (count[~counting] > 1).any():
            return f"an animal has more detections on one occasion than {in_words(types)} detectors allow"
        if _repeats(occasion[capped], detector[capped]):
            return "a capped detector has more than one animal on one occasion"
        if "signal" in types and self.occasions > 1:
            return "signal detectors have one occasion, as a sound is heard only once"
        return None

    def _evidence_fault(self) -> str | None:
        found = self.effort, types_of(self), self.detections, self.animals, self.traps.ids
        if self.sightings and (fault := sighting_fault(self.sightings, *found)):
            return fault
        if self.telemetry is None:
            return None
        return telemetry_fault(self.telemetry, self.animals, stand_alone(self.sightings))

    def _settle_records(self, place: NDArray[np.intp]) -> str | None:
        """Put positions and signals in order, or say what is wrong. `place` is where each row went."""
        traps, (_, occasion, detector, count) = self.traps, self.detections.T
        order = (
            np.argsort(np.repeat(place, count[place]), kind="stable") if traps.shapes else np.argsort(place)
        )
        for name, needed, shape, wanted in (
            ("positions", traps.shapes, (len(order), 2), "polygons and transects"),
            ("signals", traps.threshold is not None, (len(order),), "signal detectors"),
        ):
            if (given := getattr(self, name)) is None and not needed:
                continue
            if not needed:
                return f"`{name}` belong to {wanted}"
            values = np.asarray(() if given is None else given, float)
            if values.shape != shape and (values.size or len(order)):
                return f"{wanted} need `{name}`, with a row for each of the {len(order)} detections"
            settle(self, **{name: frozen(values.reshape(shape)[order])})
        signals, threshold = self.signals, traps.threshold or 0
        if signals is not None and not (np.isfinite(signals) & (signals >= threshold)).all():
            return f"every signal must be a number that reaches the threshold of {threshold:g}"
        if self.positions is not None and traps.shapes:
            searched = np.repeat(np.isin(types_of(self)[occasion, detector], SEARCHES), count)
            found, where = self.positions[searched], np.repeat(detector, count)[searched]
            settle(self, positions=frozen(np.where(searched[:, None], self.positions, np.nan)))
            if not np.isfinite(found).all():
                return "every find of a search needs a finite x and y"
            if (off := outlines(traps.xy, traps.shapes).gaps_to(where, found) > 1.01 * ON_A_SHAPE).any():
                (x, y), name = found[off][0], traps.ids[where[off][0]]
                return f'the find at ({x:.10g}, {y:.10g}) is not on its detector, "{name}"'
        return None

    @property
    def effort(self) -> NDArray[np.float64]:
        """Effort by occasion (rows) and detector (columns)."""
        usage = self.traps.usage
        return np.broadcast_to(1.0, (self.occasions, len(self.traps))) if usage is None else usage.T

    def __repr__(self) -> str:
        return (
            f'Session("{self.name}": {len(self.animals)} animals, {self.occasions} occasions, {self.traps})'
        )


@dataclass(frozen=True, eq=False, repr=False)
class Capthist:
    """The sessions of one study. An occasion covariate has a value for each occasion of the longest.

    `intervals` are the times between sessions, for a model that follows animals through them.
    """

    sessions: tuple[Session, ...]
    _: KW_ONLY
    occasion_covariates: Columns = field(default_factory=dict)
    session_covariates: Columns = field(default_factory=dict)
    intervals: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        sessions = tuple(self.sessions)
        if not sessions or len({session.name for session in sessions}) != len(sessions):
            raise DataError("A capthist needs one or more sessions, each with a name of its own.")
        if len(thresholds := {session.traps.threshold for session in sessions}) > 1:
            raise DataError(
                SIGNALS_STAND_ALONE
                if None in thresholds
                else f"All sessions need one threshold; found {listing(thresholds)}. Use the highest."
            )
        if len({stand_alone(session.sightings) for session in sessions}) > 1:
            raise DataError("Either every session has an occasion for marking, or none has. Fit them apart.")
        longest = max(session.occasions for session in sessions)
        settle(
            self,
            sessions=sessions,
            occasion_covariates=as_columns(self.occasion_covariates, longest, "occasion"),
            session_covariates=as_columns(self.session_covariates, len(sessions), "session"),
            intervals=None if self.intervals is None else _intervals(self.intervals, len(sessions)),
        )

    @property
    def detector(self) -> str:
        """The type of detector; all of them, as in "count and polygon", where there are several."""
        return in_words(types_in(self))

    @property
    def traps(self) -> Traps | dict[str, Traps]:
        """The detectors; by session, where sessions do not share them."""
        layouts = {session.name: session.traps for session in self.sessions}
        return layouts if len(set(layouts.values())) > 1 else self.sessions[0].traps

    @property
    def n_animals(self) -> int:
        """The number of histories, summed over sessions."""
        return sum(len(session.animals) for session in self.sessions)

    @property
    def n_detections(self) -> int:
        """The number of detections, summed over sessions."""
        return sum(int(session.detections[:, 3].sum()) for session in self.sessions)

    @property
    def covariates(self) -> dict[str, NDArray[Any]]:
        """Covariates of the animals of all sessions, end to end; missing where a session lacks one."""
        names = dict.fromkeys(name for session in self.sessions for name in session.covariates)
        return {
            name: as_column(
                np.concatenate(
                    [s.covariates.get(name, np.full(len(s.animals), np.nan)) for s in self.sessions]
                )
            )
            for name in names
        }

    def __repr__(self) -> str:
        return (
            f"Capthist({self.n_animals} animals, {self.n_detections} detections, "
            f"{len(self.sessions)} session{'s' * (len(self.sessions) > 1)}, {self.detector} detectors)"
        )

    def summary(self) -> "pd.DataFrame":
        """One row a session: its size, effort, recaptures, and moves between detectors with their mean."""
        import pandas as pd

        rows = {}
        for session in self.sessions:
            animal, xy, count = whereabouts(session)
            steps = np.hypot(*np.diff(xy, axis=0).T)
            moves = steps[(np.diff(animal) == 0) & (steps > 0)]
            rows[session.name] = (
                {
                    "occasions": session.occasions,
                    "detectors": len(session.traps),
                    "effort": float(session.effort.sum()),
                    "animals": len(session.animals),
                    "detections": int(count.sum()),
                    "recaptures": int(count.sum()) - len(set(animal)),
                    "moves": len(moves),
                    "mean_move": moves.mean() if len(moves) else np.nan,
                    "deaths": int(session.died.sum()),
                }
                | dict.fromkeys(further_totals(self.sessions), 0)
                | further_totals([session])
            )
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("session")

    def to_frame(self) -> "pd.DataFrame":
        """One row a detection, as in a capture file: occasions count from 1, and a death's is negative."""
        import pandas as pd

        tables = []
        for session in self.sessions:
            animal, occasion, detector = file_rows(session)
            columns = {
                "session": session.name,
                "animal": np.array(session.animals, dtype=object)[animal],
                "occasion": occasion,
                "detector": np.array(session.traps.ids, dtype=object)[detector],
            }
            if session.positions is not None:
                columns["x"], columns["y"] = session.positions.T
            if session.signals is not None:
                columns["signal"] = session.signals
            covariates = {name: values[animal] for name, values in session.covariates.items()}
            tables.append(pd.DataFrame(columns | covariates))
        return pd.concat(tables, ignore_index=True)

    def histories(self) -> Histories:
        """The same animals without their locations. A death becomes a loss on capture."""
        for session in self.sessions:
            if session.sightings and (session.sightings.marking_occasions != MARKING).any():
                raise DataError(
                    f'Session "{session.name}" has occasions of sighting, on which an unmarked animal '
                    "cannot be caught. Only the spatial family fits those."
                )
            if session.telemetry:
                message = (
                    f'Session "{session.name}": histories without locations make no use of its telemetry.'
                )
                warnings.warn(DataWarning(message), stacklevel=2)
            effort = session.effort.sum(axis=1)
            if effort.max() > _UNEVEN_EFFORT * effort.min():
                message = (
                    f'Session "{session.name}": effort runs from {effort.min():g} to {effort.max():g} an '
                    "occasion, which histories without locations ignore. Let p vary by t, or by a covariate."
                )
                warnings.warn(DataWarning(message), stacklevel=2)
        sizes = [len(session.animals) for session in self.sessions]
        captures = np.zeros((sum(sizes), max(session.occasions for session in self.sessions)), np.int16)
        for first, session in zip(np.cumsum([0, *sizes]), self.sessions, strict=False):
            captures[first + session.detections[:, 0], session.detections[:, 1]] = 1
        return Histories(
            captures,
            lost=np.concatenate([session.died for session in self.sessions]),
            covariates=self.covariates,
            occasion_covariates=self.occasion_covariates,
            session=np.repeat(np.arange(len(sizes)), sizes),
            sessions=tuple(session.name for session in self.sessions),
            occasions=tuple(session.occasions for session in self.sessions),
            session_covariates=self.session_covariates,
        )


def is_joint(data: Any) -> bool:
    """Whether a study has sightings or fixes."""
    return isinstance(data, Capthist) and any(one.sightings or one.telemetry for one in data.sessions)


def further_totals(sessions: Sequence[Session]) -> dict[str, int]:
    """The numbers of each kind of sighting that was counted, and of any collars and fixes."""
    totals = Counter[str]()
    for session in sessions:
        totals.update({name: int(counts.sum()) for name, counts in tables_of(session.sightings).items()})
        if session.telemetry:
            totals.update(collars=len(session.telemetry.animals), fixes=len(session.telemetry.xy))
    return dict(totals)


def types_in(capthist: Capthist) -> tuple[str, ...]:
    """The types of detector in a study."""
    return distinct_types(*(session.traps.detector for session in capthist.sessions))


def types_of(session: Session) -> NDArray[np.str_]:
    """The type of detector, by occasion (rows) and detector (columns)."""
    return np.broadcast_to(as_table(session.traps.detector), (session.occasions, len(session.traps)))


def whereabouts(session: Session) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
    """Detections as an animal, a place and a count. The place is the find's own, or else its detector's."""
    animal, _, detector, count = session.detections.T
    if session.positions is None:
        return animal, session.traps.xy[detector], count
    xy = np.where(
        np.isnan(session.positions), session.traps.xy[np.repeat(detector, count)], session.positions
    )
    return np.repeat(animal, count), xy, np.ones(len(xy), np.int64)


def _repeats(first: NDArray[np.int64], second: NDArray[np.int64]) -> bool:
    order = np.lexsort((second, first))
    return bool(((np.diff(first[order]) == 0) & (np.diff(second[order]) == 0)).any())


def _intervals(given: Any, sessions: int) -> NDArray[np.float64]:
    gaps = np.asarray(given)
    if (
        gaps.dtype.kind not in "iuf"
        or gaps.shape != (sessions - 1,)
        or not (np.isfinite(gaps) & (gaps > 0)).all()
    ):
        raise DataError(
            f"intervals = {gaps.tolist()!r} must list {sessions - 1} positive numbers: the time from each "
            f"of the {sessions} sessions to the next."
        )
    return frozen(gaps, float)


def occasions_alive(session: Session) -> NDArray[np.int64]:
    """For how many occasions each animal was at risk."""
    last = np.zeros(len(session.animals), np.int64)
    np.maximum.at(last, session.detections[:, 0], session.detections[:, 1] + 1)
    return np.where(session.died, last, session.occasions)


def file_rows(session: Session) -> NDArray[np.int64]:
    """The animal, occasion and detector of each detection. Occasions count from 1; a death's is negative."""
    animal, occasion, detector, _ = np.repeat(session.detections, session.detections[:, 3], axis=0).T
    fatal = session.died[animal] & (occasion + 1 == occasions_alive(session)[animal])
    return np.array([animal, np.where(fatal, -1, 1) * (occasion + 1), detector])
