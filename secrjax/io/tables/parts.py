"""Sources that are one part of a file: a sheet, an R object, or a member of an archive."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from secrjax.data.columns import label
from secrjax.errors import DataError
from secrjax.io import options
from secrjax.io.tables.r_values import RValue
from secrjax.io.tables.rfiles import is_r_file, r_objects
from secrjax.io.tables.roles import Schema, matches


@dataclass(frozen=True)
class Part:
    """The sheet or R object `sheet` of a file. It serves as the file's path."""

    file: str | os.PathLike[str]
    sheet: str | int

    def __fspath__(self) -> str:
        return os.fspath(self.file)


@dataclass(frozen=True)
class Member:
    """A text file that has been taken from an archive."""

    name: str
    content: bytes


def sheet_of(source: Any, sheet: Any) -> Any:
    """The sheet that `source` names, or else `sheet`."""
    return source.sheet if isinstance(source, Part) else sheet


def in_parts(source: Any, sheet: Any, schema: Schema, kinds: tuple[str, ...]) -> Any:
    """`source`, with its sheets or R objects: as one source, a list of them, or a table by session.

    `sheet` may name one for each session. So may R, in a plain list of objects of the classes `kinds`.
    """
    option = schema.sheet_option
    if isinstance(source, Mapping) and source.keys() == {"file", "sheet"}:
        source, sheet = source["file"], source["sheet"]
    if isinstance(source, Mapping):
        sheets = options.by_session(option, sheet, [label(name) for name in source])
        return {name: in_parts(one, sheets[label(name)], schema, kinds) for name, one in source.items()}
    if options.is_list(source):
        sheets = options.by_session(option, sheet, [str(number + 1) for number in range(len(source))])
        return [in_parts(one, own, schema, kinds) for one, own in zip(source, sheets.values(), strict=True)]
    if not isinstance(source, str | os.PathLike):
        return source
    if isinstance(sheet, Mapping):
        return {name: _part(source, one, option) for name, one in sheet.items()}
    if options.is_list(sheet):
        return [_part(source, one, option) for one in sheet]
    if is_r_file(source):
        try:
            return _r_parts(source, sheet, schema, kinds)
        except DataError:
            pass  # the reader reports it, beside the faults of the other files
    return source if sheet is None else _part(source, sheet, option)


def _part(file: Any, sheet: Any, option: str) -> Part:
    if not isinstance(sheet, str) and not options.is_whole(sheet):
        raise options.wrong(option, "a sheet's title, its number from 1, or the name of an R object", sheet)
    return Part(file, sheet)


def _r_parts(file: Any, sheet: Any, schema: Schema, kinds: tuple[str, ...]) -> Any:
    found = r_objects(file, kinds, sheet, schema.sheet_option)
    if len(found) > 1 and all(map(_is_plain, found.values())):
        found = r_objects(
            file, kinds, sheet, schema.sheet_option, lambda one: not _is_plain(one) or _is_such(one, schema)
        )
    if len(found) == 1:
        return Part(file, next(iter(found)))
    lists = {name.rpartition("$")[0] for name in found}
    numbered = len({re.sub(r"\d+$", "#", name) for name in found}) == 1
    plain = all(map(_is_plain, found.values()))
    if len(lists) == 1 and lists != {""}:
        parts = {name.rpartition("$")[2]: Part(file, name) for name in found}
        return list(parts.values()) if list(parts) == [str(i + 1) for i in range(len(parts))] else parts
    if numbered and plain and schema.noun == "traps":  # oSCR's tdf1, tdf2, ...
        return [Part(file, name) for name in sorted(found, key=lambda name: (len(name), name))]
    return file if sheet is None else _part(file, sheet, schema.sheet_option)


def _is_plain(value: RValue) -> bool:
    return value.is_a("data.frame") and not (value.is_a("traps") or value.is_a("mask"))


def _is_such(frame: RValue, schema: Schema) -> bool:
    """Whether a data frame's names are those of this kind of table, and not those of captures or traps."""
    header = list(frame.items())
    roles = matches(header, schema).keys()
    needed = [role for role in schema.numeric if role in schema.order]
    other = {"mask": "detector", "traps": "occasion"}.get(schema.noun)
    return all(role in roles or schema.instead.get(role) in roles for role in needed) and not (
        other and matches(header, Schema("", "", (other,)))
    )
