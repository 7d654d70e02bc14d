"""Whether the names of sessions bear out `Session`, which counts them 0, 1, ... in their order."""

import re
from collections.abc import Sequence

import numpy as np

from secrjax.design.parameters import Parameters
from secrjax.errors import FitWarning, listing

_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def trend_doubts(parameters: Parameters, sessions: Sequence[str]) -> list[FitWarning]:
    if not any("Session" in one.variables for one in parameters.values()) or _in_even_steps(sessions):
        return []
    return [
        FitWarning(
            f"Session counts the sessions 0, 1, ... in the order {listing(sessions)}. Unless that is their "
            "order in time, at equal steps, give their times in `session_covariates` and use that instead."
        )
    ]


def _in_even_steps(names: Sequence[str]) -> bool:
    """Whether the names differ only in numbers that rise evenly."""
    if len({_NUMBER.sub("0", name) for name in names}) > 1:
        return False
    steps = np.diff([[float(part) for part in _NUMBER.findall(name)] for name in names], axis=0)
    return bool(np.allclose(steps, steps[:1]) and (steps >= 0).all())
