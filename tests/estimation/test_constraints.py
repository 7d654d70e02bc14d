"""Ends of a range that the coefficients can reach."""

import numpy as np
import pytest
from scipy.optimize import minimize

import secrjax as sj
from secrjax.estimation.bfgs import maximise
from secrjax.estimation.constraints import Held, confine, maximise_held
from secrjax.estimation.objective import Objective

pytestmark = pytest.mark.filterwarnings("ignore::secrjax.SecrjaxWarning")


class Bowl(Objective):
    def __init__(self, top):
        self.top = np.array(top, float)

    def value_and_gradient(self, values):
        return -((values - self.top) ** 2).sum() / 2, self.top - values

    def hessian(self, values):
        return -np.eye(len(values))


def circle(values):
    return np.array([values @ values - 1]), 2 * values[None]


def test_on_a_curved_surface_the_hessian_includes_the_bend():
    best = maximise_held(Bowl([3, 4]), circle, np.array([1.0, 0.2]))
    assert best.values == pytest.approx([0.6, 0.8], abs=1e-4)
    # At an angle a from there, the height is 5 cos(a) and a constant.
    surface = Held(Bowl([3, 4]), circle, best.values, circle(best.values)[1])
    assert surface.hessian(np.zeros(1)).item() == pytest.approx(-5, rel=1e-4)


@pytest.mark.parametrize(
    ("top", "end", "free"), [([1, 2], [1, 2], 2), ([-1, 2], [0, 2], 1), ([-1, -2], [0, 0], 0)]
)
def test_only_the_walls_that_are_pressed_on_hold(top, end, free):
    best = confine(Bowl(top), maximise(Bowl(top), np.ones(2)), lambda values: (values, np.eye(2)))
    assert best.values == pytest.approx(end, abs=1e-6)
    assert best.scaled_gradient < 1e-4
    assert np.linalg.matrix_rank(best.hessian, 1e-8) == free


@pytest.mark.parametrize("link", ["log", pytest.param("identity", marks=pytest.mark.slow)])
def test_p_at_one_is_the_same_boundary_under_any_link(link):
    data = sj.Histories(np.tri(4, dtype=int), frequency=[40, 24, 14, 22])
    fit, usual = sj.fit(data, family="cjs", link={"p": link}), sj.fit(data, family="cjs")
    assert (fit.converged, fit.at_boundary, fit.n_parameters) == (True, ["p"], 2)
    assert fit.loglik == pytest.approx(usual.loglik, abs=1e-5)
    assert fit.predict().loc["phi", "se"] == pytest.approx(np.sqrt(118 * 78 / 196**3), rel=1e-3)
    assert np.isnan(fit.predict().loc["p", "se"])
    for name in ("p", "phi"):
        own, expected = (one.profile(name).iloc[0] for one in (fit, usual))
        assert [own.lower, own.upper] == pytest.approx([expected.lower, expected.upper], abs=1e-4)
        assert own.open == expected.open


def test_an_occasion_on_which_all_are_caught_is_a_boundary_of_the_log_link():
    data = sj.Histories([[1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 1, 1]], frequency=[5, 4, 8, 3])
    fit = sj.fit(data, "p ~ t", family="closed", link={"p": "log"})
    assert (fit.converged, sorted(fit.at_boundary)) == (True, ["N", "p"])
    assert fit.predict().loc["p", "estimate"].tolist() == pytest.approx([8 / 20, 1, 7 / 20], abs=1e-5)


@pytest.fixture(scope="module")
def island():
    traps = sj.make_grid(7, 7, 30)
    mask = sj.make_mask(traps, 20, 15)
    return sj.simulate(traps, D=10, g0=0.6, sigma=25, occasions=5, mask=mask, seed=1), mask


@pytest.mark.parametrize("formula", ["D ~ 1", pytest.param("D ~ x", marks=pytest.mark.slow)])
def test_a_binomial_n_stays_at_the_catch(island, formula):
    survey, mask = island
    fit = sj.fit(survey, formula, mask=mask, distribution="binomial")
    assert (fit.converged, fit.at_boundary) == (True, ["D"])
    assert fit.density_surface()["estimate"].mean() * mask.area == pytest.approx(survey.n_animals, rel=1e-7)
    # With all N caught, the rest is a search of the detection parameters and the slope alone.
    likelihood = sj.likelihood(survey, formula, mask=mask, distribution="binomial")
    x = (mask.xy[:, 0] - mask.xy[:, 0].mean()) / mask.xy[:, 0].std(ddof=1)

    def loss(rest):
        level = survey.n_animals / mask.area / np.exp(rest[:-2].sum() * x).mean()
        return -float(likelihood(np.append(np.log(level), rest)))

    direct = minimize(loss, fit.coefficients["estimate"].to_numpy()[1:] + 0.05)
    assert fit.loglik == pytest.approx(-direct.fun, abs=1e-5)
    if formula == "D ~ 1":
        limits = fit.profile("D").iloc[0]
        assert limits.lower == pytest.approx(survey.n_animals / mask.area, rel=1e-4)
        assert limits.lower < limits.upper < 1.1 * limits.lower
        assert np.isfinite(fit.predict().loc["sigma", "se"])


@pytest.mark.slow
def test_g0_does_not_pass_one_under_the_log_link(island):
    traps, mask = sj.make_grid(7, 7, 30), island[1]
    survey = sj.simulate(traps, detectfn="HHN", D=30, lambda0=30, sigma=8, occasions=5, mask=mask, seed=1)
    fit, usual = sj.fit(survey, mask=mask, link={"g0": "log"}), sj.fit(survey, mask=mask)
    assert (fit.converged, fit.at_boundary) == (usual.converged, usual.at_boundary) == (True, ["g0"])
    assert fit.loglik == pytest.approx(usual.loglik, abs=1e-4)
    assert fit.predict().loc["D", "se"] == pytest.approx(usual.predict().loc["D", "se"], rel=1e-3)
