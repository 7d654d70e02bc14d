"""Starting values: the closed model's, with survival and movement from the animals that returned."""

from typing import Any

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.openspatial.model.animals import Animals
from secrjax.openspatial.model.design import OpenSpatialDesign
from secrjax.spatial.start import starting_values


def starting_rates(design: OpenSpatialDesign, animals: Animals, sigma: float) -> Vector:
    """D_super is left at 1, for the caller to scale."""
    values = starting_values(animals.data, design, sigma, False)
    released = animals.session < len(design.intervals)
    returned = (
        np.mean(animals.session[released] < animals.last[animals.of_row[released]]) if released.any() else 0.0
    )
    phi = float(np.clip(np.clip(0.25 + returned, 0.4, 0.85) ** (1 / design.intervals.mean()), 1e-4, 0.999))
    growth = max(1.0, 1.05 * phi)
    real: dict[str, Any] = {
        "phi": phi,
        "f": growth - phi,
        "lambda": growth,
        "gamma": phi / growth,
        "D_super": 1.0,
    }
    real |= {"pent": 1 - phi ** design.intervals.mean(), "move_shape": 1.5, "stay": 0.4}
    real["move"] = max(_typical_move(animals), sigma / 2) * {"BVN": 0.7, "BVE": 0.4}.get(design.shape, 0.7)
    return values + design.parameters.constant(real)


def _typical_move(animals: Animals) -> float:
    """The root mean square, along one axis, of the shift in an animal's mean place between its sessions."""
    places = []
    for session in animals.data.sessions:
        animal, _, detector, count = session.detections.T
        places.append(
            np.column_stack(
                [
                    np.bincount(animal, count * axis) / np.bincount(animal, count)
                    for axis in session.traps.xy[detector].T
                ]
            )
        )
    order = np.argsort(animals.of_row, kind="stable")
    shifts = np.diff(np.vstack(places)[order], axis=0)[np.diff(animals.of_row[order]) == 0]
    return float(np.sqrt(np.mean(shifts**2))) if len(shifts) else 0.0
