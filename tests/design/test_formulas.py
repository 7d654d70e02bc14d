"""Formulas give R's design matrices, and cannot run code."""

import numpy as np
import pandas as pd
import pytest

import secrjax as sj
from secrjax.design.formula import parse
from secrjax.design.matrix import Design

ROWS = pd.DataFrame(
    {"plot": ["10", "9", "2", "9", "2"], "body mass": [1.0, 2, 4, 3, 9], "T": [0, 1, 2, 3, 5]}
)


def columns(terms):
    design = Design(parse("g0", terms), ROWS)
    return dict(zip(design.names, np.linalg.solve(design.transform.T, design.matrix(ROWS).T), strict=True))


def test_factors_take_treatment_contrasts_with_numeric_labels_in_numeric_order():
    found = columns("plot")
    assert list(found) == ["Intercept", "plot[T.9]", "plot[T.10]"]
    np.testing.assert_allclose(found["plot[T.9]"], [0, 1, 0, 1, 0], atol=1e-12)


def test_functions_powers_and_quoted_names_are_evaluated():
    found = list(columns("0 + log(`body mass`) + I(T^2) + I(plot == '9')").values())
    np.testing.assert_allclose(
        found, [np.log(ROWS["body mass"]), ROWS["T"] ** 2, ROWS["plot"] == "9"], atol=1e-12
    )


def test_working_columns_are_orthonormal():
    matrix = Design(parse("g0", "I(T + 6000000) + plot"), ROWS).matrix(ROWS)
    np.testing.assert_allclose(matrix.T @ matrix / 5, np.eye(4), atol=1e-8)


@pytest.mark.parametrize(
    "terms",
    [
        "__import__('os')",
        "I(open('marker', 'w'))",
        "{open('marker', 'w')}",
        "I(T.to_csv('marker'))",
        "np.save('marker', T)",
        "I([c for c in T])",
        "I((lambda: 1)())",
        "I(9 ** 9 ** 9)",
        "I('a' * 1000000000)",
        "poly(T, 1000000000)",
        "I(f'{T}')",
        "I(T[0])",
        "s(T, k=open('marker', 'w'))",
        "I(log)",
        "T +",
    ],
)
def test_only_known_names_and_functions_are_allowed(terms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sj.ModelError):
        columns(terms)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (["g0 b"], {}, "is not a formula"),
        (["g0 ~ b", "g0 ~ t"], {}, "two formulas"),
        ([], {"detectfun": "HR"}, 'Did you mean "detectfn"'),
        ([], {"fixed": 5}, "must be a table"),
        (["z ~ b"], {"fixed": {"z": 5}}, "fixed and also has a formula"),
    ],
)
def test_a_malformed_model_is_refused(formulas, options, message):
    with pytest.raises(sj.ModelError, match=message):
        sj.Model(*formulas, **options)
