"""Likelihood ratio tests."""

from concurrent.futures import Executor
from functools import partial

import pandas as pd
from scipy.special import chdtrc

from secrjax.errors import FitError, choice
from secrjax.inference.compare import comparable
from secrjax.inference.fit import Fit
from secrjax.inference.nesting import is_nested
from secrjax.inference.problem import Problem
from secrjax.inference.refit import Refit, refit_many, split_failures
from secrjax.inference.search import solve
from secrjax.inference.seeds import seeds_for


def lr_test(
    simple: Fit,
    rich: Fit,
    method: str = "auto",
    *,
    replicates: int = 199,
    seed: int | None = None,
    executor: Executor | None = None,
) -> pd.Series:
    """The likelihood ratio test of `simple` against `rich`: `statistic`, `df`, `p` and the `null`.

    `method` is "standard" (chi-squared), "boundary" (a 50:50 mixture of chi-squares, for a first
    split into two latent classes; Pledger 2000, section 3) or "monte-carlo" (surveys simulated from
    `simple`; the only one for further classes or for models that are not nested). "auto" picks.
    """
    comparable({"simple": simple, "rich": rich})
    choice("method", method, ("auto", "standard", "boundary", "monte-carlo"))
    if not (simple._estimate.stationary and rich._estimate.stationary):
        raise FitError(
            "A likelihood ratio test needs two fits that reached their maxima; see their warnings."
        )
    statistic, df = 2 * (rich.loglik - simple.loglik), rich.n_parameters - simple.n_parameters
    before, after = simple._problem.latent_classes(), rich._problem.latent_classes()
    added = [name for name in after if after[name] != before.get(name)]
    if method != "monte-carlo":
        _require_nested(simple, rich, statistic, df)
        statistic = max(statistic, 0.0)
    if method == "auto":
        first_split = len(added) == 1 and after[added[0]] == 2 and added[0] not in before
        method = "standard" if not added else "boundary" if first_split else "monte-carlo"
    result: dict[str, object] = {"statistic": statistic, "df": df}
    if method == "standard":
        result |= {"p": chdtrc(df, statistic), "null": f"chi2({df:.3g})"}
    elif method == "boundary":
        # The weight of a class that does not differ is no parameter under the null.
        parameters = rich._problem.parameters
        free = max(df - sum(len(parameters[name].design.names) for name in added if name in parameters), 1)
        fewer = chdtrc(free - 1, statistic) if free > 1 else float(statistic <= 1e-6)
        result |= {
            "p": (fewer + chdtrc(free, statistic)) / 2,
            "null": f"50:50 chi2({free - 1:.3g}):chi2({free:.3g})",
        }
    else:
        problem, estimate = simple._problem, simple._estimate
        draw, summarise = partial(problem.simulate, estimate.values), partial(_ratio, rich._problem)
        outcomes = refit_many(
            problem, estimate, draw, summarise, seeds_for(replicates, seed), executor, "Monte Carlo test"
        )
        ratios, failures = split_failures(outcomes, "test")
        p = (1 + sum(ratio >= statistic - 1e-4 for ratio in ratios.values())) / (1 + len(ratios))
        result |= {"p": p, "null": f"Monte Carlo, {len(ratios)} replicates", "failed": len(failures)}
    return pd.Series(result)


def _ratio(rich: Problem, simple: Refit) -> float:
    fit = solve(rich.with_data(simple.problem.data), review=False)
    if not fit._estimate.stationary:
        raise FitError(fit.warnings[0])
    return 2 * (fit.loglik - simple.loglik)


def _require_nested(simple: Fit, rich: Fit, statistic: float, df: float) -> None:
    if df <= 0:
        raise FitError(
            "The second model must have more parameters than the first; give the simpler one first."
        )
    if not is_nested(simple._problem, rich._problem):
        raise FitError('These models are not nested. Compare them by AIC, or use method = "monte-carlo".')
    if statistic < -1e-3:
        raise FitError(
            "The richer model has the lower likelihood: it does not contain the simpler, or needs "
            "more `starts`."
        )
