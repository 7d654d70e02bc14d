"""The classical estimators and closure tests.

`secr_classical.json` holds simulated studies, with the results of `closedN` and `closure.test` in secr 5.5.0.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2, poisson

import secrjax as sj

STUDIES = json.loads(Path(__file__).with_name("secr_classical.json").read_text())
ESTIMATORS = {
    "Darroch": "darroch",
    "jackknife": "jackknife",
    "Chao": "chao",
    "Chao modified": "chaomod",
    "Chao coverage": "chao.th1",
    "Chao coverage corrected": "chao.th2",
}


@pytest.mark.parametrize("case", STUDIES)
def test_the_estimators_equal_secrs_to_its_two_decimals(parse, case):
    table = sj.classical_estimates(parse(case["histories"], frequency=case["frequency"])).loc["1"]
    for ours, theirs in ESTIMATORS.items():
        assert table.loc[ours, "estimate":].tolist() == pytest.approx(case[theirs], abs=0.006, rel=1e-4), ours


@pytest.mark.parametrize("case", [case for case in STUDIES if "Otis" in case])
def test_the_closure_tests_equal_secrs(parse, case):
    table = sj.closure_tests(parse(case["histories"], frequency=case["frequency"])).loc["1"]
    assert table.loc["Otis", ["statistic", "p"]].tolist() == pytest.approx(case["Otis"])
    for name in ("NR vs JS", "NM vs JS"):
        assert table.loc[name].tolist() == pytest.approx(case[name.replace(" ", "")])
    # secr finds the N of Mt to about seven figures.
    for ours, theirs in (("Stanley-Burnham", "Xc"), ("Mt vs NR", "MtvsNR"), ("Mt vs NM", "MtvsNM")):
        assert table.loc[ours].tolist() == pytest.approx(case[theirs], abs=1e-5)


def test_the_hares_give_secrs_values(hares):
    estimates, tests = (
        sj.classical_estimates(hares).iloc[:, 1:3].droplevel(0),
        sj.closure_tests(hares).droplevel(0),
    )
    expected = [[87.32, 6.76], [82.20, 7.46], [82.25, 7.48]]
    assert np.allclose(estimates.loc[["jackknife", "Chao", "Chao modified"]], expected, atol=0.005)
    assert tests.loc["Otis", ["statistic", "p"]].tolist() == pytest.approx([-0.31106, 0.37788], abs=1e-5)
    assert tests.loc[["NR vs JS", "NM vs JS"], "statistic"].tolist() == pytest.approx(
        [1.42065567, 1.19861705]
    )
    assert tests.loc["Stanley-Burnham"].tolist() == pytest.approx([3.14611, 8, 0.92486], abs=1e-5)


def test_an_occasion_without_captures_adds_nothing_to_the_test_for_losses(study):
    padded = sj.Histories(np.insert(study.captures, [0, 2, 5], 0, axis=1))
    plain, found = (sj.closure_tests(one).loc[("1", "Mt vs NR")] for one in (study, padded))
    assert found.tolist() == pytest.approx(plain.tolist())
    assert found["df"] == 3


def test_a_first_occasion_that_catches_every_animal_gives_secrs_test_for_losses(parse):
    data = parse("1000 1001 1010 1011 1100 1101 1110 1111", frequency=[8, 9, 4, 3, 5, 6, 7, 8])
    found = sj.closure_tests(data).loc[("1", "Mt vs NR")]
    assert found[["statistic", "df"]].tolist() == pytest.approx([1.32875, 2], abs=1e-4)


def test_two_samples_give_the_textbook_formulas(parse):
    table = sj.classical_estimates(parse("10 01 11", frequency=[30, 20, 10])).loc["1"]
    assert table.loc["Lincoln-Petersen", "estimate":"se"].tolist() == pytest.approx([120, np.sqrt(720)])
    variance = 41 * 31 * 30 * 20 / (11**2 * 12)
    assert table.loc["Chapman", "estimate":"se"].tolist() == pytest.approx(
        [41 * 31 / 11 - 1, np.sqrt(variance)]
    )
    size, _, lower, upper = table.loc["Schnabel", "estimate":]
    assert size == 120
    assert [poisson.cdf(10, 1200 / lower), poisson.sf(9, 1200 / upper)] == pytest.approx([0.025, 0.025])


def test_more_occasions_are_halved_for_lincoln_petersen_and_summed_for_schnabel(parse):
    table = sj.classical_estimates(parse("1100 1010 0011 0101 0001 1000")).loc["1", "estimate"]
    assert table["Lincoln-Petersen"] == 4 * 4 / 2
    assert table["Schnabel"] == (2 * 3 + 2 * 4 + 3 * 5) / 4


def test_what_the_data_leave_undefined_is_nan(parse):
    data = parse("100 010 001 100", sessions=("caught", "empty"))
    estimates = sj.classical_estimates(data)["estimate"]
    assert estimates.dropna().index.tolist() == [("caught", "Chapman")]
    assert sj.closure_tests(data).isna().all(axis=None)


def test_losses_are_warned_of_and_other_data_refused(parse):
    with pytest.warns(sj.DataWarning, match="1 of the animals were not released"):
        sj.classical_estimates(parse("110 011 101", lost=[True, True, False]))
    with pytest.raises(sj.DataError, match="read_histories"):
        sj.closure_tests([[0, 1]])
    with pytest.raises(sj.DataError, match="two occasions"):
        sj.classical_estimates(parse("1 1"))


def test_stanley_and_burnhams_statistic_is_chi_square_in_a_closed_population():
    rng = np.random.default_rng(1)
    draws = rng.random((200, 400, 5)) < [0.3, 0.2, 0.4, 0.25, 0.3]
    tables = [sj.closure_tests(sj.Histories(one[one.any(axis=1)])).loc["1"] for one in draws]
    for name, df in (("Stanley-Burnham", 6), ("Mt vs NR", 3)):
        statistics = np.array([table.loc[name, "statistic"] for table in tables])
        assert abs(statistics.mean() - df) < 3 * np.sqrt(2 * df / 200)
        assert (statistics > chi2.isf(0.05, df)).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)


def test_the_components_tell_losses_from_additions():
    rng = np.random.default_rng(1)
    caught = (rng.random((2000, 6)) < 0.4) & (np.arange(6) < rng.geometric(0.15, (2000, 1)))
    caught = caught[caught.any(axis=1)]
    dying, arriving = (sj.closure_tests(sj.Histories(one)).loc["1", "p"] for one in (caught, caught[:, ::-1]))
    assert max(dying["Mt vs NR"], dying["NM vs JS"], arriving["NR vs JS"], arriving["Mt vs NM"]) < 1e-4
    assert min(dying["NR vs JS"], arriving["NM vs JS"]) > 0.01
