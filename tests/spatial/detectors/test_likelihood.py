"""Each type's likelihood is its literal form, and its simulator agrees with that."""

from dataclasses import replace
from math import exp

import numpy as np
import pytest

import secrjax as sj
from tests.literal import sigmoid, softmax, specification
from tests.spatial.detectors import layouts, literal

KINDS = {"a": 0, "b": 1, "c": 2, "d": 3, "e": 4}


def signal(c, _):
    return {"beta0": c[1], "beta1": -exp(c[2]), "sdS": exp(c[3])}


# The detectors, formulas, coefficients by parameter, options, and the model spelt out.
MODELS = {
    "polygon": (
        layouts.plots(),
        ["D ~ x + session", "lambda0 ~ cover + b", "sigma ~ b"],
        {"D": [2.2, 0.3, -0.2], "lambda0": [-0.2, 0.4, 0.5], "sigma": [3.2, -0.2]},
        {"detectfn": "HHN", "sessions": 2},
        specification(
            lambda c, at: {
                "intercept": exp(c[3] + c[4] * at.cover + c[5] * at.b),
                "sigma": exp(c[6] + c[7] * at.b),
            },
            density=lambda c, at: np.exp(c[0] + c[1] * at.x + c[2] * at.session),
        ),
    ),
    "polygonX": (
        layouts.plots("polygonX"),
        ["lambda0 ~ bk", "sigma ~ h2"],
        {"D": [2.5], "lambda0": [0.2, 0.6], "sigma": [2.5, 0.5], "pmix": [0.4]},
        {"detectfn": "HEX"},
        specification(
            lambda c, at: {"intercept": exp(c[1] + c[2] * at.bk), "sigma": exp(c[3] + c[4] * at.u)},
            weights=lambda c: softmax(c[5]),
        ),
    ),
    "binomial transect": (
        layouts.trails(),
        ["lambda0 ~ T"],
        {"D": [2.3], "lambda0": [-0.7, 0.2], "sigma": [3.1], "z": [1.2]},
        {"detectfn": "HHR", "binomial_size": 3},
        specification(
            lambda c, at: {"intercept": exp(c[1] + c[2] * at.t), "sigma": exp(c[3]), "z": exp(c[4])}, size=3
        ),
    ),
    "side by side": (
        layouts.all_kinds(),
        ["lambda0 ~ kind"],
        {"D": [2.0], "lambda0": [-1.2, 0.3, 1.0, 1.5, 0.8], "sigma": [3.0], "w": [2.3]},
        {"detectfn": "HAN"},
        specification(
            lambda c, at: {
                "intercept": exp(c[1] + (at.kind != "a") * c[1 + KINDS[at.kind]]),
                "sigma": exp(c[6]),
                "w": exp(c[7]),
            }
        ),
    ),
    "by occasion": (
        layouts.grid(["multi", "proximity", "count"]),
        ["g0 ~ kind + K"],
        {"D": [2.5], "g0": [-0.5, 0.4, -0.3, 0.6], "sigma": [3.3]},
        {"detectfn": "HN"},
        specification(
            lambda c, at: {
                "intercept": sigmoid(
                    c[1] + c[2] * (at.kind == "multi") + c[3] * (at.kind == "proximity") + c[4] * at.K
                ),
                "sigma": exp(c[5]),
            }
        ),
    ),
    "capped": (
        layouts.grid("capped", 4),
        ["D ~ x + session"],
        {"D": [1.8, 0.3, 0.5], "lambda0": [-1.0], "sigma": [3.3]},
        {"detectfn": "HHN", "sessions": 2},
        specification(
            lambda c, _: {"intercept": exp(c[3]), "sigma": exp(c[4])},
            density=lambda c, at: np.exp(c[0] + c[1] * at.x + c[2] * at.session),
        ),
    ),
    "k": (
        layouts.grid("proximity"),
        ["g0 ~ k + bk"],
        {"D": [2.5], "g0": [-1.0, 0.9, -0.4], "sigma": [3.3]},
        {"detectfn": "HN", "sessions": 2},
        specification(
            lambda c, at: {"intercept": sigmoid(c[1] + c[2] * at.k + c[3] * at.bk), "sigma": exp(c[4])}
        ),
    ),
    "SS": (
        layouts.microphones(),
        [],
        {"D": [2.5], "beta0": [75], "beta1": [-0.7], "sdS": [1.5]},
        {"detectfn": "SS"},
        specification(signal),
    ),
    "SSS": (
        layouts.microphones(),
        [],
        {"D": [2.5], "beta0": [90], "beta1": [-2.0], "sdS": [1.5]},
        {"detectfn": "SSS"},
        specification(signal),
    ),
}


def simulated(name, mask, more_animals=1.0):
    traps, formulas, coefficients, options, spec = MODELS[name]
    coefficients = coefficients | {"D": [coefficients["D"][0] + np.log(more_animals), *coefficients["D"][1:]]}
    data = sj.simulate(traps, *formulas, coefficients=coefficients, mask=mask, seed=2, **options)
    spec.detectfn = options["detectfn"]
    fitting = {key: value for key, value in options.items() if key != "sessions"}
    return data, sj.Model(*formulas, **fitting), np.concatenate(list(coefficients.values())), spec


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_the_literal_one(name):
    mask = sj.make_mask(MODELS[name][0], 60, 27)
    data, model, coefficients, spec = simulated(name, mask)
    data = replace(
        data, sessions=[replace(one, died=np.arange(len(one.animals)) % 5 == 1) for one in data.sessions]
    )
    assert data.n_detections > data.n_animals > 10
    ours = sj.likelihood(data, model, mask=mask)(coefficients)
    searched = data.sessions[0].positions is not None
    assert ours == pytest.approx(
        literal.log_likelihood(spec, coefficients, data, mask), abs=2e-5 if searched else 1e-9
    )


@pytest.mark.parametrize("name", ["polygon", "polygonX", "binomial transect", "side by side", "SSS"])
def test_the_simulator_catches_as_many_as_the_literal_form_expects(name):
    mask = sj.make_mask(MODELS[name][0], 70, 14)
    data, _, coefficients, spec = simulated(name, mask, 150)
    session = data.sessions[0]
    expected = literal.Survey(spec, coefficients, session, 0, mask).expected()
    assert expected > 1500
    assert abs(len(session.animals) - expected) < 3 * np.sqrt(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_truth_is_recovered_from_a_large_survey(name):
    mask = sj.make_mask(MODELS[name][0], 90, 6 if "SS" in name else 12)
    data, model, coefficients, _ = simulated(name, mask, 1 if name == "capped" else 15)
    fit = sj.fit(data, model, mask=mask)
    assert fit.converged
    assert np.abs((fit.coefficients["estimate"] - coefficients) / fit.coefficients["se"]).max() < 3
