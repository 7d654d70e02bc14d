"""The folder that `secrjax fit --out` writes: JSON, tidy tables and the report, beside the saved fits."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from secrjax.files import write_text
from secrjax.report.page import page
from secrjax.report.results import Results

_TEXTS = ("formulas", "warnings", "at_boundary")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_folder(results: Results, folder: Path) -> Path:
    """Returns the report's path."""
    document = results.to_dict()
    outdated = _tables_in(folder)
    write_text(folder / "results.json", json.dumps(document, indent=1, allow_nan=False))
    scores = {
        row["model"]: {key: row[key] for key in ("likelihood", "delta", "weight")}
        for row in document["comparison"]
    }
    tidy: dict[str, list[dict[str, Any]]] = {"models": []}
    for model in document["models"]:
        single = {key: value for key, value in model.items() if key != "name" and not isinstance(value, list)}
        texts = {key: "; ".join(model.get(key, [])) for key in _TEXTS}
        texts |= {"c_hat": "; ".join(map(str, model["c_hat"]))} if "c_hat" in model else {}
        tidy["models"].append({"model": model["name"], **single, **scores.get(model["name"], {}), **texts})
        for key in model.keys() - texts.keys():
            if isinstance(model[key], list):
                tidy.setdefault(key, []).extend({"model": model["name"], **row} for row in model[key])
    for name, rows in tidy.items():
        table = pd.DataFrame(rows).map(_as_text).rename(columns=_as_text)
        last = [column for column in ("estimate", "se", "lower", "upper") if column in table]
        write_text(
            folder / f"{name}.csv",
            table[[*table.columns.drop(last), *last]].to_csv(index=False, lineterminator="\n"),
        )
    for name in outdated - tidy.keys():
        (folder / f"{name}.csv").unlink(missing_ok=True)
    write_text(folder / "report.html", page(results))
    return folder / "report.html"


def _tables_in(folder: Path) -> set[str]:
    """The tables that an earlier run wrote here, by its own JSON."""
    try:
        models = json.loads((folder / "results.json").read_text(encoding="utf-8"))["models"]
        keys = {key for model in models for key, value in model.items() if isinstance(value, list)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return set()
    return {key for key in keys - set(_TEXTS) if key.isidentifier()}


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula; an apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
