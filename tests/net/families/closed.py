"""Closed populations without locations."""

import numpy as np

import secrjax as sj
from tests.net.changes import OF_HISTORIES
from tests.net.study import FAMILIES, Family, Study, agree, pick

OCCASIONS = 6


def draw(rng):
    sessions = pick(rng, 1, 2)
    size = 150 * sessions
    data = sj.simulate(
        "p ~ sex",
        family="closed",
        N=[150] * sessions,
        occasions=OCCASIONS,
        p=[0.22, 0.35],
        covariates={"sex": rng.choice(["F", "M"], size), "weight": rng.normal(size=size)},
        occasion_covariates={
            "temperature": rng.normal(size=OCCASIONS),
            "visit": [f"#{t + 1}" for t in range(OCCASIONS)],
        },
        session_covariates={
            "rain": rng.normal(size=sessions),
            "season": [f"#{s + 1}" for s in range(sessions)],
        },
        seed=int(rng.integers(1000)),
    )
    conditional, apart = pick(rng, False, True), pick(rng, {}, {"groups": "sex"}, {"hcov": "sex"})
    terms = [
        {"groups": "g", "hcov": "h2"}.get(next(iter(apart), None), "sex" if conditional else "1"),
        pick(rng, "1", "t", "b", "T + temperature"),
        pick(rng, "1", *["session", "rain"] * (sessions > 1), *["weight"] * conditional),
    ]
    options = {"family": "closed", "likelihood": "conditional" if conditional else "full", **apart}
    return Study(data, {"p": " + ".join(terms)}, options)


def abundance_sums_the_predicted_sizes(fit):
    sizes, table = fit.predict().loc[["N"]], fit.abundance(interval="wald")
    np.testing.assert_allclose(
        sizes["estimate"].to_numpy().reshape(len(table), -1).sum(axis=1), table["estimate"]
    )
    if len(sizes) == len(table):
        agree(sizes, table, ("se", "lower", "upper"))
        if fit.model.likelihood == "full":
            agree(fit.profile("N"), fit.abundance(), ("lower", "upper"), rtol=1e-4)


def a_set_of_one_model_gives_its_abundance(fit):
    alone = sj.fit_closed_set(fit.data, {"one": f"p ~ {fit.model.formulas['p']}"}, **fit.model.options)
    agree(alone.abundance, fit.abundance(interval="wald"), ("estimate", "se", "lower", "upper"), rtol=1e-4)


FAMILIES["closed"] = Family(
    draw,
    OF_HISTORIES,
    (abundance_sums_the_predicted_sizes, a_set_of_one_model_gives_its_abundance),
    {"family": "closed", "N": 200, "occasions": OCCASIONS, "p": 0.25},
    {"family": "closed"},
    seeds=2,
)
