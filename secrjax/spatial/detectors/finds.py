"""Draw the finds of a search, without any integral over its shapes.

An animal leaves a Poisson process of finds around its centre, and those that fall on a shape are found.
Where it can be recorded only once, on an occasion or in a trial, one of its finds is taken at random.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from secrjax.data.shapes import Floats, Outlines
from secrjax.design.rows import Indices
from secrjax.errors import LimitError
from secrjax.spatial.detectors.profiles import Profiles

MOST_FINDS = 20_000_000
_PAIRS_AT_ONCE = 500_000


class Found(NamedTuple):
    animal: Indices
    detector: Indices
    xy: Floats

    def only(self, kept: NDArray[np.bool_] | Indices) -> "Found":
        return Found(self.animal[kept], self.detector[kept], self.xy[kept])


def scatter(
    ground: Outlines,
    profiles: Profiles,
    centres: Floats,
    row: Indices,
    effort: Floats,
    rng: np.random.Generator,
) -> Found:
    """All the finds of one occasion, in random order. `row` and `effort` are by animal and detector."""
    used = ground.is_shape & effort.any(axis=0)
    parts = [Found(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros((0, 2)))]
    if (areas := np.flatnonzero(used & ground.is_area)).size:
        parts.append(
            _in_polygons(ground, areas, profiles, centres, row, effort / profiles.extent(True)[row], rng)
        )
    if (lines := np.flatnonzero(used & ~ground.is_area)).size:
        rate, edges = (
            effort / profiles.extent(False)[row],
            np.concatenate([ground.edges[one] for one in lines]),
        )
        owner = np.repeat(lines, [len(ground.edges[one]) for one in lines])
        for first in range(0, len(edges), step := _PAIRS_AT_ONCE // len(centres) + 1):
            some = slice(first, first + step)
            parts.append(_on_edges(edges[some], owner[some], profiles, centres, row, rate, rng))
    found = Found(*map(np.concatenate, zip(*parts, strict=True)))
    return found.only(rng.permutation(len(found.animal)))


def _in_polygons(
    ground: Outlines,
    areas: Indices,
    profiles: Profiles,
    centres: Floats,
    row: Indices,
    rate: Floats,
    rng: np.random.Generator,
) -> Found:
    """Finds are drawn only in the sector of a ring that holds the circle around each polygon."""
    import shapely

    boxes, row = ground.boxes[areas], row[:, areas]
    east, north = (boxes.mean(axis=1) - centres[:, None]).transpose(2, 0, 1)
    distance, reach = np.hypot(east, north), np.hypot(*(boxes[:, 1] - boxes[:, 0]).T) / 2
    spread = np.where(distance > reach, np.arcsin(reach / np.maximum(distance, reach)), np.pi)
    inner, outer = (profiles.within(row, distance + side * reach) for side in (-1, 1))
    pair = _draws(rate[:, areas] * np.maximum(outer - inner, 0) * spread / np.pi, rng)
    radius = profiles.radius_holding(
        row[pair], inner[pair] + rng.random(len(pair[0])) * (outer - inner)[pair]
    )
    angle = np.arctan2(north[pair], east[pair]) + rng.uniform(-1, 1, len(radius)) * spread[pair]
    xy = centres[pair[0]] + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    found = Found(pair[0], areas[pair[1]], xy)
    return found.only(shapely.intersects_xy(ground.geometries[found.detector], xy[:, 0], xy[:, 1]))


def _on_edges(
    edges: Floats,
    owner: Indices,
    profiles: Profiles,
    centres: Floats,
    row: Indices,
    rate: Floats,
    rng: np.random.Generator,
) -> Found:
    """Finds are drawn at the greatest intensity on each edge, and thinned to their own."""
    start, step, row = edges[:, 0], edges[:, 1] - edges[:, 0], row[:, owner]
    offset, squared = centres[:, None] - start, (step**2).sum(axis=1)
    foot = np.clip((offset * step).sum(axis=2) / squared, 0, 1)
    ceiling = profiles.ceiling(row, np.linalg.norm(offset - foot[..., None] * step, axis=2))
    animal, edge = pair = _draws(rate[:, owner] * ceiling * np.sqrt(squared), rng)
    xy = start[edge] + rng.random((len(edge), 1)) * step[edge]
    hazard = profiles.hazard(row[pair], np.hypot(*(xy - centres[animal]).T))
    return Found(animal, owner[edge], xy).only(rng.random(len(edge)) * ceiling[pair] < hazard)


def _draws(mean: Floats, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """The row and column of each event, for a table of Poisson means."""
    if not mean.sum() <= MOST_FINDS:
        raise LimitError(f"That lambda0 means over {MOST_FINDS:,} finds on one occasion; is it a slip?")
    return np.divmod(np.repeat(np.arange(mean.size), rng.poisson(mean).ravel()), mean.shape[1])
