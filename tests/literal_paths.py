"""Least-cost distance as it is defined: Dijkstra's algorithm, a cell at a time, sharing no code.

Costs may be complex, and are compared by their real parts. So the complex step gives the derivatives with
the paths held fixed.
"""

import heapq
import math

import numpy as np

NO_WAY = 1e30


def steps(directions):
    reach = {4: 1, 8: 2, 16: 5}[directions]
    return [
        (x, y) for x in range(-2, 3) for y in range(-2, 3) if math.gcd(x, y) == 1 and x * x + y * y <= reach
    ]


def cell_of(point, mask):
    """The nearest centre; of those that tie, that with the greatest x, and then the least y."""
    gaps = np.hypot(*(mask.xy - point).T)
    return max(
        np.flatnonzero(gaps <= gaps.min() + 1e-6 * mask.spacing), key=lambda m: tuple(mask.xy[m] * (1, -1))
    )


def least_cost(points, mask, resistance, directions=16):
    """By point and cell."""
    places = [tuple(one) for one in np.rint((mask.xy - mask.xy[0]) / mask.spacing).astype(int).tolist()]
    cells, resistance = (
        dict(zip(places, range(len(mask)), strict=True)),
        (resistance * np.ones(len(mask))).tolist(),
    )
    moves, rows = steps(directions), []
    for point in points:
        found, waiting = {}, [(0.0, 0, cell_of(point, mask), 0.0)]
        while waiting:
            *_, a, cost = heapq.heappop(waiting)
            if a in found:
                continue
            found[a] = cost
            for x, y in moves:
                if (b := cells.get((places[a][0] + x, places[a][1] + y))) is not None and b not in found:
                    onward = cost + mask.spacing * math.hypot(x, y) * (resistance[a] + resistance[b]) / 2
                    heapq.heappush(waiting, (onward.real, a, b, onward))
        rows.append([found.get(cell, NO_WAY) for cell in range(len(mask))])
    return np.array(rows)
