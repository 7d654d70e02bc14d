"""`secrjax study`."""

import json
from pathlib import Path
from typing import Any

import click
import pandas as pd

from secrjax.api.study import study
from secrjax.cli.analysis import Config
from secrjax.cli.workers import executor_for
from secrjax.data.traps import make_grid
from secrjax.errors import DataError, SecrjaxError
from secrjax.estimation.tables import readable, records
from secrjax.io.surveys.capthist import read_traps


def run(path: Path, as_json: bool, replicates: int | None, workers: int, compute: dict[str, Any]) -> int:
    config = Config(path, ("replicates", "seed", "compute", "scenario", "model"))
    models, options = config.models(), config.compute(compute)
    replicates = config.content.get("replicates", 100) if replicates is None else replicates
    seed = config.content.get("seed", 1)
    scenarios = [
        _scenario(config, table, number) for number, table in enumerate(config.tables("scenario"), 1)
    ]
    if not scenarios or len({name for name, _, _ in scenarios}) < len(scenarios):
        raise DataError(
            f"{path}: a study needs one or more [[scenario]] tables, each with a name of its own."
        )
    results = {}
    with executor_for(workers) as executor:
        for number, (name, scenario, mask) in enumerate(scenarios):
            try:
                own_seed = seed + number if isinstance(seed, int) else seed
                results[name] = study(
                    scenario, models, replicates, own_seed, mask=mask, executor=executor, **options
                )
            except SecrjaxError as error:
                raise DataError(f'{path}, scenario "{name}": {error}') from None
    table = pd.concat(results, names=["scenario"])
    document = {"replicates": replicates, "seed": seed, "results": records(table)}
    click.echo(json.dumps(document, indent=1, allow_nan=False) if as_json else readable(table).to_string())
    return 0


def _scenario(config: Config, table: dict[str, Any], number: int) -> tuple[str, dict[str, Any], Any]:
    config.check_keys(table, ("name", "grid", "traps", "simulate", "mask"), "[[scenario]]")
    given = table.get("simulate", {})
    scenario, mask = dict(config.check_keys(given, given, "[scenario.simulate]")), None
    for key, reader in (("grid", make_grid), ("traps", read_traps)):
        if key in table:
            scenario["traps"] = config.call(reader, table[key], f"[scenario.{key}]")
    if "mask" in scenario:
        scenario["mask"] = config.mask(scenario["mask"], scenario.get("traps"), "[scenario.simulate.mask]")
    if "mask" in table:
        mask = config.mask(table["mask"], scenario.get("traps"), "[scenario.mask]")
    return str(table.get("name", number)), scenario, mask
