"""Where the model is true, intervals cover, bootstrap errors are right, and tests of fit are not misled.

Each bound is about three standard errors of the simulation from what is nominal.
"""

import numpy as np
import pytest
from scipy.stats import kstest

import secrjax as sj
from tests.net.study import families

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::secrjax.SecrjaxWarning"),
    pytest.mark.parametrize("name", [name for name, family in families().items() if family.truth]),
]
SURVEYS, REPLICATES, TESTS = 400, 150, 40


def fit_of_survey(family, seed):
    truth = dict(family.truth)
    design = [*[truth.pop("traps", None)] * ("traps" in family.truth), *truth.pop("formulas", ())]
    return sj.fit(
        sj.simulate(*design, **truth, seed=seed), *family.truth.get("formulas", ()), **family.fitting
    )


def test_intervals_cover_and_standard_errors_match_the_spread(name):
    family = families()[name]
    options = dict(family.fitting)
    mask = options.pop("mask", None)
    model = sj.Model(*family.truth.get("formulas", ()), **options)
    table = sj.study(family.truth, {"true": model}, SURVEYS, seed=1, mask=mask).dropna(subset="truth")
    print(table[["truth", "mean", "sd", "mean_se", "coverage", "failed"]].to_string())
    assert len(table)
    assert (table["failed"] == 0).all()
    assert (table["coverage"] >= 0.9).all()
    assert (table["mean_se"] / table["sd"]).between(0.85, 1.18).all()


def test_bootstrap_errors_match_those_of_the_information(name):
    fit = fit_of_survey(families()[name], 1)
    ratio = fit.bootstrap(REPLICATES, seed=1).table["se"].to_numpy() / fit.predict()["se"].to_numpy()
    print(ratio.round(2))
    assert ((ratio > 0.8) & (ratio < 1.25)).all()


def test_the_p_values_of_goodness_of_fit_are_uniform(name):
    p = np.array([fit_of_survey(families()[name], seed).goodness_of_fit(19, seed).p for seed in range(TESTS)])
    print(f"mean p {p.mean():.2f}; {np.sum(p <= 0.05)} of {TESTS} reject")
    assert np.sum(p <= 0.05) <= 6
    assert kstest(p - 0.025, "uniform").pvalue > 0.003
