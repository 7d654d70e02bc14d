"""Workbooks are read as Excel shows them."""

import io
import re
import zipfile

import openpyxl
import pytest

import secrjax as sj


def test_the_sheets_of_a_workbook_are_found_by_their_headers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    for rows in ([["Detector", "x", "y"], ["001", 0, 0.5]], [["ID", "Occasion", "Detector"], ["a", 2.0, 1]]):
        page = book.create_sheet()
        for row in rows:
            page.append(row)
    page["C2"].number_format = "000"
    book.save(tmp_path / "survey.xlsx")
    assert sj.read_capthist(tmp_path / "survey.xlsx").to_frame().to_numpy().tolist() == [["1", "a", 2, "001"]]


@pytest.mark.parametrize(
    ("stored", "outcome"),
    [
        ("><f>1</f><v/>", None),
        (' t="str"><f>1</f>', None),
        ("><f>1</f><v>0</v>", None),
        ("><f>1</f><v>1</v>", True),
        (' t="str"><f>""</f><v></v>', False),
    ],
)
def test_a_formula_counts_only_with_its_value(tmp_path, stored, outcome):
    book, draft, path = openpyxl.Workbook(), io.BytesIO(), tmp_path / "book.xlsx"
    for row in (["animal", "occasion", "detector", "died"], ["a", 1, 1, "=1"]):
        book.active.append(row)
    book.save(draft)
    with zipfile.ZipFile(draft) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, re.sub(rb'(?<=<c r="D2").*?(?=</c>)', stored.encode(), source.read(name)))
    if outcome is None:
        with pytest.raises(sj.DataError, match="formula in cell D2 was never calculated"):
            sj.read_capthist(path, sj.make_grid(2, 2, 30))
    else:
        assert sj.read_capthist(path, sj.make_grid(2, 2, 30)).sessions[0].died.tolist() == [outcome]
