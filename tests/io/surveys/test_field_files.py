"""What field files hold besides the study: other species, unknown animals, years, deaths and breaks."""

import pandas as pd
import pytest

import secrjax as sj

MIXED = (
    "Session,Tag,Occasion,Trap,Species\n"
    "1,a,1,A1,vole\n1,a,2,A2,vole\n1,,4,B1,shrew\n1,d,1,B1,mouse\n2,b,3,A1,mouse\n"
)


def test_a_species_is_chosen_without_losing_the_effort_that_caught_only_others(read):
    voles = read(MIXED, detector="multi", species="Vole").summary()
    assert voles[["occasions", "animals", "detections"]].to_numpy().tolist() == [[4, 1, 2], [3, 0, 0]]


def test_pooling_species_is_a_doubt_until_they_are_listed(read):
    text = MIXED.replace("1,,4", "1,c,4")
    with pytest.warns(sj.DataWarning, match="the species mouse, shrew, vole were pooled"):
        assert read(text).n_animals == 4
    assert list(read(text, species=["vole", "mouse"]).covariates["Species"]) == ["vole", "mouse", "mouse"]
    with pytest.raises(sj.DataError, match=r'species "vol" is not in captures.txt. Did you mean "vole"'):
        read(text, species="vol")
    with pytest.raises(sj.DataError, match="no column for `species`"):
        read(species="vole")


def test_other_species_may_fall_outside_the_study(read):
    text = "Tag,Date,Trap,Species\nx,2024-04-01,Z9,human\na,2024-05-02,A1,lynx\n"
    survey = read(text, species="lynx", start_date="2024-05-01")
    assert survey.to_frame()[["animal", "occasion"]].to_numpy().tolist() == [["a", 2]]


@pytest.mark.parametrize("word", ["unknown", "Unidentified", "?", ""])
def test_unidentified_animals_are_never_one_animal(read, word):
    text = f"Animal,Occasion,Camera\na,1,A1\n{word},2,A2\n{word},3,B1\n"
    with pytest.raises(sj.DataError, match="line 3: the animal has no ID"):
        read(text)
    with pytest.warns(sj.DataWarning, match="line 3: left out 2 rows of unidentified animals"):
        survey = read(text, missing=[word])
    assert (survey.n_animals, survey.sessions[0].occasions) == (1, 3)


def test_a_code_for_a_missing_sex_does_not_remove_an_animal_of_that_name(read):
    assert read("Animal,Occasion,Camera,sex\nU,1,A1,U\n", missing=["U"]).sessions[0].animals == ("U",)


@pytest.mark.parametrize("header", ["Year,Night,Trap,ID", "Season,Night,Trap,PIT"])
def test_a_year_is_taken_as_the_session(read, header):
    text = f"{header}\n2021,1,A1,a\n2021,2,A2,a\n2022,1,A1,b\n"
    with pytest.warns(sj.DataWarning, match="as the session.*session = false"):
        assert [one.name for one in read(text).sessions] == ["2021", "2022"]
    assert len(read(text, capture_columns={"session": False}).sessions) == 1


def test_a_column_may_mark_deaths(read):
    text = "Tag,Date,Trap,{}\na,2024-05-01,A1,alive\na,2024-05-02,A2,dead\nb,2024-05-03,A1,\n"
    dates = {"start_date": "2024-05-01"}
    assert list(read(text.format("Dead"), **dates).sessions[0].died) == [True, False]
    with pytest.warns(sj.DataWarning, match='capture_columns = {died = "Fate"}'):
        assert not read(text.format("Fate"), conflicts="last", **dates).sessions[0].died.any()
    named = read(text.format("Fate"), capture_columns={"died": "Fate"}, **dates)
    assert list(named.to_frame()["occasion"]) == [1, -2, 3]


def test_a_run_of_blank_dates_is_a_doubt_only_where_chance_cannot_explain_it(read):
    busy = "Tag,Date,Trap\n" + "".join(f"a{n},2024-06-0{n % 5 + 3},A1\n" for n in range(30))
    with pytest.warns(sj.DataWarning, match="line 32: before this.*29 occasions in a row without a capture"):
        read(busy + "z,2024-07-07,A2\n", start_date="2024-06-03")
    read(busy + "z,2024-07-07,A2\n", start_date="2024-06-03", occasions=35)
    sparse = "Tag,Date,Trap\na,2024-06-03,A1\nb,2024-06-09,A1\na,2024-07-07,A2\n"
    assert read(sparse, start_date="2024-06-03").sessions[0].occasions == 35


def test_dates_of_detectors_are_effort_or_a_doubt(read):
    traps = "Camera,x,y,{}\nA1,0,0,2024-05-01,2024-05-03\nA2,30,0,2024-05-02,2024-05-02\n"
    captures = "Animal,Date,Camera\na,2024-05-02,A2\n"
    usage = read(captures, traps.format("Installed,Removed")).traps.usage
    assert usage.tolist() == [[1, 1, 1], [0, 1, 0]]
    with pytest.warns(sj.DataWarning, match="Setup_date, Last_working hold dates.*do not limit effort"):
        read(captures, traps.format("Setup_date,Last_working"), start_date="2024-05-01")


def test_copies_of_a_photograph_are_a_doubt_where_they_count(read):
    row = "a,2024-05-02 03:04:05,A2\n"
    with pytest.warns(sj.DataWarning, match="line 3: 1 row .* had the animal, detector and time of another"):
        assert (
            read("Animal,Date,Camera\n" + 2 * row, detector="count", start_date="2024-05-01").n_detections
            == 2
        )


@pytest.mark.parametrize(
    "traps", ["A1 512.3 6123.4\nA2 513.8 6123.4\n", "id,x (km),y (km)\nA1,0,0\nA2,2,0\n"]
)
def test_kilometres_are_a_doubt(read, traps):
    with pytest.warns(sj.DataWarning, match="look like kilometres"):
        read("s a 1 A1\n", traps)
    read("s a 1 A1\n", traps, lonlat=False)


SEASONS = "Session,ID,Occasion,Trap\nspring,a,1,A1\nautumn,b,1,A2\n"


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"rain": [10, 0]}, index=["spring", "autumn"]),
        pd.DataFrame({"rain": [10, 0], "season": ["spring", "autumn"]}),
    ],
)
def test_session_covariates_follow_any_column_of_the_sessions_names(read, table):
    survey = read(SEASONS, session_covariates=table)
    assert [one.name for one in survey.sessions] == ["autumn", "spring"]
    assert (list(survey.session_covariates), list(survey.session_covariates["rain"])) == (
        list(table),
        [0, 10],
    )


def test_a_list_by_session_is_a_doubt_where_sorting_changed_their_order(read):
    with pytest.warns(sj.DataWarning, match="in the order autumn, spring"):
        read(SEASONS, session_covariates={"rain": [10, 0]})
    read(SEASONS, session_covariates={"rain": {"spring": 10, "autumn": 0}})
    years = SEASONS.replace("spring", "2021").replace("autumn", "2020")
    by_year = pd.DataFrame({"rain": [10, 0]}, index=[2021, 2020])
    assert list(read(years, session_covariates=by_year).session_covariates["rain"]) == [0, 10]


def test_histories_say_that_they_lose_uneven_effort(read):
    with pytest.warns(sj.DataWarning, match="effort runs from 0 to 2 an occasion"):
        read("s a 1 A1\ns a 3 A2\n", "A1 0 0 101\nA2 30 0 101\n").histories()


@pytest.mark.parametrize("key", ["session", "year"])
def test_a_table_of_lists_is_matched_by_the_sessions_names_too(read, key):
    table = {key: [2021, 2020], "rain": [10, 0], "snow": {"2021": 5, "2020": 7}}
    found = read("2020 a 1 A1\n2021 b 1 A1\n", session_covariates=table).session_covariates
    assert (list(found["rain"]), list(found["snow"])) == ([0, 10], [7, 5])


def test_a_species_need_be_given_once_for_an_animal(read):
    text = "Tag,Occasion,Trap,Species\na,1,A1,vole\na,2,A2,\nb,1,A1,shrew\nb,2,A1,NA\n"
    assert read(text, species="vole").n_detections == 2
    with pytest.warns(sj.DataWarning, match="line 6: left out 1 row of animals whose species is not given"):
        read(text + "c,1,A1,\n", species="vole")
    with pytest.warns(sj.DataWarning, match='line 6: animal "a" is shrew here'):
        read(text + "a,3,A1,shrew\n", species="vole")


def test_a_death_may_be_written_with_a_point_and_needs_a_detection(read):
    text = "Tag,Occasion,Trap,count,died\na,1,A1,1,\na,2,A2,{},1.0\n"
    assert read(text.format(2), detector="count").sessions[0].died.all()
    with pytest.raises(sj.DataError, match="line 3: a death needs a detection"):
        read(text.format(0), detector="count")


def test_the_users_marker_of_an_empty_session_needs_no_species(read):
    text = "Session,ID,Occasion,Detector,species\n1,a,1,A1,lynx\n2,nil,3,0,\n"
    assert read(text, species="lynx", no_capture="nil").summary()["animals"].tolist() == [1, 0]
