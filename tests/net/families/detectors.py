"""Searches, several kinds of detector together, capped detectors and microphones."""

from dataclasses import replace

import numpy as np
import shapely

import secrjax as sj
from tests.net.changes import (
    ESTIMATES,
    OF_ANY_DATA,
    PER_AREA,
    PER_LENGTH,
    session_order,
    with_mask,
)
from tests.net.families.spatial import ROUTES
from tests.net.study import FAMILIES, Family, Study, pick
from tests.spatial.detectors import layouts


def survey(traps, rng, buffer, spacing, **truth):
    """With the covariates that the net's changes know."""
    traps = replace(traps, covariates={**traps.covariates, "bait": rng.normal(size=len(traps))})
    mask, sessions = sj.make_mask(traps, buffer, spacing), pick(rng, 1, 2)
    seasons = {"season": [f"#{s + 1}" for s in range(sessions)]}
    seed = int(rng.integers(1000))
    return sj.simulate(
        traps, mask=mask, sessions=sessions, session_covariates=seasons, seed=seed, **truth
    ), mask


def draw_searches(rng):
    exclusive = pick(rng, "", "X")
    kinds = {
        "plot": layouts.plots("polygon" + exclusive),
        "trail": layouts.trails(pick(rng, "transect", "transectX")),
    }
    kinds = {name: replace(one, covariates={}) for name, one in kinds.items()}
    kinds |= pick(rng, {}, {"snag": layouts.grid(pick(rng, "multi", "proximity", "count"))})
    sexes = {"groups": "sex", "covariates": {"sex": ["F", "M"]}}
    data, mask = survey(sj.combine_detectors(kinds), rng, 90, 18, D=7, lambda0=0.5, sigma=25, **sexes)
    conditional, groups = pick(rng, False, True), pick(rng, {}, {"groups": "sex"})
    by_session = ["session"] * (len(data.sessions) > 1 and not conditional)
    formulas = {
        "D": pick(rng, "1", "x + y", *by_session),
        "lambda0": "kind + " + pick(rng, "bait", "b", "bk", "k", "T"),
        "sigma": "g" if groups else pick(rng, "1", *["sex"] * conditional),
    }
    options = {
        "likelihood": "conditional" if conditional else "full",
        "detectfn": pick(rng, "HHN", "HHN", "HEX"),
    }
    return Study(data, formulas, {"mask": mask, **options, **groups})


def draw_capped(rng):
    types = pick(rng, "capped", ["capped", "count", "capped"])
    data, mask = survey(layouts.grid(types, 7), rng, 100, 20, D=6, g0=0.35, sigma=30)
    formulas = {
        "D": pick(rng, "1", "x + y", *["session"] * (len(data.sessions) > 1)),
        "g0": pick(rng, "bait", "K"),
    }
    return Study(data, formulas, {"mask": mask, "distribution": pick(rng, "poisson", "binomial")})


def draw_signals(rng):
    options = {"detectfn": pick(rng, "SS", "SSS")}
    source = {"SS": {"beta0": 75, "beta1": -0.5}, "SSS": {"beta0": 95, "beta1": -0.25}}[options["detectfn"]]
    data, mask = survey(layouts.microphones(), rng, 90, 5, D=70, sdS=3, **source, **options)
    options |= {"mask": mask, "likelihood": pick(rng, "full", "conditional")}
    return Study(data, {"D": pick(rng, "1", "x + y"), "beta0": pick(rng, "1", "bait")}, options)


def rows(study, rng):
    """The order of the animals, the detectors, the cells, and the vertices of each shape."""

    def shuffled(session):
        traps, detections = session.traps, session.detections.copy()
        animals, places = rng.permutation(len(session.animals)), rng.permutation(len(traps))
        detections[:, 0] = np.argsort(animals)[detections[:, 0]]
        detections[:, 2] = np.argsort(places)[detections[:, 2]]
        traps = replace(
            traps,
            xy=traps.xy[places],
            detector=traps.detector[places] if isinstance(traps.detector, np.ndarray) else traps.detector,
            usage=None if traps.usage is None else traps.usage[places],
            covariates={name: values[places] for name, values in traps.covariates.items()},
            shapes=traps.shapes and list(shapely.reverse(shapely.from_wkt(list(traps.shapes)))[places]),
        )
        covariates = {name: values[animals] for name, values in session.covariates.items()}
        return replace(session, traps=traps, detections=detections, covariates=covariates)

    data = replace(study.data, sessions=[shuffled(one) for one in study.data.sessions])
    return study.changed(
        data=data, options=with_mask(study, lambda mask: replace(mask, xy=rng.permutation(mask.xy)))
    )


def coordinates(study, rng):
    """The origin, the scale and which axis is which. A position's density has units of length."""
    scale = 1.0 if study.data.detector == "signal" else rng.choice([0.1, 40])

    def moved(xy):
        return None if xy is None else scale * xy[:, ::-1] * [1, -1] + [512_345, 5_432_100]

    def layout(traps):
        shapes = traps.shapes and list(shapely.transform(shapely.from_wkt(list(traps.shapes)), moved))
        return replace(traps, xy=moved(traps.xy), shapes=shapes)

    def undo(table):
        power = 2 * table.index.isin(PER_AREA) - table.index.isin(PER_LENGTH) - 2 * (table.index == "esa")
        return table.assign(**table[ESTIMATES].mul(scale**power, axis=0))

    def mask(old):
        return replace(old, xy=moved(old.xy), spacing=scale * old.spacing, buffer=scale * old.buffer)

    sessions = [
        replace(one, traps=layout(one.traps), positions=moved(one.positions)) for one in study.data.sessions
    ]
    dimensions = sum(
        shapely.get_dimensions(shapely.from_wkt(list(one.traps.shapes))).clip(0)[one.detections[:, 2]]
        @ one.detections[:, 3]
        for one in sessions
        if one.traps.shapes
    )
    return study.changed(
        undo,
        data=replace(study.data, sessions=sessions),
        options=with_mask(study, mask),
        loglik_shift=study.loglik_shift - dimensions * np.log(scale),
    )


def decibels(study, rng):
    """The level that is called zero."""

    def undo(table):
        return table.assign(
            **{name: table[name] + 120 * (table.index == "beta0") for name in ("estimate", "lower", "upper")}
        )

    sessions = [
        replace(one, traps=replace(one.traps, threshold=one.traps.threshold - 120), signals=one.signals - 120)
        for one in study.data.sessions
    ]
    return study.changed(undo, data=replace(study.data, sessions=sessions))


CHANGES = (*OF_ANY_DATA, rows, coordinates, session_order)
FAMILIES["searches"] = Family(draw_searches, CHANGES, ROUTES[:3])
FAMILIES["searches-by-cell"] = Family(draw_searches, (rows,), ROUTES, seeds=0)
FAMILIES["capped"] = Family(draw_capped, CHANGES, ROUTES, seeds=0)
FAMILIES["signals"] = Family(draw_signals, (*CHANGES, decibels), ROUTES, seeds=0)
