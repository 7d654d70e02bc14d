"""`check`, the JSON and the report show how the files were read."""

import json

from click.testing import CliRunner

from secrjax.cli.main import main

FILES = {
    "captures.csv": "Lynx\nID,Date,Station,<sex>\na,2024-05-01,A,F\na,2024-05-03,B,F\n",
    "traps.csv": "Station,x,y,start,end\nA,0,0,2024-05-01,2024-05-02\nB,90,0,2024-05-01,2024-05-03\n",
    "analysis.toml": '[data]\ncaptures = "captures.csv"\ntraps = "traps.csv"\n[[model]]\nfamily = "closed"\n',
}


def test_each_output_gives_roles_dates_effort_and_what_was_left_out(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    analysis = str(tmp_path / "analysis.toml")
    lines = [
        " ".join(line.split()) for line in CliRunner().invoke(main, ["check", analysis]).stdout.splitlines()
    ]
    assert {
        "<sex>: covariate of the animal, as sex",
        "1 1-2 2024-05-01 2024-05-02 2 2 1",
        "1 3 2024-05-03 2024-05-03 1 1 1",
        "Left out: captures.csv, line 1: skipped as a title.",
    } <= set(lines)
    result = CliRunner().invoke(
        main, ["fit", analysis, "--json", "--out", str(tmp_path / "out")], catch_exceptions=False
    )
    reading = json.loads(result.stdout)["data"]["reading"]
    assert [one["effort"] for one in reading["occasions"]] == [2, 2, 1]
    assert reading["sources"][1]["columns"][3] == {"column": 4, "name": "start", "role": "start"}
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<code>&lt;sex&gt;</code>: covariate of the animal" in report
    assert "skipped as a title" in report
