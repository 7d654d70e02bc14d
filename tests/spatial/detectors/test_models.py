"""What has no meaning is refused with a reason, and what is doubtful is flagged."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from secrjax.spatial.detectors.review import assorted_doubts, seen_by_searches
from tests.literal import specification
from tests.spatial.detectors import layouts, literal

TRUTH = {"D": 12, "lambda0": 0.6, "sigma": 25, "detectfn": "HHN", "seed": 1}


@cache
def survey(name):
    if name == "signal":
        mask = sj.make_mask(layouts.microphones(), 90, 10)
        return sj.simulate(layouts.microphones(), D=20, beta0=75, beta1=-0.5, sdS=2, mask=mask, seed=1)
    traps = {"polygon": layouts.plots(), "kinds": layouts.all_kinds()}.get(name) or layouts.grid(name)
    return sj.simulate(traps, **TRUTH)


def problem(name, *formulas, spacing=20, **options):
    data = survey(name)
    return make_problem(data, sj.Model(*formulas, **options), Compute(), sj.make_mask(data, 80, spacing))


@pytest.mark.parametrize(
    ("name", "formulas", "options", "words"),
    [
        ("polygon", [], {"detectfn": "HN"}, "probabilities do not add up"),
        ("polygon", [], {"distance": "least-cost"}, "straight lines"),
        ("count", [], {"detectfn": "SS"}, "strength of each signal"),
        ("signal", [], {"detectfn": "HHN"}, '"SS" or "SSS"'),
        ("signal", ["beta0 ~ b"], {}, "one occasion only"),
        ("signal", [], {"binomial_size": 2}, "binomial_size applies"),
        ("capped", [], {"likelihood": "conditional"}, "depends on density"),
        ("capped", ["g0 ~ bk"], {}, "all alike, which rules out bk"),
        ("capped", ["sigma ~ h2"], {}, "rules out latent classes"),
    ],
)
def test_a_model_without_meaning_says_why(name, formulas, options, words):
    with pytest.raises(sj.ModelError, match=words):
        problem(name, *formulas, **options)


def test_each_type_has_its_usual_function_and_searches_have_no_deviance():
    assert [problem(name).model.detectfn for name in ("polygon", "signal", "capped")] == ["HHN", "SS", "HN"]
    with pytest.raises(sj.FitError, match="no model is saturated"):
        problem("polygon").saturated()


def doubts(own, **real):
    return " ".join(map(str, assorted_doubts(own.design, own.parameters.constant(real), 100)))


def test_doubtful_fits_are_flagged():
    assert "share one lambda0" in doubts(problem("kinds"), lambda0=1, sigma=25)
    assert not doubts(problem("kinds", "lambda0 ~ kind"), lambda0=1, sigma=25)
    sounds = {"beta0": 75, "beta1": -0.5, "sdS": 2}
    assert "place a sound to about 4 m" in doubts(problem("signal", spacing=7), **sounds)
    assert not doubts(problem("signal", spacing=5), **sounds)
    assert "held at 1" in doubts(problem("capped", detectfn="HHN"), D=0.1, lambda0=2, sigma=25)
    assert not doubts(problem("capped", detectfn="HHN"), D=20, lambda0=2, sigma=25)


def test_the_rings_grow_finer_for_a_sharp_edge_and_then_it_is_flagged():
    own = problem("polygon", detectfn="HHR")
    for z, fineness in ((3, 1), (10, 2), (300, 4)):
        own.core(own.parameters.constant({"lambda0": 1, "sigma": 25, "z": z})[None])
        assert own.engine.rule.fineness == fineness
        assert ("sharp an edge" in doubts(own, lambda0=1, sigma=25, z=z)) == (z == 300)


def test_a_narrow_mask_is_measured_from_the_edges_of_the_shapes():
    own, points = problem("kinds"), np.array([[-60.0, 0], [230, 40], [80, 190]])
    seen = seen_by_searches(own.design, 0, own.parameters.constant({"lambda0": 0.6, "sigma": 25}), points)
    spec = specification(lambda *_: {"intercept": 0.6, "sigma": 25}, detectfn="HHN")
    expected = 1 - literal.Survey(spec, [0], own.data.sessions[0], 0, sj.Mask(points, 10)).history([], 3)
    np.testing.assert_allclose(seen[0], expected, rtol=1e-3)


@pytest.mark.parametrize("name", ["kinds", "signal"])
def test_resampled_animals_keep_their_own_positions_and_signals(name):
    def histories(data):
        rows = data.to_frame().fillna(0).groupby("animal")
        return [str(own.drop(columns="animal").to_numpy().tolist()) for _, own in rows]

    own = problem(name)
    drawn = histories(own.resample(np.random.default_rng(1), own.start()))
    assert len(set(drawn)) < len(drawn) and set(drawn) <= set(histories(own.data))


def responses(own):
    (layout,) = own.design.detection.layouts
    return layout.sites["k"].to_numpy()[layout.site]


def test_k_follows_simulated_data_and_stays_with_resampled_animals():
    own, rng = problem("count", "g0 ~ k"), np.random.default_rng(1)
    values = own.parameters.constant({"D": 6, "g0": 0.25, "sigma": 25})
    other = own.with_data(own.simulate(values, rng))
    first = np.full(9, 9)
    np.minimum.at(first, other.data.sessions[0].detections[:, 2], other.data.sessions[0].detections[:, 1])
    assert (responses(other) == (np.arange(3)[:, None] > first)).all()
    assert (responses(other) != responses(own)).any()
    for _ in range(5):
        assert (responses(other.with_data(other.resample(rng, values))) == responses(other)).all()


def test_a_covariate_named_k_or_kind_is_the_users_own():
    data = survey("count")
    traps = replace(data.traps, covariates={"k": np.arange(9.0), "kind": ["x", "y", "z"] * 3})
    data = replace(data, sessions=[replace(data.sessions[0], traps=traps)])
    own = make_problem(data, sj.Model("g0 ~ k + kind"), Compute(), sj.make_mask(data, 80, 20))
    assert own.parameters["g0"].rows["k"].max() == 8 and len(own.parameters["g0"].design.names) == 4


def test_a_capped_detector_is_filled_as_often_as_any_animal_comes():
    traps, mask = layouts.grid("capped", 1, usage=False), sj.make_mask(layouts.grid("capped", 1), 120, 10)
    data = sj.simulate(traps, **TRUTH | {"D": 5, "lambda0": 0.5}, mask=mask, occasions=1, sessions=400)
    # The animals that would come are Poisson, with mean D Σ a (1 - exp(-h)).
    coming = 5 * mask.cell_area * -np.expm1(-0.5 * np.exp(-(mask.xy**2).sum(axis=1) / 1250)).sum()
    assert data.n_detections / 400 == pytest.approx(-np.expm1(-coming), abs=3 * 0.025)
