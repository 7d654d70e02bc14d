"""The capthist and traps objects of R's secr."""

import numpy as np
import pandas as pd

from secrjax.data.columns import as_column
from secrjax.data.detector_types import SEARCHES, TYPES
from secrjax.data.traps import Traps
from secrjax.errors import DataError, listing
from secrjax.io.problems import counted, doubt
from secrjax.io.surveys.programs.secr_evidence import (
    OF_CAPTHIST,
    OF_TRAPS,
    Attached,
    r_attached,
    r_ids,
    surveyed,
)
from secrjax.io.surveys.programs.secr_records import r_records, r_shapes, r_threshold
from secrjax.io.tables.r_attributes import enter_attributes
from secrjax.io.tables.r_values import RValue, r_covariates

_OF_TRAPS = {
    "row.names": "detector",
    "detector": "type of detector",
    "usage": "usage",
    "covariates": "covariates of the detector",
    "timevaryingcov": "covariates that vary by occasion",
}
_OF_CAPTHIST = {
    "dimnames": "animal",
    "traps": "detectors",
    "session": "session",
    "covariates": "covariates of the animal",
}


def r_traps(
    value: RValue | None, detector: str | None, file: str, threshold: float | None = None, whole: bool = False
) -> Traps:
    """A traps object, or that of a capthist. `detector` overrides its type.

    `whole` says that the capthist is read too, and with it any sightings and fixes.
    """
    capthist = value if value is not None and value.is_a("capthist") else None
    value = value if capthist is None else capthist.attribute("traps")
    if value is None or not {"x", "y"} <= set(points := value.frame()):
        raise DataError(f"{file}: the object has no detectors with x and y.")
    enter_attributes(value, file, "detectors", _OF_TRAPS | (OF_TRAPS if whole else {}))
    occasions, real = surveyed(value)
    kinds = np.array(value.strings("detector") or ["multi"])[occasions].tolist()
    if unknown := set(kinds) - set(TYPES):
        raise DataError(
            f"{file}: detectors of type {listing(sorted(unknown))} are not supported; use one of "
            f"{listing(TYPES)}."
        )
    xy, ids, shapes = points[["x", "y"]].to_numpy(float), value.row_names(), None
    if set(kinds) & set(SEARCHES):
        shapes = r_shapes(value, xy, file)
        xy, ids = np.zeros((len(shapes), 2)), list(shapes)
    columns = r_covariates(value, len(xy), file)
    covariates = {str(name): as_column(column.astype(object)) for name, column in columns.items()}
    varying = value.attribute("timevaryingcov")
    for name, part in (varying.items() if varying else {}).items():
        titles = [one if isinstance(one, str) else columns.columns[int(one) - 1] for one in part.array()]
        covariates = {title: column for title, column in covariates.items() if title not in titles}
        covariates[name] = as_column(columns[titles].astype(object).to_numpy())
    usage = value.attribute("usage")
    return Traps(
        xy[real],
        detector or tuple(kinds),
        ids=tuple(ids[real]),
        usage=None if usage is None else usage.array().reshape(len(xy), -1)[real][:, occasions],
        covariates={name: column[real] for name, column in covariates.items()},
        shapes=None if shapes is None else tuple(shapes.values()),  # type: ignore[arg-type]
        threshold=r_threshold(capthist, threshold, file) if (detector or kinds[0]) == "signal" else threshold,
    )


def enter_sessions(value: RValue, file: str) -> None:
    """Account for the attributes of a capthist of several sessions, as against those of each."""
    if value.is_list:
        gaps = value.attribute("intervals")
        plain = gaps is not None and set(np.nan_to_num(gaps.array(), nan=1).tolist()) <= {1}
        equal = {"intervals": "none, or all equal"} if plain else {}
        enter_attributes(value, file, "capthist", {"session": "session"} | equal)


def r_captures(value: RValue, traps: Traps, no_capture: str, file: str) -> tuple[pd.DataFrame, int, Attached]:
    """The rows of a capture file for one session of a capthist, its number of occasions, and the rest."""
    records = {"detectedXY": "positions of the finds"} if traps.shapes else {}
    if "signal" in (value.attribute("traps") or value).strings("detector"):
        used = "signals" if traps.threshold is not None else "not used: `detector` is another type"
        records |= {"signalframe": used, "cutval": used.replace("signals", "threshold")}
    enter_attributes(value, file, "capthist", _OF_CAPTHIST | OF_CAPTHIST | records)
    if unknown := int(np.isnan(value.array().astype(float)).sum()):
        doubt(
            f"{file}: {counted(unknown, 'NA')} in the capthist counted as no detection. Give usage if "
            "nothing was set."
        )
    counts = np.nan_to_num(value.array()).astype(np.int64)
    if counts.ndim == 3:
        occasions, real = surveyed(value.attribute("traps") or value)
        counts = counts[:, occasions][:, :, real]
    if counts.ndim == 2 and np.abs(counts).max(initial=0) <= len(traps):  # before secr 3, trap numbers
        animal, occasion = np.nonzero(counts)
        site, count = np.abs(counts[animal, occasion]) - 1, np.sign(counts[animal, occasion])
    elif counts.ndim == 3 and counts.shape[2] == len(traps):
        animal, occasion, site = np.nonzero(counts)
        count = counts[animal, occasion, site]
    else:
        raise DataError(f"{file}: the capthist does not match its traps. Check it with verify() in R.")
    attached = r_attached(value, counts, file)
    if not len(animal):
        empty = {"animal": [no_capture], "occasion": [counts.shape[1]], "detector": [""]}
        return pd.DataFrame(empty), counts.shape[1], attached
    ids = r_ids(value, len(counts))
    rows = pd.DataFrame(
        {
            "animal": ids[animal],
            "occasion": np.sign(count) * (occasion + 1),
            "detector": np.array(traps.ids)[site],
        }
    )
    rows = pd.concat(
        [rows, r_covariates(value, len(counts), file).iloc[animal].reset_index(drop=True)], axis=1
    )
    row = np.repeat(np.arange(len(rows)), np.abs(count))
    order = np.lexsort((animal[row], occasion[row], site[row]))
    rows = rows.iloc[row].reset_index(drop=True)
    for name, column in r_records(value, traps, order, file).items():
        rows.insert(3, name, column, allow_duplicates=True)
    return rows, counts.shape[1], attached
