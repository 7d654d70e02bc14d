"""The bundled studies of Borchers and Efford (2008)."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from secrjax.cli.main import main

CONFIGS = Path(__file__).parents[1] / "configs"

# Table 1: the mean of 100 simulations and its standard error, for D, g0 and sigma. The last sigma
# is printed as 29.8, where the truth is 40; it is taken as a misprint, and left out. The paper's
# catches are those of traps 40 m apart, which matters for the bias of g0 in the smallest samples.
TABLE_1 = {
    "D = 0.5, 3 sigma": [(0.503, 0.016)],
    "D = 0.5, 3 sigma, 40 m": [(0.503, 0.016), (0.103, 0.003), (40.3, 0.62)],
    "D = 0.5, 5 sigma": [(0.515, 0.016), (0.108, 0.004), (39.4, 0.64)],
    "D = 5.0, 3 sigma": [(4.98, 0.041), (0.101, 0.001), (40.1, 0.17)],
    "D = 5.0, 5 sigma": [(5.06, 0.044), (0.101, 0.001)],
}


def run(command, name):
    result = CliRunner().invoke(main, [command, str(CONFIGS / name), "--json"], catch_exceptions=False)
    assert result.exit_code == 0
    return json.loads(result.stdout)


def test_the_example_finds_the_model_that_it_was_simulated_from():
    assert run("fit", "example.toml")["comparison"][0]["model"] == "trap-response"


@pytest.mark.slow
def test_table_1_is_reproduced_within_its_monte_carlo_error():
    rows = {
        (row["scenario"], row["parameter"]): row
        for row in run("study", "borchers-efford-table1.toml")["results"]
    }
    for scenario, published in TABLE_1.items():
        assert 0.93 <= rows[scenario, "D"]["coverage"] <= 0.97
        for parameter, (mean, error) in zip(("D", "g0", "sigma"), published, strict=False):
            assert abs(rows[scenario, parameter]["mean"] - mean) < 2 * error


@pytest.mark.slow
def test_the_models_of_table_3_have_its_parameter_counts_and_its_winner():
    document = run("fit", "borchers-efford-table3.toml")
    assert [model["n_parameters"] for model in document["models"]] == [
        3,
        4,
        14,
        4,
        5,
        7,
        7,
        15,
        16,
        16,
        6,
        16,
        28,
        17,
    ]
    assert document["comparison"][0]["model"] == "M15"
