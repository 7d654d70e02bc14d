"""What is built on a fit: its Hessian, replicates, posterior, maps and report."""

from functools import cache

import jax
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.cli.main import main
from secrjax.design.links import NEGLOG
from secrjax.estimation.tables import wald
from secrjax.inference.resampling.stacking import Stacker
from secrjax.runtime.devices import Compute
from secrjax.spatial.model.site_responses import kept
from tests.spatial.detectors import layouts

pytestmark = pytest.mark.filterwarnings("ignore::secrjax.MaskWarning")


@cache
def fitted(name):
    traps, formulas, truth, spacing = {
        "polygon": (
            sj.Traps([layouts.HOOK, layouts.RING.convex_hull], "polygonX", usage=layouts.USAGE),
            [],
            {"D": 60, "lambda0": 0.8, "sigma": 20},
            15,
        ),
        "signal": (layouts.microphones(), [], {"D": 90, "beta0": 75, "beta1": -0.5, "sdS": 3}, 7),
        "k": (layouts.grid("multi", 7), ["g0 ~ k"], {"D": 12, "g0": [0.15, 0.3], "sigma": 30}, 25),
    }[name]
    mask = sj.make_mask(traps, 80, spacing)
    return sj.fit(sj.simulate(traps, *formulas, mask=mask, seed=1, **truth), *formulas, mask=mask)


def test_an_interval_under_a_falling_link_is_the_right_way_round():
    table = wald(np.log(2), 0.1, NEGLOG, 0.95)
    assert list(table.values()) == pytest.approx([-2, 0.2, -2 * np.exp(0.196), -2 * np.exp(-0.196)], rel=1e-4)


def test_a_map_shows_every_shape_and_every_find():
    data = sj.simulate(layouts.all_kinds(), D=10, lambda0=0.5, sigma=25, seed=1)
    ax = sj.plot.captures(data, ax=Figure().subplots())
    drawn = {one.get_label(): one for one in [*ax.collections, *ax.patches]}
    positions = data.sessions[0].positions
    np.testing.assert_array_equal(
        np.ma.compress_rows(np.ma.masked_invalid(drawn["find"].get_offsets())),
        positions[np.isfinite(positions[:, 0])],
    )
    assert len(drawn["polygon"].get_path().to_polygons()) == len(drawn["transect"].get_segments()) == 3
    assert len(drawn["detector"].get_offsets()) == 13


def test_a_core_that_is_padded_for_a_batch_keeps_its_likelihood():
    data = sj.simulate(layouts.all_kinds(), D=10, lambda0=0.5, sigma=25, seed=1)
    problem = make_problem(data, sj.Model("lambda0 ~ bk"), Compute(), sj.make_mask(data, 60, 30))
    values, rng = problem.start(), np.random.default_rng(1)
    cores = [problem.with_data(problem.simulate(values + shift, rng)).core() for shift in (0, -0.2, 0.3)]
    padded = jax.tree.map(lambda stack: stack[0], Stacker(cores).stack(cores))
    with jax.enable_x64(True):
        plain, batched = jax.jit(lambda *both: [one.log_likelihood(values) for one in both])(cores[0], padded)
    assert padded.blocks.met.shape[1] + 2 != padded.blocks.target.shape[1]
    assert float(batched) == pytest.approx(float(plain), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["polygon", "signal"])
def test_the_covariance_is_from_the_exact_hessian(name):
    fit = fitted(name)
    with jax.enable_x64(True):
        hessian = jax.jit(jax.hessian(sj.likelihood(fit.data, fit.model, mask=fit.mask)))
        exact = np.linalg.inv(-hessian(fit.coefficients["estimate"].to_numpy()))
    np.testing.assert_allclose(fit.vcov, exact, rtol=1e-6, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["polygon", "signal", "k"])
def test_replicates_and_the_posterior_agree_with_the_information(name):
    fit = fitted(name)
    se = fit.predict()["se"].to_numpy()
    for kind in ("parametric", "histories")[: 1 + (name != "k")]:
        ratio = fit.bootstrap(40, kind=kind, seed=1).table["se"].to_numpy() / se
        assert ((ratio > 0.6) & (ratio < 1.5)).all(), (kind, ratio)
    draws = fit.sample(300, seed=1, chains=2).posterior["D"]
    assert float(draws.mean()) == pytest.approx(fit.predict()["estimate"].iloc[0], abs=0.5 * se[0])


@pytest.mark.slow
def test_resampled_animals_meet_k_as_they_would_a_covariate():
    fit = fitted("k")
    fixed = sj.fit(kept(fit.data, ("k",)), "g0 ~ k", mask=fit.mask)
    ours, theirs = (one.bootstrap(8, kind="histories", seed=1).table["se"] for one in (fit, fixed))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.slow
def test_the_profile_of_beta1_is_near_its_wald_interval():
    fit, ends = fitted("signal"), ["lower", "upper"]
    np.testing.assert_allclose(fit.profile("beta1")[ends], fit.predict().loc[["beta1"], ends], rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"), [("polygon", "position of each find"), ("signal", "sounds per hectare")]
)
def test_the_report_speaks_of_its_detectors(name, words, tmp_path):
    keywords = sj.write_capthist(fitted(name).data, tmp_path / "captures.txt", tmp_path / "traps.txt")
    lines = [
        f"{key} = {getattr(keywords[key], 'name', keywords[key])!r}"
        for key in ("captures", "traps", "detector", "threshold")
        if key in keywords
    ]
    (tmp_path / "analysis.toml").write_text(
        "\n".join(["[data]", *lines, "[mask]", "buffer = 80", f"spacing = {fitted(name).mask.spacing}"])
    )
    result = CliRunner().invoke(
        main, ["fit", str(tmp_path / "analysis.toml"), "--out", str(tmp_path / "out")]
    )
    assert result.exit_code == 0, result.output
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert words in report and "Not drawn" not in report
