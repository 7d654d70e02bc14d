"""The polygons and lines that were searched. They are kept as well-known text, which can be saved."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.errors import DataError

Shapes = tuple[str | None, ...]
Floats = NDArray[np.float64]

ON_A_SHAPE = 0.01
"""Metres by which a position may miss its shape, as rounded coordinates do."""


def is_geometry(thing: Any) -> bool:
    return hasattr(thing, "geom_type") and hasattr(thing, "wkb") and not hasattr(thing, "__len__")


def as_shape(given: Any, is_area: bool, name: str) -> str:
    """A polygon or a line, from shapely, well-known text or its vertices. `name` says whose it is."""
    import shapely

    wanted = "polygon" if is_area else "line"
    try:
        if isinstance(given, str):
            shape = shapely.from_wkt(given)
        elif is_geometry(given):
            shape = given
        else:
            vertices = np.asarray(given, float)
            if vertices.ndim != 2 or vertices.shape[1] != 2 or not np.isfinite(vertices).all():
                raise DataError(
                    f"{name} needs a {wanted}: a shapely geometry, or an x and y for each vertex."
                )
            if (count := len(np.unique(vertices, axis=0))) < 2 + is_area:
                raise DataError(
                    f"{name} has {count} distinct vert{'ices' if count != 1 else 'ex'}; a {wanted} needs "
                    f"{2 + is_area} or more."
                )
            shape = shapely.Polygon(vertices) if is_area else shapely.LineString(vertices)
    except DataError:
        raise
    except (TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise DataError(f"{name} is not a {wanted}: {error}") from None
    if not shape.geom_type.endswith("Polygon" if is_area else ("LineString", "LinearRing")):
        raise DataError(f"{name} is a {shape.geom_type}, but its type of detector needs a {wanted}.")
    if not shape.is_valid:
        raise DataError(
            f"{name} is not a valid {wanted} ({shapely.is_valid_reason(shape)}). "
            + ("List its vertices in order around its edge." if is_area else "Correct its vertices.")
        )
    if not (shape.area if is_area else shape.length):
        raise DataError(f"{name} has no {'area' if is_area else 'length'}.")
    return given if isinstance(given, str) and not shape.has_z else _text(shapely.force_2d(shape))


def _text(shape: Any) -> str:
    """Every digit is kept, which shapely's own writer does not promise."""

    def nested(part: Any) -> str:
        if len(part) and isinstance(part[0], float):
            return f"{float(part[0])!r} {float(part[1])!r}"
        return f"({', '.join(map(nested, part))})"

    kind = shape.geom_type.replace("LinearRing", "LineString").upper()
    return f"{kind} {nested(shape.__geo_interface__['coordinates'])}"


def middle(shape: str) -> tuple[float, float]:
    """A point of the shape that stands for it in a table or on a map."""
    import shapely

    own = shapely.from_wkt(shape)
    if not own.area:
        point = own.interpolate(0.5, normalized=True)
    else:
        point = own.centroid if own.contains(own.centroid) else own.point_on_surface()
    return point.x, point.y


class Outlines:
    """The geometry of one layout. A detector without a shape is the point `xy`."""

    def __init__(self, xy: Floats, shapes: Sequence[str | None]) -> None:
        import shapely

        self.is_shape = np.array([one is not None for one in shapes])
        self.geometries = np.where(self.is_shape, shapely.from_wkt(list(shapes)), shapely.points(xy))
        self.is_area = shapely.area(self.geometries) > 0
        self.sizes = np.where(self.is_area, shapely.area(self.geometries), shapely.length(self.geometries))
        self.boxes = shapely.bounds(self.geometries).reshape(-1, 2, 2)
        self.vertices = shapely.get_coordinates(self.geometries)

    @cached_property
    def paths(self) -> list[list[Floats]]:
        """Each detector's lines and closed rings. A polygon's inside is on the left of all its rings."""
        import shapely
        from shapely.geometry.polygon import orient

        def of_part(part: Any) -> list[Any]:
            return list(shapely.get_rings(orient(part))) if part.area else [part] * (part.length > 0)

        return [
            [shapely.get_coordinates(path) for part in shapely.get_parts(one) for path in of_part(part)]
            for one in self.geometries
        ]

    @cached_property
    def edges(self) -> list[Floats]:
        """Each detector's straight edges, by edge, end and axis."""
        joined = [
            np.concatenate([np.zeros((0, 2, 2)), *(np.stack([one[:-1], one[1:]], axis=1) for one in own)])
            for own in self.paths
        ]
        return [own[(own[:, 0] != own[:, 1]).any(axis=1)] for own in joined]

    def gaps(self, points: Floats) -> Floats:
        """Metres from each point to the nearest detector; 0 inside a polygon."""
        import shapely

        tree, areas = self._index
        found = np.zeros(len(points))
        outside = np.flatnonzero(~shapely.intersects_xy(areas, points[:, 0], points[:, 1]))
        (which, _), distance = tree.query_nearest(
            shapely.points(points[outside]), return_distance=True, all_matches=False
        )
        found[outside[which]] = distance
        return found

    def gaps_to(self, detectors: NDArray[np.intp], points: Floats) -> Floats:
        """Metres from each point to its own detector."""
        import shapely

        return shapely.distance(self.geometries[detectors], shapely.points(points))

    @cached_property
    def _index(self) -> tuple[Any, Any]:
        import shapely

        areas = shapely.union_all(self.geometries[self.is_area])
        shapely.prepare(areas)
        pieces = [*shapely.linestrings(np.concatenate(self.edges)), *self.geometries[~self.is_shape]]
        return shapely.STRtree(pieces), areas


def outlines(xy: Floats, shapes: Shapes) -> Outlines:
    """Simulated surveys ask for those of one layout again and again."""
    return _outlines(np.ascontiguousarray(xy).tobytes(), shapes)


@lru_cache(32)
def _outlines(xy: bytes, shapes: Shapes) -> Outlines:
    return Outlines(np.frombuffer(xy).reshape(-1, 2), shapes)
