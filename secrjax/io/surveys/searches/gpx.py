"""The tracks and routes of a GPS receiver."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import shapely

from secrjax.errors import DataError
from secrjax.io import account
from secrjax.io.gis.coordinates import parse_crs
from secrjax.io.gis.polygons import Features
from secrjax.io.problems import counted, omit
from secrjax.io.tables.text import read_bytes


def read_gpx(path: Path, areas: bool) -> Features:
    """A line for each track or route, broken where the track is; with `areas`, the polygons within."""
    try:
        root = ElementTree.fromstring(read_bytes(path))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise DataError(f"{path.name} cannot be read as GPX: {error}.") from None
    names, shapes = [], []
    for number, track in enumerate(root.findall("{*}trk") + root.findall("{*}rte"), start=1):
        name = (track.findtext("{*}name") or "").strip() or str(number)
        segments = [one.findall("{*}trkpt") for one in track.findall("{*}trkseg")] or [
            track.findall("{*}rtept")
        ]
        parts = [_vertices(points, f'{path.name}, track "{name}"') for points in segments]
        parts = [np.vstack(parts)] if areas else parts
        usable = [part for part in parts if len(np.unique(part, axis=0)) >= 2 + areas]
        if not usable:
            omit(f'{path.name}: track "{name}" has too few points, and was left out.')
            continue
        if short := len(parts) - len(usable):
            account.leave_out(f'{path.name}: {counted(short, "segment")} of track "{name}" had no length.')
        names.append(name)
        shapes.append(shapely.Polygon(usable[0]) if areas else shapely.MultiLineString(usable))
    if not shapes:
        raise DataError(f"{path.name} holds no track or route.")
    if waypoints := len(root.findall("{*}wpt")):
        account.leave_out(f"{path.name}: {counted(waypoints, 'waypoint')}, which are no part of a track.")
    return Features(path.name, np.array(shapes, object), {"name": np.array(names, object)}, parse_crs(4326))


def _vertices(points: list[ElementTree.Element], place: str) -> np.ndarray:
    try:
        xy = np.array([(float(one.attrib["lon"]), float(one.attrib["lat"])) for one in points]).reshape(-1, 2)
    except (KeyError, ValueError):
        xy = np.full((1, 2), np.nan)
    if not (np.abs(xy) <= (360, 90)).all():
        raise DataError(f"{place}: a point lacks a valid longitude and latitude. Correct or remove it.")
    return xy
