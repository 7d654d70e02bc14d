"""Where each animal probably lived, from its first capture to its last."""

import numpy as np
import pandas as pd

from secrjax.design.parameters import Vector
from secrjax.openspatial.device import programs
from secrjax.openspatial.problem import OpenSpatialProblem
from secrjax.runtime.programs import run


def paths(problem: OpenSpatialProblem, values: Vector) -> pd.DataFrame:
    problem.objective(values)  # chooses how moves are summed
    animals, batches, xy = problem.animals, problem.batches, problem.cells.surfaces[0].xy
    origin, device = xy.mean(axis=0), problem.compute.local_device
    by_batch = [
        run(programs.centres, batches.core, batches[number], values, xy - origin, device=device)
        for number in range(len(batches))
    ]
    sessions = np.arange(len(problem.data.sessions))
    animal, session = np.nonzero((animals.first[:, None] <= sessions) & (sessions <= animals.last[:, None]))
    x, y, squares = np.stack(by_batch)[batches.batch[animal], session, batches.lane[animal]].T
    detected = np.zeros((len(animals), len(sessions)), bool)
    detected[animals.of_row, animals.session] = True
    names = np.array([one.name for one in problem.data.sessions], object)
    columns = {
        "x": origin[0] + x,
        "y": origin[1] + y,
        "sd": np.sqrt(np.maximum(squares - x**2 - y**2, 0) / 2),
    }
    index = pd.MultiIndex.from_arrays([animals.names[animal], names[session]], names=["animal", "session"])
    return pd.DataFrame(columns | {"detected": detected[animal, session]}, index)
