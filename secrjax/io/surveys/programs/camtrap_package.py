"""Finding the two tables of a Camtrap DP package: in its folder or zip, or given one by one."""

import gzip
import io
import json
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from secrjax.data.limits import MOST_FILE_BYTES
from secrjax.errors import DataError, LimitError, listing
from secrjax.io import account, suffixes
from secrjax.io.tables.parts import Member
from secrjax.io.tables.sources import is_path
from secrjax.io.tables.text import decode, read_bytes

_DESCRIPTOR = "datapackage.json"
_TABLES = ("observations", "deployments")


def find_package(captures: Any, traps: Any, deployments: Any, columns: Any) -> tuple[Any, Any] | None:
    """The sources of observations and deployments, if `captures` is a package or its observations."""
    if is_path(captures) and (whole := _whole(Path(captures))):
        if traps is not None or deployments is not None:
            raise DataError(
                f"{Path(captures).name} is a Camtrap DP package, which has its own detectors; leave out "
                "`traps` and `deployments`."
            )
        return whole
    if (isinstance(columns, Mapping) and "detector" in columns) or not _names(
        captures, "deploymentid", "individualid"
    ):
        return None
    if traps is None and deployments is None and is_path(captures):
        traps = Path(captures).with_name("deployments.csv")
    given = [one for one in (traps, deployments) if one is not None]
    if given and all(_names(one, "deploymentid", "latitude", "longitude", "start") for one in given):
        return captures, given[0]
    return None


def _names(source: Any, *wanted: str) -> bool:
    """Whether the header of a text file or DataFrame has all these names in it."""
    if isinstance(source, pd.DataFrame):
        lines = [" ".join(map(str, source.columns))]
    elif is_path(source):
        try:
            with Path(source).expanduser().open("rb") as file:
                lines = file.read(8000).decode("ascii", "ignore").splitlines()
        except (OSError, ValueError, RuntimeError):
            return False
    else:
        return False
    return any(all(name in re.sub("[^a-z]", "", line.lower()) for name in wanted) for line in lines)


def _whole(path: Path) -> tuple[Any, Any] | None:
    try:
        folder = path.expanduser() if path.expanduser().is_dir() else None
    except (OSError, ValueError, RuntimeError):
        return None
    if folder is not None:
        if not any((folder / name).is_file() for name in (_DESCRIPTOR, "observations.csv")):
            return None
        descriptor = _DESCRIPTOR if (folder / _DESCRIPTOR).is_file() else None
        return _tables(path.name, descriptor, lambda name: read_bytes(folder / name))
    if suffixes.of(path) not in suffixes.PACKAGE:
        return None
    if suffixes.of(path) == ".json":
        return _tables(path.name, path.name, lambda name: read_bytes(path.parent / name))
    try:
        return _from_zip(zipfile.ZipFile(io.BytesIO(read_bytes(path))), path.name)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise DataError(
            f"{path.name} is damaged, or has a password. Unpack it, and give its folder."
        ) from None


def _from_zip(archive: zipfile.ZipFile, name: str) -> tuple[Any, Any]:
    members = [one for one in archive.namelist() if not one.startswith("__MACOSX")]
    for mark in (_DESCRIPTOR, "observations.csv"):
        if found := [one for one in members if posixpath.basename(one) == mark]:
            break
    if len(found) != 1:
        raise DataError(
            f"{name} must hold one Camtrap DP package, with its {_DESCRIPTOR}; it holds {len(found)}."
        )

    def read(file: str) -> bytes:
        member = posixpath.normpath(posixpath.join(posixpath.dirname(found[0]), file))
        if member not in members:
            raise DataError(f"{name} lacks {member}. Export the package again.")
        with archive.open(member) as stream:
            return _within_limit(stream, member)

    return _tables(name, mark if mark == _DESCRIPTOR else None, read)


def _tables(package: str, descriptor: str | None, read: Callable[[str], bytes]) -> tuple[Any, Any]:
    resources: dict[str, Any] = {name: {"path": f"{name}.csv"} for name in _TABLES}
    if descriptor is not None:
        text = decode(read(descriptor), descriptor)
        try:
            resources = {one["name"]: one for one in json.loads(text)["resources"]}
        except (ValueError, KeyError, TypeError, RecursionError):
            raise DataError(
                f"{descriptor} does not describe a Camtrap DP package: it needs JSON with a list of named "
                "resources."
            ) from None
        if absent := [name for name in _TABLES if name not in resources]:
            raise DataError(
                f"{descriptor} has no resource {listing(absent)}, which a Camtrap DP package needs."
            )
    for name in _TABLES:
        account.choose_part(package, map(str, resources), name)
    observations, deployments = (_source(resources[name], name, package, read) for name in _TABLES)
    return observations, deployments


def _source(resource: dict[str, Any], name: str, package: str, read: Callable[[str], bytes]) -> Any:
    rows, paths = resource.get("data"), resource.get("path")
    if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        return pd.DataFrame(rows, dtype=object)
    paths, contents = paths if isinstance(paths, list) and paths else [paths], []
    for path in paths:
        if not isinstance(path, str) or ":" in path or path.startswith(("/", "\\", "~")) or ".." in path:
            raise DataError(
                f"{package}: the {name} are at {path!r:.100}, which is not a file of the package. Save them "
                "beside it, and give them as `captures` and `traps`."
            )
        content = read(path)
        try:
            contents.append(
                _within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)), path)
                if path.endswith(".gz")
                else content
            )
        except (OSError, EOFError, zlib.error):
            raise DataError(f"{package}: {path} is damaged. Export the package again.") from None
    return Member(" + ".join(paths), b"\n".join(contents))


def _within_limit(stream: Any, name: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(1 << 24):
        chunks.append(chunk)
        if (size := size + len(chunk)) > MOST_FILE_BYTES:
            raise LimitError(f"{name} unpacks to more than the limit of {MOST_FILE_BYTES:,} bytes.")
    return b"".join(chunks)
