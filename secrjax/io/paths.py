"""The paths of an analysis file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

_FILES = ("captures", "traps", "usage", "deployments", "histories", "file", "habitat", "exclude", "lines")
_EVIDENCE = ("unmarked", "unidentified", "unresolved", "telemetry")
_FILE_OR_VALUES = ("occasion_covariates", "session_covariates")
_SPATIAL_OR_HISTORY_DATA = ("captures", "histories")


def resolve_paths(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of a `[data]` or `[mask]` table whose relative paths start from `folder`.

    Values of the wrong type are left as they are, for the reader to report.
    """

    def resolved(value: Any) -> Any:
        if isinstance(value, str):
            path = value.replace("\\", "/")
            return Path(path) if path.startswith("~") else Path(folder, path)
        if isinstance(value, list):
            return [resolved(item) for item in value]
        if not isinstance(value, Mapping):
            return value
        if "file" in value:
            return {**value, "file": resolved(value["file"])}
        return {key: resolved(item) for key, item in value.items()}

    keys = [*_FILES, *_EVIDENCE, *(key for key in _FILE_OR_VALUES if isinstance(table.get(key), str))]
    if not any(key in table for key in _SPATIAL_OR_HISTORY_DATA):
        keys.append("covariates")  # files in [mask], but names in [data]
    return {key: resolved(value) if key in keys else value for key, value in table.items()}


def resolve_model_paths(options: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The same for the options of a `[[model]]`, or for the lists of them that it combines."""

    def resolved(value: Any) -> Any:
        if isinstance(value, list):
            return [resolved(one) for one in value]
        return resolve_paths(value, folder) if isinstance(value, dict) else value

    return {
        key: resolved(value) if key in ("distance", "cost_mask") else value for key, value in options.items()
    }
