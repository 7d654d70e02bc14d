"""Fit a model again to many simulated or resampled data sets."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.errors import FitError, FitWarning, SecrjaxError
from secrjax.inference.devices import cores
from secrjax.inference.estimate import Estimate
from secrjax.inference.problem import Problem
from secrjax.inference.programs import run
from secrjax.inference.search import solve
from secrjax.inference.tasks import spread

_FARTHEST = 3.0
"""A refit that moves farther on the link scale may be heading for a boundary, and gets the full search."""


class Refit(NamedTuple):
    problem: Problem
    values: Vector
    loglik: float


def refit_many(
    problem: Problem,
    estimate: Estimate,
    draw: Callable[[np.random.Generator], Any],
    summarise: Callable[[Refit], Any],
    seeds: Sequence[np.random.SeedSequence],
    executor: Executor | None,
    description: str,
) -> list[Any]:
    """`summarise` of each refit, or a sentence on why that replicate failed."""
    if not estimate.stationary:
        raise FitError("This needs a fit that reached its maximum; see the fit's warnings.")
    worker = _Worker(problem, estimate, draw, summarise, seeds[:16])
    groups = [seeds[first : first + worker.size] for first in range(0, len(seeds), worker.size)]
    results: list[Any] = [None] * len(groups)
    own = executor is None and problem.compute.on_cpu and worker.stacker is not None and problem.exact
    with ThreadPoolExecutor(cores()) if own else nullcontext(executor) as pool:
        for number, outcome in spread(worker, [(group,) for group in groups], pool, description):
            results[number] = (
                [_sentence(outcome)] * len(groups[number]) if isinstance(outcome, Exception) else outcome
            )
    return [one for group in results for one in group]


class _Worker:
    """Refits one group of replicates. Mixtures and fits on a boundary take the full search, one by one."""

    def __init__(
        self,
        problem: Problem,
        estimate: Estimate,
        draw: Callable[[np.random.Generator], Any],
        summarise: Callable[[Refit], Any],
        pilot: Sequence[np.random.SeedSequence],
    ) -> None:
        from secrjax.inference.batch import Stacker

        self.problem, self.estimate, self.draw, self.summarise = problem, estimate, draw, summarise
        self.size = 4 if problem.compute.on_cpu else 64
        self.stacker = None
        if estimate.converged and len(estimate.values) and not problem.latent_classes():
            samples = [problem, *(one for one in map(self._replicate, pilot) if isinstance(one, Problem))]
            self.stacker = Stacker([one.core(estimate.values[None]) for one in samples])

    def __call__(self, seeds: Sequence[np.random.SeedSequence]) -> list[Any]:
        replicates = [self._replicate(seed) for seed in seeds]
        usable = [one for one in replicates if isinstance(one, Problem)]
        quick = iter(self._batch(usable) if self.stacker and usable else [None] * len(usable))
        return [self._finish(one, next(quick)) if isinstance(one, Problem) else one for one in replicates]

    def _replicate(self, seed: np.random.SeedSequence) -> Problem | str:
        try:
            problem = self.problem.with_data(self.draw(np.random.default_rng(seed)))
        except SecrjaxError as error:
            return _sentence(error)
        return problem.obstacle() or problem

    def _batch(self, problems: list[Problem]) -> list[Refit | None]:
        from secrjax.inference.batch import Frame, maximise_batch

        estimate, compute = self.estimate, self.problem.compute
        own = [one.core(estimate.values[None]) for one in problems]
        stacked = self.stacker.stack(own + own[-1:] * (self.size - len(own)))  # type: ignore[union-attr]
        frame = Frame(estimate.values, estimate.root, estimate.penalty, together=not compute.on_cpu)  # type: ignore[arg-type]
        results = run(
            maximise_batch,
            stacked,
            frame,
            np.arange(self.size) < len(own),
            device=compute.local_device,
            kind="one core",
        )
        return [
            Refit(one, values, float(loglik))
            if converged and np.abs(values - estimate.values).max() < _FARTHEST
            else None
            for one, values, loglik, converged in zip(problems, *results, strict=False)
        ]

    def _finish(self, problem: Problem, quick: Refit | None) -> Any:
        try:
            if quick and not problem.exact:  # the batch's plan was made at the first fit's values
                checked = problem.objective(quick.values).value_and_gradient(quick.values)[0]
                quick = quick if abs(checked - quick.loglik) < 1e-3 else None
            if quick is None:
                fit = solve(problem, self.estimate.values if self.estimate.converged else None, review=False)
                if not fit._estimate.stationary:
                    return fit.warnings[0]
                quick = Refit(problem, fit._estimate.values, fit.loglik)
            return self.summarise(quick)
        except SecrjaxError as error:
            return _sentence(error)


def _sentence(error: Exception) -> str:
    return str(error) if isinstance(error, SecrjaxError) else f"{type(error).__name__}: {error}"


def split_failures(outcomes: list[Any], what: str) -> tuple[dict[int, Any], dict[int, str]]:
    """Successes and failures by replicate, counted from 1.

    Failures are warned of; if all failed, that is an error.
    """
    failures = {number: one for number, one in enumerate(outcomes, 1) if isinstance(one, str)}
    if len(failures) == len(outcomes):
        raise FitError(f"Every replicate of the {what} failed. The first: {outcomes[0]}")
    if failures:
        message = (
            f"{len(failures)} of {len(outcomes)} replicates of the {what} failed and are left out. "
            "The first: "
        )
        warnings.warn(FitWarning(message + next(iter(failures.values()))), stacklevel=4)
    return {number: one for number, one in enumerate(outcomes, 1) if number not in failures}, failures
