"""Spatial capture histories: who was detected, when and where."""

import warnings
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import Columns, as_column, as_columns, frozen, settle
from secrjax.data.histories import Histories
from secrjax.data.traps import Traps
from secrjax.errors import DataError, DataWarning, listing

if TYPE_CHECKING:
    import pandas as pd

_UNEVEN_EFFORT = 1.25


@dataclass(frozen=True, eq=False, repr=False)
class Session:
    """One closed population on one layout of detectors.

    `detections` has the columns animal, occasion, detector (positions, from 0) and count, in that
    sort order, with each combination once. An animal marked in `died` died at its last detection.
    """

    name: str
    traps: Traps
    occasions: int
    animals: tuple[str, ...]
    detections: NDArray[np.int64]
    _: KW_ONLY
    died: NDArray[np.bool_] = None  # type: ignore[assignment]
    covariates: Columns = field(default_factory=dict)

    def __post_init__(self) -> None:
        animals = tuple(map(str, self.animals))
        rows = np.asarray(self.detections, np.int64).reshape(-1, 4)
        settle(
            self,
            name=str(self.name),
            occasions=int(self.occasions),
            animals=animals,
            detections=frozen(rows[np.lexsort(rows.T[2::-1])]),
            died=frozen(np.zeros(len(animals)) if self.died is None else self.died, bool),
            covariates=as_columns(self.covariates, len(animals), "animal"),
        )
        if fault := self._fault():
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
        sizes = (len(self.animals), self.occasions, len(self.traps))
        if (self.detections[:, :3] >= sizes).any() or (self.detections < (0, 0, 0, 1)).any():
            return "a detection's animal, occasion, detector or count is out of range"
        if len(np.unique(animal)) != len(self.animals) or self.died.shape != (len(self.animals),):
            return "every animal needs a detection, and an entry in `died`"
        if (self.effort[occasion, detector] == 0).any():
            return "an animal was detected where effort is zero"
        exclusive = 2 if self.traps.detector in ("multi", "single") else 3
        repeated = (np.diff(self.detections[:, :exclusive], axis=0) == 0).all(axis=1).any()
        if repeated or (self.traps.detector != "count" and (count > 1).any()):
            return f"an animal has more detections on one occasion than {self.traps.detector} detectors allow"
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
    """The sessions of one study. An occasion covariate has a value for each occasion of the longest."""

    sessions: tuple[Session, ...]
    _: KW_ONLY
    occasion_covariates: Columns = field(default_factory=dict)
    session_covariates: Columns = field(default_factory=dict)

    def __post_init__(self) -> None:
        sessions = tuple(self.sessions)
        if not sessions or len({session.name for session in sessions}) != len(sessions):
            raise DataError("A capthist needs one or more sessions, each with a name of its own.")
        if len(detectors := {session.traps.detector for session in sessions}) > 1:
            raise DataError(f"All sessions need one type of detector; found {listing(sorted(detectors))}.")
        longest = max(session.occasions for session in sessions)
        settle(
            self,
            sessions=sessions,
            occasion_covariates=as_columns(self.occasion_covariates, longest, "occasion"),
            session_covariates=as_columns(self.session_covariates, len(sessions), "session"),
        )

    @property
    def detector(self) -> str:
        """The type of detector."""
        return self.sessions[0].traps.detector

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
            animal, _, detector, count = session.detections.T
            steps = np.hypot(*np.diff(session.traps.xy[detector], axis=0).T)
            moves = steps[(np.diff(animal) == 0) & (steps > 0)]
            rows[session.name] = {
                "occasions": session.occasions,
                "detectors": len(session.traps),
                "effort": float(session.effort.sum()),
                "animals": len(session.animals),
                "detections": int(count.sum()),
                "recaptures": int(count.sum()) - len(session.animals),
                "moves": len(moves),
                "mean_move": moves.mean() if len(moves) else np.nan,
                "deaths": int(session.died.sum()),
            }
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
            covariates = {name: values[animal] for name, values in session.covariates.items()}
            tables.append(pd.DataFrame(columns | covariates))
        return pd.concat(tables, ignore_index=True)

    def histories(self) -> Histories:
        """The same animals without their locations. A death becomes a loss on capture."""
        for session in self.sessions:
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
