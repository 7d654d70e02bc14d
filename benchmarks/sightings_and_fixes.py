"""What sightings and fixes add to the time of a fit, and whether intervals cover, on simulated surveys.

python benchmarks/sightings_and_fixes.py time [SIDE ...]     run it twice: the first run compiles
python benchmarks/sightings_and_fixes.py cover [REPLICATES]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

import secrjax as sj

TRUTH = {"D": 10, "lambda0": 0.2, "sigma": 25, "detectfn": "HHN"}
ROLES = [1, 1, 0, 0, 0, 0]
SIGHTINGS = {"marking_occasions": ROLES, "pID": 0.8}
FIXES = {"occasions": len(ROLES), "collars": 12, "fixes": 9}


def timed(sides):
    """Without them, the same histories are fitted as ordinary captures. Each fit has a new process."""
    for side in sides or (6, 12):
        traps = sj.make_grid(side, side, 40, "count")
        mask = sj.make_mask(traps, buffer=100, spacing=10)
        for name, settings in {"sightings": SIGHTINGS, "fixes": FIXES}.items():
            joint = sj.simulate(traps, mask=mask, seed=1, **TRUTH, **settings)
            bare = sj.Capthist((replace(joint.sessions[0], sightings=None, telemetry=None),))
            print(f"{len(traps)} detectors, {len(mask):,} cells, {joint.n_animals} animals, {name}:", end="")
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
                without, seconds = fresh.map(seconds_to_fit, (bare, joint), (mask, mask))
            print(
                f" {without:.2f} s without, {seconds:.2f} s with: {seconds / without:.1f} times", flush=True
            )


def seconds_to_fit(data, mask):
    with warnings.catch_warnings(action="ignore", category=sj.FitWarning):
        return sj.fit(data, mask=mask, detectfn="HHN").seconds


def coverage(replicates):
    """Of the 95% interval for D."""
    traps = sj.make_grid(6, 6, 40, "count")
    mask = sj.make_mask(traps, buffer=100, spacing=20)
    both = (None, "estimate")
    for name, layout, settings, c_hats in (
        ("marking, then counts", traps, SIGHTINGS, both),
        ("marking, then proximity", replace(traps, detector="proximity"), SIGHTINGS, both),
        ("known marks", traps, {"marking_occasions": [0] * 4, "marked": 40, "pID": 0.8}, both),
        ("concurrent telemetry", traps, FIXES | {"fixes": 3}, (None,)),
    ):
        surveys = [
            sj.simulate(layout, mask=mask, seed=seed, **TRUTH, **settings) for seed in range(replicates)
        ]
        for c_hat in c_hats:
            fits = (sj.fit(one, mask=mask, detectfn="HHN", c_hat=c_hat) for one in surveys)
            rows = [one.predict().loc["D", ["estimate", "lower", "upper"]] for one in fits if one.converged]
            estimate, lower, upper = np.array(rows, float).T / TRUTH["D"]
            covered = np.mean((lower < 1) & (upper > 1))
            print(
                f"{name}, c_hat {c_hat}: bias {estimate.mean() - 1:+.1%}, {covered:.1%} of {len(rows)} cover",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["time", "cover"])
    parser.add_argument("numbers", type=int, nargs="*")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", sj.FitWarning)
    timed(asked.numbers) if asked.what == "time" else coverage(*asked.numbers or [200])
