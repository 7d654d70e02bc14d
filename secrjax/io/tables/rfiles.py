"""The objects in R's .RData and .rds files, as plain Python values."""

import bz2
import gzip
import io
import lzma
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.limits import MOST_FILE_BYTES
from secrjax.errors import DataError, LimitError, SecrjaxError, listing, suggestion
from secrjax.io import suffixes
from secrjax.io.tables.text import read_bytes

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class RValue:
    """One R object. Its parts are converted when asked for, so the rest of a workspace does no harm."""

    node: Any

    def attribute(self, name: str) -> "RValue | None":
        """The attribute of that name, if the object has it."""
        return _pairs(self.node.attributes).get(name)

    def strings(self, name: str) -> list[str]:
        """An attribute as text; empty where it is absent."""
        found = self.attribute(name)
        return [] if found is None else [str(value) for value in found.array().ravel()]

    def is_a(self, kind: str) -> bool:
        """Whether the object has the R class `kind`."""
        return kind in self.strings("class")

    def items(self) -> dict[str, "RValue"]:
        """The elements of a list, by name, or by number where they have none."""
        parts = [RValue(part) for part in self.node.value] if self.node.info.type.name == "VEC" else []
        names = self.strings("names") or [str(number + 1) for number in range(len(parts))]
        return dict(zip(names, parts, strict=False))

    def array(self) -> np.ndarray:
        """A vector, matrix or array. NA is NaN among numbers, and None in text and factors."""
        kind = self.node.info.type.name
        if kind == "STR":
            values = np.array([_string(part) for part in self.node.value], object)
        elif kind in ("INT", "REAL", "LGL"):
            values = np.ma.asarray(self.node.value)
            values = (
                np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
            )
        else:
            values = np.empty(0)
        if self.is_a("factor"):
            values = np.array([None, *self.strings("levels")], object)[np.nan_to_num(values).astype(int)]
        shape = [int(float(size)) for size in self.strings("dim")]
        return values.reshape(shape, order="F") if shape else values

    def row_names(self) -> list[str]:
        """The row names of a data frame."""
        names = self.strings("row.names")
        if len(names) == 2 and names[0] == "nan":  # R's short form of 1, 2, ..., n
            return [str(number + 1) for number in range(abs(int(float(names[1]))))]
        return names

    def frame(self) -> pd.DataFrame:
        """A data frame, with its factors as categories and its dates as dates."""
        columns: dict[str, Any] = {}
        for name, part in self.items().items():
            values: Any = part.array()
            if values.shape != (len(self.row_names()),):
                continue
            if part.is_a("factor"):
                values = pd.Categorical(values)
            elif part.is_a("Date"):
                values = pd.to_datetime(values, unit="D")
            elif part.is_a("POSIXct"):
                zone = next(filter(None, part.strings("tzone")), "UTC")
                values = pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None)
            columns[name] = values
        return pd.DataFrame(columns)


def is_r_file(source: object) -> bool:
    """Whether `source` is the path of one of R's data files."""
    return suffixes.of(source) in suffixes.R


def r_object(path: Any, kinds: tuple[str, ...], name: Any, option: str) -> RValue:
    """The object called `name`; or the only one of the first of the classes `kinds` that the file has."""
    objects, file = _load(path), Path(path).name
    if name is not None and Path(path).suffix.lower() != ".rds":
        if not isinstance(name, str) or name not in objects:
            raise DataError(f'{file} holds no object "{name}". {suggestion(name, objects)}')
        objects = {name: objects[name]}
    for kind in kinds:
        found = {title: value for title, value in objects.items() if value.is_a(kind)}
        if len(found) > 1:
            raise DataError(
                f"{file} holds several {kind} objects: {listing(found)}. Name one with `{option}`."
            )
        if found:
            return found.popitem()[1]
    raise DataError(
        f"{file}: no object of class {' or '.join(kinds)} is among {listing(objects) or 'its objects'}."
    )


def r_table(path: Any, name: Any, option: str) -> pd.DataFrame:
    """A data frame from an R file."""
    return r_object(path, ("data.frame",), name, option).frame()


def r_sessions(value: RValue) -> dict[str, RValue]:
    """The parts of an object that may have one session or several."""
    several = value.node.info.type.name == "VEC" and not value.is_a("data.frame")
    return value.items() if several else {next(iter(value.strings("session")), "1"): value}


def r_covariates(value: RValue, rows: int) -> pd.DataFrame:
    """The covariates that secr keeps in an attribute, for `rows` animals, detectors or cells."""
    found = value.attribute("covariates")
    frame = pd.DataFrame() if found is None else found.frame()
    return frame if len(frame) == rows else pd.DataFrame(index=range(rows))


def _load(path: Any) -> dict[str, RValue]:
    from rdata.parser import parse_data

    content, file = read_bytes(path), Path(path)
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
    return _pairs(root) if workspace else {file.stem: RValue(root)}


def _pairs(node: Any) -> dict[str, RValue]:
    """The values of a pairlist that are not NULL, by tag."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        value, following = node.value
        if node.tag is not None and not value.info.type.name.startswith("NIL"):
            pairs[str(_string((node.tag.referenced_object or node.tag).value))] = RValue(value)
        node = following
    return pairs


def _string(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return node.value.decode()
    except UnicodeDecodeError:
        return node.value.decode("cp1252", "replace")
