"""What is written reads back, here and in R."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import secrjax as sj

FILES = Path(__file__).parents[1] / "files"
NAMES = ["007", "7x", "bear 1", "Zoë", "#3", "a,b", "NONE", 'six"', "O'Hara", "1.50"]


def random_survey(seed, names=NAMES):
    rng = np.random.default_rng(seed)
    detector, sessions = rng.choice(["multi", "proximity", "count"]), []
    for number in range(rng.integers(1, 4)):
        occasions, size = rng.integers(1, 5), rng.integers(2, 6)
        usage = rng.choice([[0, 1, 1], [0.5, 10, 11]][seed % 2], (size, occasions))
        usage[0] = 1
        covariates = {"bait": rng.choice(["fish oil", "none"], size), "height": rng.normal(size=size)}
        xy = rng.uniform(0, 900, (size, 2)) + 5e6
        traps = sj.Traps(
            xy,
            detector,
            ids=rng.permutation(names)[:size],
            usage=usage if seed % 3 else None,
            covariates=covariates,
        )
        animals = sorted(rng.permutation(names)[: rng.integers(number == 0, 5)])
        rows = [
            (
                animal,
                occasion,
                rng.choice(np.flatnonzero(usage[:, occasion])),
                rng.integers(1, 3) if detector == "count" else 1,
            )
            for animal in range(len(animals))
            for occasion in rng.permutation(occasions)[: rng.integers(1, 3)]
        ]
        covariates = {
            "sex": rng.choice(["F", "M"], len(animals)),
            "mass": rng.choice([1.25, np.nan], len(animals)),
        }
        died = rng.random(len(animals)) < 0.2
        sessions.append(
            sj.Session(f"s{number}", traps, occasions, animals, rows, died=died, covariates=covariates)
        )
    return sj.Capthist(tuple(sessions))


def blank(value):
    return "" if pd.isna(value) else value


def assert_same(found, survey):
    rows = [
        one.to_frame().sort_values(["session", "animal", "occasion"]).map(blank) for one in (found, survey)
    ]
    assert rows[0].to_dict("records") == rows[1].to_dict("records")
    for one, other in zip(found.sessions, survey.sessions, strict=True):
        assert (one.traps.ids, one.traps.xy.tolist()) == (other.traps.ids, other.traps.xy.tolist())
        assert one.effort.tolist() == other.effort.tolist()
        assert {k: v.tolist() for k, v in one.traps.covariates.items()} == {
            k: v.tolist() for k, v in other.traps.covariates.items()
        }


@given(st.integers(0, 10**6))
def test_a_written_survey_reads_back(tmp_path_factory, seed):
    folder, survey = tmp_path_factory.mktemp("survey"), random_survey(seed)
    assert_same(
        sj.read_capthist(**sj.write_capthist(survey, folder / "captures.txt", folder / "traps.txt")), survey
    )


@given(
    st.integers(0, 10**6),
    st.sampled_from([",.", ";,", "\t.", "\t,", "|.", None]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_a_survey_saved_by_pandas_reads_back(tmp_path_factory, seed, marks, encoding, index):
    folder = tmp_path_factory.mktemp("survey")
    survey = sj.Capthist(
        random_survey(seed, [name for name in NAMES if name not in ("#3", "NONE")]).sessions[:1]
    )
    sources = {"captures": survey.to_frame(), "traps": survey.sessions[0].traps.to_frame()}
    for name, frame in sources.items() if marks else ():
        sources[name] = folder / name
        frame.to_csv(folder / name, sep=marks[0], decimal=marks[1], encoding=encoding, index=index)
    assert_same(
        sj.read_capthist(**sources, detector=survey.detector, occasions=survey.sessions[0].occasions), survey
    )


def test_the_objects_of_secr_are_read_whole():
    survey = sj.read_capthist(FILES / "survey.RData")
    assert survey.detector == "proximity"
    assert survey.to_frame().map(blank).to_numpy().tolist() == [
        ["a", "007", 1, "B1", "F"],
        ["a", "007", -2, "A2", "F"],
        ["a", "7", 3, "B3", ""],
        ["b", "x", 2, "A1", "M"],
    ]
    traps = sj.read_traps(FILES / "grid.rds")
    assert (traps.usage[0, 0], traps.usage[5, 2], traps.usage.sum()) == (0, 0.5, 16.5)
    assert traps.covariates["temp"][0].tolist() == [1, 7, 13]
    pd.testing.assert_frame_equal(survey.sessions[1].traps.to_frame(), traps.to_frame())
    mask = sj.read_mask(FILES / "survey.RData")
    assert (len(mask), mask.spacing) == (8 * 6, 10)
    assert mask.covariates["east"].tolist() == mask.xy[:, 0].tolist()


def test_sessions_keep_the_order_that_they_have_in_r():
    survey = sj.read_capthist(FILES / "seasons.rds", session_covariates={"rain": [10, 0]})
    assert [(one.name, len(one.animals)) for one in survey.sessions] == [("spring", 2), ("autumn", 1)]
    assert list(survey.session_covariates["rain"]) == [10, 0]


def test_a_damaged_r_file_is_an_error(write):
    with pytest.raises(sj.DataError, match="damaged"):
        sj.read_capthist(write("survey.RData", (FILES / "survey.RData").read_bytes()[:200]))


def test_real_r_objects_and_workbooks_equal_their_text_files(shared):
    birds, stoats = shared / "data/ovenbird", shared / "data/stoat"
    text = sj.read_capthist(birds / "captures.txt", birds / "traps.txt", occasions=[9, 10, 10, 10, 10])
    assert_same(sj.read_capthist(birds / "ovenbird.RData", captures_sheet="ovenCH"), text)
    text = sj.read_capthist(stoats / "captures.txt", stoats / "traps.txt", "proximity")
    assert sj.read_capthist(stoats / "stoat.xlsx", detector="proximity").summary().equals(text.summary())


def test_secr_reads_what_is_written(tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "find.package('secr')"], capture_output=True).returncode
    ):
        pytest.skip("R with secr is absent")
    survey = sj.read_capthist(FILES / "survey.RData")
    sj.write_capthist(survey, tmp_path / "captures.txt", tmp_path / "traps.txt")
    script = (
        "ch <- secr::read.capthist('captures.txt', 'traps.txt', detector='proximity', binary.usage=FALSE, "
        "verify=FALSE);cat(sapply(ch, nrow), sum(ch[[1]]), sum(secr::usage(secr::traps(ch[[1]]))), "
        "ncol(secr::covariates(secr::traps(ch[[1]]))))"
    )
    shown = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    assert shown.stdout.split() == ["2", "1", "1", "16.5", "4"], shown.stderr
