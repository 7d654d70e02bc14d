"""Point detectors with distances that are not straight lines."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

import secrjax as sj
from tests import landscapes
from tests.net.changes import (
    ESTIMATES,
    OF_ANY_DATA,
    PER_AREA,
    coordinates,
    session_order,
    survey_rows,
    with_layouts,
)
from tests.net.families import spatial
from tests.net.study import FAMILIES, Family, Study, agree, pick


def study_of(rng, traps, mask, truth, formulas, options):
    """`slope` is the resistance's covariate. Its origin says where sigma is in metres, so it is kept."""
    sessions, conditional = pick(rng, 1, 2), pick(rng, False, True)
    data = sj.simulate(
        replace(traps, detector=pick(rng, "multi", "proximity", "count")),
        *(f"{name} ~ {terms}" for name, terms in formulas.items()),
        covariates={"sex": ["F", "M"]},
        sessions=sessions,
        occasions=spatial.OCCASIONS,
        mask=mask,
        seed=int(rng.integers(1000)),
        **truth | options,
    )
    apart, detectfn = pick(rng, {}, {"groups": "sex"}, {"hcov": "sex"}), pick(rng, "HN", "HHN", "HEX")
    by_sex = {"groups": "g", "hcov": "h2"}.get(next(iter(apart), None), "1")
    formulas = formulas | {
        "D": pick(rng, "1", "cover", *["session"] * (sessions > 1 and not conditional)),
        "g0" if detectfn == "HN" else "lambda0": pick(rng, "1", "b", "bk", "T"),
        "sigma": by_sex,
    }
    chosen = {
        "likelihood": "conditional" if conditional else "full",
        "distribution": pick(rng, "poisson", "binomial"),
    }
    return Study(data, formulas, {"mask": mask, "detectfn": detectfn, **apart, **chosen, **options})


def ground(rng):
    """No detector is midway between cells, where the cell that it joins depends on which way is north."""
    traps = sj.make_grid(6, 6, 30)
    traps = replace(traps, xy=traps.xy + rng.uniform(-4, 4, (36, 2)))
    mask = landscapes.with_hills(sj.make_mask(traps, buffer=120, spacing=17))
    return traps, replace(
        mask, covariates={"slope": mask.covariates["slope"], "cover": np.sin(mask.xy @ [0.02, 0.01])}
    )


def least_cost(rng):
    truth = {"D": 14, "g0": 0.3, "sigma": 26, "coefficients": {"noneuc": 0.5}}
    options = {"distance": "least-cost", "directions": pick(rng, 8, 16)}
    return study_of(rng, *ground(rng), truth, {"noneuc": "slope"}, options)


def matrix(rng):
    traps, mask = ground(rng)
    metres = np.abs(mask.xy[:, None] - traps.xy).sum(axis=2)
    metres[mask.xy[:, 0] < -60] = np.inf
    table = pd.DataFrame(np.column_stack([mask.xy, metres]), columns=["x", "y", *traps.ids])
    return study_of(rng, traps, mask, {"D": 14, "g0": 0.3, "sigma": 32}, {}, {"distance": table})


def linear(rng):
    traps, mask = landscapes.streams()
    mask = replace(mask, covariates={"cover": np.sin(mask.xy @ [0.004, 0.003])})
    return study_of(rng, traps, mask, {"D": 30, "g0": 0.3, "sigma": 70}, {}, {})


def slope_units(study, rng):
    """The scale and sign of the resistance's covariate."""
    scale, mask = rng.choice([-300, 0.002]), study.options["mask"]
    mask = replace(mask, covariates=mask.covariates | {"slope": scale * mask.covariates["slope"]})
    return study.changed(
        lambda table: table.assign(slope=table["slope"] / scale) if "slope" in table else table,
        options=study.options | {"mask": mask},
    )


def matrix_order(study, rng):
    """The order of the matrix's rows and columns, and that of the mask's cells."""
    table, mask = study.options["distance"], study.options["mask"]
    table, order = (
        table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])],
        rng.permutation(len(mask)),
    )
    mask = replace(
        mask, xy=mask.xy[order], covariates={name: one[order] for name, one in mask.covariates.items()}
    )
    return study.changed(options=study.options | {"distance": table, "mask": mask})


def line_coordinates(study, rng):
    """The origin, scale and axes of a linear habitat, and the order of its lines."""
    scale, old = rng.choice([0.1, 40]), study.options["mask"]

    def moved(xy):
        return scale * xy[:, ::-1] * [1, -1] + [512_345, 5_432_100]

    def undo(table):
        power = 1 * table.index.isin(PER_AREA) - table.index.isin(["sigma", "esa"])
        return table.assign(**table[ESTIMATES].mul(scale**power, axis=0))

    lines = shapely.multilinestrings(
        shapely.transform(shapely.get_parts(shapely.from_wkt(old.lines)), moved)[::-1]
    )
    mask = replace(old, xy=moved(old.xy), spacing=scale * old.spacing, lines=lines.wkt)
    data = with_layouts(study.data, lambda traps: replace(traps, xy=moved(traps.xy)))
    return study.changed(undo, data=data, options=study.options | {"mask": mask})


def the_halves_of_the_lines_hold_their_animals(fit):
    halves = [fit.abundance(shapely.box(west, -2000, west + 2000, 2000)) for west in (-1301, 699)]
    agree(
        {"estimate": sum(half["estimate"].to_numpy() for half in halves)}, fit.abundance(), ["estimate"], 1e-4
    )


_ON_LINES = (
    spatial.predicted_density_is_the_number_over_the_area,
    spatial.derived_density_is_the_catch_over_the_sampling_area,
    spatial.a_centre_is_the_mean_of_its_surface,
    the_halves_of_the_lines_hold_their_animals,
)
_HILLS, _STREAMS = landscapes.hills(), landscapes.streams()
FAMILIES["least-cost"] = Family(
    least_cost,
    (*OF_ANY_DATA, slope_units, survey_rows, coordinates, session_order),
    spatial.ROUTES,
    {
        "traps": _HILLS[0],
        "mask": _HILLS[1],
        "formulas": ["noneuc ~ slope"],
        "distance": "least-cost",
        "coefficients": {"noneuc": 0.6},
        **landscapes.TRUTH,
    },
    {"mask": _HILLS[1], "distance": "least-cost"},
    seeds=0,
)
FAMILIES["matrix"] = Family(matrix, (*OF_ANY_DATA, matrix_order, session_order), spatial.ROUTES, seeds=0)
FAMILIES["linear"] = Family(
    linear,
    (*OF_ANY_DATA, survey_rows, line_coordinates, session_order),
    _ON_LINES,
    {"traps": _STREAMS[0], "mask": _STREAMS[1], "occasions": 5, "D": 25, "g0": 0.3, "sigma": 70},
    {"mask": _STREAMS[1]},
    seeds=0,
)
