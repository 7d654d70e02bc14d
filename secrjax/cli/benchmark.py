"""`secrjax benchmark`: one simulated survey, fitted on the CPU and on another device."""

import math

import click
import numpy as np
import pandas as pd

from secrjax.api.fitting import fit
from secrjax.api.simulation import simulate
from secrjax.data.buffer import buffer_masks
from secrjax.data.traps import make_grid
from secrjax.runtime.devices import Compute

LOGLIK_TOLERANCE, TOLERANCE_IN_SE = 2e-3, 0.03


def run(device: str, cells: int) -> int:
    chosen = Compute(device).devices
    traps = make_grid(16, 16, 1500, "proximity")
    mask = buffer_masks(traps, 4500, min(31_500 / math.sqrt(cells), 900))
    survey = simulate(
        traps, "D ~ x", coefficients={"D": [-5.5, 0.4]}, g0=0.1, sigma=1000, occasions=5, mask=mask, seed=1
    )
    click.echo(f"Simulated {survey!r}\n{mask!r}")
    if chosen[0].platform == "cpu":
        click.echo("There is no GPU here, so the CPU is checked against itself in mixed precision.")
    runs = [("cpu", "double"), *([(device, "double")] * (chosen[0].platform != "cpu")), (device, "mixed")]
    rows, reference = [], None
    for where, precision in runs:
        first, again = (
            fit(survey, "D ~ x + y", mask=mask, device=where, precision=precision) for _ in range(2)
        )
        reference = reference or again
        own, theirs = again.coefficients, reference.coefficients
        apart = max(np.abs((own[key] - theirs[key]) / theirs["se"]).max() for key in ("estimate", "se"))
        agrees = (
            again.converged
            and abs(again.loglik - reference.loglik) < LOGLIK_TOLERANCE
            and apart < TOLERANCE_IN_SE
        )
        kind = Compute(where).devices[0].device_kind
        rows.append(
            (
                kind,
                precision,
                first.seconds,
                again.seconds,
                reference.seconds / again.seconds,
                again.loglik,
                agrees,
            )
        )
    table = pd.DataFrame(
        rows, columns=["device", "precision", "first (s)", "again (s)", "speed-up", "loglik", "agrees"]
    )
    click.echo(table.round(3).to_string(index=False))
    return int(not table["agrees"].all())
