"""Estimates, intervals and refusals, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, gammaln, xlogy

import secrjax as sj
from secrjax.closed.problem import ClosedProblem
from secrjax.runtime.devices import Compute

CUT = 3.841458820694124 / 2


def m0(data, size):
    """The log likelihood of M0, maximised over p."""
    hits, trials = data.n_detections, size * data.captures.shape[1]
    rest = xlogy(hits, hits / trials) + xlogy(trials - hits, 1 - hits / trials)
    return gammaln(size + 1) - gammaln(size - data.n_animals + 1) + rest


def best(function, low, high):
    found = minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-9})
    return found.x, -found.fun


def test_m0_and_its_profile_interval_equal_the_closed_form(study, fit):
    study = replace(study, frequency=np.full(30, 2))
    size, top = best(lambda size: m0(study, size), 60, 200)
    limits = [brentq(lambda size: m0(study, size) - top + CUT, size, end) for end in (60, 200)]
    result = fit(study)
    assert result.loglik == pytest.approx(top, abs=1e-7)
    assert result.abundance().iloc[0][["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [size, *limits], abs=1e-3
    )
    assert result.to_dict()["abundance"][0]["upper"] == pytest.approx(limits[1], abs=1e-3)


def test_an_estimate_on_the_number_caught_is_a_boundary_with_an_interval(parse, fit):
    data = parse("11011 01110 11101 10111 01011 11110 10101 00111 11000")
    result = fit(data)
    row = result.abundance().iloc[0]
    assert (row["estimate"], row["lower"]) == (9, 9)
    assert row["upper"] == pytest.approx(
        brentq(lambda size: m0(data, size) - m0(data, 9) + CUT, 9, 30), abs=1e-3
    )
    assert result.converged
    assert "N reached a boundary" in result.warnings[0]


def test_an_occasion_without_captures_is_a_boundary_that_leaves_n_alone(study, fit):
    result = fit(sj.Histories(np.insert(study.captures, 2, 0, axis=1)), "p ~ t")
    darroch = sj.classical_estimates(study).loc[("1", "Darroch"), "estimate"]
    assert result.converged
    assert result.abundance()["estimate"].item() == pytest.approx(darroch, abs=1e-3)


def test_without_recaptures_n_has_only_a_lower_limit(fit):
    data = sj.Histories(np.eye(5, dtype=int), frequency=[4, 5, 3, 6, 4])
    result = fit(data)
    row, top = result.abundance().iloc[0], 22 * np.log(22 / 5) - 22
    assert row["estimate"] == row["upper"] == np.inf
    assert row["lower"] == pytest.approx(brentq(lambda size: m0(data, size) - top + CUT, 22, 1000), abs=0.02)
    assert not result.converged
    assert result.to_dict()["abundance"][0]["estimate"] is None


def test_the_interval_of_a_total_lets_a_group_leave_its_boundary(parse, fit):
    words = (
        "11011 01110 11101 10111 01011 00100 01000 10010",
        "10000 01001 00100 00011 11000 00010 01010 00001",
    )
    groups = [parse(one) for one in words]
    result = fit(parse(" ".join(words), covariates={"sex": list("f" * 8 + "m" * 8)}), "p ~ g", groups="sex")

    def profile(total):
        return best(lambda first: m0(groups[0], first) + m0(groups[1], total - first), 8, total - 8)[1]

    total, top = best(profile, 16.001, 60)
    row = result.abundance().iloc[0]
    assert result.predict().loc["N", "estimate"].tolist() == pytest.approx([8, total - 8], abs=1e-3)
    assert row["upper"] == pytest.approx(brentq(lambda size: profile(size) - top + CUT, total, 200), abs=1e-3)


def test_the_removal_model_on_two_occasions_is_the_classic_ratio(parse, fit):
    data = parse("10 01", frequency=[60, 24], lost=[True, True])
    row = fit(data, likelihood="conditional").abundance().iloc[0]
    # Seber and Le Cren (1967).
    assert row["estimate"] == pytest.approx(60**2 / (60 - 24), rel=1e-5)
    assert row["se"] == pytest.approx(60 * 24 * np.sqrt(84) / 36**2, rel=1e-4)


def test_removal_gives_the_n_of_mb(study, fit):
    removal, behaviour = fit(study, removal=True).abundance(), fit(study, "p ~ b").abundance()
    assert np.allclose(removal, behaviour, rtol=1e-3)


def test_huggins_on_two_occasions_is_lincoln_petersen(parse, fit):
    result = fit(parse("10 01 11", frequency=[30, 20, 10]), "p ~ t", likelihood="conditional")
    expected = [40 * 30 / 10, np.sqrt(40 * 30 * 30 * 20 / 10**3)]
    assert result.abundance().iloc[0, :2].tolist() == pytest.approx(expected, rel=1e-4)
    assert result.predict().loc["N", ["estimate", "se"]].tolist() == pytest.approx(expected, rel=1e-4)
    with pytest.raises(sj.ModelError, match="no N to profile"):
        result.abundance(interval="profile")


def test_a_mixture_reaches_the_maximum_and_gives_bayes_probabilities(fit):
    counts = np.array([45, 30, 16, 13, 11, 5])
    result = fit(sj.Histories(np.tri(6, dtype=int), frequency=counts), "p ~ h2")

    def joint(x):
        p, times = expit(x[:2]), np.arange(7)[:, None]
        return expit([-x[2], x[2]]) * p**times * (1 - p) ** (6 - times)

    def deviance(x):
        unseen = np.exp(x[3])
        return (
            gammaln(unseen + 1) - gammaln(unseen + 121) - np.append(unseen, counts) @ np.log(joint(x).sum(1))
        )

    direct = minimize(deviance, [-1, 1, -1, 3], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11})
    assert result.loglik == pytest.approx(-direct.fun, abs=1e-6)
    assert result.predict().loc["p", "estimate"].tolist() == pytest.approx(expit(direct.x[:2]), abs=1e-4)
    table = joint(direct.x)[1:]
    assert np.allclose(result.class_probabilities(), table / table.sum(1, keepdims=True), atol=1e-4)
    with pytest.raises(sj.ModelError, match="no classes of occasions"):
        result.class_probabilities("occasions")


def test_an_unidentifiable_model_says_so_and_gives_no_n(study):
    with pytest.warns(sj.FitWarning, match="cannot be identified"):
        result = sj.fit(study, "p ~ t * b", family="closed")
    assert result.n_parameters == 2 * 5
    assert not result.converged
    assert result.abundance().isna().all(axis=None)
    assert np.isnan(result.predict().loc["N", "estimate"])


@pytest.mark.parametrize(
    ("formula", "occasions", "options", "identified"),
    [
        ("p ~ h2", 3, {}, False),
        ("p ~ h2", 4, {}, True),
        ("p ~ h3", 5, {}, False),
        ("p ~ h3", 6, {}, True),
        ("p ~ h5", 18, {}, True),
        ("p ~ t + h2", 3, {}, False),
        ("p ~ t + h2", 4, {}, True),
        ("p ~ t * h2", 18, {}, True),
        ("p ~ t + b", 2, {}, False),
        ("p ~ t + b", 3, {}, True),
        ("p ~ t * b", 25, {"likelihood": "conditional"}, False),
        ("p ~ t * b * h2", 7, {}, False),
        ("p ~ t2 * b * h2", 7, {}, True),
        ("p ~ t + b + h2", 40, {"link": {"p": "log"}}, True),
        ("p ~ t", 6, {"removal": True}, False),
        ("p ~ h2", 3, {"removal": True}, False),
        ("p ~ h2", 4, {"removal": True}, True),
        ("p ~ 1", 1, {}, False),
    ],
)
def test_identifiability_follows_the_counts_of_pledger(formula, occasions, options, identified):
    model = sj.Model(formula, family="closed", **options)
    problem = ClosedProblem(sj.Histories(np.tri(occasions, dtype=int)), model, Compute())
    assert (problem.obstacle() is None) == identified


def test_a_million_animals_cost_only_their_patterns(fit):
    data = sj.simulate("p ~ b", family="closed", N=1_000_000, p=[0.2, 0.3], occasions=5, seed=1)
    result = fit(data, "p ~ b")
    row = result.abundance().iloc[0]
    assert len(data.frequency) == 31
    assert result.converged
    assert row["lower"] < 1_000_000 < row["upper"]
    assert (row["upper"] - row["lower"]) / row["se"] == pytest.approx(2 * 1.96, rel=2e-3)


def test_a_known_n_leaves_p_as_a_proportion(study, fit):
    result = fit(study, fixed={"N": 40})
    assert result.loglik == pytest.approx(m0(study, 40), abs=1e-8)
    assert result.abundance().iloc[0].tolist() == pytest.approx([40, 0, 40, 40])


@pytest.mark.parametrize(
    ("formulas", "options", "error", "words"),
    [
        (["p ~ weight"], {}, sj.ModelError, "groups or hcov"),
        (["p ~ g"], {}, sj.ModelError, "g needs groups"),
        (["p ~ efort"], {}, sj.ModelError, 'Did you mean "effort"'),
        (["p ~ t + effort"], {}, sj.ModelError, "not of full rank"),
        (["N ~ sex"], {}, sj.ModelError, "N takes no formula"),
        (["p ~ b"], {"removal": True}, sj.ModelError, "no recaptures"),
        (["p ~ t2"], {"likelihood": "conditional"}, sj.ModelError, 'needs likelihood = "full"'),
        (["p ~ t8 + h2"], {}, sj.LimitError, "8\\^5 allocations"),
        (["p ~ h2", "pmix ~ t"], {}, sj.ModelError, 'cannot vary by "t"'),
        (["p ~ h3"], {"hcov": "sex"}, sj.ModelError, "the model has 3 classes"),
        ([], {"fixed": {"N": 20}}, sj.ModelError, "below the 30 animals"),
        ([], {"link": {"p": "identity"}}, sj.ModelError, "link of p"),
        ([], {"groups": "age"}, sj.ModelError, "not a covariate"),
        ([], {"detectfn": "HR"}, sj.ModelError, "does not apply"),
    ],
)
def test_a_model_that_does_not_suit_the_data_is_refused(study, fit, formulas, options, error, words):
    with pytest.raises(error, match=words):
        fit(study, *formulas, **options)


def test_missing_covariates_and_empty_data_are_refused(study, fit):
    with pytest.raises(sj.DataError, match='"sex" is missing for history 30'):
        fit(replace(study, covariates={"sex": ["f"] * 29 + [None]}), groups="sex")
    with pytest.raises(sj.DataError, match='"effort" is missing for occasion 2'):
        fit(replace(study, occasion_covariates={"effort": [1, np.nan, 1, 2, 3]}), "p ~ effort")
    with pytest.raises(sj.DataError, match="No animal"):
        fit(replace(study, frequency=np.zeros(30)))


def from_counts(text):
    return sj.read_histories([word[:6] for word in text.split() for _ in range(int(word[7:] or 1))])


# Simulated surveys. The right values are from 60 random starts on an independent likelihood.
@pytest.mark.filterwarnings("ignore::secrjax.FitWarning")
def test_a_mixture_finds_a_maximum_with_a_rare_class_always_caught():
    data = from_counts(
        "001000:5 000110:3 010100:3 011010:2 010111:2 100000:2 001011:2 000010:2 010000:2 111001 000100 "
        "110010 101011 101100 110000 111111 011101 001001 001111"
    )
    fit = sj.fit(data, "p ~ h2", family="closed")
    assert (fit.loglik, fit.abundance()["estimate"].item()) == pytest.approx((-44.21807, 35.353), abs=1e-3)


@pytest.mark.filterwarnings("ignore::secrjax.FitWarning")
def test_a_profile_finds_the_ridge_with_a_class_almost_never_caught():
    data = from_counts(
        "001000:6 000001:5 000010:4 101010:3 011000:3 010001:3 101001:3 001110:2 100001:2 100101:2 101101:2 "
        "001100:2 110011:2 010000:2 111000:2 101000:2 010010 011001 100000 000100 101111 111100 000011 "
        "110000 100100 001001 110001 011010 010101 100010 001101"
    )
    assert sj.fit(data, "p ~ t + b + h2", family="closed").abundance()["upper"].item() == np.inf
    far = sj.fit(data, "p ~ t + b + h2", family="closed", fixed={"N": 1e5 + data.n_animals})
    assert far.loglik == pytest.approx(-37.50879, abs=1e-3)


def test_resampling_keeps_the_size_of_each_group():
    data = sj.simulate(
        family="closed", N=120, occasions=6, p=0.4, covariates={"sex": ["F", "M"] * 60}, seed=1
    )
    fit = sj.fit(data, family="closed", groups="sex")
    resampled = fit.bootstrap(200, seed=1, kind="histories").table
    np.testing.assert_allclose(resampled.loc["N", "se"], fit.predict().loc["N", "se"], rtol=0.2)


def test_a_robust_design_is_not_closed():
    data = sj.read_histories(["1101", "0110", "1000", "0011", "0001"], intervals=[0, 1, 0])
    with pytest.warns(sj.FitWarning, match="primary periods were taken as one"):
        sj.fit(data, family="closed")
