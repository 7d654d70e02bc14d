"""Figures from the Handbook's first chapter, from R's openCR 2.2.8, and from closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import secrjax as sj
from secrjax.io.histories.mark import read_inp

pytestmark = pytest.mark.filterwarnings("ignore::secrjax.FitWarning")


@pytest.fixture(scope="module")
def dipper(shared):
    return read_inp(shared / "data/mark/dipper.inp", group_columns={"sex": ["male", "female"]})


def test_the_handbook_example_has_its_printed_log_likelihoods(shared, problem_of):
    histories = read_inp(shared / "data/mark/handbook.inp")
    problem = problem_of(histories, family="cjs")
    for phi, p, loglik in [(0.6, 0.2, -37.94), (0.65, 0.25, -35.18)]:
        values = problem.parameters.constant({"phi": phi, "p": p})
        assert problem.objective(values).value_and_gradient(values)[0] == pytest.approx(loglik, abs=0.005)
    fit = sj.fit(histories, family="cjs")
    assert [fit.loglik, *fit.predict().estimate] == pytest.approx([-32.60, 0.78, 0.35], abs=0.005)


@pytest.mark.slow
def test_dipper_survival_with_unequal_intervals_matches_opencr(dipper):
    fit = sj.fit(replace(dipper, intervals=[1, 2, 0.5, 1, 1.5, 1]), family="cjs")
    assert fit.loglik == pytest.approx(-347.94745, abs=1e-5)
    assert list(fit.coefficients.estimate) == pytest.approx([0.457465, 1.925601], abs=1e-4)
    assert list(fit.coefficients.se) == pytest.approx([0.102374, 0.311987], rel=1e-3)


@pytest.mark.slow
def test_dipper_abundance_matches_opencr(dipper):
    fit = sj.fit(dipper, "pent ~ t", family="js")
    assert list(fit.abundance().estimate) == pytest.approx(
        [24.23, 66.25, 91.53, 97.80, 97.31, 102.77, 97.75], abs=0.01
    )
    columns = ["estimate", "se", "lower", "upper"]
    for table in (fit.predict().loc["N"], fit.derived().loc["superpopulation"]):
        assert list(table[columns]) == pytest.approx([309.024, 6.4746, 300.456, 328.963], rel=1e-3)


@pytest.mark.slow
def test_dipper_growth_matches_opencr_in_every_form(dipper):
    for form in ("gamma", "lambda", "f"):
        fit = sj.fit(dipper, f"{form} ~ 1", family="pradel")
        growth = fit.derived().loc["lambda"]
        assert fit.loglik == pytest.approx(-918.80616, abs=1e-5)
        assert [np.log(growth.estimate), growth.se / growth.estimate] == pytest.approx(
            [0.115364, 0.025259], rel=1e-3
        )


@pytest.mark.slow
def test_a_dipper_mixture_matches_opencr(dipper):
    assert sj.fit(dipper, "phi ~ h2", family="cjs").loglik == pytest.approx(-333.3258, abs=1e-4)


@pytest.mark.slow
def test_a_boundary_and_two_ridges_are_told_apart_in_the_dippers(dipper):
    fit = sj.fit(dipper, "phi ~ t * sex", "p ~ t * sex", family="cjs")
    assert fit.n_parameters == 2 * 11
    assert any("boundary" in warning for warning in fit.warnings)


def test_time_dependent_cjs_equals_jollys_closed_form_and_counts_the_last_product_once():
    histories = sj.simulate(family="cjs", occasions=4, releases=300, phi=0.7, p=0.5, seed=1)
    fit = sj.fit(histories, "phi ~ t", "p ~ t", family="cjs")
    caught, n = histories.captures > 0, histories.frequency
    before = np.cumsum(caught, 1) - caught > 0
    after = caught.sum(1, keepdims=True) - np.cumsum(caught, 1) > 0
    released, marked, again, missed = (
        n @ x for x in (caught, caught & before, caught & after, before & after & ~caught)
    )
    alive = (marked + released * missed / np.maximum(again, 1))[:3]
    table = fit.predict()
    assert list(table.loc["phi"].estimate[:2]) == pytest.approx(
        alive[1:] / (alive - marked[:3] + released[:3])[:2], abs=1e-4
    )
    assert list(table.loc["p"].estimate[:2]) == pytest.approx(marked[1:3] / alive[1:], abs=1e-4)
    assert (fit.n_parameters, fit.aic, fit.converged) == (5, -2 * fit.loglik + 10, True)
    assert list(table.se.isna()) == [False, False, True] * 2
    assert "phi (t[T.3]), p (t[T.4])" in fit.warnings[0]
    counts = fit._problem.counts(fit._estimate.values)["occasion"]
    assert list(counts.observed) == list(marked[1:])
    assert list(counts.expected) == pytest.approx(marked[1:], abs=0.01)


def test_an_estimate_on_a_boundary_still_counts_as_a_parameter(written):
    # No animal is missed and later seen, so p is 1 and survival is binomial.
    fit = sj.fit(written("1000", "1100", "1110", "1111", frequency=[40, 24, 14, 22]), family="cjs")
    phi = fit.predict().loc["phi"]
    assert fit.n_parameters == 2
    assert [phi.estimate, phi.se] == pytest.approx([118 / 196, np.sqrt(118 * 78 / 196**3)], rel=1e-3)
    assert "p reached a boundary" in fit.warnings[0]


def test_full_jolly_seber_has_3k_less_3_parameters_and_no_first_or_last_abundance(tmp_path):
    histories = sj.simulate(family="js", occasions=4, N=800, phi=0.7, p=0.5, pent=0.2, seed=2)
    fit = sj.fit(histories, "phi ~ t", "p ~ t", "pent ~ t", family="js")
    fit.save(tmp_path / "js.fit")
    for one in (fit, sj.load(tmp_path / "js.fit")):
        assert one.n_parameters == 3 * 4 - 3
        assert list(one.abundance().se.isna()) == [True, False, False, True]
        assert list(one.predict().loc["phi"].se.isna()) == [False, False, True]
        assert np.isnan(one.predict().loc["N"].se)
        assert sum("confounded" in warning for warning in one.warnings) == 1


def test_time_dependent_recoveries_equal_their_closed_form(tmp_path):
    path = tmp_path / "bands.inp"
    path.write_text("recovery matrix group=1;\n90 40 25 12;\n70 45 20;\n80 35;\n60;\n1000 900 1100 800;")
    fit = sj.fit(read_inp(path, layout="recovery-matrix"), "S ~ t", "r ~ t", family="recovery")
    banded, rows, columns = (
        np.array([1000, 900, 1100, 800]),
        np.array([167, 135, 115, 60]),
        np.array([90, 110, 150, 127]),
    )
    later = np.cumsum(rows) - np.cumsum(columns) + columns
    survival = (rows / banded * (1 - columns / later))[:3] / (rows / banded)[1:]
    assert list(fit.predict().loc["S"].estimate[:3]) == pytest.approx(survival, abs=1e-4)
    assert fit.n_parameters == 7


def test_the_saturated_model_gives_each_history_its_share_of_the_cohort(written, problem_of):
    problem = problem_of(written("1000", "1100", "0010", "0011", frequency=[3, 1, 2, 2]), family="cjs")
    assert problem.saturated() == pytest.approx((3 * np.log(0.75) + np.log(0.25) + 4 * np.log(0.5), 2))
    # The two animals that are lost inform on the second occasion only.
    lossy = written("1000", "1100", "1100", "1111", frequency=[4, 1, 2, 1], lost=[0, 0, 1, 0])
    assert problem_of(lossy, family="cjs").saturated() == pytest.approx((10 * np.log(0.5), 2))
