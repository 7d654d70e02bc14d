"""Simulate data from stated true values."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from secrjax.api.families import split_options
from secrjax.design.model import OPTIONS, Model
from secrjax.errors import ModelError
from secrjax.inference.seeds import generator
from secrjax.spatial.scenario import Scenario


def simulate(
    *design: Any,
    occasions: Any = None,
    coefficients: Mapping[str, Any] | None = None,
    seed: int | None = None,
    **settings: Any,
) -> Any:
    """A simulated survey, as in `simulate(traps, "g0 ~ b", D=5, g0=[0.1, 0.2], sigma=40, occasions=5)`.

    Args:
        design: the traps (or a dict of them by session; none for a family without locations),
            then formulas or a `Model`.
        occasions: their number, or one for each session; by default, as many as the traps have usage for.
        coefficients: for any parameter not given as a real value, its coefficients on the link scale.
        settings: each real parameter, as one value or one for each row that `predict` would show
            for it; the options of a `Model`; and what the family's design needs. For a spatial survey
            that is `sessions`, `mask`, `occasion_covariates`, `session_covariates`, and `covariates`:
            a table whose rows are the kinds of animal, all equally common.
    """
    draw, _ = simulator(design, occasions, coefficients, settings)
    return draw(generator(seed))


def simulator(
    design: tuple[Any, ...],
    occasions: Any,
    coefficients: Mapping[str, Any] | None,
    settings: Mapping[str, Any],
) -> tuple[Callable[[np.random.Generator], Any], Callable[[], dict[str, float]]]:
    """A function that draws one data set, and one that gives the true values of the constant parameters."""
    traps = design[0] if design and not isinstance(design[0], str | Model) else None
    formulas = design[traps is not None :]
    model = split_options(formulas, {name: value for name, value in settings.items() if name in OPTIONS})[0]
    arguments = (
        dict(coefficients or {}),
        {name: value for name, value in settings.items() if name not in OPTIONS},
    )
    if model.family == "spatial":
        scenario = Scenario(traps, model, occasions, arguments[0], **arguments[1])  # type: ignore[arg-type]
        return scenario, lambda: scenario.truth
    if traps is not None:
        raise ModelError(f'family = "{model.family}" has no locations, so it takes no traps.')
    if model.family == "closed":
        from secrjax.closed.simulate import closed_truth as truth
        from secrjax.closed.simulate import simulate_closed as draw
    else:
        from secrjax.openpop.simulate import open_truth as truth  # type: ignore[no-redef]
        from secrjax.openpop.simulate import simulate_open as draw  # type: ignore[no-redef]
    return partial(_draw, draw, model, occasions, arguments), partial(truth, model, occasions, *arguments)


def _draw(
    function: Callable[..., Any],
    model: Model,
    occasions: Any,
    arguments: tuple[Any, Any],
    rng: np.random.Generator,
) -> Any:
    return function(model, occasions, rng, *arguments)
