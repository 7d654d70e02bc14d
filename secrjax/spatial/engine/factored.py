"""Capture histories in factored form: preparation on the host.

Most of a history is "not detected here", which animals share. So log Pr(history | cell) is minus a
few shared sums of hazards, plus one term for each actual detection. Sessions that are alike are
factored together, and histories with the same sums and terms become one target.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from secrjax.design.rows import Indices
from secrjax.spatial.model.catch import Catch, responses
from secrjax.spatial.model.detection_rows import DetectionDesign, Layout
from secrjax.spatial.model.detectors import Detector
from secrjax.spatial.terms.assembly import FIRST_HISTORY, SEEN

_MOST_DENSE = 2_000_000


@dataclass(frozen=True, eq=False)
class Factors:
    """The distinct histories of animals that share a layout, a surface and a profile.

    A *pair* is a detector with a row (a state and a site). Sum `q` weights the pairs' hazards by
    `mixing[q] @ bases + corrections[q]`: a base is one kind of occasion in one state, and the
    corrections swap in the rows of `bk` and `Bk`. Sum 0 is the total for an animal never yet caught.
    `survived`, `caught` (competing traps only) and `terms` count each target's features.
    """

    layout: Layout
    pair_detector: Indices
    pair_row: Indices
    bases: Any
    mixing: NDArray[np.float64]
    corrections: sparse.csr_array
    term_pair: Indices
    term_log_effort: NDArray[np.float64]
    survived: sparse.csr_array
    caught: sparse.csr_array
    terms: sparse.csr_array

    def __len__(self) -> int:
        return int(self.terms.shape[0])

    def weights(self, sums: Indices, pairs: Indices) -> NDArray[np.float64]:
        weights = self.mixing[sums] @ self.bases[:, pairs]
        if self.corrections.nnz:
            weights = np.maximum(weights + self.corrections[sums].toarray()[:, pairs], 0)
        return weights


@dataclass(frozen=True, eq=False)
class Block:
    """Factors in one latent class, with the first of its rows and of its targets."""

    factors: Factors
    surface: int
    first_row: int
    rows: int
    first_target: int


class Factored:
    """All blocks of a data set. `history` and `seen` give targets by animal or unit, and class."""

    def __init__(self, catch: Catch) -> None:
        design = catch.design
        self.history = np.zeros(catch.possible.shape, np.int32)
        self.seen = np.zeros((len(design.kind), len(design.classes)), np.int32)
        self.blocks: list[Block] = []
        rows, self.n_targets, n_rows = [], 1, 0
        for cohort in catch.cohorts:
            layout = design.detection.layouts[cohort.layout]
            factors, target = factor(
                layout, design.detection, design.kernel.detector, cohort.detections, cohort.alive
            )
            for latent, block_rows in enumerate(design.detection.rows(cohort.layout, cohort.profile)):
                self.blocks.append(Block(factors, cohort.surface, n_rows, block_rows.size, self.n_targets))
                self.history[cohort.animals, latent] = self.n_targets + target
                self.seen[cohort.units, latent] = self.n_targets + SEEN
                rows.append(block_rows.ravel())
                self.n_targets, n_rows = self.n_targets + len(factors), n_rows + block_rows.size
        self.history *= catch.possible
        self.rows = np.concatenate(rows)


def factor(
    layout: Layout, design: DetectionDesign, detector: Detector, detections: Indices, alive: Indices
) -> tuple[Factors, Indices]:
    """The factors of some animals' histories, and each animal's target."""
    occasions, detectors = layout.site.shape
    exposure = layout.exposure
    # Animal 0 is never caught, and stands for those that were not seen.
    animal, occasion, place, count = (detections + np.array([1, 0, 0, 0])).T
    at_risk = np.arange(occasions) < np.append(occasions, alive)[:, None]
    caught = np.zeros(at_risk.shape, bool)
    caught[animal, occasion] = True
    bits = responses(caught)
    visited, visit = np.unique(animal * detectors + place, return_inverse=True)
    visitor, visited_place = np.divmod(visited, detectors)
    visits = np.zeros((len(visited), occasions), bool)
    visits[visit, occasion] = True
    local_bits = responses(visits) << 2 & design.behaviour_bits

    def pair_key(bits: Any, occasion: Any, place: Any) -> Any:
        return (
            design.state_of_bits[bits] * len(layout.sites) + layout.site[occasion, place]
        ) * detectors + place

    kinds, first, base_of = np.unique(
        design.state_of_bits[bits] * occasions + layout.occasion_kind, return_index=True, return_inverse=True
    )
    base_of = base_of.reshape(bits.shape)
    base, base_place = np.nonzero(exposure[first % occasions])
    base_occasion = first[base] % occasions
    changed, when = np.nonzero((local_bits > 0) & at_risk[visitor] & (exposure.T[visited_place] > 0))
    who, where = visitor[changed], visited_place[changed]
    keys = [
        pair_key(bits.ravel()[first[base]], base_occasion, base_place),
        pair_key(bits[who, when], when, where),
        pair_key(bits[who, when] | local_bits[changed, when], when, where),
        pair_key(bits[animal, occasion] | local_bits[visit, occasion], occasion, place),
    ]
    pairs, pair_of = np.unique(np.concatenate(keys), return_inverse=True)
    base_pair, removed, added, detected = np.split(pair_of, np.cumsum([len(key) for key in keys[:-1]]))
    bases = sparse.csc_array(
        (exposure[base_occasion, base_place], (base, base_pair)), (len(kinds), len(pairs))
    )

    # A sum is owned by one occasion of an animal where traps compete, and otherwise by the animal.
    owner = np.arange(len(bits))[:, None] + np.zeros(occasions, int)
    if detector.competing:
        owner[1:] = 1 + np.arange(owner[1:].size).reshape(-1, occasions)
    owners = int(owner.max()) + 1
    mixing = _counts(owner[at_risk], base_of[at_risk], 1.0, (owners, len(kinds)))
    swaps = (
        np.tile(owner[who, when], 2),
        np.append(removed, added),
        np.outer([-1, 1], exposure[when, where]).ravel(),
    )
    corrections = _counts(*swaps, (owners, len(pairs)))
    sum_owner, sum_of = _distinct_rows(mixing, corrections)

    effort = layout.effort[occasion, place] if detector.term_has_effort else np.ones(len(place))
    efforts, effort_code = np.unique(effort, return_inverse=True)
    term_keys, term = np.unique(detected * len(efforts) + effort_code, return_inverse=True)
    shape = (len(bits), len(sum_owner))
    ended = caught & detector.competing
    passed = at_risk & ~ended & (detector.competing | (np.arange(occasions) == 0))
    features = [
        _counts(np.nonzero(cells)[0], sum_of[owner[cells]], 1.0, shape)[1:] for cells in (passed, ended)
    ]
    features.append(_counts(animal - 1, term, count, (len(alive), len(term_keys))))
    leaders, target = _distinct_rows(*features)
    # Neighbours share detectors, so they should share a chunk.
    home = place[np.searchsorted(animal, leaders + 1)]
    order = np.lexsort(layout.xy[home].T)
    survived, ends, terms = (_with_empty_rows(table[leaders[order]]) for table in features)
    factors = Factors(
        layout=layout,
        pair_detector=pairs % detectors,
        pair_row=pairs // detectors,
        bases=bases.toarray() if np.prod(bases.shape) < _MOST_DENSE else bases,
        mixing=mixing[sum_owner].toarray(),
        corrections=corrections[sum_owner],
        term_pair=term_keys // max(len(efforts), 1),
        term_log_effort=np.log(efforts[term_keys % max(len(efforts), 1)]),
        survived=survived,
        caught=ends,
        terms=terms,
    )
    return factors, FIRST_HISTORY + np.argsort(order)[target]


def _counts(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape)


def _with_empty_rows(table: sparse.csr_array) -> sparse.csr_array:
    pointers = np.append(np.zeros(FIRST_HISTORY, table.indptr.dtype), table.indptr)
    return sparse.csr_array((table.data, table.indices, pointers), (len(pointers) - 1, table.shape[1]))


def _distinct_rows(*tables: sparse.csr_array) -> tuple[Indices, Indices]:
    """The first of each set of rows that are equal in all tables, and each row's set."""
    signatures = []
    for table in tables:
        entries = np.column_stack([table.indices, table.data]).tobytes()
        edges = (16 * table.indptr.astype(np.int64)).tolist()
        signatures.append([entries[first:last] for first, last in pairwise(edges)])
    sets: dict[Any, int] = {}
    place = np.array(
        [sets.setdefault(signature, len(sets)) for signature in zip(*signatures, strict=True)], np.intp
    )
    return np.unique(place, return_index=True)[1], place
