"""The standard set: its table, its tests and its average."""

import numpy as np
import pytest
from scipy.stats import chi2

import secrjax as sj

MODELS = {"M0": "p ~ 1", "Mb": "p ~ b", "Mh2": "p ~ h2", "Mb+h2": "p ~ b + h2", "Mtxb": "p ~ t * b"}


@pytest.fixture(scope="module")
def result():
    data = sj.simulate("p ~ h2", family="closed", N=150, occasions=5, p=[0.2, 0.6], pmix=0.4, seed=2)
    with pytest.warns(sj.FitWarning):
        return sj.fit_closed_set(data, MODELS)


def test_each_nested_pair_gets_the_null_distribution_of_pledger(result):
    def statistic(simple, rich):
        return 2 * (result.fits[rich].loglik - result.fits[simple].loglik)

    expected = {
        ("M0", "Mb"): chi2.sf(statistic("M0", "Mb"), 1),
        ("M0", "Mh2"): chi2.sf(statistic("M0", "Mh2"), 1) / 2,
        ("M0", "Mb+h2"): chi2.sf(statistic("M0", "Mb+h2"), [1, 2]).mean(),
        ("Mb", "Mb+h2"): chi2.sf(statistic("Mb", "Mb+h2"), 1) / 2,
        ("Mh2", "Mb+h2"): chi2.sf(statistic("Mh2", "Mb+h2"), 1),
    }
    assert result.tests["p"].to_dict() == pytest.approx(expected, rel=1e-9)


def test_the_average_is_by_akaike_weight_without_the_unidentified_model(result):
    fits = [fit for name, fit in result.fits.items() if name != "Mtxb"]
    weights = np.exp(-np.array([fit.aic - fits[0].aic for fit in fits]) / 2)
    sizes, errors = np.transpose([fit.abundance().iloc[0, :2] for fit in fits])
    mean = np.average(sizes, weights=weights)
    se = np.sqrt(np.average(errors**2 + (sizes - mean) ** 2, weights=weights))
    assert result.abundance.iloc[0, :2].tolist() == pytest.approx([mean, se])
    assert np.isnan(result.table.loc["Mtxb", "estimate"])
    assert "Model-averaged N" in repr(result)


def test_one_model_on_its_boundary_still_gives_an_interval(parse):
    with pytest.warns(sj.FitWarning, match="boundary"):
        result = sj.fit_closed_set(parse("11011 01110 11101 10111 01011 11000"), {"M0": "p ~ 1"})
    assert result.tests.empty
    assert result.abundance.iloc[0, [0, 2, 3]].tolist() == pytest.approx([6, 6, result.table["upper"].item()])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::secrjax.FitWarning")
def test_the_default_is_the_eight_models_of_otis_and_a_third_class_is_tested_by_simulation(study):
    result = sj.fit_closed_set(study)
    assert (len(result.table), len(result.tests)) == (8, 19)
    data = sj.simulate("p ~ h2", family="closed", N=150, occasions=8, p=[0.2, 0.6], pmix=0.4, seed=2)
    tests = sj.fit_closed_set(data, {"Mh2": "p ~ h2", "Mh3": "p ~ h3"}, replicates=19, seed=1).tests
    assert tests["null"].item().startswith("Monte Carlo")
