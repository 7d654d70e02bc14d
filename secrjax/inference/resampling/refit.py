"""Fit a model again to many simulated or resampled data sets."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.errors import FitError, FitWarning, SecrjaxError
from secrjax.estimation.estimate import Estimate
from secrjax.estimation.objective import Core
from secrjax.estimation.problem import Problem
from secrjax.estimation.search import solve
from secrjax.inference.resampling.stacking import Stacker
from secrjax.runtime.devices import cores
from secrjax.runtime.programs import Program
from secrjax.runtime.tasks import spread

_PILOTS = 16
_WORTH_A_ROUGH_PASS = 50
"""From this many replicates, a first pass on a rough likelihood repays its compilation."""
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
    worker = _Worker(problem, estimate, draw, summarise, seeds)
    if executor is None:
        worker.compile()
    groups = [seeds[first : first + worker.size] for first in range(0, len(seeds), worker.size)]
    results: list[Any] = [None] * len(groups)
    own = executor is None and problem.compute.on_cpu and bool(worker.passes) and problem.exact
    with ThreadPoolExecutor(cores()) if own else nullcontext(executor) as pool:
        for number, outcome in spread(worker, [(group,) for group in groups], pool, description):
            results[number] = (
                [_sentence(outcome)] * len(groups[number]) if isinstance(outcome, Exception) else outcome
            )
    return [one for group in results for one in group]


class _Pass(NamedTuple):
    """One run of the batched search: which `core` of a problem it takes, and the shapes of those."""

    core: Callable[[Problem], Core]
    stacker: Stacker


class _Worker:
    """Refits one group of replicates. Mixtures and fits on a boundary take the full search, one by one."""

    def __init__(
        self,
        problem: Problem,
        estimate: Estimate,
        draw: Callable[[np.random.Generator], Any],
        summarise: Callable[[Refit], Any],
        seeds: Sequence[np.random.SeedSequence],
    ) -> None:
        self.problem, self.estimate, self.draw, self.summarise = problem, estimate, draw, summarise
        self.size = 4 if problem.compute.on_cpu else 64
        self.passes: list[_Pass] = []
        if estimate.converged and len(estimate.values) and not problem.latent_classes():
            pilots = [one for one in map(self._replicate, seeds[:_PILOTS]) if isinstance(one, Problem)]
            near = estimate.values[None]
            rough = len(seeds) >= _WORTH_A_ROUGH_PASS and problem.rough_core(near) is not None
            for core in [methodcaller("rough_core", near)] * rough + [methodcaller("core", near)]:
                self.passes.append(_Pass(core, Stacker([core(one) for one in (problem, *pilots)])))

    def compile(self) -> None:
        """Start all the programs compiling, side by side."""
        for one in self.passes:
            self._program(one, [self.problem], np.zeros((self.size, len(self.estimate.values))))

    def __call__(self, seeds: Sequence[np.random.SeedSequence]) -> list[Any]:
        replicates = [self._replicate(seed) for seed in seeds]
        usable = [one for one in replicates if isinstance(one, Problem)]
        quick = iter(self._batch(usable) if self.passes and usable else [None] * len(usable))
        return [self._finish(one, next(quick)) if isinstance(one, Problem) else one for one in replicates]

    def _replicate(self, seed: np.random.SeedSequence) -> Problem | str:
        try:
            problem = self.problem.with_data(self.draw(np.random.default_rng(seed)))
        except SecrjaxError as error:
            return _sentence(error)
        return problem.obstacle() or problem

    def _program(self, own: _Pass, problems: list[Problem], starts: NDArray[np.float64]) -> Callable[[], Any]:
        from secrjax.inference.resampling.batch import Frame, maximise_batch

        estimate, compute = self.estimate, self.problem.compute
        cores = list(map(own.core, problems))
        stacked = own.stacker.stack(cores + cores[-1:] * (self.size - len(cores)))
        frame = Frame(estimate.values, estimate.root, estimate.penalty, together=not compute.on_cpu)  # type: ignore[arg-type]
        arguments = (stacked, frame, starts, np.arange(self.size) < len(cores))
        return partial(
            Program(maximise_batch, *arguments, device=compute.local_device, kind="one core"), *arguments
        )

    def _batch(self, problems: list[Problem]) -> list[Refit | None]:
        starts = np.zeros((self.size, len(self.estimate.values)))
        for one in self.passes:
            points, logliks, converged = self._program(one, problems, starts)()
            starts = np.where(converged[:, None], points, 0.0)
        moves = points @ self.estimate.root.T
        return [
            Refit(one, self.estimate.values + move, float(loglik))
            if done and np.abs(move).max() < _FARTHEST
            else None
            for one, move, loglik, done in zip(problems, moves, logliks, converged, strict=False)
        ]

    def _finish(self, problem: Problem, quick: Refit | None) -> Any:
        try:
            if quick and not problem.exact:  # the batch's plan was made at the first fit's values
                checked = problem.objective(quick.values).value_and_gradient(quick.values)[0]
                quick = quick if abs(checked - quick.loglik) < 1e-3 else None
            if quick is None:
                fit = solve(problem, self.estimate.values if self.estimate.converged else None, review=False)
                if not fit.estimate.stationary:
                    return str(fit.doubts[0])
                quick = Refit(problem, fit.estimate.values, fit.loglik)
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
