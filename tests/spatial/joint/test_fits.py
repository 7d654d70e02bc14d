"""Fits with sightings and fixes: overdispersion, comparison, resampling and doubts."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.api.simulation import make_scenario
from secrjax.data.telemetry import TELEMETRY_TYPES
from secrjax.results.fit import solution_of
from secrjax.runtime.devices import Compute
from secrjax.spatial.joint import engine, split
from secrjax.spatial.joint.dispersion import overdispersion
from tests.spatial.joint.formulas import Literal

pytestmark = pytest.mark.filterwarnings("ignore::secrjax.FitWarning")

TRAPS = replace(sj.make_grid(4, 4, 30), detector=("multi", "proximity", "multi", "count", "proximity"))
MASK = sj.make_mask(TRAPS, buffer=90, spacing=15)
TRUTH = {"D": 14, "lambda0": 0.2, "sigma": 22}
SIGHTED = {"marking_occasions": [1, 0, 1, 0, 0], "pID": 0.6, "detectfn": "HHN", "mask": MASK, **TRUTH}


def unfitted(*formulas, **options):
    model = sj.Model(*formulas, detectfn="HHN", **options)
    return make_problem(sj.simulate(TRAPS, **SIGHTED, seed=1), model, Compute(), MASK)


@cache
def adjusted():
    return sj.fit(sj.simulate(TRAPS, **SIGHTED, seed=1), mask=MASK, detectfn="HHN", c_hat="estimate")


def test_c_hat_and_the_means_are_those_of_simulated_counts():
    """Counts and tallies of 0 or 1, at two stages of marking."""
    problem, truth = unfitted(), TRUTH | {"pID": 0.6}
    draw, rng = make_scenario((TRAPS,), None, {}, SIGHTED, Compute()), np.random.default_rng(0)
    surveys = [draw(rng).sessions[0] for _ in range(700)]
    literal = Literal(surveys[0], MASK, 14, 0.2, 22, 0.6)
    c_hats = overdispersion(problem.engine, problem.parameters.constant(truth))
    for name, c_hat in zip(("unmarked", "unidentified"), c_hats, strict=True):
        counts, means = np.array([getattr(one.sightings, name) for one in surveys]), literal.means(name)
        means[:, [1, 4]] = -np.expm1(-means[:, [1, 4]])
        np.testing.assert_allclose(counts.mean(axis=0).sum(axis=0), means.sum(axis=0), rtol=0.06)
        assert c_hat > 1.4
        assert counts.sum(axis=(1, 2)).var() / counts.var(axis=0).sum() == pytest.approx(c_hat, rel=0.13)


def test_c_hat_is_part_of_the_kind_of_likelihood():
    kinds = [unfitted(c_hat=one).kind for one in (None, [1, 1], [2, 1], [2, 1.001])]
    assert (kinds[0], len(set(kinds))) == (kinds[1], 3)


@pytest.mark.slow
def test_fits_are_compared_only_at_one_c_hat(tmp_path):
    fit = adjusted()
    plain, same = (sj.fit(fit.data, mask=MASK, detectfn="HHN", c_hat=one) for one in (None, fit.c_hat))
    assert (plain.c_hat, fit.to_dict()["c_hat"]) == ((1, 1), list(fit.c_hat))
    assert ["too narrow" in " ".join(one.warnings) for one in (plain, fit)] == [True, False]
    assert fit.coefficients.loc["D", "se"].item() > plain.coefficients.loc["D", "se"].item()
    assert sj.compare([fit, same])["delta"].max() < 1e-6
    with pytest.raises(sj.FitError, match="c_hat"):
        sj.compare([fit, plain])
    fit.save(tmp_path / "saved.fit")
    assert sj.compare([fit, sj.load(tmp_path / "saved.fit")])["delta"].max() == 0


def test_pid_is_predicted_for_the_occasions_of_sighting():
    problem = unfitted("pID ~ t")
    assert problem.quantities()[-1].at(problem.parameters.constant({"pID": 0.6})) == pytest.approx(0.6)
    for newdata, shown in ((None, ["2", "4", "5"]), (pd.DataFrame({"t": [1, 4]}), ["4"])):
        assert list(map(str, problem.quantities(newdata)[-1].rows["t"])) == shown


def test_counts_cannot_be_resampled_with_histories():
    problem = unfitted()
    with pytest.raises(sj.FitError, match="parametric"):
        problem.resample(np.random.default_rng(0), problem.start())


def test_the_plot_shows_sightings_and_fixes():
    data = sj.simulate(TRAPS, **SIGHTED, collars=3, fixes=5, seed=1)
    drawn = {one.get_label().split(" (")[0]: one for one in sj.plot.captures(data).collections}
    assert (len(drawn["fix"].get_offsets()), len(drawn["not identified"].get_offsets())) == (15, 16)


@pytest.mark.parametrize(("detectfn", "square"), [("HHN", 2), ("HEX", 6)])
@pytest.mark.parametrize("kind", ["concurrent", "dependent", "independent"])
def test_simulated_collars_follow_their_type_and_their_range(kind, detectfn, square):
    settings = {"collars": 20, "fixes": 300, "telemetry_type": kind, "detectfn": detectfn, "seed": 2}
    (session,) = sj.simulate(TRAPS, mask=MASK, **settings, **TRUTH).sessions
    fixes = session.telemetry.xy.reshape(20, 300, 2)
    assert fixes.var(axis=1).sum(axis=1).mean() == pytest.approx(square * 22**2, rel=0.06)
    worn = len(set(session.telemetry.animals) & set(session.animals))
    assert {"concurrent": 0 < worn < 20, "dependent": worn == 20, "independent": worn == 0}[kind]


def test_resampled_animals_keep_their_fixes_and_a_stray_collar_is_reported():
    data = sj.simulate(TRAPS, mask=MASK, collars=15, fixes=4, seed=2, **TRUTH)
    problem = make_problem(data, sj.Model(), Compute(), MASK)
    assert not problem.cautions()

    def worn(session):
        fixes = session.telemetry
        return {
            (
                fixes.xy[fixes.animal == collar].tobytes(),
                session.detections[session.detections[:, 0] == animal, 1:].tobytes(),
            )
            for collar, name in enumerate(fixes.animals)
            for animal in [session.animals.index(name) if name in session.animals else -1]
        }

    again = problem.resample(np.random.default_rng(0), problem.start())
    assert set() < worn(again.sessions[0]) < worn(data.sessions[0])
    narrow = sj.make_mask(TRAPS, buffer=30, spacing=15)
    assert "outside the mask" in make_problem(data, sj.Model(), Compute(), narrow).cautions()[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        SIGHTED | {"collars": 8, "fixes": 4},
        SIGHTED | {"marking_occasions": [0] * 5, "marked": 25},
        SIGHTED | {"marking_occasions": [0] * 5, "marked": 25, "known_marks": False},
    ],
    ids=["collars", "known", "unknown"],
)
def test_the_bootstrap_and_the_posterior_agree_with_the_adjusted_fit(settings):
    traps = TRAPS if 1 in settings["marking_occasions"] else replace(TRAPS, detector="count")
    fit = sj.fit(sj.simulate(traps, **settings, seed=4), mask=MASK, detectfn="HHN", c_hat="estimate")
    estimate, se = fit.predict().loc["D", ["estimate", "se"]]
    replicates = fit.bootstrap(60, seed=1).replicates["D"]
    draws = fit.sample(200, seed=1).posterior["D"].to_numpy()
    for values in (replicates, draws):
        assert abs(np.median(values) - estimate) < 0.6 * se
        assert 0.6 < values.std() / se < 1.6


@pytest.mark.slow
def test_the_fit_of_simulated_counts_passes_its_test_and_that_of_clumped_ones_fails():
    fit = adjusted()
    assert fit.goodness_of_fit(19, seed=1).p > 0.05
    (session,) = fit.data.sessions
    clumped = np.array(session.sightings.unmarked)
    clumped[0, 3] += 60
    data = sj.Capthist((replace(session, sightings=replace(session.sightings, unmarked=clumped)),))
    assert sj.fit(data, fit.model, mask=MASK, c_hat=fit.c_hat).goodness_of_fit(19, seed=1).p == 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        *({"occasions": 5, "collars": 9, "fixes": 5, "telemetry_type": one} for one in TELEMETRY_TYPES),
        {"marking_occasions": [0] * 5, "marked": 25},
    ],
    ids=[*TELEMETRY_TYPES, "sightings"],
)
def test_tiles_and_merged_cells_reach_the_maximum_of_the_plain_likelihood(settings, monkeypatch):
    traps = replace(TRAPS, detector="count")
    mask = sj.make_mask(traps, buffer=90, spacing=8)
    data = sj.simulate(traps, mask=mask, detectfn="HHN", sessions=2, seed=1, **TRUTH, **settings)
    plain = sj.fit(data, "D ~ x", mask=mask, detectfn="HHN")
    for module in (engine, split):
        monkeypatch.setattr(module, "WORTH_MERGING", 0)
    quick = sj.fit(data, "D ~ x", mask=mask, detectfn="HHN")
    problem = solution_of(quick).problem
    assert problem.split if "collars" in settings else problem.engine.merged(problem.sigma)
    assert quick.loglik == pytest.approx(plain.loglik, abs=1e-4)
    np.testing.assert_allclose(quick.coefficients, plain.coefficients, atol=1e-3)


@pytest.mark.slow
def test_the_command_writes_the_report_of_a_study_with_sightings_and_fixes(tmp_path):
    data = sj.simulate(TRAPS, **SIGHTED, collars=8, fixes=4, seed=4)
    keywords = sj.write_capthist(data, tmp_path / "captures.txt", tmp_path / "traps.txt")
    lines = [f"{key} = {json.dumps(getattr(value, 'name', value))}" for key, value in keywords.items()]
    (tmp_path / "analysis.toml").write_text("\n".join(["[data]", *lines, "[[model]]", "c_hat = [2, 1.5]"]))
    command = [sys.executable, "-m", "secrjax", "fit", "analysis.toml", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, check=True)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("mark is read", "spatial mark-resight", "32 fixes of 8 collared"))
    assert "2.0; 1.5" in (tmp_path / "out" / "models.csv").read_text(encoding="utf-8")
