"""Ten years, about 2,000 animals and 20,000 cells, within the default memory budget.

    python benchmarks/years.py [--whole]

It gives the memory of the gradient and of the Hessian, by the compiler's own account; with `--whole`, it
fits.
"""

import resource
import sys

import numpy as np

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.openspatial.device import programs
from secrjax.runtime.devices import BYTES_PER_GB, Compute
from secrjax.runtime.programs import Program

TRUTH = {"D_super": 34, "g0": 0.15, "sigma": 30, "phi": 0.7, "f": 0.3, "move": 25}


def main() -> None:
    traps = sj.make_grid(12, 12, 60, "proximity")
    mask = sj.make_mask(traps, buffer=170, spacing=6.9)
    model = sj.Model(family="spatial-js", movement="BVE", move_radius=200)
    survey = sj.simulate(traps, model, sessions=10, occasions=5, mask=mask, seed=1, **TRUTH)
    animals = len({name for session in survey.sessions for name in session.animals})
    print(
        f"10 sessions, {animals:,} animals, {len(mask):,} cells; budget {Compute().budget / BYTES_PER_GB:g} "
        "GB"
    )
    if "--whole" in sys.argv:
        fit = sj.fit(survey, model, mask=mask)
        print(f"fit: {fit.seconds:.0f} s, converged {fit.converged}\n{fit.predict().drop('D')}")
    else:
        problem = make_problem(survey, model, Compute(), mask)
        core, values = problem.core(np.zeros((1, 6))), problem.parameters.constant(TRUTH)
        for function in (programs.gradient, programs.hessian):
            size = Program(function, core, values, device=problem.compute.local_device).memory / BYTES_PER_GB
            print(f"{function.__name__}: {size:.2f} GB for each of {problem.batches.threads} threads")
    print(f"peak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
