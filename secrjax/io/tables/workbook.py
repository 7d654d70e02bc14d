"""The sheets of an Excel workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from datetime import date, datetime, time
from typing import Any

from secrjax.data.columns import label
from secrjax.data.limits import MOST_FILE_BYTES
from secrjax.errors import DataError, LimitError, SecrjaxError, suggestion
from secrjax.io.tables.fields import Grid, is_comment
from secrjax.io.tables.text import plain

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a file that starts with `content` is a workbook, whatever its name."""
    return content.startswith((b"PK\x03\x04", _OLD_EXCEL))


def read_sheets(content: bytes, name: str, sheet: str | int | None) -> dict[str, Grid]:
    """The sheet with that title or number (from 1), or all of them, by title."""
    import openpyxl

    remedy = "Save it as .xlsx without a password, or as CSV."
    if content.startswith(_OLD_EXCEL):
        raise DataError(f"{name} is in Excel's old .xls format, or has a password. {remedy}")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_FILE_BYTES:
            raise LimitError(f"{name} unpacks to more than the limit of {MOST_FILE_BYTES:,} bytes.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            return {title: _grid(book[title]) for title in _chosen(titles, sheet, name)}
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
