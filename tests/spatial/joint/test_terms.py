"""The terms of sightings and fixes against their formulas, written out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import secrjax as sj
from tests.spatial.joint.formulas import Literal

GRID = sj.make_grid(4, 3, 30, "count")
MASK = sj.make_mask(GRID, buffer=70, spacing=14)
TRUTH = {"D": 12, "lambda0": 0.3, "sigma": 22, "detectfn": "HHN", "seed": 3}


def layout(*types):
    usage = np.random.default_rng(1).choice([0, 0.5, 1, 1.5], (len(GRID), len(types)))
    return replace(GRID, detector=types, usage=usage)


def pooled(session, **axes):
    sums = {name: getattr(session.sightings, name).sum(axis=axis) for name, axis in axes.items()}
    return replace(session, sightings=replace(session.sightings, **sums))


def test_marking_with_every_kind_of_count_and_concurrent_collars():
    """Sighting comes before, between and after marking; the second session's counts are pooled."""
    traps = layout("count", "multi", "proximity", "count", "proximity", "proximity", "count", "proximity")
    roles = np.array([0, 1, 0, 0, 1, 0, -1, -1])
    data = sj.simulate(
        traps, marking_occasions=roles, pID=0.6, collars=12, fixes=3, sessions=2, mask=MASK, **TRUTH
    )
    data = replace(data, sessions=[data.sessions[0], pooled(data.sessions[1], unmarked=1, unidentified=None)])
    worn = set(data.sessions[0].telemetry.animals) & set(data.sessions[0].animals)
    assert 0 < len(worn) < 12
    formulas = ("D ~ x + session", "lambda0 ~ ts", "sigma ~ tt", "pID ~ T")
    ours = sj.likelihood(data, *formulas, mask=MASK, c_hat=[2.5, 1.5])
    x = (MASK.xy[:, 0] - MASK.xy[:, 0].mean()) / MASK.xy[:, 0].std(ddof=1)
    expected = sum(
        Literal(
            session,
            MASK,
            np.exp(2.4 + 0.2 * x - 0.3 * number),
            np.exp(-1 - 0.4 * (roles != 1)),
            np.exp(3.1),
            expit(0.8 - 0.1 * np.arange(8)),
            ranging=np.exp(3.3),
        ).log_likelihood((2.5, 1.5))
        for number, session in enumerate(data.sessions)
    )
    assert ours([2.4, 0.2, -0.3, -1, -0.4, 3.1, 0.2, 0.8, -0.1]) == pytest.approx(expected, abs=1e-8)


def test_sightings_alone_with_known_and_unknown_marks_and_dependent_collars():
    mask = replace(MASK, covariates={"marking": np.maximum(90 - np.hypot(*(MASK.xy - 40).T), 0)})
    settings = {
        "marking_occasions": [0] * 3,
        "marked": 14,
        "pID": 0.7,
        "collars": 4,
        "fixes": 3,
        "mask": mask,
    }
    known, unknown = (
        sj.simulate(
            layout(*["proximity"] * 3), known_marks=flag, **settings, **TRUTH | {"detectfn": "HEX"}
        ).sessions[0]
        for flag in (True, False)
    )
    assert len(known.animals) == 14 > len(set(known.detections[:, 0]))
    data = sj.Capthist((known, pooled(replace(unknown, name="2"), unmarked=1)))
    ours = sj.likelihood(data, mask=mask, detectfn="HEX")
    expected = sum(Literal(one, mask, 15, 0.25, 24, 0.6, "HEX").log_likelihood() for one in data.sessions)
    assert ours(np.log([15, 0.25, 24, 1.5])) == pytest.approx(expected, abs=1e-8)
    assert ours(np.log([0.5, 0.25, 24, 1.5])) == -np.inf


def test_independent_collars_keep_their_own_groups():
    sexes = {"groups": "sex", "covariates": {"sex": ["F", "M"]}, "mask": MASK}
    collars = {"collars": 5, "fixes": 4, "telemetry_type": "independent"}
    data = sj.simulate(
        layout("multi", "multi", "multi"), "sigma ~ g", **sexes, **collars, **TRUTH | {"sigma": [18, 26]}
    )
    (session,), expected = data.sessions, 0
    for sex, sigma in (("F", 20), ("M", 30)):
        own, fixes = np.flatnonzero(session.covariates["sex"] == sex), session.telemetry
        rows = session.detections[np.isin(session.detections[:, 0], own)].copy()
        rows[:, 0] = np.searchsorted(own, rows[:, 0])
        kept = fixes.covariates["sex"][fixes.animal] == sex
        names, animal = np.unique(fixes.animal[kept], return_inverse=True)
        telemetry = sj.Telemetry(tuple(names), animal, fixes.xy[kept], "independent")
        part = sj.Session(sex, session.traps, 3, tuple(own), rows, telemetry=telemetry)
        expected += Literal(part, MASK, 6, 0.3, sigma).log_likelihood()
    ours = sj.likelihood(data, "sigma ~ g", groups="sex", mask=MASK)
    assert ours(np.log([6, 0.3, 20, 1.5])) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (["lambda0 ~ b"], {}, "rules out a response to capture"),
        (["lambda0 ~ h2"], {}, "rules out latent classes"),
        (["lambda0 ~ k"], {}, "needs every visit"),
        (["lambda0 ~ tt"], {}, "only its formula can use tt"),
        (["sigma ~ ts"], {}, "sigma cannot vary by ts"),
        (["pID ~ b"], {}, "predictor of the behaviour"),
        ([], {"likelihood": "conditional"}, "depend on density"),
        ([], {"binomial_size": 9}, "no binomial_size"),
        ([], {"detectfn": "HN"}, '"HHN" or "HEX"'),
        ([], {"fixed": {"pID": 1}}, "seen and not identified"),
        ([], {"c_hat": 2}, "two numbers"),
        ([], {"c_hat": [2, 0.5]}, "two numbers from 1"),
        ([], {"family": "spatial-js"}, "closed population"),
        ([], {"family": "closed"}, "Only the spatial family"),
    ],
)
def test_a_model_without_meaning_is_refused_with_its_reason(formulas, options, message):
    data = sj.simulate(GRID, marking_occasions=[1, 0, 0], pID=0.5, collars=2, fixes=2, mask=MASK, **TRUTH)
    with pytest.raises(sj.SecrjaxError, match=message):
        sj.fit(data, *formulas, mask=MASK, **options)


def test_c_hat_needs_counts():
    with pytest.raises(sj.ModelError, match="these data have none"):
        sj.fit(sj.simulate(GRID, occasions=3, **TRUTH), c_hat="estimate")
