"""Over random combinations of features: nothing arbitrary changes a result, and all routes to one agree.

The two tests share their fits, and so a file.
"""

import json

import numpy as np
import pandas as pd
import pytest

import secrjax as sj
from tests.net.changes import ESTIMATES
from tests.net.study import agree, cases, families, fitted


def results(fit):
    """Every table of estimates that the fit has."""
    tables = {"predict": fit.predict()} | {
        name: getattr(fit, name)() for name in ("derived", "abundance") if hasattr(fit, name)
    }
    return {
        name: table.reset_index().set_axis(["N"] * len(table)) if table.index.name == "session" else table
        for name, table in tables.items()
    }


def by_label(table, labels):
    """The estimates, in the order of their parameters and labels."""

    def text(value):
        return "" if pd.isna(value) else value if isinstance(value, str) else f"{round(value, 6) + 0:.4g}"

    keys = [" ".join([str(name), *(text(row[one]) for one in labels)]) for name, row in table.iterrows()]
    return table[ESTIMATES].set_axis(keys).sort_values("estimate").sort_index(kind="stable")


def assert_same(fit, study):
    other = study.call(sj.fit)
    assert other.loglik - study.loglik_shift == pytest.approx(fit.loglik, abs=1e-4)
    assert (other.n_parameters, other.converged) == (fit.n_parameters, fit.converged)
    for (name, ours), theirs in zip(results(fit).items(), results(other).values(), strict=True):
        for undo in study.undo:
            theirs = undo(theirs)
        labels = ours.columns.intersection(theirs.columns).difference([*ESTIMATES, "x", "y"])
        ours, theirs = by_label(ours, labels), by_label(theirs, labels)
        pd.testing.assert_frame_equal(theirs, ours, rtol=1e-3, atol=1e-6, obj=name)


@pytest.mark.parametrize(("name", "seed"), cases())
def test_nothing_arbitrary_changes_a_result(name, seed):
    """All the changes are made at once; where that fails, one at a time, to name the culprit."""
    original, fit = fitted(name, seed)
    assert fit.converged, original
    study, changes = original, families()[name].changes
    for change in changes:
        study = change(study, np.random.default_rng(seed))
    try:
        assert_same(fit, study)
    except AssertionError:
        for change in changes:
            print(change.__name__, original)
            assert_same(fit, change(original, np.random.default_rng(seed)))
        raise


@pytest.mark.parametrize(("name", "seed"), cases())
def test_all_routes_to_a_quantity_agree(name, seed, tmp_path):
    study, fit = fitted(name, seed)
    print(study)
    table = fit.predict()
    written = pd.DataFrame(json.loads(json.dumps(fit.to_dict(), allow_nan=False))["real_parameters"])
    agree(written[ESTIMATES].astype(float), table, ESTIMATES)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.vcov)), fit.coefficients["se"])
    assert study.call(sj.likelihood)(fit.coefficients["estimate"]) == pytest.approx(fit.loglik, abs=1e-4)

    fit.save(tmp_path / "saved.fit")
    loaded = sj.load(tmp_path / "saved.fit")
    assert (loaded.aic, loaded.converged, loaded.warnings) == (fit.aic, fit.converged, fit.warnings)
    for ours, theirs in zip(results(fit).values(), results(loaded).values(), strict=True):
        pd.testing.assert_frame_equal(theirs, ours, rtol=1e-6)

    averaged = sj.average([fit, loaded])
    for parameter in averaged.index.unique():
        ours, theirs = (one.loc[[parameter]].sort_values("estimate") for one in (table, averaged))
        agree(ours, theirs.iloc[:: max(len(theirs) // len(ours), 1)], ESTIMATES)

    # A row's own labels, given as new data, ask for that row.
    for parameter in fit.model.formulas.keys() & set(table.index):
        row = table.loc[[parameter]].iloc[[-1]]
        if (labels := row.drop(columns=ESTIMATES).dropna(axis=1)).shape[1]:
            agree(fit.predict(labels).loc[[parameter]], row, ESTIMATES)

    for route in families()[name].routes:
        route(fit)
