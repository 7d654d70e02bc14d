"""The simulator and the expected counts, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import secrjax as sj
from secrjax.closed.problem import ClosedProblem
from secrjax.closed.scenario import ClosedScenario
from secrjax.runtime.devices import Compute


def simulate(*formulas, **settings):
    return sj.simulate(*formulas, family="closed", **{"seed": 1} | settings)


def near(observed, expected):
    """Within four Poisson standard deviations."""
    return (np.abs(observed - expected) <= 4 * np.sqrt(expected)).all()


def test_capture_frequencies_are_a_mixture_of_binomials():
    data = simulate("p ~ h3", N=10**7, occasions=6, p=[0.1, 0.3, 0.5], pmix=[0.5, 0.3, 0.2])
    expected = 10**7 * binom.pmf(np.arange(1, 7)[:, None], 6, [0.1, 0.3, 0.5]) @ [0.5, 0.3, 0.2]
    assert near(np.bincount(data.captures.sum(axis=1), data.frequency)[1:], expected)


def test_all_animals_share_the_class_of_an_occasion():
    data = simulate("p ~ t2", N=10**6, occasions=12, p=[0.1, 0.4], tmix=0.5)
    assert set(np.round(data.frequency @ data.captures / 10**6, 2)) == {0.1, 0.4}


def test_covariates_and_sessions_reach_the_animals():
    sexes = {"sex": ["f", "m"] * 3000}
    data = simulate("p ~ sex", N=[4000, 2000], occasions=[1, 2], p=[0.2, 0.6], covariates=sexes)
    caught = np.bincount(2 * data.session + (data.covariates["sex"] == "m"), data.frequency)
    assert data.occasions == (1, 2)
    assert near(caught, np.array([400, 1200, 360, 840]))


def test_a_seed_fixes_the_result_and_an_empty_survey_is_allowed():
    first, second = (simulate(N=50, occasions=4, p=0.3) for _ in range(2))
    assert first.to_frame().equals(second.to_frame())
    assert simulate(N=1, occasions=2, p=1e-9).n_animals == 0


def test_the_truth_lists_only_what_has_one_value():
    model = sj.Model("p ~ h2", family="closed")
    assert ClosedScenario(model, 5, {}, {"N": 50, "p": [0.1, 0.2], "pmix": 0.5}).truth == {"N": 50}
    assert ClosedScenario(sj.Model(family="closed"), 5, {"p": [0.0]}, {"N": 50}).truth == {"N": 50, "p": 0.5}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"p": 0.2, "occasions": 3}, "needs N"),
        ({"p": 0.2, "occasions": 3, "N": 2.5}, "needs N"),
        ({"p": 0.2, "N": 9}, "needs occasions"),
        ({"occasions": 3, "N": 9}, "true value for p"),
        ({"p": 0.2, "occasions": 3, "N": 9, "covariates": {"sex": ["f"]}}, "each of the N = 9"),
        ({"coefficients": {"p": [0.1]}, "link": {"p": "log"}, "occasions": 3, "N": 9}, "outside 0 to 1"),
    ],
)
def test_an_incomplete_scenario_is_refused(settings, words):
    with pytest.raises(sj.ModelError, match=words):
        simulate(**settings)


def test_expected_counts_under_m0_are_binomial(study, fit):
    result = fit(study)
    size, p = result.predict()["estimate"]
    counts = result._problem.counts(result._estimate.values)
    assert np.allclose(counts["times caught"]["expected"], size * binom.pmf(np.arange(1, 6), 5, p))
    assert np.allclose(counts["first caught"]["expected"], size * p * (1 - p) ** np.arange(5))
    assert counts["caught"]["observed"].tolist() == study.captures.sum(axis=0).tolist()


@pytest.mark.parametrize("options", [{"groups": "sex", "hcov": "kind"}, {"likelihood": "conditional"}])
def test_replicates_have_the_expected_counts_and_rate_of_loss(study, options):
    covariates = dict(study.covariates) | {"kind": ["a", "b", None, None, "a"] * 6}
    data = replace(study, frequency=np.full(30, 10**5), lost=np.arange(30) % 4 == 1, covariates=covariates)
    problem = ClosedProblem(data, sj.Model("p ~ b + B + h2 + sex", family="closed", **options), Compute())
    values, rng = problem.starts(problem.start())[4] + 0.1, np.random.default_rng(1)
    replicate = problem.with_data(problem.simulate(values, rng))
    for name, table in replicate.counts(values).items():
        assert near(table["observed"], problem.counts(values)[name]["expected"])
    resampled = problem.resample(rng, values)
    assert problem.with_data(resampled).caught.sum() == resampled.n_animals


def test_resampling_all_n_animals_makes_the_number_caught_binomial(study):
    problem = ClosedProblem(study, sj.Model(family="closed", fixed={"N": 50}), Compute())
    values, rng = problem.start(), np.random.default_rng(1)
    caught = [problem.resample(rng, values).n_animals for _ in range(400)]
    assert np.mean(caught) == pytest.approx(30, abs=3 * np.sqrt(12 / 400))
    assert np.var(caught) == pytest.approx(50 * 0.6 * 0.4, rel=3 * np.sqrt(2 / 400))
