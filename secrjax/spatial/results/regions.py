"""The model's surfaces over other ground than the fitted mask."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from secrjax.data.limits import MOST_CELLS
from secrjax.data.mask import Mask, masks_by_name
from secrjax.errors import DataError, LimitError, MaskWarning, ModelError, listing
from secrjax.spatial.model.density import Surface
from secrjax.spatial.model.predictors import COORDINATES
from secrjax.spatial.terms.engine import Engine

_LEAST_REGION = 0.01  # of a cell
_MOST_UNKNOWN = 0.01  # the share of a region that a mask from a file may lack, without a warning


def region_surfaces(engine: Engine, region: Any) -> list[Surface]:
    """The model's surfaces over a mask, a polygon, or a dict of one for each session."""
    design, surfaces = engine.design, []
    for number in range(len(design.density.surfaces)):
        sessions = np.unique(design.session[design.surface == number])
        names = [engine.data.sessions[one].name for one in sessions]
        own = region
        if isinstance(region, Mapping):
            by_name = masks_by_name(region, [one.name for one in engine.data.sessions])
            if absent := [name for name in names if name not in by_name]:
                raise ModelError(f"There is no region for session {listing(absent)}; give one for each.")
            if len({id(by_name[name]) for name in names}) > 1:
                raise ModelError(f"Give one region for session {listing(names)}, which share a mask.")
            own = by_name[names[0]]
        mask = design.masks[sessions[0]]
        cells, area = (own, None) if isinstance(own, Mask) else _cells_of_polygon(own, mask)
        if bool(cells.lines) != bool(mask.lines):
            raise ModelError("The region and the fitted mask must both be linear, or both be areas.")
        needed = set(design.density.cell_names) - set(COORDINATES) - cells.covariates.keys()
        surface = design.density.surface_on(number, borrow_covariates(cells, mask, needed))
        surfaces.append(surface if area is None else replace(surface, area=area))
    return surfaces


def borrow_covariates(cells: Mask, source: Mask, names: set[str]) -> Mask:
    """`cells`, with these covariates from the nearest cell of `source`."""
    if not names:
        return cells
    distance, nearest = KDTree(source.xy).query(cells.xy)
    if (outside := distance > 1.5 * source.spacing).any():
        x, y = cells.xy[outside][0]
        raise DataError(
            f"{listing(sorted(names))} is unknown for {outside.sum():,} cells beyond the fitted mask, the "
            f"first at ({x:.10g}, {y:.10g}). Give the region as a mask that has this covariate."
        )
    covariates = {**cells.covariates, **{name: source.covariates[name][nearest] for name in names}}
    return replace(cells, covariates=covariates)


def _cells_of_polygon(polygon: Any, mask: Mask) -> tuple[Mask, NDArray[np.float64]]:
    """Cells on the mask's grid that meet the polygon's habitat, and the hectares of each that do."""
    import shapely

    if not isinstance(polygon, shapely.Geometry) or not polygon.is_valid or not polygon.area:
        raise ModelError("A region is a Mask or a valid shapely polygon; read_polygon gives one from a file.")
    extent = shapely.box(*mask.xy.min(axis=0), *mask.xy.max(axis=0))
    if polygon.distance(extent) > 10 * (extent.length + mask.spacing):
        raise DataError(
            f"The region, {polygon.bounds}, is far from the mask, {extent.bounds}; use one coordinate system."
        )
    if polygon.area < min(1, _LEAST_REGION * mask.spacing**2):
        raise DataError(f"The region covers {polygon.area:.2g} m². Give it in metres, and not in degrees.")
    polygon = polygon.intersection(shapely.from_wkt(mask.habitat)) if mask.habitat else polygon
    if not polygon.area:
        raise DataError("The region holds no habitat.")
    if mask.lines:
        if not (inside := shapely.intersects_xy(polygon, *mask.xy.T)).any():
            raise DataError("The region holds no cell of the lines.")
        return replace(mask, xy=mask.xy[inside], covariates={}), np.full(inside.sum(), mask.cell_area)
    low, high = np.round((np.reshape(polygon.bounds, (2, 2)) - mask.xy[0]) / mask.spacing)
    if np.prod(high - low + 1) > MOST_CELLS:
        raise LimitError(
            f"The region spans more than {MOST_CELLS:,} cells of the mask; give it as a coarser Mask."
        )
    xy = mask.xy[0] + mask.spacing * (low + np.indices((high - low + 1).astype(int)).reshape(2, -1).T)
    share = shapely.intersects_xy(polygon, *xy.T).astype(float)
    edge = shapely.intersects_xy(polygon.boundary.buffer(mask.spacing), *xy.T)
    boxes = shapely.box(*(xy[edge] - mask.spacing / 2).T, *(xy[edge] + mask.spacing / 2).T)
    share[edge] = shapely.area(shapely.intersection(boxes, polygon)) / mask.spacing**2
    xy, share = xy[share > 1e-9], share[share > 1e-9]
    if not mask.buffer:
        unknown = share[KDTree(mask.xy).query(xy, p=np.inf)[0] > 0.75 * mask.spacing].sum() / share.sum()
        if unknown > _MOST_UNKNOWN:
            message = (
                f"{unknown:.0%} of the region lies outside the cells of the mask, and was counted as "
                "habitat. If it is not, cut it from the polygon, or give the region as a Mask."
            )
            warnings.warn(MaskWarning(message), stacklevel=5)
    return Mask(xy, mask.spacing), share * mask.cell_area
