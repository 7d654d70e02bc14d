"""Text to rows of fields, whatever the separator and quoting."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

SAMPLE = 300
_LONGEST_QUOTE = 20  # lines
_SPACE, _ANY = " ", "any"
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|\'([^\']*)\'(?!\S)|(/(?=")|\S+)')
_MIXTURE = re.compile(r"\s*[,;]\s*|\s+")
_DECIMAL_COMMA = re.compile(r"(?<![^\s/])[-+]?[\d.]+,\d+(?:[eE][-+]?\d+)?(?![^\s/])")
_QUOTED = re.compile(r'"[^"]*"')
_DATE_THEN_TIME = re.compile(r"(\d[-/.:]\d+[-/.:]\d+) +(\d\d?:\d\d(?::[\d.]+)?)(?: ([AaPp][Mm])\b)?")
_WRAPPED = re.compile(r"'([^']*)'|=\"(.*)\"|“(.*)”")
ERROR_VALUES = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")


@dataclass
class Grid:
    """The rows of a file that hold something, with their line numbers, and its comments apart.

    `uncalculated` are the cells of a sheet, such as B3, that hold a formula and not its value.
    """

    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    comments: list[tuple[int, list[str]]] = field(default_factory=list)
    separator: str = ""
    quoted_row_names: bool = False
    uncalculated: list[str] = field(default_factory=list)

    @property
    def spaced(self) -> bool:
        """Whether spaces part the fields, so that a field cannot be blank."""
        return self.separator in (_SPACE, _ANY)


def is_comment(start: str) -> bool:
    """Whether a row that starts so is a comment."""
    return start.startswith("#") and not start.startswith(ERROR_VALUES)


def usual(values: Iterable[int]) -> int:
    """The commonest of some widths; the larger in a tie."""
    return max(Counter(values).items(), key=lambda item: item[::-1], default=(0, 0))[0]


def splittings(text: str, least: int) -> Iterator[Grid]:
    """The ways to read `text` as a table of at least `least` columns, the likeliest first."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    spread = lines[:SAMPLE] + lines[SAMPLE :: len(lines) // SAMPLE + 1]
    sample = [line for line in spread if line.strip(" \t,;") and not is_comment(line.lstrip())]
    likeliest = declared[1] if declared else _separator(sample)
    for separator in dict.fromkeys((likeliest, *([_ANY] if likeliest == "," else []), _SPACE, _ANY)):
        yield _split(lines, sample, separator, least)


def _separator(sample: list[str]) -> str:
    bare = [_QUOTED.sub("q", line).partition(" # ")[0].strip(" ") for line in sample]
    votes: Counter[str] = Counter()
    for line in bare:
        marks = {mark: line.count(mark) for mark in "\t;|,"}
        if marks[";"] or marks["\t"] or marks["|"] or _SPACE in line:
            marks[","] = _DECIMAL_COMMA.sub("", re.sub("[;|]", " ", line)).count(",")
        if line.count(",") > 1 and marks[";"] == 1 and line.endswith(";"):
            marks[";"] = 0
        best = max(marks, key=lambda mark: (min(marks[mark], 2), mark != "\t" or ",\t" not in line))
        votes[best if marks[best] else _SPACE] += 1
    separator = max(votes, key=lambda mark: (votes[mark], mark != _SPACE), default=_SPACE)
    if separator == "\t":
        body = bare[len(bare) // 10 :]
        by_tab, by_space = ({len(line.split(mark)) for line in body} for mark in ("\t", None))
        if len(by_space) == 1 < len(by_tab):
            return _SPACE  # tabs that only line the columns up
    return separator


def _split(lines: list[str], sample: list[str], separator: str, least: int) -> Grid:
    grid = Grid(separator=separator)
    if grid.spaced and any(_DATE_THEN_TIME.search(line) for line in sample):
        joined = _DATE_THEN_TIME.sub(r"\1T\2\3", "\n".join(lines))
        lines = re.sub(r"(?i)\b(date) +(time)\b", r"\1\2", joined).split("\n")
        sample = [_DATE_THEN_TIME.sub(r"\1T\2\3", line) for line in sample]
    width = usual(len(_fields(line, separator)) for line in sample)
    least = min(max(least, 2), width)
    remark = re.compile(r"\s#(?!\d|N/A|[A-Z/0]+[!?]).*" if grid.spaced else r"\s#\s+[^\s,;|].*")
    grid.quoted_row_names = separator in " \t" and bool(sample) and all(s[0] == '"' for s in sample)
    resume = 0
    for number, line in enumerate(lines, start=1):
        if number <= resume or line.startswith("```"):
            continue
        if "#" in line:
            if is_comment(line.lstrip(" \t,;")):
                words = re.sub("#+", "", line, count=1)
                row = _fields(words, separator)
                grid.comments.append((number, row if len(row) >= least else _fields(words, _ANY)))
                continue
            if found := remark.search(_QUOTED.sub(lambda quote: "q" * len(quote[0]), line)):
                line = line[: found.start()]
        if '"' in line and line.count('"') % 2 and not grid.spaced:
            line, taken = _whole_record(lines[number - 1 : number + _LONGEST_QUOTE], separator, width)
            resume = number + taken
        row = _fields(line, separator)
        if len(row) < least:
            row = _resplit(line, width) or row
        if any(row) and (len(row) > 1 or row[0].strip(",;")):
            grid.rows.append(row)
            grid.lines.append(number)
    return grid


def _fields(line: str, separator: str) -> list[str]:
    if separator == _ANY:
        return [word.strip("\"'") for word in _MIXTURE.split(line.strip())]
    if '"' not in line and "'" not in line and "“" not in line:
        if separator == _SPACE:
            return line.split()
        padded = " " in line or (separator != "\t" and "\t" in line)
        return [word.strip() for word in line.split(separator)] if padded else line.split(separator)
    if separator == _SPACE:
        return ["".join(parts).replace('""', '"').strip() for parts in _WORD.findall(line)]
    try:
        closed = line.count('"') % 2 == 0
        words = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if closed else None
    except csv.Error:
        words = None
    row = [word.strip() for word in words or line.split(separator)]
    if "'" in line or "=" in line or "“" in line:
        return [found[found.lastindex or 0] if (found := _WRAPPED.fullmatch(word)) else word for word in row]
    return row


def _resplit(line: str, width: int) -> list[str] | None:
    """The fields of a line that has another separator than its neighbours."""
    rows = (_fields(line, separator) for separator in ("\t", ";", ",", _SPACE, _ANY))
    return next((row for row in rows if len(row) == width), None)


def _whole_record(lines: list[str], separator: str, width: int) -> tuple[str, int]:
    """The record with a line break inside quotes that starts `lines`, and how many more lines it takes.

    A stray quote must not swallow the rows below it, so then the first line stands alone.
    """
    full = [line.count(separator) >= width - 1 for line in lines]
    for last in range(1, len(lines)):
        if lines[last].count('"') % 2 and sum(full[: last + 1]) <= 1:
            return " ".join(lines[: last + 1]), last
    return lines[0], 0
