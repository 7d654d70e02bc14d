"""The text of a MARK file, as statements: without comments, commands or a line of names."""

import math
import re
from dataclasses import dataclass
from os import PathLike
from typing import Any

from secrjax.errors import DataError
from secrjax.io import account
from secrjax.io.problems import omit
from secrjax.io.tables.text import read_text

_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
MATRIX = re.compile(r"recovery matrix(?: group ?= ?(\d+))?", re.IGNORECASE)
_COMMAND = re.compile(r"(proc|glabel|time interval)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """What stands before a semicolon. `place` is its file and line."""

    place: str
    words: list[str]

    @property
    def text(self) -> str:
        return " ".join(self.words)


def read_statements(path: str | PathLike[str], encoding: str | None) -> tuple[list[str], list[Statement]]:
    """The names in a header line, if there is one, and the statements below it."""
    text = read_text(path, encoding)
    text = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    if stray := re.search(r"/\*|\*/", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise DataError(f'{path}, line {line}: "{stray[0]}" has no partner; write a comment as /* ... */.')
    header, text = _without_header(text, path)
    statements, line = [], 1
    for piece in re.findall(r"[^;]*;?" if ";" in text else r"[^\n]*\n?", text):
        if words := piece.rstrip(";").split():
            start = line + piece[: piece.index(words[0])].count("\n")
            statements.append(Statement(f"{path}, line {start}", words))
        line += piece.count("\n")
    if commands := [statement for statement in statements if _COMMAND.match(statement.text)]:
        omit(
            f'{commands[0].place}: commands such as "{commands[0].text}" are not read ({len(commands)} in '
            "all). Give groups as `group_columns` and times as `intervals`."
        )
    if len(commands) == len(statements):
        raise DataError(f'{path} holds no histories; each is a line such as "10110 1;".')
    return header, [statement for statement in statements if not _COMMAND.match(statement.text)]


def _without_header(text: str, path: Any) -> tuple[list[str], str]:
    """A first line of names, such as "ch freq mass", and the text with that line blank."""
    found = re.search(r"[^\s;][^\n;]*;?", text)
    if not found or _COMMAND.match(found[0]) or MATRIX.match(found[0]):
        return [], text
    names = [word.strip("\"'") for word in found[0].rstrip(";").lstrip("#").replace(",", " ").split()]
    alone = len(names) == 1 and names[0].lower() not in ("ch", "history")
    if (
        not names
        or alone
        or re.fullmatch(r"[01.]+", names[0])
        or any(as_number(word) is not None for word in names[1:2])
    ):
        return [], text
    line = text.count("\n", 0, found.start()) + 1
    known = re.fullmatch(r"(?i)ch|eh|\w*hist\w*", names[0])
    (account.assume if known else omit)(
        f'{path}, line {line}: "{found[0].strip():.60}" was taken as a header.'
    )
    return names if known else [], text[: found.start()] + text[found.end() :]


def as_number(word: str) -> float | None:
    """NaN for a missing value, and None for a word that is no number."""
    if word in (".", "NA"):
        return math.nan
    return float(word) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word) else None
