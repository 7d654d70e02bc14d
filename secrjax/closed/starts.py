"""Starting values."""

import numpy as np
import scipy.optimize
from scipy.special import expit

from secrjax.closed.design import FEWEST_UNSEEN, ClosedDesign
from secrjax.closed.patterns import Patterns
from secrjax.design.classes import NORMAL_EFFECT
from secrjax.design.parameters import Vector

STARTS_PER_CLASS = 6
_PLANNED = 4
_EXTREMES = ((-1, 3.5, -3.5, 0.0), (0, -3.5, 1.5, 0.0), (0, -4.5, 0.5, -2.0))
"""For each extreme start: the class, its shift in widths, the logit of its weight, and any trap response."""


def constant_start(design: ClosedDesign, patterns: Patterns) -> Vector:
    """The conditional estimate under M0, with half a recapture added so that it always exists."""
    caught = patterns.by_profile(len(design.profiles))
    hits = patterns.frequency @ patterns.caught.sum(axis=1) + 0.5
    misses = patterns.frequency @ (patterns.at_risk & ~patterns.caught).sum(axis=1)

    def ever(p: float) -> Vector:
        return -np.expm1(design.length * np.log1p(-p))

    def deviance(logit: float) -> float:
        p = expit(logit)
        return float(caught @ np.log(ever(p)) - hits * np.log(p) - misses * np.log1p(-p))

    highest = 1.5 if design.parameters["p"].link.name == "logit" else -0.5
    search = scipy.optimize.minimize_scalar(deviance, bounds=(-12, highest), options={"xatol": 0.01})
    p = float(expit(search.x))
    values = design.parameters.constant({"p": p, "N": np.maximum(caught * (1 / ever(p) - 1), FEWEST_UNSEEN)})
    if design.classes.normal:
        # A standard deviation of zero is a stationary point.
        capture = design.parameters["p"]
        nodes = capture.rows[NORMAL_EFFECT].to_numpy()
        values[capture.columns] += capture.solve(0.5 * nodes)
    return values


def released(design: ClosedDesign, values: Vector) -> Vector:
    """`values` with any N that sits on the number caught moved off it, so that a search can move it."""
    values = values.copy()
    if design.full and (size := design.parameters["N"]).design.names:
        values[size.columns] = size.solve(np.maximum(size.linked(values), np.log(FEWEST_UNSEEN)))
    return values


def mixture_starts(design: ClosedDesign, centre: Vector, chosen: int | None) -> list[Vector]:
    """Points with the latent classes set apart in different ways; always the same ones."""
    parameters, capture = design.parameters, design.parameters["p"]
    latent = {mixture.predictor for mixture in design.mixtures}
    interacting = any(term & latent and len(term) > 1 for term in capture.design.formula.term_variables)
    extra = sum(len(mixture) - 1 for mixture in design.mixtures)
    count = chosen or STARTS_PER_CLASS * extra * (3 if interacting else 1)
    width = _width(design)
    starts = np.tile(centre, (count, 1))
    for turn, mixture in enumerate(design.mixtures):
        shifts = np.array(mixture.starts(parameters, centre, count, width)) - centre
        starts += np.roll(shifts, turn, axis=0)
    if interacting:
        # Classes may differ in the sign of an effect, which no shift of whole classes explores.
        noise = np.random.default_rng(0).normal(size=starts[_PLANNED:, capture.columns].shape)
        starts[_PLANNED:, capture.columns] += noise * width / np.sqrt(noise.shape[1])
    return list(starts) + ([] if chosen else _extreme_starts(design, centre, width))


def _extreme_starts(design: ClosedDesign, centre: Vector, width: float) -> list[Vector]:
    """For maxima far from the others: a few animals nearly always caught, or many almost never.

    Heterogeneity mimics a happy response, so a wide split with a shy one is often a maximum too.
    """
    mixture, parameters, capture = design.classes.mixture, design.parameters, design.parameters["p"]
    if mixture is None or mixture.predictor not in capture.variables:
        return []
    weight, classes = parameters[mixture.weight], np.asarray(capture.rows[mixture.predictor].cat.codes)
    starts = []
    marked = capture.rows["b"].to_numpy(float) if "b" in capture.rows else np.zeros(len(classes))
    for place, shift, logit, response in _EXTREMES:
        if response and not marked.any():
            continue
        if logit > 0 and design.full and parameters["N"].fixed:
            # The rarely caught class must hold all the animals that the fixed N adds.
            excess = np.log1p(design.known_unseen(parameters.caught).sum() / parameters.caught.sum())
            shift, logit = shift - excess / width, logit + excess
        alone = np.eye(len(mixture))[place]
        shifts = width * np.where(alone, shift, np.linspace(-0.5, 0.5, len(mixture)) * (len(mixture) > 2))
        values = centre.copy()
        values[capture.columns] += capture.solve(shifts[classes] + width * response * (marked - 0.5))
        values[weight.columns] = weight.solve(np.resize(logit * (alone[1:] - alone[0]), len(weight.rows)))
        if design.full and logit > 0 and (size := parameters["N"]).design.names:
            values[size.columns] += size.solve(logit + 1)
        starts.append(values)
    return starts


def generic_values(design: ClosedDesign) -> Vector:
    """Coefficients with nothing special about them, at which histories say much about every class."""
    capture = design.parameters["p"]
    values = design.parameters.constant({"p": min(0.3, 3 / design.occasions)})
    width = _width(design)
    for mixture in design.mixtures:
        values = mixture.starts(design.parameters, values, 2, width)[1]
    noise = np.random.default_rng(0).normal(size=len(values))
    reach = np.abs(capture.matrix @ noise[capture.columns]).max(initial=1.0)
    return values + noise * (width if capture.link.name == "logit" else width / 2) / reach


def _width(design: ClosedDesign) -> float:
    """A difference between classes that is large on the link scale, yet keeps p between 0 and 1."""
    return 1.0 if design.parameters["p"].link.name == "logit" else 0.6 / max(len(design.mixtures), 1)
