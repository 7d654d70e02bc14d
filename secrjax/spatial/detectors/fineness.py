"""Whether the rings of `rings.py` lie close enough for a detection function with a sharp edge."""

import numpy as np
from numpy.polynomial import legendre

from secrjax.data.detector_types import POLYGONS
from secrjax.design.parameters import Vector
from secrjax.spatial.detectors.rings import NODES, Rule, gauss
from secrjax.spatial.model.design import SpatialDesign

MOST_ERROR = 1e-4
"""Of the log likelihood."""
FINEST = 4
_ROWS_CHECKED = 16
_ERROR_PER_SQUARE = 0.3
"""The integrals' mean relative error over the square of `_roughness`, as far finer rules show it."""


def usual_rule(design: SpatialDesign, fineness: int = 1) -> Rule:
    return Rule(min(mask.spacing for mask in design.masks), fineness)


def quadrature_error(design: SpatialDesign, rule: Rule, values: Vector, detections: int) -> float:
    """An estimate of what the rule does to the log likelihood."""
    linked = np.unique(design.linked(values)[:, 1:], axis=0)
    spread = linked[:: len(linked) // _ROWS_CHECKED + 1]
    rows = np.vstack([spread, linked[linked.argmin(axis=0)], linked[linked.argmax(axis=0)]])
    intercept = np.full(len(rows), design.kernel.links[0].forward(0.5))
    reach = max(np.hypot(*np.ptp(mask.xy, axis=0)) for mask in design.masks) + rule.spacing
    radii = rule.radii(int(rule.place(reach)) + 1)
    shapes = np.exp(design.log_hazard(radii, np.column_stack([intercept, rows])[:, None, None]))
    by_area = bool(design.detectors.keys() & set(POLYGONS))
    return _ERROR_PER_SQUARE * detections * _roughness(shapes * (radii + rule.core) * radii**by_area) ** 2


def _roughness(integrands: np.ndarray) -> float:
    """The last two Legendre coefficients on any panel, as a share of the whole integral."""
    series = integrands @ np.linalg.inv(legendre.legvander(gauss(NODES)[0], NODES - 1)).T
    shares = np.abs(series[..., -2:]).max(axis=(1, 2)) / np.maximum(series[..., 0].sum(axis=1), 1e-300)
    return float(np.nan_to_num(shares).max())
