"""The spatial open likelihood as written, with a dense matrix of moves and no code of the package."""

import itertools
import math

import numpy as np
from scipy.special import loggamma

from tests import literal


def moves(mask, movement, move=None, shape=None, stay=0.0, radius=None):
    """T(m, m')."""
    cells, w = len(mask), mask.spacing
    if movement == "static":
        return np.eye(cells)
    if movement == "IND":
        return stay * np.eye(cells) + (1 - stay) / cells
    g, F = {
        "BVN": (
            lambda r: np.exp(-(r**2) / (2 * move**2)) / (2 * np.pi * move**2),
            lambda r: 1 - np.exp(-(r**2) / (2 * move**2)),
        ),
        "BVE": (
            lambda r: np.exp(-r / move) / (2 * np.pi * move**2),
            lambda r: 1 - (1 + r / move) * np.exp(-r / move),
        ),
        "BVT": (
            lambda r: shape * (1 + r**2 / move**2) ** -(shape + 1) / (np.pi * move**2),
            lambda r: 1 - (1 + r**2 / move**2) ** -shape,
        ),
    }[movement]
    reach = round(radius / w) if radius else math.ceil(np.hypot(*np.ptp(mask.xy, axis=0)) / w)

    def weight(rho):
        return np.where(rho == 0, F(w / np.sqrt(np.pi)), w**2 * g(w * rho)) * (rho <= reach + 0.5)

    stencil = np.hypot(*np.indices((2 * reach + 1,) * 2) - reach)
    rho = np.hypot(*np.rint((mask.xy[:, None] - mask.xy) / w).transpose(2, 0, 1))
    k = (1 - stay) * weight(rho) / weight(stencil).sum() + stay * (rho == 0)
    return k / k.sum(axis=1, keepdims=True)


def by_recursion(q, a, z, lost, s, beta, T, entry):
    alpha, total = 0 * q[0], 0
    for j in range(z + 1 if lost else len(q)):
        alpha = ((s[j - 1] * alpha @ T[j - 1] if j else 0) + (j <= a) * beta[j] * entry) * q[j]
        total += (j >= z) * (1 if lost else 1 - s[j]) * alpha.sum()
    return total


def by_enumeration(q, a, z, lost, s, beta, T, entry):
    """Over every session of entry and of exit, and every path between them."""
    total = 0
    for b, d in itertools.product(range(a + 1), [z] if lost else range(z, len(q))):
        for path in itertools.product(range(len(entry)), repeat=d - b + 1) if b <= d else ():
            chance = beta[b] * entry[path[0]] * (1 if lost else 1 - s[d])
            chance *= math.prod(q[b + step][cell] for step, cell in enumerate(path))
            total += chance * math.prod(
                s[b + n] * T[b + n][m, to] for n, (m, to) in enumerate(itertools.pairwise(path))
            )
    return total


def log_likelihood(spec, coefficients, data, mask, history=by_recursion):
    """`spec.life(coefficients, u, a, **covariates)` gives phi, the moves, and the entrants from s."""
    sessions, weights = data.sessions, spec.weights(coefficients)
    gaps = np.ones(len(sessions) - 1) if data.intervals is None else data.intervals
    entry = spec.density(coefficients, mask) * np.ones(len(mask))
    entry = entry / entry.sum()

    def chance(name, u, own, only_first=False):
        q, caught, lost = [], [], False
        for j, session in enumerate(sessions):
            counts, end = np.zeros((session.occasions, len(session.traps)), int), session.occasions
            if name in session.animals:
                rows = session.detections[session.detections[:, 0] == session.animals.index(name)]
                counts[rows[:, 1], rows[:, 2]], lost = rows[:, 3], session.died[rows[0, 0]]
                caught, end = [*caught, j], rows[:, 1].max() + 1 if lost else end
            q.append(
                literal.history_probability(spec, coefficients, session, mask, counts, end, u=u, j=j, **own)
            )
        a, z = (caught[0], caught[-1]) if caught else (len(q) - 1, 0)
        phi, T, entrants = spec.life(coefficients, u, a, **own)
        s = np.append(phi**gaps, 0)
        B = np.eye(len(q))[a] if spec.form == "cjs" else np.asarray(entrants(s))
        return entry @ q[a] if only_first else history(q, a, z, lost, s, B / B.sum(), T, entry)

    animals = {}
    for session in reversed(sessions):
        for number, name in enumerate(session.animals):
            animals[name] = {key: values[number] for key, values in session.covariates.items()}
    total, classes = 0, range(len(weights))
    for name, own in animals.items():
        known = [["F", "M"].index(own[spec.hcov])] if spec.hcov and own[spec.hcov] else classes
        if spec.form == "cjs":
            p = sum(weights[u] * chance(name, u, own, True) for u in classes)
        else:
            p = 1 - sum(weights[u] * chance(None, u, own) for u in classes)
        total += np.log(sum(weights[u] * chance(name, u, own) for u in known) / p)
    for group in (spec.groups or [None]) * (spec.form in ("poisson", "binomial")):
        n = sum(group in (None, own["sex"]) for own in animals.values())
        p = 1 - sum(weights[u] * chance(None, u, {"sex": group}) for u in classes)
        size = spec.superpopulation(coefficients, group) * mask.area
        if spec.form == "poisson":
            total += n * np.log(size * p) - size * p - math.lgamma(n + 1)
        else:
            total += (
                loggamma(size + 1)
                - math.lgamma(n + 1)
                - loggamma(size - n + 1)
                + n * np.log(p)
                + (size - n) * np.log(1 - p)
            )
    return total
