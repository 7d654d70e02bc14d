"""The objects of secr and oSCR, as `files/make_objects.R` made them."""

import pytest

import secrjax as sj


@pytest.mark.parametrize(
    ("name", "message"),
    [("sighted", "`markocc` on the traps"), ("disturbed", "other species")],
)
def test_an_attribute_that_changes_the_model_is_refused(files, name, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_capthist(files / "attributes.RData", captures_sheet=name)


def test_the_occasions_of_sighting_are_read_with_a_capthist_and_not_with_its_traps_alone(files):
    survey = sj.read_capthist(files / "attributes.RData", captures_sheet="linked", known_marks=True)
    assert not survey.sessions[0].sightings.marking_occasions.any()
    with pytest.raises(sj.DataError, match="markocc"):
        sj.read_traps(files / "attributes.RData", traps_sheet="linked")


def test_an_unknown_attribute_is_reported(files):
    with pytest.warns(sj.DataWarning, match='"observer" of the capthist was not read'):
        assert sj.read_capthist(files / "attributes.RData", captures_sheet="noted").n_animals == 1


@pytest.mark.parametrize("sheets", [None, "tdf", ["tdf1", "tdf2"], {"2": "tdf2", "1": "tdf1"}])
@pytest.mark.parametrize("varying", [["temp"], {"temp": ["temp.1", "temp.2", "temp.3"]}])
def test_oscrs_tables_give_sessions_of_different_lengths(files, sheets, varying):
    survey = sj.read_capthist(files / "oscr.RData", traps_sheet=sheets, varying_covariates=varying)
    assert [(s.traps.ids, s.occasions, s.traps.covariates["temp"][0].tolist()) for s in survey.sessions] == [
        (("A", "B"), 3, [4, 9, 7]),
        (("C", "D"), 2, [5, 8]),
    ]


def test_a_missing_varying_column_names_its_own_keyword(files):
    with pytest.raises(sj.DataError, match=r'"rain\.1", which `varying_covariates` names'):
        sj.read_capthist(files / "oscr.RData", varying_covariates={"rain": ["rain.1", "rain.2"]})


def test_an_scrframe_is_read_whole(files):
    (session,) = sj.read_capthist(files / "scrframe.rds").sessions
    assert session.detections.tolist() == [[0, 0, 0, 1], [0, 1, 1, 1], [1, 2, 1, 2]]
    assert (session.died.tolist(), session.covariates["sex"].tolist()) == ([True, False], [0, 1])
    assert (session.traps.detector, session.traps.usage.tolist()) == ("count", [[1, 1, 0], [1, 1, 1]])
    assert {name: one.tolist() for name, one in session.traps.covariates.items()} == {
        "day": [[1, 2, 3]] * 2,
        "bait": [0, 1],
    }
