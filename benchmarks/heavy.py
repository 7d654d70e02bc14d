"""Time the spatial models that cost most, on simulated surveys, beside each survey's null model.

    python benchmarks/heavy.py [NAME ...] [--full-sum] [--after]

Each fit is a new process: first with an empty compilation cache, and again with it filled. `--full-sum` also
fits without any approximation, which takes minutes, and gives the difference in log likelihood. `--after`
times what follows a fit. `ten-million` needs 4 GB, and runs only when it is named.
"""

import argparse
import json
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import secrjax as sj

REPLICATES = 8


@cache
def weighed() -> sj.Capthist:
    """About 320 small mammals on 196 traps. The heavier range farther."""
    mass = pd.DataFrame({"mass": np.random.default_rng(1).normal(size=1000).round(3)})
    return sj.simulate(
        sj.make_grid(14, 14, 30, "multi"),
        "g0 ~ mass",
        "sigma ~ mass",
        D=14,
        coefficients={"g0": [-1.7, -0.2], "sigma": [3.4, 0.2]},
        covariates=mass,
        occasions=5,
        seed=1,
    )


@cache
def daily() -> sj.Capthist:
    """About 70 animals of two kinds at 120 cameras, each off on a tenth of 90 days."""
    rng = np.random.default_rng(1)
    covariates = {"trail": rng.normal(size=120).round(2), "temp": rng.normal(size=(120, 90)).round(2)}
    xy = sj.make_grid(12, 10, 1500).xy + rng.normal(0, 100, (120, 2))
    traps = sj.Traps(xy, "proximity", usage=1.0 * (rng.random((120, 90)) < 0.9), covariates=covariates)
    truth = {"g0": [-3.8, 0.007, 0.75, 0.3, 0.2], "sigma": [7.0, 0.75], "pmix": [-0.3]}
    return sj.simulate(
        traps, "g0 ~ T + bk + trail + temp", "sigma ~ h2", D=0.0015, coefficients=truth, seed=1
    )


@cache
def landscape() -> sj.Capthist:
    """About 570 animals at 1,024 detectors, denser to the east."""
    traps = sj.make_grid(32, 32, 1500, "proximity")
    truth: dict[str, Any] = {"coefficients": {"D": [-5.7, 0.5]}, "g0": 0.05, "sigma": 1500, "z": 6}
    mask = sj.make_mask(traps, 4500, 250)
    return sj.simulate(traps, "D ~ x", detectfn="HR", occasions=5, mask=mask, seed=1, **truth)


class Case(NamedTuple):
    survey: Callable[[], sj.Capthist]
    buffer: float
    spacing: float
    model: sj.Model


QUADRATIC = sj.Model("D ~ x + y + x2 + y2 + xy", detectfn="HHN")
CASES = {
    "weighed-null": Case(weighed, 200, 12, sj.Model()),
    "mass": Case(weighed, 200, 12, sj.Model("g0 ~ mass", "sigma ~ mass", likelihood="conditional")),
    "normal-effect": Case(weighed, 200, 12, sj.Model("sigma ~ hnormal")),
    "daily-null": Case(daily, 8000, 500, sj.Model()),
    "trend": Case(daily, 8000, 500, sj.Model("g0 ~ T")),
    "weather": Case(daily, 8000, 500, sj.Model("g0 ~ temp + trail")),
    "trend-and-weather": Case(daily, 8000, 500, sj.Model("g0 ~ T + temp + trail")),
    "everything": Case(daily, 8000, 500, sj.Model("g0 ~ T + bk + trail", "sigma ~ h2")),
    "landscape-null": Case(landscape, 4500, 250, sj.Model()),
    "heavy-tail": Case(landscape, 4500, 250, sj.Model("D ~ x + y", detectfn="HR")),
    "million": Case(landscape, 4500, 50, QUADRATIC),
    "ten-million": Case(landscape, 4500, 17, QUADRATIC),
}


def once(name: str, survey_file: str, task: str) -> dict[str, float]:
    case, survey = CASES[name], pickle.loads(Path(survey_file).read_bytes())
    mask = sj.make_mask(survey, case.buffer, case.spacing)
    fit = sj.fit(survey, case.model, mask=mask, full_sum=task == "full")
    if not fit.converged:
        sys.exit(f"{name} did not converge.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)
    figures = {"seconds": fit.seconds, "GB": peak, "loglik": fit.loglik, "cells": len(mask)}
    steps = {
        "profile of sigma": lambda: fit.profile(("sigma", "Intercept")),
        "detection surface": fit.detection_surface,
        "activity centres": fit.activity_centres,
        f"bootstrap of {REPLICATES}": lambda: fit.bootstrap(REPLICATES, seed=1),
    }
    for label, step in steps.items() if task == "after" else ():
        began = time.perf_counter()
        step()
        figures[label] = time.perf_counter() - began
    return figures


def measure(name: str, full_sum: bool, after: bool) -> str:
    survey = CASES[name].survey()
    with tempfile.TemporaryDirectory() as folder:
        (survey_file := Path(folder, "survey.pickle")).write_bytes(pickle.dumps(survey))

        def run(task: str) -> dict[str, float]:
            command = [sys.executable, __file__, "--once", name, str(survey_file), task]
            return json.loads(
                subprocess.check_output(command, env=os.environ | {"SECRJAX_CACHE_DIR": folder})
            )

        first, again = run("fit"), run("after" if after else "fit")
        line = (
            f"{name:18} {first['cells']:10,} cells {survey.n_animals:4} animals  first "
            f"{first['seconds']:5.2f} s  again {again['seconds']:5.2f} s  "
            f"{max(first['GB'], again['GB']):.2f} GB"
        )
        if full_sum:
            full = run("full")
            line += f"  full sum {full['seconds']:.1f} s, {abs(full['loglik'] - first['loglik']):.0e} apart"
    return line + "".join(f"\n    {label}: {again[label]:.2f} s" for label in again if label not in first)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--full-sum", action="store_true")
    parser.add_argument("--after", action="store_true")
    parser.add_argument("--once", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.once:
        print(json.dumps(once(*options.once)))
        return
    if unknown := set(options.names) - set(CASES):
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    for name in options.names or list(CASES)[:-1]:
        print(measure(name, options.full_sum, options.after), flush=True)


if __name__ == "__main__":
    main()
