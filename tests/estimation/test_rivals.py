"""Mixtures with more than one maximum."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, gammaln

import secrjax as sj
from secrjax.estimation import rivals, search

pytestmark = pytest.mark.filterwarnings("ignore::secrjax.SecrjaxWarning")


def deviance(x, counts):
    """Pledger's Mh2, written out, for `counts` of animals caught once, twice and so on."""
    p, times, unseen = expit(x[:2]), np.arange(len(counts) + 1)[:, None], np.exp(x[3])
    joint = expit([-x[2], x[2]]) * p**times * (1 - p) ** (len(counts) - times)
    arrangements = gammaln(unseen + sum(counts) + 1) - gammaln(unseen + 1)
    return -arrangements - np.append(unseen, counts) @ np.log(joint.sum(1))


def mh2(counts):
    return sj.fit(sj.Histories(np.tri(len(counts), dtype=int), frequency=counts), "p ~ h2", family="closed")


def test_three_kinds_of_animal_in_two_classes_give_two_maxima_and_the_fit_says_so():
    counts = [14, 14, 8, 3, 1, 1, 2, 5, 9, 12, 9, 5, 2, 1, 1, 2, 7, 12, 12, 5]
    starts = ([-2.2, 1, 0.6, 1.5], [-0.9, 2.2, -0.7, 0])
    low, high = sorted(-minimize(deviance, start, counts).fun for start in starts)
    fit = mh2(counts)
    assert high - low > 0.1
    assert fit.loglik == pytest.approx(high, abs=1e-4)
    (warning,) = (one for one in fit.warnings if "different maxima" in one)
    assert f"{high - low:.2f}" in warning


def test_starts_that_agree_raise_no_doubt():
    assert mh2([45, 30, 16, 13, 11, 5]).warnings == []


def test_starts_that_near_a_known_maximum_are_cut_short(monkeypatch):
    calls, evaluate = [], search.Penalised.value_and_gradient
    monkeypatch.setattr(
        search.Penalised, "value_and_gradient", lambda *given: calls.append(1) or evaluate(*given)
    )
    fit, short = mh2([45, 30, 16, 13, 11, 5]), len(calls)
    monkeypatch.setattr(rivals, "_SAME_PLACE", 0)
    monkeypatch.setattr(search, "scout", lambda *_: None)
    assert mh2([45, 30, 16, 13, 11, 5]).loglik == pytest.approx(fit.loglik, abs=1e-7)
    assert short < len(calls) - short


@pytest.mark.slow
def test_the_hares_have_a_degenerate_mixture_above_their_ordinary_maximum(shared):
    hares = sj.read_capthist(
        shared / "data/hare/captures.txt", shared / "data/hare/traps.txt", detector="multi"
    )
    fit = sj.fit(hares, "g0 ~ h2", mask=sj.make_mask(hares, buffer=300, spacing=20))
    assert (fit.converged, fit.at_boundary, fit.loglik) == (True, [], pytest.approx(-605.1647, abs=1e-3))
    assert any("degenerate" in warning and "-605.082" in warning for warning in fit.warnings)
