"""Mark-resight and telemetry."""

from dataclasses import replace

import numpy as np

import secrjax as sj
from secrjax.data.sightings import tables_of
from tests.net.changes import (
    ESTIMATES,
    OF_ANY_DATA,
    PER_AREA,
    PER_LENGTH,
    session_order,
    with_layouts,
    with_mask,
)
from tests.net.families.spatial import (
    a_centre_is_the_mean_of_its_surface,
    predicted_density_is_the_number_over_the_area,
    the_parts_of_the_mask_hold_its_animals,
    the_surface_holds_the_predicted_densities,
)
from tests.net.study import FAMILIES, Family, Study, pick

ROLES = ([1, 1, 0, 0, 0], [1, 0, 1, 0, -1], [0, 1, 0, 0, 0])
TRUTH = {"detectfn": "HHN", "D": 14, "lambda0": 0.3, "sigma": 25}


def _ground(rng, detector):
    usage = pick(rng, None, rng.choice([0, 0.5, 1, 1, 1.5], (25, 5)))
    traps = replace(
        sj.make_grid(5, 5, 30), detector=detector, usage=usage, covariates={"bait": rng.normal(size=25)}
    )
    mask = sj.make_mask(traps, buffer=100, spacing=18)
    return traps, replace(mask, covariates={"cover": np.sin(mask.xy @ [0.02, 0.01])})


def _collars(rng):
    return {"collars": 6, "fixes": 4, "telemetry_type": pick(rng, "concurrent", "dependent", "independent")}


def draw(rng):
    """Marking and sighting, with collars too."""
    roles, sighting = pick(rng, *ROLES), pick(rng, "count", "proximity")
    traps, mask = _ground(rng, ["multi" if one == 1 else sighting for one in roles])
    settings = {"marking_occasions": roles, "pID": 0.7, "sessions": pick(rng, 1, 2), **_collars(rng)}
    data = sj.simulate(traps, mask=mask, **settings, **TRUTH, seed=int(rng.integers(1000)))
    formulas = {
        "D": pick(rng, "1", "cover"),
        "lambda0": pick(rng, "ts", "ts + bait"),
        "sigma": pick(rng, "1", "tt"),
    }
    return Study(data, formulas, {"mask": mask, "detectfn": "HHN", "c_hat": pick(rng, None, [2, 1.5])})


def draw_collars(rng):
    """What counts rule out: groups, classes, responses and the conditional likelihood."""
    traps, mask = _ground(rng, pick(rng, "multi", "proximity", "count"))
    sexes = {"groups": "sex", "covariates": {"sex": ["F", "M"]}, "sigma": [22, 28], "occasions": 5}
    data = sj.simulate(
        traps, "sigma ~ g", mask=mask, **TRUTH | sexes, **_collars(rng), seed=int(rng.integers(1000))
    )
    apart = pick(rng, "groups", "hcov")
    formulas = {
        "D": pick(rng, "1", "x"),
        "lambda0": pick(rng, "1", "b"),
        "sigma": "g" if apart == "groups" else "h2",
    }
    return Study(data, formulas, {"mask": mask, apart: "sex", "likelihood": pick(rng, "full", "conditional")})


def with_fixes(data, change):
    return replace(data, sessions=[replace(one, telemetry=change(one.telemetry)) for one in data.sessions])


def collar_levels(study, rng):
    """As `level_names` renames those of the captures."""
    if "sex" not in study.data.covariates or "F" in study.data.covariates["sex"]:
        return study

    def renamed(fixes):
        return replace(fixes, covariates={"sex": np.where(fixes.covariates["sex"] == "F", "z", "a")})

    return study.changed(data=with_fixes(study.data, renamed))


def rows(study, rng):
    """The order of the animals, the detectors, the fixes and the cells."""
    sessions = []
    for one in study.data.sessions:
        traps, fixes = one.traps, one.telemetry
        animals, places, order = map(rng.permutation, (len(one.animals), len(traps), len(fixes.xy)))
        detections = one.detections.copy()
        detections[:, 0], detections[:, 2] = (
            np.argsort(animals)[detections[:, 0]],
            np.argsort(places)[detections[:, 2]],
        )
        usage, bait = None if traps.usage is None else traps.usage[places], traps.covariates["bait"][places]
        tables = {name: counts[places] for name, counts in tables_of(one.sightings).items()}
        sessions.append(
            replace(
                one,
                traps=replace(traps, xy=traps.xy[places], usage=usage, covariates={"bait": bait}),
                animals=np.array(one.animals)[animals],
                detections=detections,
                covariates={name: values[animals] for name, values in one.covariates.items()},
                sightings=one.sightings and replace(one.sightings, **tables),
                telemetry=replace(fixes, animal=fixes.animal[order], xy=fixes.xy[order]),
            )
        )

    def reversed_cells(mask):
        return replace(mask, xy=mask.xy[::-1], covariates={"cover": mask.covariates["cover"][::-1]})

    return study.changed(
        data=replace(study.data, sessions=sessions), options=with_mask(study, reversed_cells)
    )


def coordinates(study, rng):
    """The origin and the scale. The density of a fix is per square metre."""
    scale = rng.choice([0.1, 40])

    def moved(thing, **more):
        return replace(thing, xy=scale * thing.xy * [1, -1] + [512_345, 5_432_100], **more)

    def undo(table):
        power = 2 * table.index.isin(PER_AREA) - table.index.isin(PER_LENGTH) - 2 * (table.index == "esa")
        return table.assign(**table[ESTIMATES].mul(scale**power, axis=0))

    data = with_fixes(with_layouts(study.data, moved), moved)
    options = with_mask(
        study, lambda mask: moved(mask, spacing=scale * mask.spacing, buffer=scale * mask.buffer)
    )
    shift = -2 * np.log(scale) * sum(len(one.telemetry.xy) for one in data.sessions)
    return study.changed(undo, data=data, options=options, loglik_shift=study.loglik_shift + shift)


CHANGES = (*OF_ANY_DATA, collar_levels, rows, coordinates, session_order)
ROUTES = (
    predicted_density_is_the_number_over_the_area,
    the_surface_holds_the_predicted_densities,
    a_centre_is_the_mean_of_its_surface,
)
_TRAPS = sj.make_grid(5, 5, 30, "count")
_MASK = sj.make_mask(_TRAPS, buffer=100, spacing=15)
FAMILIES["mark-resight"] = Family(
    draw,
    CHANGES,
    ROUTES,
    {"traps": _TRAPS, "marking_occasions": ROLES[0], "pID": 0.7, **TRUTH},
    {"mask": _MASK, "detectfn": "HHN", "c_hat": "estimate"},
)
FAMILIES["telemetry"] = Family(
    draw_collars,
    CHANGES,
    (*ROUTES, the_parts_of_the_mask_hold_its_animals),
    seeds=0,
)
