"""Point detectors on a closed population."""

from dataclasses import replace

import numpy as np
import pytest

import secrjax as sj
from tests.net.changes import OF_SURVEYS
from tests.net.study import FAMILIES, Family, Study, agree, pick

OCCASIONS = 5


def draw(rng):
    detector, sessions = pick(rng, "multi", "proximity", "count"), pick(rng, 1, 2, 3)
    usage = pick(rng, None, rng.choice([0, 0.5, 1, 1, 1.5], (36, OCCASIONS)))
    traps = replace(sj.make_grid(6, 6, 30, detector), usage=usage, covariates={"bait": rng.normal(size=36)})
    mask = sj.make_mask(traps, buffer=110, spacing=18)
    mask = replace(mask, covariates={"cover": np.sin(mask.xy @ [0.02, 0.01])})
    data = sj.simulate(
        traps,
        "sigma ~ g",
        groups="sex",
        covariates={"sex": ["F", "M"]},
        sessions=sessions,
        occasions=OCCASIONS,
        occasion_covariates={
            "temperature": rng.normal(size=OCCASIONS),
            "visit": [f"#{t + 1}" for t in range(OCCASIONS)],
        },
        session_covariates={
            "rain": rng.normal(size=sessions),
            "season": [f"#{s + 1}" for s in range(sessions)],
        },
        mask=mask,
        D=7,
        g0=0.25,
        sigma=[22, 28],
        seed=int(rng.integers(1000)),
    )
    conditional = pick(rng, False, True)
    apart = pick(rng, {}, {"groups": "sex"}, {"hcov": "sex"})
    data = replace(data, sessions=[complicated(one, rng, "hcov" in apart) for one in data.sessions])
    detectfn = pick(rng, "HN", "HN", "HHN", "HEX")
    by_session = ["session", "rain", "Session"] if sessions > 1 else []
    by_sex = {"groups": ["g"], "hcov": ["h2"]}.get(next(iter(apart), None), ["sex"] * conditional)
    density = [pick(rng, "1", "x + y", "cover")]
    if not conditional:
        density.append(pick(rng, "1", *by_session, *["g"] * ("groups" in apart)))
    formulas = {
        "D": " + ".join(density),
        "g0" if detectfn == "HN" else "lambda0": pick(
            rng, "1", "b + bait", "bk", "t", "T + temperature", *by_session
        ),
        "sigma": pick(rng, "1", *by_sex, *by_sex, *["weight"] * conditional),
    }
    options = {
        "likelihood": "conditional" if conditional else "full",
        "distribution": pick(rng, "poisson", "binomial"),
    }
    return Study(data, formulas, {"mask": mask, "detectfn": detectfn, **options, **apart})


def complicated(session, rng, unknown):
    """With deaths, a covariate of few values, and perhaps animals of unknown sex."""
    count = len(session.animals)
    sex = np.where(unknown & (rng.random(count) < 0.2), None, session.covariates["sex"])
    covariates = {"sex": sex, "weight": rng.choice([20.0, 23, 29], count)}
    return replace(session, died=rng.random(count) < 0.05, covariates=covariates)


def mean_density(fit):
    """By session, from the expected number in the mask."""
    return fit.abundance().loc[["expected"], ["estimate", "se"]] / fit.mask.area


def predicted_density_is_the_number_over_the_area(fit):
    table = fit.predict()
    if "D_mean" not in table.index:
        table = fit.predict(
            {"session": [one.name for one in fit.data.sessions]} if len(fit.data.sessions) > 1 else None
        )
    name = next(name for name in ("D_mean", "D_total", "D") if name in table.index)
    agree(table.loc[[name]], mean_density(fit))


def the_surface_holds_the_predicted_densities(fit):
    session = fit.data.sessions[-1].name
    surface = fit.density_surface(session)
    assert float(surface["estimate"].mean()) == pytest.approx(mean_density(fit)["estimate"].iloc[-1])
    x, y = fit.mask.xy[len(fit.mask) // 3]
    uneven = "D_mean" in fit.predict().index
    place = ({"x": x, "y": y} if uneven else {}) | (
        {"session": session} if len(fit.data.sessions) > 1 else {}
    )
    table = fit.predict(place or None)
    agree(table.loc[["D_total" if fit.model.groups else "D"]], surface.sel(x=x, y=y, method="nearest"))
    agree(sj.average_surface([fit], session), surface, ("estimate", "se", "lower", "upper"))


def derived_density_is_the_catch_over_the_sampling_area(fit):
    table, caught = fit.derived(), [len(one.animals) for one in fit.data.sessions]
    np.testing.assert_allclose(
        table.loc[["D"], "estimate"].to_numpy() * table.loc[["esa"], "estimate"], caught
    )
    if fit.model.likelihood == "conditional":
        agree(table.loc[["D"]], mean_density(fit))
        numbers = fit.abundance()
        columns = ("estimate", "se") if fit.model.distribution == "binomial" else ("estimate",)
        agree(numbers.loc[["realised"]], numbers.loc[["expected"]], columns)


def the_parts_of_the_mask_hold_its_animals(fit):
    mask, whole = fit.mask, fit.abundance()
    agree(fit.abundance(replace(mask)), whole, rtol=1e-4)
    west = mask.xy[:, 0] < np.median(mask.xy[:, 0])
    halves = [
        fit.abundance(
            sj.Mask(
                mask.xy[half],
                mask.spacing,
                covariates={name: one[half] for name, one in mask.covariates.items()},
            )
        )
        for half in (west, ~west)
    ]
    np.testing.assert_allclose(
        sum(half["estimate"].to_numpy() for half in halves), whole["estimate"], rtol=1e-4
    )


def a_centre_is_the_mean_of_its_surface(fit):
    session = fit.data.sessions[-1]
    chances = fit.activity_centre_surface(session.animals[0], session.name)
    centre = fit.activity_centres().loc[session.name, session.animals[0]]
    assert float(chances.sum()) == pytest.approx(1)
    assert [float((chances * chances[axis]).sum()) for axis in "xy"] == pytest.approx(
        centre[["x", "y"]].tolist()
    )


ROUTES = (
    predicted_density_is_the_number_over_the_area,
    the_surface_holds_the_predicted_densities,
    derived_density_is_the_catch_over_the_sampling_area,
    the_parts_of_the_mask_hold_its_animals,
    a_centre_is_the_mean_of_its_surface,
)
_TRAPS = sj.make_grid(6, 6, 30)
FAMILIES["spatial"] = Family(
    draw,
    OF_SURVEYS,
    ROUTES,
    {"traps": _TRAPS, "occasions": OCCASIONS, "D": 12, "g0": 0.25, "sigma": 25},
    {"mask": sj.make_mask(_TRAPS, buffer=110, spacing=18)},
    seeds=3,
)
