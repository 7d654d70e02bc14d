"""The sightings and fixes in a capthist of R's secr."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.data.columns import as_column
from secrjax.data.sightings import MARKING, Counts, are_counts
from secrjax.data.telemetry import TELEMETRY_TYPES, Telemetry
from secrjax.errors import DataError, listing
from secrjax.io.problems import counted, omit
from secrjax.io.tables.r_values import RValue, r_covariates

_TABLES = {"Tu": "unmarked", "Tm": "unidentified", "Tn": "unresolved"}
OF_TRAPS = {"markocc": "marking_occasions", "telemetrytype": "telemetry_type"}
OF_CAPTHIST = {
    **{name: f"{table} sightings" for name, table in _TABLES.items()},
    "telemetryxy": "fixes",
    "xylist": "fixes",
}


@dataclass(frozen=True)
class Attached:
    """What one session of a capthist has besides its detections. `unseen` are known marks with none."""

    roles: NDArray[np.int64] | None = None
    tables: dict[str, Counts] = field(default_factory=dict)
    unseen: tuple[str, ...] = ()
    telemetry: Telemetry | None = None


def surveyed(traps: RValue) -> tuple[Any, Any]:
    """Which occasions and detectors are real: secr keeps fixes as occasions at one further detector."""
    kinds = np.array(traps.strings("detector"))
    if "telemetry" not in kinds or (kinds == "telemetry").all():
        return slice(None), slice(None)
    return kinds != "telemetry", slice(-1)


def r_ids(value: RValue, count: int) -> NDArray[Any]:
    labels = value.attribute("dimnames")
    ids = RValue(labels.node.value[0]).array() if labels else np.empty(0)
    return ids if len(set(ids)) == count else np.arange(1, count + 1)


def r_attached(value: RValue, counts: NDArray[np.int64], file: str) -> Attached:
    """`counts` are its detections at the real detectors, by animal first."""
    traps = value.attribute("traps") or value
    occasions, detectors = surveyed(traps)
    ids = [str(name).strip() for name in r_ids(value, len(counts))]
    marking, roles, tables = traps.attribute("markocc"), None, {}
    if marking is not None and (codes := marking.array().astype(float).ravel()).size:
        roles = codes[occasions] if len(codes) > counts.shape[1] else codes
        roles = None if (roles == MARKING).all() else roles
    for name, table in _TABLES.items():
        if (found := value.attribute(name)) is not None:
            own = (
                found.frame(file).to_numpy(float) if found.is_a("data.frame") else found.array().astype(float)
            )
            own = own[detectors][:, occasions] if own.ndim == 2 and own.shape[1] > counts.shape[1] else own
            if not own.size or not are_counts(own).all() or (roles is None and own.any()):
                raise DataError(
                    f'{file}: the attribute "{name}" needs whole counts, and `markocc` on the traps. Check '
                    "it with verify() in R."
                )
            tables[table] = (own.reshape(()) if own.size == 1 else own).astype(np.int64)
    telemetry = _telemetry(value, traps, ids, file)
    empty = [name for name, own in zip(ids, counts, strict=True) if not own.any()]
    others = set(telemetry.animals) if telemetry else set()
    if roles is not None and MARKING not in roles:
        apart = others if telemetry and telemetry.type == "independent" else set()
        return Attached(roles, tables, tuple(name for name in empty if name not in apart), telemetry)
    if lost := len(set(empty) - others):
        omit(f"{file}: left out {counted(lost, 'animal')} with no detection.")
    return Attached(roles, tables if roles is not None else {}, (), telemetry)


def _telemetry(value: RValue, traps: RValue, ids: list[str], file: str) -> Telemetry | None:
    found = value.attribute("telemetryxy") or value.attribute("xylist")
    places = {
        name.strip(): one.frame(file).iloc[:, :2].to_numpy(float)
        for name, one in (found.items() if found else {}).items()
    }
    if not (places := {name: xy for name, xy in places.items() if len(xy)}):
        return None
    kind = next(iter(traps.strings("telemetrytype")), "concurrent")
    kind = "dependent" if kind == "marking" else kind
    if kind not in TELEMETRY_TYPES:
        raise DataError(
            f'{file}: its telemetrytype is "{kind}", but it has fixes. Set it in R to one of '
            f"{listing(TELEMETRY_TYPES)}."
        )
    if strangers := [name for name in places if name not in ids]:
        raise DataError(
            f"{file}: {listing(strangers)} has fixes and no history. Check it with verify() in R."
        )
    own = r_covariates(value, len(ids), file).iloc[[ids.index(name) for name in places]]
    animal = np.repeat(np.arange(len(places)), list(map(len, places.values())))
    covariates = {str(name): as_column(column.astype(object)) for name, column in own.items()}
    return Telemetry(tuple(places), animal, np.vstack(list(places.values())), kind, covariates=covariates)
