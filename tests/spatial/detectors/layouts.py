"""Small layouts of each type."""

from dataclasses import replace

import numpy as np
import shapely

import secrjax as sj

HOOK = shapely.Polygon([(0, 0), (0, 90), (70, 90), (70, 60), (30, 65), (25, 25), (80, 30), (75, -5)])
RING = shapely.Polygon([(100, 0), (170, 10), (140, 85)], [[(130, 20), (145, 22), (138, 45)]])
BENT = shapely.LineString([(-20, 110), (40, 130), (90, 105), (160, 125)])
BROKEN = shapely.MultiLineString([[(0, 45), (60, 45)], [(90, 40), (90, -10), (130, -30)]])
USAGE = np.array([[1, 0.5, 2], [1.5, 0, 1]])


def plots(detector="polygon"):
    return sj.Traps([HOOK, RING], detector, usage=USAGE, covariates={"cover": [0, 1]})


def trails(detector="transect"):
    return sj.Traps([BENT, BROKEN], detector, usage=USAGE, covariates={"cover": [0, 1]})


def grid(detector, side=3, usage=True):
    traps = sj.make_grid(side, side, 45, detector)
    effort = np.random.default_rng(1).choice([0, 0.5, 1, 1, 2], (len(traps), 3))
    return replace(traps, usage=effort if usage else None)


def microphones():
    return sj.Traps([(0, 0), (25, 0), (0, 25), (25, 25), (60, 10)], "signal", threshold=50)


def all_kinds():
    """Rivals of three types, and counts at points and over a shape."""
    return sj.combine_detectors(
        {
            "a": grid("multi"),
            "b": replace(grid("count", 2), xy=grid("count", 2).xy + 70),
            "c": sj.Traps([HOOK], "polygon"),
            "d": sj.Traps([RING], "polygonX"),
            "e": trails("transectX"),
        }
    )
