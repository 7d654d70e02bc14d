"""Simulated surveys that several test files share. Keeping to a few shapes keeps compilation short."""

from functools import cache

import numpy as np

import secrjax as sj


@cache
def grid_survey(detector="multi", seed=1):
    """About 60 animals on a 7 by 7 grid, and its mask."""
    traps = sj.make_grid(7, 7, 30, detector)
    survey = sj.simulate(
        traps, D=10, g0=0.2, sigma=25, occasions=5, covariates={"sex": ["F", "M"]}, seed=seed
    )
    return survey, sj.make_mask(survey, buffer=110, spacing=15)


@cache
def grid_fit(*formulas, **options):
    survey, mask = grid_survey()
    return sj.fit(survey, *formulas, mask=mask, **options)


def random_survey(detector, seed, animals=4, occasions=3, sessions=2):
    """A tiny survey with every complication: uneven effort, covariates, a death. It follows no model."""
    rng = np.random.default_rng(seed)
    usage = rng.choice([0, 0.5, 1, 2], (4, occasions))
    usage[0], usage[1], usage[2, 0] = 1, 1.5, 0
    covariates = {"bait": rng.normal(size=4), "snow": rng.normal(size=(4, occasions))}
    traps = sj.Traps(rng.uniform(0, 60, (4, 2)), detector, usage=usage, covariates=covariates)
    built = []
    for name in range(sessions):
        counts = rng.integers(1, 3 if detector == "count" else 2, (animals, occasions, 4))
        counts *= (rng.random(counts.shape) < 0.3) & (usage.T > 0)
        counts[:, :, 0] += ~counts.any(axis=(1, 2))[:, None]
        counts[0] = 0
        counts[0, 0, 0] = counts[0, 1, 1] = 1
        counts[1, :, 0] = 1
        counts[-1] = counts[1]
        if detector == "multi":
            counts *= counts.cumsum(axis=2) == 1
        own = {"sex": np.resize(["F", "M"], animals), "weight": rng.normal(size=animals)}
        own["known"] = np.resize(np.array(["F", None, "M"], object), animals)
        detections = np.column_stack([*np.nonzero(counts), counts[counts > 0]])
        died = np.arange(animals) == 0
        built.append(
            sj.Session(str(name), traps, occasions, range(animals), detections, died=died, covariates=own)
        )
    xy = np.indices((5, 5)).reshape(2, -1).T * 30.0 - 30
    return sj.Capthist(built), sj.Mask(xy, 30, covariates={"cover": rng.normal(size=25)})
