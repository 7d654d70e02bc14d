"""`secrjax benchmark`, on a small survey in place of its own."""

import re
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from secrjax.cli import benchmark
from secrjax.cli.main import main
from tests.surveys import grid_fit, grid_survey


@pytest.mark.slow
def test_the_benchmark_prints_times_calls_bytes_and_the_main_threads_share(monkeypatch):
    monkeypatch.setattr(benchmark, "simulated", lambda cells: grid_survey())
    monkeypatch.setattr(benchmark, "FORMULA", "g0 ~ b")
    result = CliRunner().invoke(main, ["benchmark", "--device", "cpu"], catch_exceptions=False)
    assert result.exit_code == 0
    assert re.findall(r"cpu +(\w+) .* True", result.output) == ["double", "mixed"]
    for row in ("value and gradient", "detection_surface", "activity_centres", "64"):
        numbers = re.search(rf"^{row} +(.*)", result.output, re.MULTILINE)[1].split()
        assert min(map(float, numbers)) > 0


def test_answers_that_differ_or_are_missing_do_not_agree():
    fit = grid_fit()
    table = fit.coefficients

    def agrees(**changes):
        own = {"coefficients": table, "loglik": fit.loglik, "converged": True}
        return benchmark._agrees(SimpleNamespace(**own | changes), fit)

    assert agrees()
    assert not agrees(loglik=fit.loglik + 0.01)
    assert not agrees(converged=False)
    assert not agrees(coefficients=table.assign(estimate=table["estimate"] + 0.1 * table["se"]))
    assert not agrees(coefficients=table.assign(se=float("nan")))
