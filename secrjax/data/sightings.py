"""What a mark-resight survey holds besides the histories of its marked animals."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import frozen, settle
from secrjax.data.limits import MOST_COUNT
from secrjax.errors import DataError

MARKING, SIGHTING, UNRESOLVED = 1, 0, -1
TABLES = ("unmarked", "unidentified", "unresolved")
OCCASION_CODES = (
    "1 where animals are marked, 0 where they are only sighted, and -1 where marks cannot be seen"
)
Counts = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False, repr=False)
class Sightings:
    """The occasions of one session of mark-resight, and its counts of animals that were not identified.

    `marking_occasions` has 1 for an occasion on which animals are marked, 0 for one on which they are only
    sighted, and -1 for one on which marked and unmarked cannot be told apart.

    The counts are of `unmarked` animals, of marks that were seen but `unidentified`, and of all animals on
    the occasions that are `unresolved`. Each has a row for each detector and a column for each occasion; or
    one sum for each detector; or is one total. `known_marks` says, where no occasion is for marking,
    whether the session lists every marked animal.
    """

    marking_occasions: NDArray[np.int64]
    _: KW_ONLY
    unmarked: Counts | None = None
    unidentified: Counts | None = None
    unresolved: Counts | None = None
    known_marks: bool = True

    def __post_init__(self) -> None:
        codes = np.asarray(self.marking_occasions)
        if codes.ndim != 1 or codes.dtype.kind not in "iuf" or not np.isin(codes, (-1, 0, 1)).all():
            raise DataError(f"`marking_occasions` must list every occasion, with {OCCASION_CODES}.")
        settle(self, marking_occasions=frozen(codes, np.int64), known_marks=bool(self.known_marks))
        for name, given in tables_of(self).items():
            counts = np.asarray(given)
            if counts.dtype.kind not in "iuf" or counts.ndim > 2 or not are_counts(counts).all():
                raise DataError(f"`{name}` must hold whole numbers from 0, by detector and occasion.")
            settle(self, **{name: frozen(counts, np.int64)})

    def __repr__(self) -> str:
        totals = [f"{counts.sum()} {name}" for name, counts in tables_of(self).items()]
        return f"Sightings({', '.join([f'marking_occasions={self.marking_occasions.tolist()}', *totals])})"


def are_counts(values: NDArray[Any]) -> Flags:
    return (values >= 0) & (values <= MOST_COUNT) & (values == np.floor(values))


def tables_of(sightings: Sightings | None) -> dict[str, Counts]:
    """The counts that were recorded, by name."""
    found = {name: getattr(sightings, name, None) for name in TABLES}
    return {name: counts for name, counts in found.items() if counts is not None}


def stand_alone(sightings: Sightings | None) -> bool:
    """Whether the animals had their marks before the survey."""
    return sightings is not None and MARKING not in sightings.marking_occasions


def lists_marks(sightings: Sightings | None) -> bool:
    """Whether the session's animals are all those with marks, whether or not they were ever identified."""
    return sightings is not None and stand_alone(sightings) and sightings.known_marks


def counted_at(name: str, codes: NDArray[np.int64], effort: NDArray[np.float64]) -> Flags:
    """Where a table can have a count, by detector and occasion. `effort` is by occasion and detector."""
    when = codes == (UNRESOLVED if name == "unresolved" else SIGHTING)
    if name == "unidentified" and MARKING in codes:
        when &= np.cumsum((codes == MARKING) & effort.any(axis=1)) > 0
    return (effort.T > 0) & when


def pooled_like(counts: Counts, whole: NDArray[Any]) -> NDArray[Any]:
    """A table by detector and occasion, summed as `counts` are."""
    return np.asarray(whole.sum(axis=tuple(range(counts.ndim, 2))))


def sighting_fault(
    sightings: Sightings,
    effort: NDArray[np.float64],
    types: NDArray[np.str_],
    detections: NDArray[np.int64],
    animals: tuple[str, ...],
    detectors: tuple[str, ...],
) -> str | None:
    """The first way in which sightings contradict their session. Tables are by occasion and detector."""
    codes = sightings.marking_occasions
    if len(codes) != len(effort):
        return f"`marking_occasions` lists {len(codes)} occasions, not {len(effort)}"
    for used, allowed, what in (
        (codes == MARKING, ("multi", "single", "proximity", "count"), "marking"),
        (codes != MARKING, ("proximity", "count"), "sighting"),
    ):
        if (wrong := used[:, None] & (effort > 0) & ~np.isin(types, allowed)).any():
            return (
                f"occasion {wrong.any(axis=1).argmax() + 1} is for {what}, which takes "
                f"{' or '.join(allowed)} detectors, not {types[wrong][0]}; give `detector` for each occasion"
            )
    if not sightings.known_marks and MARKING in codes:
        return "known_marks = false applies only where no occasion is for marking"
    animal, occasion = detections[:, :2].T
    if (blind := codes[occasion] == UNRESOLVED).any():
        return (
            f'animal "{animals[animal[blind][0]]}" is identified on occasion {occasion[blind][0] + 1}, '
            "when `marking_occasions` says that marks cannot be seen"
        )
    first = np.unique(animal, return_index=True)[1]
    if MARKING in codes and (early := first[codes[occasion[first]] != MARKING]).size:
        return (
            f'animal "{animals[animal[early[0]]]}" is sighted on occasion {occasion[early[0]] + 1}, before '
            "it was marked. Add its capture; or, if all marks are older than the survey, let no occasion "
            "be for marking"
        )
    faults = (_table_fault(*table, codes, effort, types, detectors) for table in tables_of(sightings).items())
    return next(filter(None, faults), None)


def _table_fault(
    name: str,
    counts: Counts,
    codes: NDArray[np.int64],
    effort: NDArray[np.float64],
    types: NDArray[np.str_],
    detectors: tuple[str, ...],
) -> str | None:
    if counts.shape != effort.T.shape[: counts.ndim]:
        return (
            f"`{name}` is {' by '.join(map(str, counts.shape))}, but there are {len(detectors)} detectors "
            f"and {len(codes)} occasions"
        )
    limits = np.where(types.T == "proximity", 1, MOST_COUNT)
    most = pooled_like(counts, limits * counted_at(name, codes, effort))
    if not (counts > most).any():
        return None
    place = np.unravel_index(np.argmax(counts > most), counts.shape)
    words = [f'at detector "{detectors[one]}"' for one in place[:1]]
    words += [f"on occasion {one + 1}" for one in place[1:]]
    if most[place]:
        reason = f"proximity detectors record only whether there was any, so {most[place]:g} is the most"
    elif counts.ndim == 2 and not effort.T[place]:
        reason = "effort there is zero"
    elif counts.ndim == 2 and name == "unidentified" and codes[place[1]] == SIGHTING:
        reason = "no animal had yet been marked"
    else:
        reason = f"it needs effort on an occasion whose `marking_occasions` is {-(name == 'unresolved')}"
    return f"`{name}` has a count of {' '.join([str(counts[place]), *words])}, but {reason}"
