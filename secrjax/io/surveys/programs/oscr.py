"""The scrFrame of R's oSCR. Its encounter and trap tables need no reader of their own."""

import numpy as np
import pandas as pd

from secrjax.data.columns import as_column
from secrjax.data.traps import Traps
from secrjax.errors import DataError
from secrjax.io import account
from secrjax.io.problems import counted, doubt, omit
from secrjax.io.tables.r_values import RValue
from secrjax.io.tables.roles import Schema, matches

_POINTS = Schema("traps", "", ("detector", "x", "y"))
_ROLES = {
    "caphist": "captures",
    "traps": "detectors",
    "indCovs": "covariates of the animal",
    "trapCovs": "covariates of the detector",
    "trapOperation": "usage",
}


def frame_sessions(
    frame: RValue, detector: str | None, no_capture: str, file: str
) -> dict[str, tuple[Traps, pd.DataFrame, int]]:
    """The detectors, rows of captures and number of occasions of each session."""
    parts = {name: part for name, part in frame.items().items() if part.items() or part.array().size}
    entry = account.entry(file, "scrFrame")
    entry.names, entry.roles = {name: name for name in parts}, dict(_ROLES.items())
    if "telemetry" in parts:
        raise DataError(
            f"{file}: the scrFrame holds telemetry, which cannot be read from it. A fit without it would be "
            "of another model; if that is meant, remove it in R."
        )
    if not {"caphist", "traps"} <= parts.keys():
        raise DataError(f"{file}: the scrFrame lacks its caphist or its traps. Make it again in R.")
    if "sigCovs" in parts and (others := set(parts["sigCovs"].items()) - {"session", "sex"}):
        omit(f"{file}: {', '.join(sorted(others))} in sigCovs was not read. Give it as `session_covariates`.")
    lists = {name: list(parts[name].items().values()) for name in _ROLES if name in parts}
    arrays = [np.nan_to_num(one.array()).astype(np.int64) for one in lists["caphist"]]
    if detector is None:
        detector = "count" if any((one > 1).any() for one in arrays) else "proximity"
        account.assume(
            f"{file} names no type of detector; by its values it is {detector}. `detector` gives another."
        )
    sessions = {}
    for place, (name, counts) in enumerate(zip(parts["caphist"].items(), arrays, strict=True)):
        own = {role: values[place] for role, values in lists.items() if place < len(values)}
        source = f'{file}, session "{name}"'
        counts = np.atleast_3d(counts)
        traps = _traps(own, detector, counts.shape[1], source)
        sessions[name] = (
            traps,
            _rows(counts, traps, own.get("indCovs"), no_capture, source),
            counts.shape[2],
        )
    return sessions


def _traps(own: dict[str, RValue], detector: str, detectors: int, source: str) -> Traps:
    points = own["traps"].frame(source) if "traps" in own else pd.DataFrame()
    found = {role: points.columns[i] for role, (i, *_) in matches(list(map(str, points)), _POINTS).items()}
    if not {"x", "y"} <= found.keys() or len(points) != detectors:
        raise DataError(f"{source}: the traps need an X and a Y for each of the {detectors} in the caphist.")
    covariates = {
        str(name): as_column(points[name].astype(object)) for name in points if name not in found.values()
    }
    by_occasion = [one.frame(source) for one in own["trapCovs"].items().values()] if "trapCovs" in own else []
    for name in by_occasion[0] if by_occasion else ():
        values = np.column_stack([one[name].astype(object) for one in by_occasion])
        covariates[str(name)] = as_column(values[:, 0] if (values == values[:, :1]).all() else values)
    return Traps(
        points[[found["x"], found["y"]]].to_numpy(float),
        detector,
        ids=tuple(points[found["detector"]]) if "detector" in found else (),
        usage=own["trapOperation"].frame(source).to_numpy(float) if "trapOperation" in own else None,
        covariates=covariates,
    )


def _rows(
    counts: np.ndarray, traps: Traps, animals: RValue | None, no_capture: str, source: str
) -> pd.DataFrame:
    """oSCR's `removed` is the last occasion on which an animal was at risk."""
    animal, site, occasion = np.repeat(np.argwhere(counts > 0), counts[counts > 0], axis=0).T
    if unseen := len(counts) - len(set(animal)):
        omit(f"{source}: left out {counted(unseen, 'animal')} with no detection.")
    if not len(animal):
        return pd.DataFrame({"animal": [no_capture], "occasion": [counts.shape[2]], "detector": [""]})
    covariates = animals.frame(source) if animals else pd.DataFrame()
    if covariates.size and len(covariates) != len(counts):
        raise DataError(
            f"{source}: indCovs has {len(covariates)} rows for {len(counts)} animals. Correct it in R."
        )
    signed = occasion + 1
    if "removed" in covariates:
        removed = covariates.pop("removed").to_numpy(float)[animal]
        early = (removed >= 1) & (removed < counts.shape[2])
        signed = np.where(early & (signed == removed), -signed, signed)
        if apart := set(animal[early]) - set(animal[signed < 0]):
            doubt(
                f"{source}: {counted(len(apart), 'animal')} removed on an occasion without a capture stayed "
                "at risk to the end, as only a death at a detector can be marked."
            )
    rows = pd.DataFrame({"animal": animal + 1, "occasion": signed, "detector": np.array(traps.ids)[site]})
    return (
        pd.concat([rows, covariates.iloc[animal].reset_index(drop=True)], axis=1) if covariates.size else rows
    )
