"""Rows that meet at one animal, occasion or detector: what each type of detector makes of them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.data.detector_types import COUNTING, SEARCHES, as_table, rival_sets
from secrjax.data.traps import Traps
from secrjax.io.problems import Problems, counted, doubt, omit

Indices = NDArray[np.int64]


class Visits:
    """A session's rows, each with its animal, its occasion from 1, its detector and that one's type."""

    def __init__(
        self,
        ids: list[str],
        animal: Indices,
        occasion: Indices,
        site: Indices,
        traps: Traps,
        where: Callable[[int], str],
    ) -> None:
        self._ids, self._animal, self._occasion, self._site = ids, animal, occasion, site
        self._traps, self._where = traps, where
        table = as_table(traps.detector)
        self._types = table[np.minimum(occasion, len(table)) - 1, np.minimum(site, table.shape[1] - 1)]
        self._visit = animal * (occasion.max(initial=0) + 1) + occasion

    def check(self, valid: NDArray[np.bool_], problems: Problems) -> None:
        """Note the rows that their detectors cannot have recorded."""
        types, site, occasion, where = self._types, self._site, self._occasion, self._where
        rivals, names = rival_sets(types), self._traps.ids

        def about(i: int) -> str:
            return f'animal "{self._ids[self._animal[i]]}" is in "{names[site[i]]}" on occasion {occasion[i]}'

        other = _first_alike(self._visit, rivals)
        clash = valid & valid[other] & (rivals > 0)
        problems.rows(
            clash & ~np.isin(types, SEARCHES) & (site != site[other]),
            where,
            lambda i: (
                f'{about(i)}, and also in "{names[site[other[i]]]}" ({where(other[i])}). A {types[i]} trap '
                'holds it for the occasion: remove one row, or use detector = "proximity".'
            ),
        )
        problems.rows(
            clash & np.isin(types, SEARCHES) & (other != np.arange(len(site))),
            where,
            lambda i: (
                f"{about(i)}, when it had been found already ({where(other[i])}). A {types[i]} search finds "
                f'an animal once an occasion: remove one row, or use detector = "{types[i][:-1]}".'
            ),
        )
        taken = _first_alike(occasion, site)
        problems.rows(
            valid & (types == "capped") & (self._animal != self._animal[taken]),
            where,
            lambda i: (
                f'{about(i)}, and so is "{self._ids[self._animal[taken[i]]]}" ({where(taken[i])}). A capped '
                'detector records one animal an occasion: remove one row, or use detector = "proximity".'
            ),
        )
        again = _first_alike(self._visit, site)
        problems.rows(
            valid & (types == "signal") & (again != np.arange(len(site))),
            where,
            lambda i: (
                f'sound "{self._ids[self._animal[i]]}" has a second signal at "{names[site[i]]}" '
                f"({where(again[i])}). Give each sound an ID of its own."
            ),
        )

    def merged(self, session: str, counts: Indices, marks: NDArray[np.float64]) -> tuple[Indices, Indices]:
        """The `detections`, and the row of each thing counted. Rows with equal `marks` may be copies."""
        types, where = self._types, self._where
        _, first, which = np.unique(
            self._visit * len(self._traps) + self._site, return_index=True, return_inverse=True
        )
        counting, again = np.isin(types, COUNTING), first[which] != np.arange(len(which))
        if (repeats := np.flatnonzero(again & ~counting)).size:
            omit(
                f"{where(repeats[0])}: merged {counted(len(repeats), 'repeated row')} in session "
                f'"{session}", as a {types[repeats[0]]} detector records an animal once an occasion. To '
                'count them, use detector = "count".'
            )
        singles = first[types[first] == "single"]
        if (
            shared := singles[
                pd.MultiIndex.from_arrays([self._occasion[singles], self._site[singles]]).duplicated()
            ]
        ).size:
            doubt(
                f"{where(shared[0])}: a single-catch trap holds a second animal on one occasion "
                f'({counted(len(shared), "row")} in all). Check the rows, or use detector = "multi".'
            )
        same = (
            counting
            & np.isfinite(marks).all(axis=1)
            & pd.MultiIndex.from_arrays([which, *marks.T]).duplicated()
        )
        if same.any():
            what = "occasion and place" if self._traps.shapes else "detector and time"
            doubt(
                f'{where(int(same.argmax()))}: {counted(int(same.sum()), "row")} of session "{session}" had '
                f"the animal, {what} of another, and were counted. Remove any that are copies."
            )
        counts, order = np.where(counting, counts, ~again), np.argsort(which, kind="stable")
        columns = (
            self._animal[first],
            self._occasion[first] - 1,
            self._site[first],
            np.bincount(which, counts),
        )
        detections = np.column_stack(columns).astype(np.int64)
        return detections, np.repeat(order, counts[order]) if self._traps.shapes else first


def _first_alike(one: Indices, other: Indices) -> Indices:
    """For each row, the first with the same two values."""
    key = one * (other.max(initial=0) + 2) + other + 1
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    return first[which]
