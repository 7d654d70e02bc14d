"""Probabilities of histories and their gradients on the host, and what these say about identifiability."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from secrjax.closed.design import ClosedDesign
from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.estimation.estimate import loads_on

MOST_PROFILES_PROBED = 400
_RANK_TOLERANCE = 1e-11
_LOADING = 1e-5


def history_scores(
    design: ClosedDesign,
    values: Vector,
    profile: Indices,
    caught: NDArray[np.bool_],
    at_risk: NDArray[np.bool_],
    known: Indices | None = None,
) -> tuple[Vector, NDArray[np.float64]]:
    """The log probability of each history, and its gradient. Classes of occasion are taken in turn."""
    parameter = design.parameters["p"]
    rows = np.maximum(design.rows(profile, caught), 0)
    time = np.arange(design.occasions) % design.matrix.shape[2]
    linked = (design.matrix @ values + parameter.offset).transpose(0, 2, 1)[rows, time]
    p = parameter.link.inverse(linked)
    hit, live = caught[..., None], at_risk[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        if parameter.link.name == "logit":
            logs, slopes = -np.logaddexp(0, np.where(hit, -linked, linked)), hit - p
        else:
            logs, slopes = np.where(hit, np.log(p), np.log1p(-p)), p / (p - ~hit)
        weights = design.class_weights(values)[profile]
        joint = np.log(weights) + np.where(live, logs, 0).sum(axis=1)
    if known is not None:
        joint[~design.classes.possible(known)] = -np.inf
    posterior = softmax(joint, axis=1)
    classes, times, size = design.matrix.shape[1:]
    places = (rows[..., None] * classes + np.arange(classes)) * times + time[:, None]
    owners = np.broadcast_to(np.arange(len(profile))[:, None, None], places.shape)
    pulls = scipy.sparse.coo_array(
        ((np.where(live, slopes, 0) * posterior[:, None]).ravel(), (owners.ravel(), places.ravel())),
        (len(profile), design.matrix[..., 0].size),
    )
    gradient = pulls @ design.matrix.reshape(-1, size)
    gradient += np.einsum("ic,ick->ik", posterior - weights, design.class_logits[0][profile])
    return logsumexp(joint, axis=1), gradient


def never_scores(design: ClosedDesign, values: Vector) -> tuple[Vector, NDArray[np.float64]]:
    """log(1 - p*) for each profile, and its gradient."""
    at_risk = np.arange(design.occasions) < design.length[:, None]
    return history_scores(design, values, np.arange(len(at_risk)), np.zeros_like(at_risk), at_risk)


def unidentified_sessions(design: ClosedDesign, values: Vector, released: bool) -> list[str]:
    """The sessions whose N no amount of data would identify.

    N is identified if p* cannot change without changing the probabilities of the histories of caught
    animals (Catchpole and Morgan 1997). That holds for almost all coefficients or for none, so `values`
    should be any that are not special. Unless animals are `released`, only first captures are seen.
    """
    rng = np.random.default_rng(0)
    probed = np.sort(rng.permutation(len(design.profiles))[:MOST_PROFILES_PROBED])
    wanted = 6 * design.parameters["p"].matrix.shape[1] + 4 * design.occasions
    each = max(min(wanted, 20_000 // len(probed)), 2 * design.occasions)
    samples = {length: _probes(length, each, released, rng) for length in np.unique(design.length[probed])}
    blocks = [samples[length] for length in design.length[probed]]
    profile = np.repeat(probed, [len(block) for block in blocks])
    caught = np.vstack([np.pad(block, ((0, 0), (0, design.occasions - block.shape[1]))) for block in blocks])
    end = design.length[profile] if released else caught.argmax(axis=1) + 1
    at_risk = np.arange(design.occasions) < end[:, None]
    never, never_gradient = never_scores(design, values)
    ever_gradient = -never_gradient / np.expm1(-never)[:, None]
    classes = range(design.classes.n_finite) if design.classes.hcov else ()
    scores = [
        history_scores(design, values, profile, caught, at_risk, np.full(len(profile), known))[1]
        - ever_gradient[profile]
        for known in (-1, *classes)
    ]
    triangle = np.linalg.qr(np.vstack(scores), mode="r")
    _, strengths, directions = np.linalg.svd(triangle)
    free = directions[(strengths > _RANK_TOLERANCE * max(strengths[0], 1.0)).sum() :]
    moved = loads_on(never_gradient, free.T, _LOADING)
    return [design.sessions[session] for session in np.unique(design.profiles.session[probed[moved[probed]]])]


def _probes(occasions: int, count: int, released: bool, rng: np.random.Generator) -> NDArray[np.bool_]:
    """All histories where they are few; else `count` of them, with all first captures and all rates."""
    if not released:
        return np.eye(occasions, dtype=bool)
    if occasions < 30 and 2**occasions <= 4 * count:
        return (np.arange(1, 2**occasions)[:, None] >> np.arange(occasions) & 1).astype(bool)
    first = np.arange(count)[:, None] % (2 * occasions) % (occasions + occasions // 2)
    first = np.where(first < occasions, first, 0)
    later = rng.random((count, occasions)) < rng.random((count, 1))
    return (np.arange(occasions) == first) | (later & (np.arange(occasions) > first))
