"""Coordinate systems: degrees are projected when the user says so, and caught when they don't."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from secrjax.errors import DataError, SecrjaxError
from secrjax.io import account, options
from secrjax.io.problems import doubt
from secrjax.io.tables.roles import words

_SLIGHT, _GROSS = 0.01, 0.1  # errors of scale that draw a warning, and a refusal
_KILOMETRES_APART = 5
_DEGREES_APART = 0.25  # no detectors are this few metres apart; few are more degrees apart


def gis(module: str) -> Any:
    """A module of the optional extra."""
    try:
        return import_module(module)
    except ImportError:
        raise SecrjaxError(
            f"GIS files and projections need {module.partition('.')[0]}: pip install 'secrjax[gis]'."
        ) from None


def parse_crs(crs: Any) -> Any:
    """The keyword `crs` as a `pyproj.CRS`."""
    pyproj = gis("pyproj")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise options.wrong("crs", 'a coordinate system such as "EPSG:32633"', crs) from None


def metric_crs(crs: Any) -> str:
    """The name of a coordinate system whose unit is the metre."""
    system = parse_crs(crs)
    if not system.is_projected or system.axis_info[0].unit_conversion_factor != 1:
        raise DataError(f'crs = "{crs}" is not a projection in metres. Give one that is, such as a UTM zone.')
    return str(system.to_string())


def nearest_gap(xy: NDArray[np.float64]) -> float:
    """The median distance to the nearest other point; infinite where there is no other."""
    sites = np.unique(xy, axis=0)
    return float(np.median(KDTree(sites).query(sites[:: len(sites) // 5000 + 1], k=2)[0][:, 1]))


def looks_like_degrees(xy: NDArray[np.float64], named: bool = False) -> bool:
    """Whether points are longitude and latitude, by their range and their names or their spacing."""
    extent = np.sort(np.abs(xy).max(axis=0))
    return bool(extent[0] <= 90 and extent[1] <= 360 and (named or nearest_gap(xy) < _DEGREES_APART))


def other_unit(xy: NDArray[np.float64], title: str) -> str | None:
    """A sentence, where the header names another unit or the points are a UTM zone's in kilometres."""
    within_zone = ((xy > (100, 1000)) & (xy < (900, 10_000))).all()
    named = set(words(title).split())
    if named & {"ft", "feet"}:
        return "the coordinates look like feet, but were taken as metres. Multiply them by 0.3048"
    if "km" in named or (within_zone and nearest_gap(xy) < _KILOMETRES_APART):
        return "the coordinates look like kilometres, but were taken as metres. Multiply them by 1000"
    return None


def check_scale(crs: str, xy: NDArray[np.float64], name: str) -> None:
    """Refuse a system whose metres are not those on the ground at `xy`, as web Mercator's are not."""
    projection = gis("pyproj").Proj(crs)
    factors = projection.get_factors(*projection(*xy[:: len(xy) // 200 + 1].T, inverse=True))
    error = np.abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max()
    remedy = "Transform the coordinates to a local projection, such as a UTM zone, or correct `crs`."
    if not np.isfinite(error):
        doubt(
            f"{name}: ({xy[0, 0]:.8g}, {xy[0, 1]:.8g}) lies outside {crs}. Check the coordinates and `crs`."
        )
    elif error >= _GROSS:
        raise DataError(f"{name}: {crs} distorts distances by {error:.0%} here, and so the density. {remedy}")
    elif error > _SLIGHT:
        doubt(f"{name}: {crs} distorts distances by {error:.1%} here. {remedy}")


class Projection:
    """Takes the detectors of all sessions to one system in metres, which is `crs` where it is known."""

    def __init__(self, crs: Any, lonlat: Any) -> None:
        self.lonlat = options.flag("lonlat", lonlat)
        self.source, self.crs = "EPSG:4326", None
        if crs is not None and parse_crs(crs).is_geographic and self.lonlat is not False:
            self.source, self.lonlat = crs, True
        elif crs is not None:
            self.crs = metric_crs(crs)

    def metres(self, xy: NDArray[np.float64], name: str, named_degrees: bool) -> NDArray[np.float64]:
        """The coordinates of the file `name` in metres. `named_degrees`: its header says longitude."""
        degrees = self.lonlat is None and looks_like_degrees(xy, named_degrees)
        if degrees and not (named_degrees and self.crs):
            raise DataError(
                f"{name}: ({xy[0, 0]:g}, {xy[0, 1]:g}) looks like longitude and latitude, but distances must "
                "be in metres. Give lonlat = true to project them, or lonlat = false if they are metres."
            )
        if not degrees and not self.lonlat:
            if self.crs:
                check_scale(self.crs, xy, name)
            return xy
        if (outside := (np.abs(xy) > (360, 90)).any(axis=1)).any():
            x, y = xy[outside][0]
            raise DataError(
                f"{name}: ({x:g}, {y:g}) is not a longitude and a latitude, in that order. Name the columns "
                "with `trap_columns`, or remove `lonlat` if they are metres."
            )
        pyproj = gis("pyproj")
        longitude, latitude = xy[np.argsort(xy[:, 0])[len(xy) // 2]]
        zone = int((longitude + 180) % 360 // 6) + 1
        self.crs = self.crs or f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}"
        projected = np.column_stack(
            pyproj.Transformer.from_crs(self.source, self.crs, always_xy=True).transform(*xy.T)
        )
        factors = pyproj.Proj(self.crs).get_factors(*xy.T)
        error = np.abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max()
        if not np.isfinite(projected).all() or not error < _GROSS:
            raise DataError(
                f"{name}: {self.crs} distorts distances at these detectors. Check their signs and order, or "
                "give a local projection as `crs`."
            )
        if error > _SLIGHT:
            doubt(
                f"{name}: {self.crs} distorts distances by {error:.1%} here. Give a local projection as "
                "`crs`."
            )
        account.assume(f"Longitude and latitude were projected to {self.crs}.")
        return projected
