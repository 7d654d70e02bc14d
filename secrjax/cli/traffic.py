"""The counts that `secrjax benchmark` prints: unlike times, they are the same on any machine of a kind."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from secrjax.api.families import make_problem
from secrjax.results.fit import solution_of
from secrjax.runtime.traffic import metered

MANY_THREADS = 64
REPEATS = 5


def traffic(fit: Any) -> pd.DataFrame:
    """What each step of a spatial fit passes between the host and its device."""
    solution = solution_of(fit)
    values = solution.estimate.values
    objective = solution.problem.objective(values)
    steps: dict[str, Callable[[], Any]] = {
        "value and gradient": lambda: objective.value_and_gradient(values + 1e-6),
        "then the Hessian": lambda: objective.hessian(values + 1e-6),
        "detection_surface": fit.detection_surface,
        "activity_centres": fit.activity_centres,
    }
    rows = {}
    for name, step in steps.items():
        with metered() as own:
            step()
        rows[name] = (own.calls, own.waits, own.sent / 1000, own.received / 1000)
    return pd.DataFrame.from_dict(rows, "index", columns=["calls", "waits", "sent (kB)", "received (kB)"])


def main_thread(fit: Any, threads: tuple[int, ...] = (1, 2, 8, MANY_THREADS)) -> pd.DataFrame:
    """The processor time of a value and gradient, by number of threads, and the main thread's part of it.

    That part, which leaves out the compiled programs, is not shared among cores and so caps their gain.
    It does not depend on whether this machine really has so many.
    """
    solution = solution_of(fit)
    problem, values, rows = solution.problem, solution.estimate.values, {}
    for count in threads:
        compute = replace(problem.compute, threads=count)
        objective = make_problem(fit.data, fit.model, compute, fit.mask).objective(values)
        objective.hessian(values)  # waits for the compiler, whose time would be counted
        times = []
        for repeat in range(1, REPEATS + 1):
            began = time.process_time()
            with metered() as own:
                objective.value_and_gradient(values + 1e-6 * repeat)
            times.append((1000 * (time.process_time() - began), 1000 * own.host_seconds, own.calls))
        rows[count] = pd.DataFrame(times, columns=["all (ms)", "main thread (ms)", "calls"]).median()
    return pd.DataFrame(rows).T.astype({"calls": int}).rename_axis("threads")
