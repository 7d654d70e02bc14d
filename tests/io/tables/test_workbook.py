"""Workbooks are read as Excel shows them."""

import openpyxl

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
