"""Factors as the sparse tables that the device multiplies, on the rows of a skeleton if there is one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.design.rows import Indices
from secrjax.spatial.engine.planning.factored import Factors, Group
from secrjax.spatial.engine.planning.skeleton import Skeleton

_SEEN_LOAD = 0.15
"""What a target of being seen costs beside a history, where it needs no hazards of its own."""


@dataclass(frozen=True, eq=False)
class Tables:
    """`pair_row` is a place among a block's rows. Terms are in the order of their pairs.

    `fields` weights the pairs, and `sums` the fields. A target `survived` one sum, and `load` is how much
    of a chunk it takes up.
    """

    pair_detector: Indices
    pair_row: Indices
    fields: sparse.csr_array
    sums: sparse.csr_array
    survived: Indices
    caught: sparse.csr_array
    terms: sparse.csr_array
    term_pair: Indices
    term_log_effort: NDArray[np.float64]
    seen: NDArray[np.bool_]
    load: NDArray[np.float64]


def entries(table: sparse.csr_array, rows: Indices) -> tuple[Indices, Indices, Any]:
    """For every entry of these rows: its row's place among them, its column and its value."""
    starts = table.indptr[rows]
    lengths = table.indptr[rows + 1] - starts
    owner = np.repeat(np.arange(len(rows)), lengths)
    places = np.arange(len(owner)) + (starts + lengths - lengths.cumsum())[owner]
    return owner, table.indices[places].astype(np.intp), table.data[places]


def tables_of(group: Group, skeleton: Skeleton) -> Tables:
    """A field is what many sums have in common, in one profile of the skeleton; or one sum's corrections."""
    factors, (_, profiles, local_rows) = group.factors, group.rows.shape
    coefficients, common = _in_common(factors)
    keys, corrections, terms = factors.pair_key, factors.corrections, factors.terms
    term_key, log_effort = factors.term_pair, factors.term_log_effort
    if skeleton.sites is not None:
        keys, own = skeleton.keys, np.searchsorted(skeleton.keys, keys)
        sites, term_key = skeleton.sites[own], own[term_key]
        common, corrections = common @ sites, corrections @ sites
        if skeleton.terms:
            terms, term_key, log_effort = _interpolated(factors, sites)
    term_key = term_key + (0 if skeleton.terms else factors.term_profile * len(keys))

    # Each sum, in each profile that has it.
    target, caught_sum, times = entries(factors.caught, np.arange(len(factors)))
    sum_keys, sum_of = np.unique(
        np.append(factors.survived, caught_sum) * profiles
        + np.append(factors.profile, factors.profile[target]),
        return_inverse=True,
    )
    plain_sum, profile = np.divmod(sum_keys, profiles)
    owner, part = np.nonzero(coefficients[plain_sum])
    weight, node = coefficients[plain_sum[owner], part], profile[owner]
    if skeleton.profiles is not None:
        place, node, share = entries(skeleton.profiles, node)
        owner, part, weight = owner[place], part[place], weight[place] * share
    shared, field = np.unique(part * profiles + node, return_inverse=True)
    corrected = np.flatnonzero(np.diff(corrections.indptr)[plain_sum])
    n_fields = len(shared) + len(corrected)
    sums = _table(
        np.append(owner, corrected),
        np.append(field, np.arange(len(shared), n_fields)),
        np.append(weight, np.ones(len(corrected))),
        (len(sum_keys), n_fields),
    )

    first, second = entries(common, shared // profiles), entries(corrections, plain_sum[corrected])
    field_profile = np.append(shared % profiles, profile[corrected])
    field = np.append(first[0], len(shared) + second[0])
    pairs, pair = np.unique(
        np.append(field_profile[field] * len(keys) + np.append(first[1], second[1]), term_key),
        return_inverse=True,
    )
    local_row, detector = np.divmod(keys[pairs % len(keys)], len(factors.layout.xy))
    seen_load = 0.0 if profiles == 1 else 1.0 if skeleton.profiles is None else _SEEN_LOAD
    return Tables(
        pair_detector=detector,
        pair_row=pairs // len(keys) * local_rows + local_row,
        fields=_table(field, pair[: len(field)], np.append(first[2], second[2]), (n_fields, len(pairs))),
        sums=sums,
        survived=sum_of[: len(factors)],
        caught=_table(target, sum_of[len(factors) :], times, (len(factors), len(sum_keys))),
        terms=terms,
        term_pair=pair[len(field) :],
        term_log_effort=log_effort,
        seen=factors.seen,
        load=np.where(factors.seen, seen_load, 1.0),
    )


def _in_common(factors: Factors) -> tuple[NDArray[np.float64], sparse.csr_array]:
    """`mixing @ bases` as a product of two tables, through the fewest rows."""
    kinds: dict[bytes, int] = {}
    kind = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in factors.mixing])
    if len(kinds) > factors.bases.shape[0]:
        return factors.mixing, factors.bases
    distinct = factors.mixing[np.unique(kind, return_index=True)[1]]
    return np.eye(len(kinds))[kind] * distinct.any(axis=1), sparse.csr_array(distinct) @ factors.bases


def _interpolated(factors: Factors, sites: sparse.csr_array) -> tuple[sparse.csr_array, Indices, Any]:
    """The terms of detections, as sums of those at the skeleton's pairs with the same effort."""
    efforts, effort = np.unique(factors.term_log_effort, return_inverse=True)
    term, key, weight = entries(sites, factors.term_pair)
    keys, column = np.unique(key * len(efforts) + effort[term], return_inverse=True)
    table = factors.terms @ _table(term, column, weight, (len(effort), len(keys)))
    return table, keys // max(len(efforts), 1), efforts[keys % max(len(efforts), 1)]


def _table(rows: Indices, columns: Indices, values: Any, shape: tuple[int, int]) -> sparse.csr_array:
    order, pointers = (
        np.argsort(rows, kind="stable"),
        np.append(0, np.bincount(rows, minlength=shape[0]).cumsum()),
    )
    return sparse.csr_array((values[order], columns[order], pointers), shape)
