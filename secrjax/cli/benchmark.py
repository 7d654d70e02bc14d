"""`secrjax benchmark`: one simulated survey, fitted on the CPU and on another device."""

import math
from typing import Any

import click
import numpy as np
import pandas as pd

from secrjax.api.fitting import fit
from secrjax.api.simulation import simulate
from secrjax.cli.traffic import MANY_THREADS, main_thread, traffic
from secrjax.data.buffer import buffer_masks
from secrjax.data.capthist import Capthist
from secrjax.data.traps import make_grid
from secrjax.runtime.devices import Compute

FORMULA = "D ~ x + y"
LOGLIK_TOLERANCE, TOLERANCE_IN_SE = 2e-3, 0.03


def simulated(cells: int) -> tuple[Capthist, Any]:
    """A survey of 256 detectors, and a mask of about this many cells."""
    traps = make_grid(16, 16, 1500, "proximity")
    mask = buffer_masks(traps, 4500, min(31_500 / math.sqrt(cells), 900))
    truth: dict[str, Any] = {"coefficients": {"D": [-5.5, 0.4]}, "g0": 0.1, "sigma": 1000}
    return simulate(traps, "D ~ x", occasions=5, mask=mask, seed=1, device="cpu", **truth), mask


def run(device: str, cells: int) -> int:
    chosen = "cpu" if Compute(device).on_cpu else "gpu"  # even where "auto" would find the work too small
    survey, mask = simulated(cells)
    click.echo(f"Simulated {survey!r}\n{mask!r}")
    if chosen == "cpu":
        click.echo("No GPU is in use, so the CPU is checked against itself in mixed precision.")
    rows, fits = [], {}
    for where, precision in dict.fromkeys([("cpu", "double"), (chosen, "double"), (chosen, "mixed")]):
        first, again = (fit(survey, FORMULA, mask=mask, device=where, precision=precision) for _ in range(2))
        fits[where, precision] = again
        reference = fits["cpu", "double"]
        times = (first.seconds, again.seconds, reference.seconds / again.seconds)
        rows.append((again.device, precision, *times, again.loglik, _agrees(again, reference)))
    table = pd.DataFrame(
        rows, columns=["device", "precision", "first (s)", "again (s)", "speed-up", "loglik", "agrees"]
    )
    click.echo(table.round(3).to_string(index=False))
    click.echo(f"\nBetween the host and the {chosen.upper()}:")
    click.echo(traffic(fits[chosen, "double"]).round(1).to_string())
    click.echo("\nProcessor time for a value and gradient on the CPU:")
    click.echo(main_thread(reference, (Compute().cores, MANY_THREADS)).round(1).to_string())
    return int(not table["agrees"].all())


def _agrees(own: Any, reference: Any) -> bool:
    ours, theirs = own.coefficients, reference.coefficients
    apart = np.abs([(ours[key] - theirs[key]) / theirs["se"] for key in ("estimate", "se")]).max()
    return bool(
        own.converged and abs(own.loglik - reference.loglik) < LOGLIK_TOLERANCE and apart < TOLERANCE_IN_SE
    )
