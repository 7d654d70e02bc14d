"""camtrapR's tables: sessions among the stations, several cameras at one, and columns about each picture."""

import pytest

import secrjax as sj

RECORDS = (
    "Station,Species,Individual,DateTimeOriginal,Date,Time,delta.time.secs,Directory,FileName,n_images\n"
    "A,cat,a,2023-05-01 21:00:00,2023-05-01,21:00:00,0,x/A,1.JPG,1\n"
    "B,cat,a,2023-05-03 02:00:00,2023-05-03,02:00:00,9,x/B,2.JPG,3\n"
    "A,cat,b,2024-05-02 23:00:00,2024-05-02,23:00:00,0,x/A,3.JPG,1\n"
)
STATIONS = (
    "Station,x,y,Setup_date,Retrieval_date,session\n"
    "A,0,0,2023-05-01,2023-05-04,2023\nB,500,0,2023-05-01,2023-05-04,2023\n"
    "A,0,0,2024-05-01,2024-05-03,2024\nB,500,0,2024-05-01,2024-05-03,2024\n"
)


def test_each_record_goes_to_the_season_of_its_deployment_without_a_warning(read, write):
    apart = read(RECORDS, "A 0 0\nB 500 0", deployments=write("set.csv", STATIONS))
    for survey in (read(RECORDS, STATIONS), apart):
        assert [(s.name, s.occasions, s.detections.tolist()) for s in survey.sessions] == [
            ("2023", 4, [[0, 0, 0, 1], [0, 2, 1, 1]]),
            ("2024", 3, [[0, 1, 0, 1]]),
        ]


def test_a_record_between_the_seasons_is_an_error(read):
    with pytest.raises(sj.DataError, match=r"line 3: .*out of range"):
        read(RECORDS.replace("2023-05-03", "2023-06-03"), STATIONS)


def test_without_dates_only_the_detector_can_give_the_session(read):
    captures, traps = "ID,Occasion,Trap\na,1,A\nb,2,B\n", "Session,Trap,x,y\nn,A,0,0\ns,{},0,0\n"
    assert [s.animals for s in read(captures, traps.format("B")).sessions] == [("a",), ("b",)]
    with pytest.raises(sj.DataError, match="does not say which of the sessions n, s"):
        read(captures, traps.format("A"))


def test_a_station_is_set_while_any_of_its_cameras_runs(read):
    traps = (
        "Station,Camera,x,y,Setup_date,Retrieval_date\nA,1,0,0,2024-05-01,2024-05-02\n"
        "A,2,{},0,2024-05-02,2024-05-03\nB,3,500,0,2024-05-04,2024-05-04\n"
    )
    captures = "Station,Camera,Individual,DateTimeOriginal\nA,1,a,2024-05-01 10:00\nA,2,a,2024-05-03 10:00\n"
    assert read(captures, traps.format(0)).sessions[0].traps.usage.tolist() == [[1, 1, 1, 0], [0, 0, 0, 1]]
    with pytest.warns(sj.DataWarning, match="at their mean"):
        assert read(captures, traps.format(8)).sessions[0].traps.xy[0].tolist() == [4, 0]
    with pytest.raises(sj.DataError, match='"A" is also at line 2'):
        read(captures, traps.format(400))


def test_a_covariate_that_changes_between_deployments_is_a_doubt(read):
    traps = "Station,x,y,start,end,bait\nA,0,0,2024-05-01,2024-05-02,fish\nA,0,0,2024-05-03,2024-05-04,none\n"
    with pytest.warns(sj.DataWarning, match='line 3: detector "A" has bait "none"'):
        read("s a 1 A", traps)
