"""One trap file for several sessions, each of which in truth used only some of its grids."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from secrjax.data.capthist import Session
from secrjax.io.gis.coordinates import nearest_gap
from secrjax.io.problems import doubt

_APART = 6  # the spacings of detectors that part one grid from another
_NEIGHBOURS = 12
_BY_CHANCE = 1e-4


def doubt_shared_grids(sessions: list[Session]) -> None:
    """Warn where a grid that is busy in some sessions has effort, and no animal, in another."""
    if len(sessions) < 2 or any(one.traps is not sessions[0].traps for one in sessions):
        return
    traps = sessions[0].traps
    if len(traps) <= _NEIGHBOURS:
        return
    distance, near = KDTree(traps.xy).query(traps.xy, k=_NEIGHBOURS)
    close = distance <= _APART * nearest_gap(traps.xy)
    links = coo_array((close[close], (np.nonzero(close)[0], near[close])), shape=(len(traps),) * 2)
    grids, grid = connected_components(links, directed=False)
    firsts = [one.detections[np.unique(one.detections[:, 0], return_index=True)[1], 2] for one in sessions]
    animals = np.array([np.bincount(grid[first], minlength=grids) for first in firsts])
    if not animals.any():
        return
    vacant_share = (animals == 0) @ (animals.sum(axis=0) / animals.sum())
    chance = (1 - vacant_share.clip(max=1)) ** animals.sum(axis=1)
    worst = int(chance.argmin())
    if chance[worst] < _BY_CHANCE and vacant_share[worst] > 0.3:
        idle = int((animals[worst] == 0)[grid].sum())
        doubt(
            f"All {len(traps):,} detectors count as set in every session, but session "
            f'"{sessions[worst].name}" caught '
            f"nothing in separate grids of {idle:,} of them, which are busy in others. If they were not set, "
            "density will be too low: give `traps` by session, or a column `session` among them."
        )
