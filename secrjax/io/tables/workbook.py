"""The sheets of an Excel workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from datetime import date, datetime, time
from typing import Any

from secrjax.data.columns import label
from secrjax.data.limits import MOST_FILE_BYTES
from secrjax.errors import DataError, LimitError, SecrjaxError, suggestion
from secrjax.io.tables.fields import Grid, is_comment
from secrjax.io.tables.text import plain

_AFTER_FORMULA = re.compile(rb"(?:</f>|<f\b[^>]*/>)\s*(</c>|<v\s*/>|<v>[^<]{0,2}<?)")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a file that starts with `content` is a workbook, whatever its name."""
    return content.startswith((b"PK\x03\x04", _OLD_EXCEL))


def read_sheets(content: bytes, name: str, sheet: str | int | None) -> tuple[list[str], dict[str, Grid]]:
    """The titles of all sheets; and the one with that title or number (from 1), or all of them."""
    import openpyxl

    remedy = "Save it as .xlsx without a password, or as CSV."
    if content.startswith(_OLD_EXCEL):
        raise DataError(f"{name} is in Excel's old .xls format, or has a password. {remedy}")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MOST_FILE_BYTES:
            raise LimitError(f"{name} unpacks to more than the limit of {MOST_FILE_BYTES:,} bytes.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            grids = {title: _grid(book[title]) for title in _chosen(titles, sheet, name)}
            if lacks_value := _test_of_formulas(archive):
                written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
                for title, grid in grids.items():
                    grid.uncalculated = _uncalculated(written[title], book[title], lacks_value)
            return titles, grids
    except SecrjaxError:
        raise
    except Exception as error:  # a damaged workbook fails in the ZIP, XML or cell layer, each its own way
        raise DataError(f"{name} is damaged, or is not an Excel workbook ({error}). {remedy}") from None


def cell_text(value: Any) -> str:
    """A cell of a workbook or DataFrame, as it would be typed."""
    if value is None:
        return ""
    if isinstance(value, str):
        return plain(value).strip()
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.replace(tzinfo=None).isoformat()
    return value.isoformat() if isinstance(value, date | time) else label(value)


def _chosen(titles: list[str], sheet: str | int | None, name: str) -> list[str]:
    if sheet is None:
        return titles
    same = [title for title in titles if title.strip().casefold() == str(sheet).strip().casefold()]
    if not same and isinstance(sheet, int) and 1 <= sheet <= len(titles):
        same = [titles[sheet - 1]]
    if not same:
        raise DataError(f'{name} has no sheet "{sheet}". {suggestion(sheet, titles)}')
    return same[:1]


def _test_of_formulas(archive: zipfile.ZipFile) -> Callable[[Any], bool] | None:
    """How to know a formula's cell that was never calculated; None if the workbook has no such cell.

    Programs that only write workbooks store no value, or store 0 and ask Excel to calculate on opening.
    """
    parts = [name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
    stored = {value for name in parts for value in _AFTER_FORMULA.findall(archive.read(name))}
    if stored == {b"<v>0<"} and re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
        return lambda cell: True
    if b"</c>" in stored:
        return lambda cell: cell.value is None
    if any(not value.startswith(b"<v>") or value == b"<v><" for value in stored):
        return lambda cell: cell.value is None and cell.data_type != "str"  # "str": the result was ""
    return None


def _uncalculated(formulas: Any, values: Any, lacks_value: Callable[[Any], bool]) -> list[str]:
    formulas.reset_dimensions()
    return [
        written.coordinate
        for rows in zip(formulas.iter_rows(), values.iter_rows(), strict=True)
        for written, stored in zip(*rows, strict=True)
        if written.data_type == "f" and lacks_value(stored)
    ]


def _grid(page: Any) -> Grid:
    grid = Grid()
    page.reset_dimensions()  # some programs record the wrong size
    for number, cells in enumerate(page.iter_rows(), start=1):
        row = [_shown(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if is_comment(next(filter(None, row), "")):
            grid.comments.append((number, [word.lstrip("# ") for word in row]))
        elif row:
            grid.rows.append(row)
            grid.lines.append(number)
    return grid


def _shown(cell: Any) -> str:
    """The text of a cell, with the leading zeros that a format such as 000 shows."""
    text = cell_text(cell.value)
    if text.isdigit() and not isinstance(cell.value, str) and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text
