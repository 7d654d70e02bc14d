"""Simulated surveys on which each of the engine's approximations is used. The covariates have no effect."""

from dataclasses import replace
from functools import cache
from math import isqrt

import numpy as np

import secrjax as sj
from secrjax.spatial.engine.planning import planner
from secrjax.spatial.engine.planning.planner import Planner
from tests.surveys import grid_survey


def with_mass(survey):
    """Log-normal masses, and one far beyond the rest."""
    (session,) = survey.sessions
    mass = np.append(np.random.default_rng(1).lognormal(0, 0.6, survey.n_animals - 1), 12)
    return sj.Capthist([replace(session, covariates={"mass": mass})])


@cache
def weighed_survey():
    survey = sj.simulate(sj.make_grid(7, 7, 30, "multi"), D=20, g0=0.2, sigma=25, occasions=5, seed=1)
    return with_mass(survey), sj.make_mask(survey, 110, 15)


@cache
def daily_survey(detector="proximity"):
    """Sixty days of 16 detectors that were sometimes off, with the rain at each: skewed, and once a flood."""
    rng = np.random.default_rng(1)
    rain = rng.exponential(1, (16, 60))
    rain[5, 20] = 25
    traps = sj.Traps(
        sj.make_grid(4, 4, 40).xy,
        detector,
        usage=1.0 * (rng.random((16, 60)) < 0.9),
        covariates={"rain": rain},
    )
    survey = sj.simulate(traps, D=6, g0=0.15, sigma=25, occasions=60, seed=1)
    return with_mass(survey), sj.make_mask(survey, 100, 6)


@cache
def long_survey():
    """An array sixty sigmas long, with a hazard rate's tail."""
    traps = sj.make_grid(40, 6, 40, "proximity")
    mask = sj.make_mask(traps, 100, 6)
    return sj.simulate(traps, detectfn="HR", D=4, g0=0.2, sigma=27, z=5, occasions=3, mask=mask, seed=1), mask


@cache
def fine_mask():
    """For `grid_survey`: cells a twelfth of sigma wide, a lake among the traps, and cover that is noise."""
    xy = sj.make_mask(grid_survey()[0], 100, 2).xy
    xy = xy[np.hypot(*(xy - [75, 105]).T) > 17]
    return sj.Mask(xy, 2, covariates={"cover": np.random.default_rng(1).normal(size=len(xy))})


def with_a_far_field():
    """What to patch so that a small survey takes the far field and wide squares, whatever they cost."""
    drafts = Planner._drafts
    return [
        (planner, "WORTH_NODES", 0),
        (Planner, "_side", lambda own, _: isqrt(own.ground.size)),
        (Planner, "_drafts", lambda *arguments: list(drafts(*arguments))[-1:]),
    ]
