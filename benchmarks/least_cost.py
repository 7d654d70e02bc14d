"""How the time of a least-cost fit grows with the cells, on simulated landscapes.

python benchmarks/least_cost.py [--fits N]

One survey has ten times the cells, being finer; another ten times the detectors, on more ground. Each
makes ten times the pairs of a cell and a nearby detector. Run it on a quiet machine. Each survey is
fitted N times and the last is timed; once the compilation cache is filled, 1 will do.
"""

import argparse
import resource
import sys
from dataclasses import replace

import numpy as np

import secrjax as sj

GAP, BUFFER = 1500, 5000
SURVEYS = {"base": (7, 290), "finer": (7, 290 / 10**0.5), "wider": (22, 290)}
"""Detectors along a side, and the spacing of the cells."""
MODEL = sj.Model("noneuc ~ cover + slope", distance="least-cost")
TRUTH = {"D": 0.004, "g0": 0.2, "sigma": 1300, "coefficients": {"noneuc": [0.7, 0.3]}}


def simulate(side: int, spacing: float) -> tuple[sj.Capthist, sj.Mask]:
    traps = sj.make_grid(side, side, GAP, "proximity")
    mask = sj.make_mask(traps, BUFFER, spacing)
    x, y = mask.xy.T / 1000
    covariates = {
        "cover": np.where(np.sin(0.9 * x - 0.4 * y) + np.sin(0.5 * x + 1.1 * y) > 0, "open", "forest"),
        "slope": np.sin(1.3 * x + 0.5 * y) + np.cos(0.3 * x - 0.8 * y),
    }
    mask = replace(mask, covariates=covariates)
    return sj.simulate(traps, MODEL, mask=mask, occasions=5, seed=1, **TRUTH), mask


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--fits", type=int, default=2)
    fits, first = parser.parse_args().fits, None
    for name, size in SURVEYS.items():
        survey, mask = simulate(*size)
        for _ in range(fits):
            fit = sj.fit(survey, MODEL, mask=mask)
        if not fit.converged:
            sys.exit(f"The fit did not converge: {fit.warnings}")
        first = first or (len(mask), fit.seconds)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**30 if sys.platform == "darwin" else 2**20
        )
        print(
            f"{name:6} {len(mask):7,} cells {size[0] ** 2:5,} detectors {survey.n_animals:5,} animals "
            f"{fit.seconds:6.2f} s  cells x {len(mask) / first[0]:4.1f}  time x "
            f"{fit.seconds / first[1]:4.1f}  peak so far {peak:.2f} GB",
            flush=True,
        )


if __name__ == "__main__":
    main()
