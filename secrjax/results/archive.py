"""The file of a saved fit: a zip of one JSON document and NumPy arrays. Nothing in it is code.

In `fit.json`, an array is `{"array": member}` or, for text, `{"text": values}`; a table is
`{"table": {...}}`; and a kind of `schema.py` is `{"object": place}` in the list `objects`.
"""

import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from secrjax.errors import DataError, SecrjaxError
from secrjax.files import atomically
from secrjax.results.schema import KINDS

FORMAT, VERSION = "secrjax fit", 2
MOST_BYTES = 16 * 2**30
_DOCUMENT = "fit.json"
_KIND_OF_CLASS = {kind.of: name for name, kind in KINDS.items()}


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.objects: list[Any] = []
        self._places: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        if name := _KIND_OF_CLASS.get(type(value)):
            if id(value) not in self._places:
                own = {key: self.encode(one) for key, one in KINDS[name].values(value).items()}
                self._places[id(value)] = len(self.objects)
                self.objects.append({"kind": name, "values": own})
            return {"object": self._places[id(value)]}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return {"text": value.tolist()}
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": f"arrays/{len(self.arrays)}.npy"}
        if isinstance(value, Mapping):
            return {"table": {str(name): self.encode(one) for name, one in value.items()}}
        if isinstance(value, list | tuple):
            return [self.encode(one) for one in value]
        value = value.item() if isinstance(value, np.generic) else value
        return {"float": repr(value)} if isinstance(value, float) and not np.isfinite(value) else value


def write(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    encoder = _Encoder()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "content": encoder.encode(content),
        "objects": encoder.objects,
    }
    with (
        atomically(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
    ):
        file.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
        for number, array in enumerate(encoder.arrays, start=1):
            with file.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turns whatever a damaged file makes go wrong into one clear error."""
    try:
        yield
    except SecrjaxError as error:
        raise DataError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DataError(f"{path}: cannot be opened ({error.strerror}).") from None
    except Exception as error:
        raise DataError(
            f"{path}: this is not a saved fit, or it is damaged ({error}). Restore it or fit again."
        ) from None


def read(path: str | os.PathLike[str]) -> Any:
    """The content of a file; only the kinds of the schema can be made from it."""

    def decode(node: Any) -> Any:
        if not isinstance(node, dict):
            return [decode(one) for one in node] if isinstance(node, list) else node
        ((kind, value),) = node.items()
        if kind == "array":
            return np.load(io.BytesIO(file.read(value)), allow_pickle=False)
        if kind == "table":
            return {name: decode(one) for name, one in value.items()}
        if kind == "text":
            return np.array(value, object)
        return objects[value] if kind == "object" else float(value)

    with zipfile.ZipFile(path) as file:
        if sum(member.file_size for member in file.infolist()) > MOST_BYTES:
            raise DataError(f"it unpacks to more than {MOST_BYTES // 2**30} GB, which no saved fit does.")
        document = json.loads(file.read(_DOCUMENT))
        if document["format"] != FORMAT:
            raise ValueError("another format")
        if document["version"] > VERSION:
            raise DataError(
                f"it is in format {document['version']}, from a newer secrjax; this one reads up to "
                f"{VERSION}. Upgrade secrjax."
            )
        objects: list[Any] = []
        for one in _upgraded(document)["objects"]:
            kind = KINDS.get(one["kind"])
            if kind is None or one["values"].keys() - set(kind.keys.split()):
                raise DataError(f"its {one['kind']} is from a newer secrjax. Upgrade secrjax.")
            objects.append((kind.make or kind.of)(**decode({"table": one["values"]})))
        return decode(document["content"])


def _upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """Format 1 named each object by its class, and its values by the class's fields."""
    if document["version"] > 1:
        return document
    objects = [{"kind": one["class"].lower(), "values": one["fields"]} for one in document["objects"]]
    return document | {"objects": objects}
