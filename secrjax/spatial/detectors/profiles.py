"""Detection functions tabulated on the host, for simulating searches and looking beyond their masks."""

import numpy as np

from secrjax.data.shapes import Floats
from secrjax.design.rows import Indices
from secrjax.errors import ModelError
from secrjax.spatial.model.design import SpatialDesign

_STEP = 1 / 128
_LOG_RADII = np.arange(-7, 17, _STEP)
"""From a millimetre to beyond the Earth."""


class Profiles:
    """The hazard against distance, for some rows of `linked` parameters."""

    def __init__(self, design: SpatialDesign, linked: Floats) -> None:
        self._log_hazard = design.log_hazard(np.exp(_LOG_RADII), linked[:, None])
        self._intercept = design.kernel.links[0].inverse(linked[:, 0])
        by_area = 2 * np.pi * np.exp(self._log_hazard + 2 * _LOG_RADII)
        self._within = _STEP * (by_area.cumsum(axis=1) - (by_area[:, :1] + by_area) / 2)
        self._ceiling = np.maximum.accumulate(self._log_hazard[:, ::-1], axis=1)[:, ::-1]

    def extent(self, is_area: bool) -> Floats:
        """C, by row. Past the table a function is taken to fall as a power of distance."""
        power = 1 + is_area
        logs = self._log_hazard + power * _LOG_RADII
        fall, ends = (logs[:, -2] - logs[:, -1]) / _STEP, np.exp(logs[:, [0, -1]])
        if ((fall <= 1e-9) & (ends[:, 1] > 1e-30)).any():
            raise ModelError(
                "This detection function falls too slowly to add up over "
                f"{'an area' if is_area else 'a line'}: a hazard rate needs z above {power}."
            )
        beyond = ends[:, 0] / power + ends[:, 1] / np.maximum(fall, 1e-9)
        return 2 * np.pi**is_area * (np.trapezoid(np.exp(logs), dx=_STEP) + beyond) / self._intercept

    def hazard(self, row: Indices, radius: Floats) -> Floats:
        return np.exp(_read(self._log_hazard, row, radius))

    def ceiling(self, row: Indices, radius: Floats) -> Floats:
        """The greatest hazard at this distance or farther."""
        return np.exp(_read(self._ceiling, row, radius))

    def within(self, row: Indices, radius: Floats) -> Floats:
        """The integral of the hazard over a disc."""
        return _read(self._within, row, radius)

    def radius_holding(self, row: Indices, within: Floats) -> Floats:
        """The inverse of `within`."""
        radius = np.empty(len(row))
        for one in np.unique(row):
            radius[row == one] = np.interp(within[row == one], self._within[one], _LOG_RADII)
        return np.exp(radius)


def _read(table: Floats, row: Indices, radius: Floats) -> Floats:
    place = np.clip((np.log(np.maximum(radius, 1e-9)) - _LOG_RADII[0]) / _STEP, 0, len(_LOG_RADII) - 1.001)
    left = place.astype(np.intp)
    return table[row, left] + (place - left) * (table[row, left + 1] - table[row, left])
