"""A row means what its labels say: in predictions, with new data, in profiles, bootstraps and averages."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.inference.comparison.alignment import aligned
from secrjax.runtime.devices import Compute
from tests.surveys import grid_fit, random_survey

RAIN = [3.0, 0.5, 7.0]
LONG = np.random.default_rng(0).normal(size=15).round(3)


@cache
def spatial():
    survey, mask = random_survey("proximity", 1, animals=8, occasions=4, sessions=3)
    by_session = {"rain": RAIN, "season": ["wet", "dry", "late"]}
    return replace(survey, occasion_covariates={"moon": [1, 0, 0, 2]}, session_covariates=by_session), mask


@cache
def birds(family="cjs"):
    """Fifteen occasions, so that `wind` has too many values to list; so has `ticks`, which is skewed."""
    kinds = {"sex": ["F", "M", "M"] * 20, "ticks": np.random.default_rng(1).exponential(3, 60).round()}
    kinds["site"] = ["a", "a", "b"] * 20
    options = {"occasion_covariates": {"wind": LONG}, "intervals": [0.5, 1] * 7, "covariates": kinds}
    return sj.simulate(family="cjs", occasions=15, releases=1, phi=0.7, p=0.6, seed=1, **options)


@cache
def voles():
    data = sj.simulate(family="robust", occasions=[2, 3, 2], N=60, S=0.8, p=0.4, seed=1)
    return replace(data, occasion_covariates={"moon": np.arange(7) * 10})


def problem(data, *formulas, **options):
    data, mask = data if isinstance(data, tuple) else (data, None)
    return make_problem(data, sj.Model(*formulas, **options), Compute(), mask)


def quantity(one, name, newdata=None):
    table = None if newdata is None else pd.DataFrame(newdata)
    return next(found for found in one.quantities(table) if found.name == name)


def listed(rows, *names):
    return [tuple(row) for row in rows[list(names)].astype(object).to_numpy()]


def test_a_covariate_of_the_animal_is_held_at_the_mean_of_the_animals_in_every_family():
    data = birds()
    mean = np.average(data.covariates["ticks"], weights=data.frequency)
    for formula, name, options in (
        ("phi ~ ticks", "phi", {"family": "cjs"}),
        ("phi ~ ticks * sex + age", "phi", {"family": "cjs"}),
        ("pent ~ ticks", "pent", {"family": "js", "likelihood": "conditional"}),
        ("p ~ ticks + b", "p", {"family": "closed", "likelihood": "conditional"}),
        ("pmix ~ ticks", "pmix", {"family": "cjs", "hcov": "sex"}),
    ):
        np.testing.assert_allclose(quantity(problem(data, formula, **options), name).rows["ticks"], mean)
    survey, mask = spatial()
    heavy = [
        replace(one, covariates={"mass": np.arange(8) // 2 + 9 * n**2})
        for n, one in enumerate(survey.sessions)
    ]
    heavy[0] = replace(heavy[0], covariates={"mass": [0, 0, 0, 0, 1, 2, 3, 4]})
    survey = replace(survey, sessions=heavy)
    rows = quantity(problem((survey, mask), "sigma ~ mass + t", likelihood="conditional"), "sigma").rows
    np.testing.assert_allclose(rows["mass"], survey.covariates["mass"].mean())


def test_covariates_of_cells_and_detectors_are_held_at_their_means_over_those():
    survey, mask = spatial()
    mask = sj.make_mask(survey, 60, 10)
    mask = replace(mask, covariates={"cover": np.exp(mask.xy[:, 1] / 40), "soil": np.arange(len(mask)) % 14})
    assert quantity(problem((survey, mask), "D ~ cover + session"), "D").rows[
        "cover"
    ].tolist() == pytest.approx([mask.covariates["cover"].mean()] * 3)
    assert len(quantity(problem((survey, mask), "D ~ factor(soil)"), "D").rows) == 14
    traps = replace(sj.make_grid(4, 5, 30), covariates={"bait": np.r_[np.zeros(6), 1:15]})
    survey = sj.simulate(traps, D=5, g0=0.2, sigma=25, occasions=3, seed=1)
    assert quantity(problem((survey, mask), "g0 ~ bait + b"), "g0").rows["bait"].tolist() == [5.25, 5.25]


@pytest.mark.parametrize("named", [{"session": [2]}, {"Session": [2]}, {"season": ["late"]}])
def test_a_session_fixes_what_belongs_to_it(named):
    full = problem(spatial(), "D ~ Session + rain", "g0 ~ session + b")
    assert listed(quantity(full, "D", named).rows, "Session", "rain") == [(2, 7.0)]
    assert [str(one) for one in quantity(full, "g0", named).rows["session"]] == ["2", "2"]
    assert len(quantity(problem(spatial(), likelihood="conditional"), "D", named).rows) == 1
    with pytest.warns(sj.DataWarning):
        closed = problem(spatial()[0].histories(), "p ~ rain", family="closed")
    assert listed(quantity(closed, "p", named).rows, "rain") == [(7.0,)]
    assert listed(quantity(closed, "N", named).rows, "session") == [("2",)]


def test_what_new_data_give_is_kept_and_what_they_cannot_name_is_refused():
    one = problem(spatial(), "D ~ Session + rain")
    assert listed(quantity(one, "D", {"session": ["1"], "rain": [99]}).rows, "Session", "rain") == [(1, 99)]
    assert listed(quantity(one, "D", {"Session": [0, 5]}).rows, "Session", "rain") == [
        (0, 3.0),
        *[(5, rain) for rain in sorted(RAIN)],
    ]
    assert len(quantity(one, "D", {"rain": [3.0]}).rows) == 3
    with pytest.raises(sj.ModelError, match='"7" is not a level of session'):
        quantity(one, "D", {"session": ["7"]})


def test_sessions_with_masks_of_their_own_keep_their_own_covariates():
    survey, mask = spatial()
    masks = {str(n): replace(mask, covariates={"wood": np.full(25, n % 2)}) for n in range(3)}
    rows = quantity(problem((survey, masks), "D ~ x + rain"), "D").rows
    assert listed(rows, "session", "rain") == list(zip("012", RAIN, strict=True))
    assert listed(quantity(problem((survey, masks), "D ~ wood"), "D", {"session": [1]}).rows, "wood") == [
        (1,)
    ]


def test_an_occasion_fixes_what_belongs_to_it():
    rows = quantity(problem(spatial(), "g0 ~ T + moon + b"), "g0", {"t": [1, 4]}).rows
    assert listed(rows, "t", "T", "moon", "b") == [(1, 0, 1, 0), (4, 3, 2, 0), (4, 3, 2, 1)]
    cjs = problem(birds(), "phi ~ Time + wind + age", "p ~ t", family="cjs")
    rows = quantity(cjs, "phi", {"t": [3]}).rows
    assert listed(rows, "Time", "wind", "age") == [(1.5, LONG[2], age) for age in "012"]
    assert listed(quantity(cjs, "p", {"T": [0, 4]}).rows, "t")[-1] == ("5",)
    assert quantity(cjs, "p", {"t": [1, 2]}).rows["t"].tolist() == [2]
    js = problem(birds(), "pent ~ t", family="js")
    assert listed(quantity(js, "pent", {"Time": [1.5]}).rows, "t") == [("3",)]


def test_a_covariate_with_many_values_follows_the_occasions_that_are_listed():
    rows = quantity(problem(birds(), "phi ~ T + wind", family="cjs"), "phi").rows
    np.testing.assert_array_equal(rows["wind"], LONG[:14])
    rows = quantity(problem(birds(), "phi ~ wind", family="cjs"), "phi").rows
    assert rows["wind"].tolist() == pytest.approx([LONG[:14].mean()])


def test_a_primary_period_fixes_its_occasions_and_its_number():
    robust = problem(voles(), "S ~ t", "p ~ moon", family="robust")
    assert listed(quantity(robust, "S", {"session": [2]}).rows, "t") == [("2",)]
    assert listed(quantity(robust, "p", {"session": [2]}).rows, "moon") == [(20,), (30,), (40,)]
    assert listed(quantity(robust, "p", {"session": [3], "t": [2]}).rows, "moon") == [(60,)]
    assert listed(quantity(robust, "N", {"Session": [2]}).rows, "session") == [("3",)]


def test_a_group_and_its_covariates_fix_each_other():
    one = problem(spatial(), "D ~ g", "g0 ~ sex", groups="sex")
    assert listed(quantity(one, "g0", {"g": ["M"]}).rows, "sex") == [("M",)]
    assert listed(quantity(one, "D", {"sex": ["M"]}).rows, "g") == [("M",)]
    one = problem(birds(), "phi ~ g", family="js", groups=["sex", "site"])
    assert listed(quantity(one, "phi", {"site": ["a"]}).rows, "g") == [("F.a",), ("M.a",)]
    assert listed(quantity(one, "N", {"sex": ["F"]}).rows, "g") == [("F.a",)]
    with pytest.raises(sj.ModelError, match='no group with sex = "F" and site = "b"'):
        quantity(one, "phi", {"sex": ["F"], "site": ["b"]})


def test_a_replicate_has_the_rows_of_the_real_data():
    one = problem(birds(), "pent ~ ticks", "phi ~ ticks", family="js", likelihood="conditional")
    other = one.with_data(one.resample(np.random.default_rng(0), one.start()))
    for ours, theirs in zip(one.quantities(), other.quantities(), strict=True):
        pd.testing.assert_frame_equal(theirs.rows, ours.rows)


def common(data, name, *models, newdata=None, **options):
    problems = [
        problem(data, formula, **options | own)
        for formula, own in (one if isinstance(one, tuple) else (one, {}) for one in models)
    ]
    table = None if newdata is None else pd.DataFrame(newdata)
    rows, quantities, places = aligned(problems, [quantity(one, name, newdata) for one in problems], table)
    for own, place in zip(quantities, places, strict=True):
        shared = own.rows.columns.intersection(rows.columns)
        assert listed(own.rows.iloc[place], *shared) == listed(rows, *shared)
    return rows


def test_the_rows_of_an_average_are_real_combinations():
    cjs = {"family": "cjs", "groups": "sex"}
    assert len(common(birds(), "phi", "phi ~ ticks", "phi ~ ticks + sex", **cjs)) == 2
    assert listed(common(birds(), "phi", "phi ~ g", "phi ~ sex", **cjs), "g", "sex") == [
        ("F", "F"),
        ("M", "M"),
    ]
    rows = common(birds(), "phi", "phi ~ t", "phi ~ Time", "phi ~ wind", **cjs)
    times = np.cumsum([0, *birds().intervals])
    assert listed(rows, "t", "Time", "wind") == [(str(t + 1), times[t], LONG[t]) for t in range(14)]
    rows = common(birds(), "phi", "phi ~ t", "phi ~ age", "phi ~ cohort", **cjs)
    assert len(rows) == 14 * 15 // 2
    assert (rows["t"].astype(int) == rows["cohort"].astype(int) + rows["age"].astype(int)).all()
    rows = common(birds(), "phi", "phi ~ t", "phi ~ age", newdata={"cohort": [13]}, **cjs)
    assert listed(rows, "t", "age") == [("13", "0"), ("14", "1")]
    assert len(common(voles(), "p", "p ~ session", "p ~ Session", family="robust")) == 3
    assert len(common(voles(), "p", "p ~ session", "p ~ t", family="robust")) == 7
    assert listed(common(spatial(), "D", "D ~ season", "D ~ rain"), "rain") == [(0.5,), (7.0,), (3.0,)]
    assert len(common(spatial(), "g0", "g0 ~ b", "g0 ~ B")) == 3


def test_a_detection_function_pairs_only_predictors_that_occur_together():
    curves = grid_fit("g0 ~ t", "sigma ~ T").detection_function([0])
    assert listed(curves, "t", "T") == [(str(t + 1), t) for t in range(5)]


def test_groups_of_different_covariates_are_averaged_by_those():
    models = [("phi ~ g", {"groups": name}) for name in ("sex", "site")]
    rows = common(birds(), "phi", *models, family="cjs")
    assert sorted(listed(rows, "sex", "site")) == [("F", "a"), ("M", "a"), ("M", "b")]


@pytest.fixture(scope="module")
def windy():
    return {terms: sj.fit(birds(), f"phi ~ {terms}", family="cjs") for terms in ("Time", "wind")}


def test_an_average_by_occasion_takes_each_model_at_that_occasion(windy):
    weights, times = sj.compare(windy)["weight"], np.cumsum([0, *birds().intervals])[:14]
    expected = sum(
        weights[terms] * expit(np.polyval(fit.coefficients.loc["phi", "estimate"].to_numpy()[::-1], values))
        for (terms, fit), values in zip(windy.items(), (times, LONG[:14]), strict=True)
    )
    np.testing.assert_allclose(sj.average(windy).loc["phi"].sort_values("Time")["estimate"], expected)
    asked = sj.average(windy, {"t": [4, 2, 4]}).loc["phi", "estimate"]
    np.testing.assert_allclose(asked, expected[[3, 1, 3]])


def test_profiles_bootstraps_and_plots_take_the_same_rows(windy):
    fit, line = windy["wind"], windy["wind"].coefficients.loc["phi", "estimate"].to_numpy()
    expected = expit(line[0] + line[1] * LONG[:14])
    for table in (fit.profile("phi", {"t": 5}), fit.bootstrap(2, seed=1, newdata={"t": 5}).table):
        assert table.loc[["phi"], ["wind", "estimate"]].to_numpy().tolist() == [
            pytest.approx([LONG[4], expected[4]])
        ]
    (drawn,) = sj.plot.trend(fit).get_lines()
    np.testing.assert_allclose(drawn.get_ydata(), expected)


@pytest.mark.filterwarnings("ignore::secrjax.FitWarning")
def test_average_and_the_closed_set_give_one_n():
    """The second session's N is on the number caught, where it has no standard error of its own."""
    data = sj.simulate(family="closed", N=[40, 12], occasions=5, p=0.45, seed=1)
    result = sj.fit_closed_set(data, {"M0": "p ~ 1", "Mb": "p ~ b"})
    assert result.table["se"].isna().any()
    assert np.isfinite(result.abundance).all(axis=None)
    columns = result.abundance.columns
    np.testing.assert_allclose(sj.average(result.fits).loc["N", columns], result.abundance)
    np.testing.assert_allclose(
        sj.average(result.fits, {"session": 1}).loc[["N"], columns], result.abundance[:1]
    )
