"""The objects in R's .RData and .rds files, found by name or by class."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from secrjax.data.limits import MOST_FILE_BYTES
from secrjax.errors import DataError, LimitError, SecrjaxError, listing, suggestion
from secrjax.io import account, options, suffixes
from secrjax.io.tables.r_values import RValue, pairs
from secrjax.io.tables.text import read_bytes

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


_DEEPEST = 3  # lists within lists


def is_r_file(source: object) -> bool:
    """Whether `source` is the path of one of R's data files."""
    return suffixes.of(source) in suffixes.R


def r_objects(
    path: Any, kinds: tuple[str, ...], name: Any, option: str, suits: Callable[[RValue], bool] = bool
) -> dict[str, RValue]:
    """The objects of the first of the classes `kinds` that the file has, or that the object `name` has.

    Lists are looked into where the file itself has none, and their parts are named as in `study$traps`.
    Only those count that `suits` passes.
    """
    objects, file = _load(path), Path(path).name
    if name is not None:
        objects = _named(objects, name, file, option)
    searched = objects
    for _ in range(_DEEPEST + 1):
        for kind in kinds:
            if found := {
                title: value for title, value in searched.items() if value.is_a(kind) and suits(value)
            }:
                return found
        searched = _parts(searched)
    raise DataError(
        f"{file}: no object of class {' or '.join(kinds)} is among {listing(objects) or 'its objects'}."
    )


def r_object(path: Any, kinds: tuple[str, ...], name: Any, option: str) -> tuple[str, RValue]:
    """The only one of `r_objects`, with its name."""
    found = r_objects(path, kinds, name, option)
    if len(found) > 1:
        kind = next(kind for kind in kinds if next(iter(found.values())).is_a(kind))
        raise DataError(
            f"{Path(path).name} holds several {kind} objects: {listing(found)}. Name one with `{option}`."
        )
    title, value = found.popitem()
    account.choose_part(Path(path).name, _load(path), title.partition("$")[0])
    return title, value


def _named(objects: dict[str, RValue], name: Any, file: str, option: str) -> dict[str, RValue]:
    if not isinstance(name, str):
        if suffixes.of(file) == ".rds":
            return objects
        raise options.wrong(option, f"the name of an object in {file}", name)
    known: dict[str, RValue] = {}
    level = objects
    for _ in range(_DEEPEST + 1):
        if found := {title: one for title, one in level.items() if f"${title}".endswith(f"${name}")}:
            return found
        known |= level
        level = _parts(level)
    if suffixes.of(file) == ".rds" and not any(
        "$" in title and not one.is_a("capthist") for title, one in known.items()
    ):
        return objects  # the one object of such a file has no name
    raise DataError(f'{file} holds no object "{name}". {suggestion(name, known)}')


def _parts(objects: dict[str, RValue]) -> dict[str, RValue]:
    return {
        f"{title}${name}": part
        for title, value in objects.items()
        if value.is_list
        for name, part in value.items().items()
    }


def _load(path: Any) -> dict[str, RValue]:
    return dict(_parse(read_bytes(path), Path(path)))


@lru_cache(maxsize=1)  # one workspace often gives the captures, each session's traps and the masks
def _parse(content: bytes, file: Path) -> dict[str, RValue]:
    from rdata.parser import parse_data

    try:
        for mark, unpack in _UNPACKERS.items():
            if content.startswith(mark):
                content = unpack(io.BytesIO(content)).read(MOST_FILE_BYTES + 1)
        if len(content) > MOST_FILE_BYTES:
            raise LimitError(f"{file.name} unpacks to more than the limit of {MOST_FILE_BYTES:,} bytes.")
        workspace = content.startswith(b"RD")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            root = parse_data(content, extension=".rda" if workspace else ".rds").object
    except SecrjaxError:
        raise
    except Exception:  # the parser reports a damaged file with errors of many kinds
        raise DataError(
            f"{file.name} is damaged, or is not an R data file that can be read. In R, save the one object "
            "with saveRDS()."
        ) from None
    return pairs(root) if workspace else {file.stem: RValue(root)}
