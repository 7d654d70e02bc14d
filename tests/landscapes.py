"""Simulated landscapes that several test files share."""

from dataclasses import replace
from functools import cache

import numpy as np
import shapely

import secrjax as sj

TRUTH = {"D": 14, "g0": 0.3, "sigma": 26, "occasions": 5}
STREAMS = shapely.MultiLineString(
    [[(0, 0), (600, 0), (600, 800), (1400, 800)], [(600, 0), (1100, -500), (1100, -900)]]
)
"""A main stream of 2,200 m, and a side stream that leaves it 600 m along."""


def drawn(rows, spacing=10.0, **covariates):
    """A mask of the cells marked `#`; the first row is the northmost, and the last starts at (0, 0)."""
    xy = [(x, y) for y, row in enumerate(rows[::-1]) for x, mark in enumerate(row) if mark == "#"]
    return sj.Mask(spacing * np.array(xy, float), spacing, covariates=covariates)


def survey_of(traps, *animals):
    """Each animal is a list of detectors, one an occasion."""
    detections = [(a, when, k, 1) for a, own in enumerate(animals) for when, k in enumerate(own)]
    names = [f"A{number + 1}" for number in range(len(animals))]
    return sj.Capthist([sj.Session("1", traps, max(map(len, animals)), names, np.array(detections))])


def with_hills(mask, wavelength=130.0):
    x, y = 2 * np.pi * mask.xy.T / wavelength
    slope = np.sin(x + 0.4 * y) + 0.8 * np.cos(0.37 * x - y + 1)
    return replace(
        mask, covariates={"slope": slope, "cover": np.where(np.sin(0.6 * x - 0.5 * y) > 0, "open", "forest")}
    )


@cache
def hills():
    traps = sj.make_grid(6, 6, 30, "proximity")
    return traps, with_hills(sj.make_mask(traps, buffer=130, spacing=14))


def hill_survey(seed=1, slope=0.6):
    traps, mask = hills()
    return sj.simulate(
        traps,
        "noneuc ~ slope",
        distance="least-cost",
        mask=mask,
        coefficients={"noneuc": slope},
        seed=seed,
        **TRUTH,
    )


@cache
def hill_fit():
    return sj.fit(hill_survey(), "noneuc ~ slope", distance="least-cost", mask=hills()[1])


@cache
def streams():
    along = [line.interpolate(at) for line in STREAMS.geoms for at in np.arange(130, line.length - 100, 70)]
    traps = sj.Traps(np.add(shapely.get_coordinates(along), (2, 3)), "multi")
    return traps, sj.make_mask(traps, spacing=20, lines=STREAMS)


@cache
def stream_fit():
    traps, mask = streams()
    return sj.fit(sj.simulate(traps, mask=mask, D=25, g0=0.3, sigma=70, occasions=5, seed=2), mask=mask)
