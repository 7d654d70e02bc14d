"""What the chunks of one block hold, for all of them at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from secrjax.design.rows import Indices
from secrjax.spatial.engine.planning.tables import Tables, entries


class Listed(NamedTuple):
    """The things along one axis of the chunks: each one's chunk, its place there, and which it is."""

    chunk: Indices
    place: Indices
    thing: Indices


class Entries(NamedTuple):
    chunk: Indices
    row: Indices
    column: Indices
    value: Any


class Contents:
    """For targets listed by `chunk`. `near` is by chunk and detector; the others are dropped unless `far`."""

    def __init__(
        self, tables: Tables, chunk: Indices, target: Indices, near: NDArray[np.bool_], far: bool
    ) -> None:
        self.count = len(near)
        self.slots, self.seen = (
            Listed(chunk[own], _ranks(chunk[own]), target[own])
            for own in (~tables.seen[target], tables.seen[target])
        )
        self.term_counts, self.terms = _numbered(_of(tables.terms, self.slots), len(tables.term_pair))
        self.caught, self.sums = _numbered(_of(tables.caught, self.slots), tables.sums.shape[0])
        totals = [
            _of(tables.sums, self.slots._replace(thing=tables.survived[self.slots.thing])),
            _of(tables.sums, self.seen._replace(thing=tables.survived[self.seen.thing])),
            _of(tables.sums, self.sums),
        ]
        joined, self.fields = _numbered(
            Entries(*map(np.concatenate, zip(*totals, strict=True))), tables.fields.shape[0]
        )
        columns = np.split(joined.column, np.cumsum([len(one.column) for one in totals[:-1]]))
        self.totals = [one._replace(column=own) for one, own in zip(totals, columns, strict=True)]

        pairs, weights = len(tables.pair_row), _of(tables.fields, self.fields)
        close = near[weights.chunk, tables.pair_detector[weights.column]]
        self.far_weights, self.far = _numbered(_some(weights, ~close & far), pairs)
        # The pairs of terms come first, and serve the fields too. One with several efforts counts once.
        weights, term_pairs = (
            _some(weights, close),
            self.terms._replace(thing=tables.term_pair[self.terms.thing]),
        )
        keys = np.append(term_pairs.chunk * pairs + term_pairs.thing, self.count * pairs)
        own = weights.chunk * pairs + weights.column
        term = np.searchsorted(keys, own)
        shared = keys[term] == own
        rest, others = _numbered(_some(weights, ~shared), pairs)
        before = np.bincount(term_pairs.chunk, minlength=self.count)
        weights.column[shared] = term_pairs.place[term[shared]]
        weights.column[~shared] = rest.column + before[rest.chunk]
        self.near_weights = weights
        others = others._replace(place=others.place + before[others.chunk])
        self.near = Listed(*map(np.concatenate, zip(term_pairs, others, strict=True)))

    @property
    def sizes(self) -> Indices:
        """By chunk, in the order of a `Shape`; with a spare pair and term, which the device leaves out."""
        axes = (self.slots, self.seen, self.near, self.terms, self.fields, self.sums, self.far)
        sizes = np.column_stack([np.bincount(axis.chunk, minlength=self.count) for axis in axes])
        return sizes + np.array([0, 0, 1, 1, 0, 0, len(self.far.chunk) > 0])


def _of(table: Any, rows: Listed) -> Entries:
    owner, column, value = entries(table, rows.thing)
    return Entries(rows.chunk[owner], rows.place[owner], column, value)


def _some(all_of_them: Entries, chosen: NDArray[np.bool_]) -> Entries:
    places = np.flatnonzero(chosen)
    return Entries(*(one[places] for one in all_of_them))


def _numbered(own: Entries, span: int) -> tuple[Entries, Listed]:
    """With each chunk's columns numbered from 0, and the list of those."""
    key = own.chunk * span + own.column
    if len(key) and key.max() < 16 * len(key):
        lookup = np.zeros(key.max() + 1, np.intp)
        lookup[key] = 1
        keys = np.flatnonzero(lookup)
        lookup[keys] = np.arange(len(keys))
        which = lookup[key]
    else:
        keys, which = np.unique(key, return_inverse=True)
    chunk, thing = np.divmod(keys, max(span, 1))
    place = _ranks(chunk)
    return own._replace(column=place[which]), Listed(chunk, place, thing)


def _ranks(chunk: Indices) -> Indices:
    counts = np.bincount(chunk)
    return np.arange(len(chunk)) - (counts.cumsum() - counts)[chunk]
