"""Text to numbers, with either decimal mark."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.errors import DataError
from secrjax.io.problems import Problems, doubt
from secrjax.io.tables.table import Cells, Table

_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


def to_numbers(table: Table, cells: Cells) -> NDArray[np.float64]:
    """The cells as finite numbers, with NaN for the rest. The whole table is evidence of the decimal mark."""
    codes, distinct = pd.factorize(cells.ravel())
    texts = distinct.tolist()
    mark, grouping = _marks(table, texts)
    if mark is None:
        unclear = [code for code, text in enumerate(texts) if "," in text and _EITHER.fullmatch(text)]
        if unclear:
            row = np.unravel_index(np.argmax(codes == unclear[0]), cells.shape)[0]
            raise DataError(
                f'{table.where(int(row))}: the comma in "{texts[unclear[0]]}" may mark decimals or '
                'thousands. Say which with decimal = "," or decimal = ".".'
            )
    elif mark == "," and not grouping and table.separator and not table.style.decimal:
        pointed = [text for text in texts if "." in text]
        if pointed and all(map(_EITHER.fullmatch, pointed)) and any(map(_WITH_COMMA.fullmatch, texts)):
            grouping = True
            row = np.unravel_index(np.argmax(codes == texts.index(pointed[0])), cells.shape)[0]
            doubt(
                f'{table.where(int(row))}: "{pointed[0]}" stands among decimal commas, so its point was '
                'taken to mark thousands. Confirm this with decimal = ",", or correct it.'
            )
    values = np.array([_number(text, mark or ".", grouping) for text in texts], float)
    values[~np.isfinite(values)] = np.nan
    return values[codes].reshape(cells.shape)


def required_numbers(table: Table, role: str, problems: Problems) -> NDArray[np.float64]:
    """The numbers of a role's column; each cell that holds none is a problem, and NaN."""
    cells = table[role]
    values = to_numbers(table, cells)
    problems.rows(
        np.isnan(values),
        table.where,
        lambda row: (
            f'{role} "{cells[row]:.60}" is not a number. Correct it.'
            if cells[row]
            else f"{role} is blank. Fill it in, or remove the row."
        ),
    )
    return values


def _marks(table: Table, texts: list[str]) -> tuple[str | None, bool]:
    """The decimal mark, where it is known, and whether a point may group thousands."""
    if table.style.decimal:
        return table.style.decimal, table.separator != ""
    sample = {*table.cells[: 2000 // table.width + 20].ravel(), *(text for text in texts if "," in text)}
    clear = [text for text in sample if not _EITHER.fullmatch(text)]
    if any(
        "." in text and _GROUPED[","].fullmatch(text) and not _GROUPED["."].fullmatch(text) for text in clear
    ):
        return ",", True
    if any(_WITH_COMMA.fullmatch(text) or ("," in text and _GROUPED[","].fullmatch(text)) for text in clear):
        return ",", False
    if any(
        re.fullmatch(r"[-+]?\d*\.\d+", text) or ("," in text and _GROUPED["."].fullmatch(text))
        for text in clear
    ):
        return ".", False
    return ("," if table.separator == ";" else None), False


def _number(text: str, mark: str, grouping: bool) -> float:
    if mark == ",":
        if (grouping or "." not in text) and _GROUPED[","].fullmatch(text):
            text = re.sub("[.' ]", "", text)
        text = text.replace(",", ".")
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return float(re.sub("[,' ]", "", text)) if _GROUPED["."].fullmatch(text) else np.nan
