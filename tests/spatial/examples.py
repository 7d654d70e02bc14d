"""Models of every kind for `random_survey`, each also spelt out for the literal oracle."""

import numpy as np
from numpy import exp

import secrjax as sj
from tests.literal import sigmoid, softmax, specification

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(3)

MODELS = {
    "multi, behaviour at the trap": (
        "multi",
        sj.Model("D ~ Session", "g0 ~ bk + B", "sigma ~ Bk + T"),
        [2, 0.2, -1, 0.5, -0.3, 3.4, 0.2, -0.1],
        specification(
            lambda c, v: {
                "intercept": sigmoid(c[2] + c[3] * v.bk + c[4] * v.B),
                "sigma": exp(c[5] + c[6] * v.Bk + c[7] * v.t),
            },
            density=lambda c, v: exp(c[0] + c[1] * v.session),
        ),
    ),
    "multi, hazard rate, mixture, fixed N": (
        "multi",
        sj.Model("D ~ x", "g0 ~ b", "sigma ~ h2", detectfn="HR", distribution="binomial"),
        [2, 0.3, -1, 0.4, 3.0, 0.6, 1.2, -0.5],
        specification(
            lambda c, v: {
                "intercept": sigmoid(c[2] + c[3] * v.b),
                "sigma": exp(c[4] + c[5] * v.u),
                "z": exp(c[6]),
            },
            detectfn="HR",
            form="binomial",
            density=lambda c, v: exp(c[0] + c[1] * v.x),
            weights=lambda c: softmax(c[7]),
        ),
    ),
    "proximity, groups, a surface for each": (
        "proximity",
        sj.Model("D ~ g * cover + session", "g0 ~ bk + snow", "sigma ~ g", detectfn="EX", groups="sex"),
        [1, 0.3, -0.2, 0.1, 0.4, -1, 0.7, 0.2, 3.2, 0.3],
        specification(
            lambda c, v: {
                "intercept": sigmoid(c[5] + c[6] * v.bk + c[7] * v.snow),
                "sigma": exp(c[8] + c[9] * (v.g == "M")),
            },
            detectfn="EX",
            groups=["F", "M"],
            density=lambda c, v: exp(
                c[0] + (c[1] + c[4] * v.cover) * (v.g == "M") + c[2] * v.cover + c[3] * v.session
            ),
        ),
    ),
    "Poisson counts, conditional, relative density, known classes": (
        "count",
        sj.Model(
            "D ~ y",
            "lambda0 ~ weight + bait",
            "sigma ~ h2",
            detectfn="HHN",
            likelihood="conditional",
            hcov="known",
        ),
        [0.3, -1, 0.2, -0.3, 3.3, 0.4, 0.2],
        specification(
            lambda c, v: {
                "intercept": exp(c[1] + c[2] * v.weight + c[3] * v.bait),
                "sigma": exp(c[4] + c[5] * v.u),
            },
            detectfn="HHN",
            form="conditional",
            hcov="known",
            density=lambda c, v: exp(c[0] * v.y),
            weights=lambda c: softmax(c[6]),
        ),
    ),
    "binomial counts, time, a normal effect": (
        "count",
        sj.Model("lambda0 ~ t", "sigma ~ hnormal", detectfn="HEX", binomial_size=3, quadrature=3),
        [2, -1.5, 0.3, -0.2, 3.1, 0.3],
        specification(
            lambda c, v: {
                "intercept": exp(c[1] + c[2] * (v.t == 1) + c[3] * (v.t == 2)),
                "sigma": exp(c[4] + c[5] * NODES[v.u]),
            },
            detectfn="HEX",
            size=3,
            weights=lambda _: NODE_WEIGHTS / NODE_WEIGHTS.sum(),
        ),
    ),
    "proximity, three classes, sessions apart": (
        "proximity",
        sj.Model("lambda0 ~ h3", "sigma ~ session", detectfn="HHR", fixed={"z": 4.0}),
        [2, -2, 0.8, 1.5, 3.2, 0.2, 0.3, -0.6],
        specification(
            lambda c, v: {
                "intercept": exp(c[1] + [0, c[2], c[3]][v.u]),
                "sigma": exp(c[4] + c[5] * v.session_number),
                "z": 4.0,
            },
            detectfn="HHR",
            weights=lambda c: softmax(c[6], c[7]),
        ),
    ),
}
