"""The examples of Pledger (2000), and the snowshoe hares as R's secr 5.5.0 analyses them."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, gammaln

import secrjax as sj
from secrjax.io.histories.mark import read_inp


@pytest.fixture(scope="module")
def cottontails(shared):
    return read_inp(shared / "data/mark/cottontail.inp")


@pytest.mark.parametrize(
    ("formula", "deviance", "size"),
    [
        ("p ~ 1", 375.59, 96.3),
        ("p ~ h2", 361.62, 135.5),
        pytest.param("p ~ h3", 361.42, 156.6, marks=pytest.mark.slow),
    ],
)
def test_the_cottontails_give_pledgers_deviances_and_estimates(cottontails, fit, formula, deviance, size):
    result = fit(cottontails, formula)
    assert -2 * result.loglik == pytest.approx(deviance, abs=0.005)
    assert result.abundance(interval="wald")["estimate"].item() == pytest.approx(size, abs=0.05)


def test_pledgers_printed_intervals_are_those_of_a_deviance_cut_of_1_92(cottontails, fit):
    null, mixture = fit(cottontails), fit(cottontails, "p ~ h2")
    assert null.abundance().iloc[0, 2:].tolist() == pytest.approx([85.2, 112.7], abs=0.05)
    assert mixture.abundance()["upper"].item() == np.inf
    assert null.abundance(0.83414).iloc[0, 2:].tolist() == pytest.approx([88, 107], abs=1)
    assert mixture.abundance(0.83414)["lower"].item() == pytest.approx(104, abs=0.5)


def test_the_limits_of_a_mixture_are_where_a_direct_search_meets_the_cut(cottontails, fit):
    counts = np.bincount(cottontails.captures.sum(axis=1), cottontails.frequency)
    times = np.arange(len(counts))[:, None]

    def deviance(x, size):
        chances = expit(x[:2]) ** times * expit(-x[:2]) ** (18 - times) @ expit([x[2], -x[2]])
        return -2 * (
            gammaln(size + 1) - gammaln(size - 75) + np.append(size - 76, counts[1:]) @ np.log(chances)
        )

    mixture = fit(cottontails, "p ~ h2")
    for size in mixture.abundance(0.83414).iloc[0, 2:]:
        direct = minimize(deviance, [-3, -1.5, 2], (size,), "Nelder-Mead", options={"fatol": 1e-9})
        assert direct.fun + 2 * mixture.loglik == pytest.approx(1.92, abs=1e-3)


@pytest.mark.slow
def test_an_occasion_without_captures_is_no_failure(cottontails, fit):
    result = fit(cottontails, "p ~ t")
    assert result.converged
    assert result.loglik == pytest.approx(-158.01648, abs=1e-4)


@pytest.mark.slow
def test_the_deer_mice_give_the_estimates_of_pledger_and_huggins(shared, fit):
    folder = shared / "data/deermouse"
    mice = sj.read_capthist(
        folder / "captures.txt", folder / "traps.txt", detector="multi", covariates=["sex", "age", "weight"]
    )
    huggins = fit(mice, "p ~ b + sex + I(age == 'y') + weight", likelihood="conditional")
    assert huggins.loglik == pytest.approx(-139.54429, abs=1e-4)
    assert huggins.abundance()["estimate"].item() == pytest.approx(47.1, abs=0.05)
    assert fit(mice, "p ~ b + h2").abundance()["estimate"].item() == pytest.approx(45.6, abs=0.1)


@pytest.mark.parametrize(("formula", "size"), [("p ~ 1", 74.70), ("p ~ t", 74.34), ("p ~ b", 79.06)])
def test_the_hares_give_secrs_estimates(hares, fit, formula, size):
    assert fit(hares, formula).abundance()["estimate"].item() == pytest.approx(size, abs=0.005)
