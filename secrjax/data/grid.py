"""Whether the cells of a mask tile the ground at the spacing that is claimed for them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree, QhullError

_ROUNDING = 0.2  # the share of a cell by which rounded coordinates may miss the grid
_MOST_LISTED = 100
_SAMPLE = 4000  # cells
_WIDEST_STEP = 10.5  # cells
_RIDDLED = 1.6  # ground per cell at which gaps are more likely thinning than habitat


def infer_spacing(xy: NDArray[np.float64]) -> float | None:
    """The distance between neighbouring cells; None where there is only one.

    Steps along the axes are averaged, which cancels the rounding of the coordinates.
    """
    if len(xy) < 2:
        return None
    distance = KDTree(xy).query(xy[:: len(xy) // 5000 + 1], k=list(range(2, min(len(xy), 4) + 1)))[0]
    nearest = np.where(distance > 0, distance, np.inf).min(axis=1)
    if not np.isfinite(nearest).any():
        return None
    rough = float(np.quantile(nearest[np.isfinite(nearest)], 0.5, method="lower"))
    steps = np.concatenate([np.diff(np.unique(axis)) for axis in xy.T])
    whole = steps[np.abs(steps / rough - 1) < 1.5 * _ROUNDING]
    # In a chequerboard the steps along the axes are 0.71 of the distance between neighbours.
    square = 2 * len(whole) > len(steps) and whole.mean() > (1 - _ROUNDING) * rough
    return float(f"{whole.mean() if square else rough:.10g}")


def off_grid(xy: NDArray[np.float64], spacing: float) -> NDArray[np.bool_]:
    """The cells that are not on the square grid that most cells share."""
    phase = np.exp(2j * np.pi * (xy - xy[0]) / spacing)
    return (np.abs(np.angle(phase * phase.mean(axis=0).conj())) > 2 * np.pi * _ROUNDING).any(axis=1)


def ground_per_cell(xy: NDArray[np.float64], spacing: float) -> float:
    """The ground that a cell stands for, in squares of `spacing`; exactly 1 where they plausibly tile it.

    In a triangulation each point has two triangles. Large ones span gaps in the habitat, and do not count.
    """
    centre = xy[len(xy) // 2]
    near = (xy[np.argsort(np.abs(xy - centre).max(axis=1))[:_SAMPLE]] - centre) / spacing
    try:
        corners = near[Delaunay(near).simplices]
    except QhullError:  # the cells are in one line
        return 1.0
    sides = corners - np.roll(corners, 1, axis=1)
    areas = np.abs(np.linalg.det(sides[:, :2]))
    longest = np.where(areas > 0.5, np.linalg.norm(sides, axis=2).max(axis=1), np.inf)
    local, small = areas[longest <= _WIDEST_STEP], areas[longest <= _WIDEST_STEP / 2]
    if len(local) < max(len(near) / 2, 4):
        return 1.0
    low, middle, high = np.quantile(local, (0.02, 0.5, 0.9))
    if low > 1.03 or high < 0.97:
        return float(middle)
    return float(small.mean()) if len(small) >= 1.4 * len(near) >= 140 and small.mean() > _RIDDLED else 1.0


def grid_problems(
    xy: NDArray[np.float64], spacing: float, where: Callable[[int], str] = lambda row: f"Cell {row + 1}"
) -> list[str]:
    """Sentences on a spacing that the coordinates contradict, and on cells that repeat or overlap."""
    shown = infer_spacing(xy)
    if shown is not None and abs(shown / spacing - 1) > 0.01:
        return [
            f"{where(0)}: the cells are {shown:g} m apart, but the spacing is given as {spacing:g} m, which "
            f"would misstate their area. Give spacing = {shown:g}."
        ]
    reach = (1 - _ROUNDING) * spacing
    distance, near = KDTree(xy).query(xy, k=2, distance_upper_bound=reach)
    other = np.where(near[:, 0] == np.arange(len(xy)), near[:, 1], near[:, 0])
    rows = np.flatnonzero((distance[:, 1] < reach) & (other < np.arange(len(xy)))).tolist()
    problems = [
        f"{where(row)}: the cell at ({xy[row, 0]:.10g}, {xy[row, 1]:.10g}) "
        f"{'overlaps' if distance[row, 1] else 'repeats'} another ({where(other[row])}), so its area would "
        "count twice. Remove or correct one."
        for row in rows[:_MOST_LISTED]
    ]
    hidden = len(rows) - len(problems)
    return [*problems, f"{hidden:,} more cells repeat or overlap."] if hidden else problems
