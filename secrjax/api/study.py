"""Simulation studies: the bias, precision and coverage of models on a design."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from secrjax.api.families import make_problem
from secrjax.api.simulation import simulator
from secrjax.design.model import Model
from secrjax.errors import ModelError, SecrjaxError
from secrjax.inference import tables
from secrjax.inference.devices import Compute
from secrjax.inference.search import solve
from secrjax.inference.seeds import seeds_for
from secrjax.inference.tasks import spread

_REPLICATES_IN_A_TASK = 10


def study(
    scenario: Mapping[str, Any],
    models: Mapping[str, Model],
    replicates: int,
    seed: int | None = None,
    *,
    mask: Any = None,
    executor: Executor | None = None,
    **compute: Any,
) -> pd.DataFrame:
    """Simulate a design many times, fit each model to each survey, and summarise the estimates.

    `scenario` holds the keywords of `simulate`, with `traps` and a list of `formulas` by those names;
    `mask` is the one for fitting. There is a row for each model and each real parameter that has a
    single value: `truth`, `mean`, `bias`, `sd`, `rmse`, `mad` (the median distance from the truth),
    `mean_se` and the `coverage` of 95% Wald intervals. `failed` counts the surveys that gave no
    maximum, which are left out, and `no_se` those with an estimate but no standard error, whose
    intervals count as missing the truth. Rows `animals` and `detections` describe the surveys.
    """
    settings = dict(scenario)
    design = (
        *filter(lambda traps: traps is not None, [settings.pop("traps", None)]),
        *settings.pop("formulas", ()),
    )
    if "seed" in settings:
        raise ModelError("A scenario takes no seed; the study's seed sets every replicate.")
    draw, truth = simulator(
        design, settings.pop("occasions", None), settings.pop("coefficients", None), settings
    )
    options, seeds = Compute.from_options(compute), seeds_for(replicates, seed)
    # A slip in a model shows at once, not as a thousand failures.
    pilot = next(
        (data for data in (draw(np.random.default_rng(one)) for one in seeds) if data.n_animals), None
    )
    for model in models.values() if pilot else ():
        make_problem(pilot, model, options, mask)
    groups = [
        seeds[first : first + _REPLICATES_IN_A_TASK] for first in range(0, len(seeds), _REPLICATES_IN_A_TASK)
    ]
    outcomes = dict(
        spread(_replicates, [(draw, models, options, mask, group) for group in groups], executor, "Study")
    )
    rows = [row for _, outcome in sorted(outcomes.items()) if isinstance(outcome, list) for row in outcome]
    if not rows:
        raise outcomes[0]  # type: ignore[misc]
    results = pd.DataFrame(rows, columns=["model", "parameter", *tables.COLUMNS])
    true = truth()
    summaries = {
        key: _summary(own, true.get(str(key[1]), np.nan), replicates)
        for key, own in results.groupby(["model", "parameter"], sort=False)  # type: ignore[index]
    }
    return (
        pd.DataFrame.from_dict(summaries, "index")
        .rename_axis(["model", "parameter"])
        .loc[list(results["model"].unique())]
    )


def _replicates(
    draw: Callable[[np.random.Generator], Any],
    models: Mapping[str, Model],
    compute: Compute,
    mask: Any,
    seeds: Sequence[Any],
) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for seed in seeds:
        data = draw(np.random.default_rng(seed))
        for name, model in models.items():
            rows += [
                (name, what, count, *[np.nan] * 3)
                for what, count in (("animals", data.n_animals), ("detections", data.n_detections))
            ]
            try:
                fit = solve(make_problem(data, model, compute, mask), review=False)
            except SecrjaxError:
                continue
            if fit._estimate.stationary:
                table = fit.predict()
                rows += [
                    (name, *row)
                    for row in table.loc[~table.index.duplicated(keep=False), tables.COLUMNS].itertuples()
                ]
    return rows


def _summary(own: pd.DataFrame, truth: float, replicates: int) -> dict[str, Any]:
    own = own[np.isfinite(own["estimate"])]
    error, estimated = own["estimate"] - truth, own["se"].notna().any()
    return {
        "truth": truth,
        "mean": own["estimate"].mean(),
        "bias": error.mean(),
        "sd": own["estimate"].std(),
        "rmse": np.sqrt((error**2).mean()),
        "mad": error.abs().median() if np.isfinite(truth) else np.nan,
        "mean_se": own["se"].mean(),
        "coverage": ((own["lower"] <= truth) & (truth <= own["upper"])).mean()
        if estimated and np.isfinite(truth)
        else np.nan,
        "failed": replicates - len(own),
        "no_se": int(own["se"].isna().sum()) if estimated else 0,
    }
