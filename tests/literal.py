"""Borchers and Efford (2008) as written: a loop over animals, occasions and detectors, at every cell.

It shares no code with the package, and is the oracle for every fast path. A model is a function
`real(coefficients, context)` that returns the real parameters, spelt out by hand in each test.
"""

import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
from scipy.special import loggamma


def hazard(detectfn, distance, real):
    sigma = real["sigma"]
    if detectfn.endswith("HN"):
        shape = np.exp(-(distance**2) / (2 * sigma**2))
    elif detectfn.endswith("EX"):
        shape = np.exp(-distance / sigma)
    else:
        shape = -np.expm1(-((distance / sigma) ** -real["z"]))
    return real["intercept"] * shape if len(detectfn) == 3 else -np.log1p(-real["intercept"] * shape)


def occasion_probability(detector, size, hazards, counts):
    """Of one occasion's counts by detector, at each cell. `hazards` is detector by cell."""
    if detector in ("multi", "single"):
        total = hazards.sum(axis=0) + 1e-300
        return -np.expm1(-total) * hazards[counts.argmax()] / total if counts.any() else np.exp(-total)
    probability = 1.0
    for own, count in zip(hazards, counts.tolist(), strict=True):
        if detector == "count" and size is None:
            probability *= own**count * np.exp(-own) / math.factorial(count)
        else:
            trials = size or 1
            probability *= (
                math.comb(trials, count) * (-np.expm1(-own)) ** count * np.exp(-own) ** (trials - count)
            )
    return probability


def history_probability(spec, coefficients, session, mask, counts, occasions, **context):
    """Pr(history | cell), for counts by occasion and detector."""
    distance = spec.distance(coefficients, session, mask, SimpleNamespace(**context))
    probability = 1.0
    for t in range(occasions):
        before, last = counts[:t].any(axis=0), counts[max(t - 1, 0) : t].any(axis=0)
        detectors = {
            name: (v if v.ndim == 1 else v[:, t])[:, None] for name, v in session.traps.covariates.items()
        }
        behaviour = {"b": before.any(), "B": last.any(), "bk": before[:, None], "Bk": last[:, None]}
        real = spec.real(coefficients, SimpleNamespace(t=t, **behaviour, **detectors, **context))
        hazards = session.effort[t][:, None] * hazard(spec.detectfn, distance, real)
        probability *= occasion_probability(session.traps.detector, spec.size, hazards, counts[t])
    return probability


def log_likelihood(spec, coefficients, capthist, mask):
    total = 0.0
    x, y = ((mask.xy - mask.xy.mean(axis=0)) / mask.xy.std(axis=0, ddof=1)).T
    for number, session in enumerate(capthist.sessions):
        counts = np.zeros((len(session.animals), session.occasions, len(session.traps)), int)
        counts[tuple(session.detections[:, :3].T)] = session.detections[:, 3]
        for group in spec.groups or [None]:
            place = SimpleNamespace(x=x, y=y, session=number, g=group, **mask.covariates)
            mass = mask.cell_area * spec.density(coefficients, place) * np.ones(len(mask))
            members = [
                i for i in range(len(counts)) if group is None or session.covariates["sex"][i] == group
            ]
            total += _stratum(
                spec, coefficients, session, mask, mass, counts, members, session_number=number, g=group
            )
    return total


def _stratum(spec, coefficients, session, mask, mass, counts, members, **context):
    weights = spec.weights(coefficients)

    def integral(history, occasions, classes, covariates):
        by_class = [
            history_probability(
                spec, coefficients, session, mask, history, occasions, u=u, **context, **covariates
            )
            for u in classes
        ]
        return sum(weights[u] * mass @ one for u, one in zip(classes, by_class, strict=True))

    def seen(covariates):
        never = np.zeros((session.occasions, len(session.traps)), int)
        return mass.sum() - integral(never, session.occasions, range(len(weights)), covariates)

    n = len(members)
    alike = Counter((counts[i].tobytes(), session.died[i]) for i in members)
    total = math.lgamma(n + 1) - sum(math.lgamma(count + 1) for count in alike.values())
    expected = None if spec.form == "conditional" else seen({})
    for i in members:
        own = {name: values[i] for name, values in session.covariates.items()}
        known = spec.hcov and own[spec.hcov] is not None
        classes = [["F", "M"].index(own[spec.hcov])] if known else range(len(weights))
        last = np.flatnonzero(counts[i].any(axis=1))[-1] + 1 if session.died[i] else session.occasions
        total += np.log(
            integral(counts[i], last, classes, own) / (seen(own) if expected is None else expected)
        )
    if spec.form == "poisson":
        total += n * np.log(expected) - expected - math.lgamma(n + 1)
    elif spec.form == "binomial":
        size = mass.sum()
        total += loggamma(size + 1) - math.lgamma(n + 1) - loggamma(size - n + 1)
        total += n * np.log(expected / size) + (size - n) * np.log1p(-expected / size)
    return total


def specification(real, **settings):
    defaults = {
        "detectfn": "HN",
        "form": "poisson",
        "size": None,
        "groups": None,
        "hcov": None,
        "density": lambda c, _: np.exp(c[0]),
        "weights": lambda _: [1.0],
        "distance": lambda c, session, mask, _: np.linalg.norm(session.traps.xy[:, None] - mask.xy, axis=2),
    }
    return SimpleNamespace(real=real, **defaults | settings)


def gradient(function, point):
    """By the complex step, which is exact to rounding."""
    return np.array([function(point + 1e-30j * step).imag / 1e-30 for step in np.eye(len(point))])


def hessian(function, point, step=1e-5):
    """Central differences of the exact gradient."""
    moves = step * np.eye(len(point))
    return np.array(
        [gradient(function, point + move) - gradient(function, point - move) for move in moves]
    ) / (2 * step)


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def softmax(*logits):
    return np.exp([0, *logits]) / np.exp([0, *logits]).sum()
