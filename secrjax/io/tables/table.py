"""A table of text whose rows remember where they came from."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.io import account
from secrjax.io.options import Style

Cells = NDArray[np.object_]

NUMBER = re.compile(r"[-+]?(\d[\d.,']*( \d{3})*([.,]\d+)?|[.,]\d+)([eE][-+]?\d+)?")
DATE = re.compile(
    r"(\d{1,4}([-/.:])\d\d?\2\d{1,4}|\d\d?\w{0,2}[-/. ]*[A-Za-z]{3,9}[-/., ]*\d{2,4}"
    r"|[A-Za-z]{3,9}\.? \d\d?\w{0,2},? \d{4}|\d{4}[-/ ][A-Za-z]{3,9}[-/ ]\d\d?)([T ,].*)?"
)


@dataclass(frozen=True)
class Table:
    """The `cells` of a file, sheet or DataFrame, with the column of each role.

    `header` may have more or fewer names than there are columns. `categorical` columns stay text
    even where they hold digits. `notes` are doubts about the layout, not yet given as warnings.
    `skipped` are remarks on lines that hold no data, and `holds` says what kind of table it is.
    """

    name: str
    header: list[str]
    cells: Cells
    lines: NDArray[np.int64]
    style: Style
    unit: str = "line"
    separator: str = ""
    spaced: bool = False
    roles: dict[str, int] = field(default_factory=dict)
    categorical: frozenset[int] = frozenset()
    notes: tuple[str, ...] = ()
    skipped: tuple[str, ...] = ()
    holds: str = ""

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, role: str) -> Cells:
        return self.cells[:, self.roles[role]]

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.cells.shape[1]

    def where(self, row: int) -> str:
        """The file and line of a row."""
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def title(self, column: int) -> str:
        """The name of a column, or "" where it has none."""
        return self.header[column] if column < len(self.header) else ""

    def take(self, rows: NDArray[Any]) -> "Table":
        """The table with only these rows."""
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def heading(self, column: int) -> str:
        """What a message calls a column: its name in quotes, or its number."""
        return f'"{self.title(column)}"' if self.title(column) else str(column + 1)

    def entered(self) -> "Table":
        """The table, once the account has each of its columns with its present role."""
        entry = account.entry(self.name, self.holds)
        entry.rows = len(self) if entry.rows is None else entry.rows
        entry.names = {i: self.title(i) for i in range(self.width) if self.title(i) or any(self.cells[:, i])}
        entry.roles = {
            i: "row names" if role == "row" else re.sub(r" \d+$", "", role) for role, i in self.roles.items()
        }
        return self

    def used_as(self, role: str, *positions: int) -> None:
        """Give these columns a role in the account."""
        account.entry(self.name, self.holds).roles.update(dict.fromkeys(positions, role))

    def spare(self) -> list["Column"]:
        """The columns with no role, less those that have neither a name nor a value."""
        return [
            Column(self.title(i), self.cells[:, i], i, i in self.categorical)
            for i in range(self.width)
            if i not in self.roles.values() and (self.title(i) or any(self.cells[:, i]))
        ]


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column, which stands at `position` in its table."""

    name: str
    cells: Cells
    position: int
    categorical: bool = False


def mapped(cells: Cells, function: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
    """`function` of each cell, worked out once for each distinct text."""
    codes, distinct = pd.factorize(cells.ravel())
    return np.array([function(text) for text in distinct], dtype=dtype)[codes].reshape(cells.shape)


def is_value(text: str) -> bool:
    """Whether `text` reads as a number or a date."""
    return bool(NUMBER.fullmatch(text) or DATE.fullmatch(text))


def mostly(cells: Cells, test: Callable[[str], Any]) -> bool:
    """Whether half or more of a sample of the cells that are not blank pass `test`."""
    sample = [text for text in cells[:: len(cells) // 200 + 1] if text and text != "NA"]
    return bool(sample) and 2 * sum(bool(test(text)) for text in sample) >= len(sample)


def are_row_numbers(cells: Cells) -> bool:
    """Whether a column holds distinct whole numbers, as the row names of R and pandas do."""
    sample = cells[:1000]
    whole = all(text.isdigit() and (text[0] != "0" or text == "0") for text in sample)
    return whole and len(set(sample)) == len(sample)
