"""Time secrjax on simulated surveys, race R's secr where it is installed, and measure growth.

python benchmarks/run.py [--only NAME ...] [--limit SECONDS]

Run it on a quiet machine. Each fit is a new process: "first" with an empty compilation cache, and
"again" with the cache filled. Times are those of the fits, with standard errors, without start-up.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import secrjax as sj


class Survey(NamedTuple):
    side: int
    gap: float
    detector: str
    truth: dict[str, float]
    buffer: float
    spacing: float
    formulas: tuple[str, ...] = ()
    detectfn: str = "HN"
    sessions: int = 1


GRID = Survey(12, 30, "multi", {"D": 5, "g0": 0.1, "sigma": 40}, 200, 11.5)
ARRAY = Survey(
    32, 1500, "proximity", {"D": 0.004, "lambda0": 0.08, "sigma": 1000}, 4500, 250, ("D ~ x + y",), "HHN"
)
YEARS = Survey(
    7, 70, "multi", {"D": 2, "g0": 0.15, "sigma": 40, "z": 3}, 500, 30, ("D ~ Session", "g0 ~ b"), "HR", 12
)
RACES = {"grid": GRID, "years": YEARS}
GROWTH = {
    "array": ARRAY,
    "array-10x-cells": ARRAY._replace(spacing=250 / 10**0.5),
    "array-10x-animals": ARRAY._replace(truth=ARRAY.truth | {"D": 0.04}),
    "sessions": GRID._replace(sessions=4, formulas=("sigma ~ Session",)),
    "sessions-10x": GRID._replace(sessions=40, formulas=("sigma ~ Session",)),
}
SECR = """
suppressMessages(library(secr)); invisible(compiler::enableJIT(0))
invisible(setNumThreads(parallel::detectCores()))
ch <- read.capthist("captures.txt", "traps.txt", detector = "{detector}", verify = FALSE)
mask <- make.mask(traps(ch), buffer = {buffer}, spacing = {spacing}, type = "trapbuffer")
cat("\\n", system.time(secr.fit(ch, model = list({formulas}), mask = mask, detectfn = "{detectfn}",
    trace = FALSE, verify = FALSE, biasLimit = NA))[["elapsed"]])
"""


def simulate(survey: Survey) -> tuple[sj.Capthist, sj.Mask]:
    traps = sj.make_grid(survey.side, survey.side, survey.gap, survey.detector)
    mask = sj.make_mask(traps, survey.buffer, survey.spacing)
    design = {"detectfn": survey.detectfn, "sessions": survey.sessions, "occasions": 5, "mask": mask}
    return sj.simulate(traps, seed=1, **design, **survey.truth), mask


def write(survey: Survey, folder: Path) -> str:
    capthist, mask = simulate(survey)
    sj.write_capthist(capthist, folder / "captures.txt", folder / "traps.txt")
    (folder / "analysis.toml").write_text(
        f'[data]\ncaptures = "captures.txt"\ntraps = "traps.txt"\ndetector = "{survey.detector}"\n'
        f"[mask]\nbuffer = {survey.buffer}\nspacing = {survey.spacing}\n"
        f'[[model]]\nformulas = {json.dumps(survey.formulas)}\ndetectfn = "{survey.detectfn}"\n'
    )
    return f"{len(mask):9,} cells {capthist.n_animals:6,} animals {survey.sessions:3} sessions"


def time_secrjax(folder: Path) -> tuple[float, float]:
    """Seconds, and peak memory in GB."""
    command = [
        sys.executable,
        "-c",
        "from secrjax.cli.main import main; main()",
        "fit",
        "analysis.toml",
        "--json",
    ]
    environment = os.environ | {"SECRJAX_CACHE_DIR": str(folder / "cache")}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        (model,) = json.load(process.stdout)["models"]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    if not model["converged"]:
        sys.exit(f"The fit did not converge: {model['warnings']}")
    return model["seconds"], peak


def race(survey: Survey, folder: Path, limit: float, first: float, again: float) -> str:
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(secr)"], capture_output=True, check=False).returncode
    ):
        return "secr is not installed"
    (folder / "fit.R").write_text(SECR.format(**survey._asdict() | {"formulas": ", ".join(survey.formulas)}))
    try:
        done = subprocess.run(
            ["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True, timeout=limit, check=True
        )
    except subprocess.TimeoutExpired:
        return f"secr unfinished after {limit:g} s"
    seconds = float(done.stdout.split()[-1])
    return f"secr {seconds:.1f} s: {seconds / first:.1f}x, {seconds / again:.1f}x"


def time_refits(replicates: int = 200) -> None:
    capthist, mask = simulate(GRID)
    fit = sj.fit(capthist, mask=mask)
    times = []
    for _ in range(2):
        began = time.perf_counter()
        failures = len(fit.bootstrap(replicates, seed=1).failures)
        times.append(time.perf_counter() - began)
    first, again = 1000 * np.array(times) / replicates
    print(
        f"{'refits':18} first {first:.0f} ms each, again {again:.0f} ms each, over {replicates}; "
        f"{failures} failed"
    )


def main() -> None:
    surveys = RACES | GROWTH
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=[*surveys, "refits"], default=[*surveys, "refits"])
    parser.add_argument("--limit", type=float, default=600, help="stop secr after this many seconds")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SECRJAX_CACHE_DIR"] = str(Path(scratch, "cache"))
        for name in filter(surveys.__contains__, options.only):
            (folder := Path(scratch, name)).mkdir()
            size = write(surveys[name], folder)
            (first, peak), (again, _) = time_secrjax(folder), time_secrjax(folder)
            peer = race(surveys[name], folder, options.limit, first, again) if name in RACES else ""
            print(
                f"{name:18} {size}  first {first:5.2f} s  again {again:5.2f} s  {peak:.2f} GB  {peer}",
                flush=True,
            )
        if "refits" in options.only:
            time_refits()


if __name__ == "__main__":
    main()
