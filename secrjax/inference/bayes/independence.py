"""Metropolis-Hastings with proposals that do not depend on the chain (Tierney 1994).

All the likelihoods can then be computed in batches, with no gradient, and the chains follow on the host.
They are ordinary Markov chains, in which a rejection repeats a draw, so ArviZ's diagnostics apply.
"""

import math
from typing import NamedTuple

import numpy as np

from secrjax.inference.bayes.draws import Draws
from secrjax.inference.bayes.polynomial import Floats
from secrjax.inference.bayes.proposals import Proposals, efficiency
from secrjax.inference.bayes.target import AT_ONCE, Target
from secrjax.runtime.progress import progress

MOST_STEPS = 10
"""For one draw. Beyond this, NUTS's gradients are the cheaper."""
LONGEST_STAY = 40
"""The most draws for which a chain may be expected to stay at any one point that was proposed."""
_BURN_IN = 300


class UnsuitedError(Exception):
    """The proposals are too unlike the posterior; the message says how that showed."""


class _States(NamedTuple):
    """Arrays whose first axis is a chain, or a proposal."""

    points: Floats
    log_density: Floats
    log_weight: Floats
    terms: Floats


def run_chains(
    target: Target, proposals: Proposals, chains: int, draws: int, rng: np.random.Generator
) -> Draws:
    """The burn-in shows how many steps a draw needs to be nearly independent of the last."""

    def propose(count: int) -> _States:
        points, log_proposal = proposals.draw(count, rng)
        log_density, terms = target(points)
        return _States(points, log_density, log_density - log_proposal, terms)

    burnt = propose(chains * max(_BURN_IN // chains, 20))
    share = efficiency(burnt.log_weight)
    # The chain's autocorrelation time is near 2 / share - 1.
    if not share or (steps := math.ceil((2 / share - 1) / 1.4)) > MOST_STEPS:
        raise UnsuitedError(f"only {share:.0%} of the proposals were effective")
    level = np.logaddexp.reduce(burnt.log_weight) - np.log(len(burnt.log_weight))
    state = _last(_advance(burnt, chains, 1, rng)[0])
    kept = _States(*(np.empty((chains, draws, *array.shape[1:])) for array in state))
    acceptance, stride = np.empty((chains, draws)), max(AT_ONCE // (chains * steps), 1)
    for first in progress(range(0, draws, stride), "Sampling"):
        fresh = propose(min(stride, draws - first) * steps * chains)
        if fresh.log_weight.max() - level > np.log(LONGEST_STAY * steps):
            raise UnsuitedError("the posterior reaches where proposals are rare")
        both = _States(*map(np.concatenate, zip(state, fresh, strict=True)))
        visited, acceptance[:, first : first + stride] = _advance(both, chains, steps, rng)
        for whole, part in zip(kept, visited, strict=True):
            whole[:, first : first + stride] = part
        state = _last(visited)
    statistics = {
        "lp": kept.log_density,
        "acceptance_rate": acceptance,
        "n_steps": np.full((chains, draws), steps),
        # What NUTS gives, for programs and plots that expect it: with no trajectory there is no step size
        # and no divergence, and the energy is that of the draw with a fresh momentum.
        "diverging": np.zeros((chains, draws), bool),
        "step_size": np.full((chains, draws), np.nan),
        "energy": rng.chisquare(kept.points.shape[-1], (chains, draws)) / 2 - kept.log_density,
    }
    return Draws("independence", kept.points, kept.terms, statistics)


def _advance(states: _States, chains: int, steps: int, rng: np.random.Generator) -> tuple[_States, Floats]:
    """Every `steps`-th state, and the chance of acceptance, by chain and draw.

    The first of `states` are where the chains are, and the rest are proposed to them in turn.
    """
    offered = np.arange(len(states.points)).reshape(-1, chains)
    at, log_weight = offered[0], np.maximum(states.log_weight, -1e300)
    visited, chances = np.empty_like(offered[1:]), np.empty(offered[1:].shape)
    for step, (proposal, uniform) in enumerate(zip(offered[1:], rng.random(chances.shape), strict=True)):
        chances[step] = np.exp(np.minimum(log_weight[proposal] - log_weight[at], 0))
        visited[step] = at = np.where(uniform < chances[step], proposal, at)
    kept = visited[steps - 1 :: steps].T
    return _States(*(array[kept] for array in states)), chances.reshape(-1, steps, chains).mean(axis=1).T


def _last(visited: _States) -> _States:
    return _States(*(array[:, -1] for array in visited))
