"""Reading capped and signal detectors, and types that differ by occasion or by session."""

import pandas as pd
import pytest

import secrjax as sj
from secrjax.io.account import keeping

TRAPS = pd.DataFrame({"detector": ["A", "B"], "x": [0, 30], "y": [0, 0]})


def read(text, detector, **keywords):
    columns = ["session", "animal", "occasion", "detector", "signal"]
    rows = [line.split() for line in text.split(";")]
    return sj.read_capthist(pd.DataFrame(rows, columns=columns[: len(rows[0])]), TRAPS, detector, **keywords)


def test_a_list_gives_each_occasion_its_rules_and_the_number_of_occasions():
    data = read("1 a 1 A; 1 a 2 A; 1 a 2 A; 1 a 2 B", ["multi", "count", "count"])
    assert data.sessions[0].detections.tolist() == [[0, 0, 0, 1], [0, 1, 0, 2], [0, 1, 1, 1]]
    assert (data.sessions[0].occasions, data.detector) == (3, "multi and count")
    assert read("1 a 1 A", ["multi"] * 4).sessions[0].occasions == 4


def test_a_table_gives_each_session_its_type():
    data = read("x a 1 A; y a 1 A; y a 1 B; z a 1 A", {"x": "multi", "y": "proximity", "z": "multi"})
    assert [one.traps.detector for one in data.sessions] == ["multi", "proximity", "multi"]
    assert data.sessions[0].traps is data.sessions[2].traps


def test_weak_signals_are_left_out_and_then_silent_sounds():
    with keeping() as account:
        data = read(
            "1 a 1 B -20; 1 a 1 A -31; 1 b 1 A -40; 1 c 1 B -30; 1 c 1 A -12.5", "signal", threshold=-30
        )
    assert data.to_frame()[["animal", "detector", "signal"]].to_numpy().tolist() == [
        ["a", "B", -20],
        ["c", "A", -12.5],
        ["c", "B", -30],
    ]
    assert account.left_out == ['Session "1": 2 signals below the threshold of -30, and with them 1 sound.']
    with pytest.warns(sj.DataWarning, match="row 2: left out 1 row with no signal"):
        assert read("1 a 1 A 60; 1 a 1 B NA", "signal", threshold=0).n_detections == 1


@pytest.mark.parametrize(
    ("text", "detector", "keywords", "words"),
    [
        ("1 a 1 A; 1 a 1 B", ["multi", "count"], {}, "row 2: .* multi trap holds it"),
        ("1 a 3 A", ["multi", "count"], {}, "by the list of types in `detector`"),
        ("1 a 1 A", ["multi", "count"], {"occasions": 3}, "lists 2 types"),
        ("1 a 1 A", ["multi", "camera"], {}, '"camera" is not known'),
        ("1 a 1 A; 2 a 1 A", {"1": "multi"}, {}, "`detector` lacks session 2"),
        ("1 a 1 A; 1 b 1 A", "capped", {}, 'row 2: .* and so is "a"'),
        ("1 a 1 A 60", "signal", {}, "need `threshold`"),
        ("1 a 1 A", "count", {"threshold": 50}, "threshold applies to"),
        ("1 a 1 A", "signal", {"threshold": 50}, "no column was found for signal"),
        ("1 a 2 A 60", "signal", {"threshold": 50}, "hear each sound once"),
        ("1 a 1 A 60; 1 a 1 A 61", "signal", {"threshold": 50}, "row 2: .* second signal"),
        ("1 a 1 A 60; 1 a 1 B loud", "signal", {"threshold": 50}, 'row 2: .*"loud"'),
        ("1 a 1 A 60", ["signal", "count"], {"threshold": 50}, "density of sounds"),
    ],
)
def test_faults_name_their_cause(text, detector, keywords, words):
    with pytest.raises(sj.DataError, match=words):
        read(text, detector, **keywords)
