"""Spatial open populations."""

from dataclasses import replace
from functools import partial

import numpy as np

import secrjax as sj
from tests.net.changes import ESTIMATES, coordinates, covariate_units, level_names, survey_rows
from tests.net.study import FAMILIES, Family, Study, agree, pick

TRAPS = sj.make_grid(5, 5, 35, "proximity")
MASK = sj.make_mask(TRAPS, buffer=120, spacing=25)
TRUTH = {"sessions": 4, "occasions": 4, "D_super": 20, "g0": 0.3, "sigma": 28, "phi": 0.7, "f": 0.35}


def draw(family, rng):
    mask = replace(MASK, covariates={"cover": np.sin(MASK.xy @ [0.02, 0.01])})
    movement = pick(rng, "static", "BVN", "BVE", "INDzi")
    data = sj.simulate(
        replace(
            TRAPS, detector=pick(rng, "multi", "proximity", "count"), covariates={"bait": rng.normal(size=25)}
        ),
        family=family,
        movement=movement,
        **TRUTH | {"BVN": {"move": 25}, "BVE": {"move": 18}, "INDzi": {"stay": 0.7}}.get(movement, {}),
        intervals=pick(rng, None, [1, 0.5, 1.5]),
        covariates={"sex": ["F", "M"]},
        session_covariates={"rain": rng.normal(size=4)},
        mask=mask,
        seed=int(rng.integers(1000)),
    )
    options = {"family": family, "movement": movement, "mask": mask} | pick(rng, {}, {"groups": "sex"})
    formulas = {"D": pick(rng, "cover", "x + y")} if pick(rng, False, True) else {}
    if family == "spatial-js":
        options["likelihood"] = pick(rng, "full", "conditional")
        formulas[pick(rng, "f", "lambda", "gamma", "pent")] = "1"
    by_sex = ["g"] if "groups" in options else ["sex"] * (options.get("likelihood") != "full")
    formulas |= {
        "phi": pick(rng, "1", "rain", *by_sex),
        "g0": pick(rng, "1", "b", "bait", "Session", *by_sex),
    }
    return Study(data, formulas, options)


def animal_order(study, rng):
    """As `survey_rows`, with each animal keeping its ID."""
    sessions = study.data.sessions
    tagged = [
        replace(one, covariates={**one.covariates, "id": [f"#{name}" for name in one.animals]})
        for one in sessions
    ]
    study = survey_rows(study.changed(data=replace(study.data, sessions=tagged)), rng)
    return study.changed(
        data=replace(
            study.data, sessions=[replace(one, animals=one.covariates["id"]) for one in study.data.sessions]
        )
    )


def metres(study, rng):
    """As `coordinates`, with the lengths and densities that only this family has."""
    changed = coordinates(study, rng)
    scale = changed.options["mask"].spacing / study.options["mask"].spacing

    def undo(table):
        power = 2 * table.index.isin(["D_super", "recruits"]) - table.index.isin(["move", "mean_move"])
        return table.assign(**table[ESTIMATES].mul(scale**power, axis=0))

    return changed.changed(undo)


def density_is_abundance_and_the_mean_of_the_surface(fit):
    density, numbers = fit.derived().loc[["D"]], fit.abundance()
    agree(numbers.loc[["expected"], ESTIMATES] / fit.mask.area, density, ESTIMATES)
    table = fit.predict()
    agree(
        table.loc[[next(name for name in ("D_total", "D_mean", "D") if name in table.index)]],
        density,
        ESTIMATES,
    )
    np.testing.assert_allclose(fit.density_surface()["estimate"].mean(["x", "y"]), density["estimate"])


for _name in ("spatial-cjs", "spatial-js"):
    _fitting = {"family": _name, "movement": "BVN", "mask": MASK}
    FAMILIES[_name] = Family(
        partial(draw, _name),
        (covariate_units, level_names, animal_order, metres),
        (density_is_abundance_and_the_mean_of_the_surface,) * (_name == "spatial-js"),
        {"traps": TRAPS, **TRUTH, "move": 25, **_fitting},
        _fitting,
        seeds=int(_name == "spatial-js"),
    )
