"""Capture and trap files in secr's text layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.capthist import Capthist, Session
from secrjax.data.columns import sorted_labels
from secrjax.data.traps import Traps
from secrjax.io.text import read_text


def _rows(path: Any) -> pd.DataFrame:
    lines = (line.partition("#")[0].split() for line in read_text(path).split("\n"))
    return pd.DataFrame([line for line in lines if line], dtype=object)


def _typed(values: pd.Series) -> Any:
    values = values.where(values != "NA", None)
    try:
        return values.to_numpy(float)
    except ValueError:
        return values.to_numpy(object)


def read_traps(traps: Any, detector: str = "multi", *, trap_covariates: Any = ()) -> Traps:
    """A layout of detectors."""
    rows = _rows(traps)
    slash = [*rows.iloc[0], "/"].index("/")
    usage = rows.iloc[:, 3:slash].to_numpy()
    if usage.shape[1] == 1:
        usage = np.array([list(text) for text in usage[:, 0]])
    return Traps(
        rows[[1, 2]].to_numpy(float),
        detector,
        ids=tuple(rows[0]),
        usage=usage.astype(float) if usage.size else None,
        covariates={name: _typed(rows[slash + 1 + i]) for i, name in enumerate(trap_covariates)},
    )


def read_capthist(
    captures: Any,
    traps: Any,
    detector: str = "multi",
    *,
    format: str = "trapID",
    covariates: Any = (),
    trap_covariates: Any = (),
    occasions: Any = None,
    occasion_covariates: Any = None,
    session_covariates: Any = None,
) -> Capthist:
    """Captures and their detectors."""
    rows = _rows(captures)
    names = sorted_labels(rows[0])
    files = traps if isinstance(traps, Mapping) else dict.fromkeys(names, traps)
    layouts = {f: read_traps(f, detector, trap_covariates=trap_covariates) for f in files.values()}
    sessions = []
    for place, name in enumerate(names):
        layout, own = layouts[files[name]], rows[rows[0] == name]
        last = own[2].astype(int).abs().max() if layout.usage is None else layout.usage.shape[1]
        own = own[own[1] != "NONE"]
        animals = sorted_labels(own[1])
        animal, occasion = pd.Index(animals).get_indexer(own[1]), own[2].to_numpy(int)
        if format == "XY":
            site = np.abs(own[[3, 4]].to_numpy(float)[:, None] - layout.xy).sum(axis=2).argmin(axis=1)
        else:
            site = pd.Index(layout.ids).get_indexer(own[3])
        keys, count = np.unique(
            np.column_stack([animal, abs(occasion) - 1, site]), axis=0, return_counts=True
        )
        first = own.groupby(animal).first()
        sessions.append(
            Session(
                name,
                layout,
                np.broadcast_to(occasions or last, len(names))[place],
                tuple(animals),
                np.column_stack([keys, count if detector == "count" else np.ones_like(count)]),
                died=np.isin(np.arange(len(animals)), animal[occasion < 0]),
                covariates={c: _typed(first[4 + (format == "XY") + i]) for i, c in enumerate(covariates)},
            )
        )
    return Capthist(
        tuple(sessions), occasion_covariates=occasion_covariates, session_covariates=session_covariates
    )
