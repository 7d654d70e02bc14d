"""Requests that have no right answer say why."""

import pytest

import secrjax as sj

STRINGS = "1100", "1010", "0111", "1000"
ROBUST = {"family": "robust"}


@pytest.mark.parametrize(
    ("fields", "formulas", "options", "message"),
    [
        ({}, ["S ~ t"], {}, "not a parameter of this model, which has phi, p"),
        ({}, ["phi ~ cohrt"], {}, 'Did you mean "cohort"'),
        ({}, ["phi ~ age"], {"family": "js"}, '"age" is not a predictor'),
        ({}, [], {"emigration": "random"}, "emigration does not apply"),
        ({}, [], {"groups": "sex"}, '"sex" is not a covariate'),
        ({}, [], {"family": "multistate"}, "two or more states"),
        ({}, [], {"family": "recovery"}, 'layout = "recovery"'),
        ({}, [], ROBUST, "0 within a primary period"),
        ({}, ["gamma ~ t", "lambda ~ 1"], {"family": "pradel"}, "use just one"),
        ({}, ["f0 ~ t"], {"family": "js"}, "no formula"),
        ({"intervals": [0, 1, 0]}, [], {}, 'use "robust"'),
        ({"intervals": [0, 0, 0]}, [], ROBUST, 'use "closed"'),
        ({"intervals": [0, 1, 0]}, [], ROBUST | {"emigration": "markov"}, "gamma_prime applies to no animal"),
        ({"intervals": [0, 1, 0]}, ["S ~ h2"], ROBUST, '"h2" is not a predictor'),
        ({"sessions": ("a", "b"), "session": [0, 0, 1, 1]}, [], {}, "one history that spans the study"),
        ({"covariates": {"age": [1, 2, 3, 4]}}, ["phi ~ age"], {}, "rename the covariate"),
        ({"covariates": {"mass": [1, 2, None, 4]}}, ["phi ~ mass"], {}, '"mass" is missing for 1 animals'),
        ({"covariates": {"mass": [1, 2, 3, 4]}}, ["p ~ mass"], {"family": "js"}, '"conditional"'),
        ({"covariates": {"site": list("abcc")}}, ["phi ~ h2"], {"hcov": "site"}, "has 2 classes"),
        ({"occasion_covariates": {"rain": [1, None, 2, 3]}}, ["p ~ rain"], {}, '"rain" is missing'),
        ({}, [], {"memory_gb": 1e-9}, "raise memory_gb"),
    ],
)
def test_a_model_that_does_not_suit_the_data_is_refused(written, fields, formulas, options, message):
    with pytest.raises(sj.SecrjaxError, match=message):
        sj.fit(written(*STRINGS, **fields), *formulas, **{"family": "cjs"} | options)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "cjs", "N": 10}, "takes its size from releases"),
        ({"family": "cjs", "releases": [5, 5]}, "one for each of the 4 occasions"),
        ({"family": "cjs", "releases": -1}, "positive whole number"),
        ({"family": "cjs", "releases": 5, "occasions": None}, "occasions = None"),
        ({"family": "cjs", "releases": 10**12}, "too many"),
        ({"family": "js", "N": 10, "pent": [0.5, 0.5, 0.5, 0.5]}, "sum to 1"),
        ({"family": "js", "N": 10, "pent": [0.1, 0.2, 0.3, 0.4]}, 'use "pent ~ t"'),
        ({"family": "pradel", "N": 10, "lambda": 0.3}, "recruitment is negative"),
    ],
)
def test_a_simulation_that_is_not_well_defined_is_refused(settings, message):
    with pytest.raises(sj.SecrjaxError, match=message):
        sj.simulate(**{"occasions": 4, "phi": 0.7, "p": 0.5} | settings)


@pytest.mark.parametrize(
    ("strings", "fields", "options", "message"),
    [
        (("1000", "0100"), {}, {}, "No animal was encountered after its marking"),
        (STRINGS, {}, {"fixed": {"p": 1}}, "impossible with p fixed"),
        (STRINGS, {"recovered": [3, 0, 0, 0]}, {}, "ignores the dead recoveries"),
        (("AB00", "B0A0", "0A00"), {"states": "AB"}, {}, "ignores the states"),
    ],
)
def test_a_doubtful_fit_warns(written, strings, fields, options, message):
    with pytest.warns(sj.FitWarning) as caught:
        sj.fit(written(*strings, **fields), family="cjs", **options)
    assert any(message in str(warning.message) for warning in caught)
