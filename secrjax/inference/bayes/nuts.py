"""BlackJAX's No-U-Turn sampler, in coordinates where the posterior is nearly standard normal."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from secrjax.inference.bayes.mode import Ellipse
from secrjax.inference.bayes.target import Density
from secrjax.runtime.devices import Compute
from secrjax.runtime.lanes import Lanes, joined
from secrjax.runtime.progress import progress

TARGET_ACCEPTANCE = 0.85
_SEGMENT = 50
_PULL_OF_THE_HESSIAN = 50
"""How many draws the Hessian is worth when warm-up revises the scaling."""


class Chain(NamedTuple):
    """Where a chain is, how it is scaled, and whether its step size is still being tuned."""

    values: Any
    root: Any
    step_size: Any
    tuning: Any
    seed: Any


def segment(density: Density, chain: Chain) -> tuple[Array, dict[str, Array], Array]:
    """Some draws of one chain, their statistics, and the step size to go on with."""
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    values, root, step_size, tuning, seed = chain

    def log_density(point: Array) -> Array:
        return density.log_density(values + root @ point)

    begin, update, settle = dual_averaging_adaptation(TARGET_ACCEPTANCE)

    def draw(carry: Any, key: Array) -> Any:
        state, tuner = carry
        size = jnp.where(tuning, jnp.exp(tuner.log_step_size), step_size)
        state, info = blackjax.nuts(log_density, size, jnp.ones(len(values))).step(key, state)
        statistics = {
            "diverging": info.is_divergent,
            "energy": info.energy,
            "lp": state.logdensity,
            "acceptance_rate": info.acceptance_rate,
            "n_steps": info.num_integration_steps,
            "step_size": size,
        }
        return (state, update(tuner, info.acceptance_rate)), (values + root @ state.position, statistics)

    first = (blackjax.nuts.init(jnp.zeros_like(values), log_density), begin(step_size))
    (_, tuner), (draws, statistics) = jax.lax.scan(
        draw, first, jax.random.split(jax.random.key(seed), _SEGMENT)
    )
    return draws, statistics, jnp.where(tuning, settle(tuner), step_size)


def run_chains(
    density: Density,
    ellipse: Ellipse,
    values: NDArray[np.float64],
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    compute: Compute,
) -> tuple[NDArray[np.float64], dict[str, Any]]:
    """Draws by chain, draw and coefficient, with the sampler's statistics.

    A chain starts at each of `values`. Warm-up tunes the step size, and two thirds of the way through it
    blends the draws' covariance into the scaling.
    """
    chains, root = len(values), ellipse.root
    step_size, tuning = np.float64(0.5), -(-warmup // _SEGMENT)
    example = Chain(values[0], root, step_size, np.True_, np.uint32(0))
    lanes = Lanes(segment, density, example, compute, "One chain", most=chains)
    kept: list[Any] = []
    for number in progress(range(tuning + -(-draws // _SEGMENT)), "Sampling"):
        shared = (
            np.broadcast_to(one, (chains, *np.shape(one))) for one in (root, step_size, number < tuning)
        )
        seeds = rng.integers(2**32, size=chains, dtype=np.uint32)
        drawn, statistics, sizes = lanes(Chain._make((values, *shared, seeds)))
        values, step_size = drawn[:, -1], np.float64(np.median(sizes))
        kept.append((drawn, statistics))
        if number == 2 * tuning // 3 - 1 and number:
            seen = np.concatenate([one for one, _ in kept[1:]], axis=1).reshape(-1, len(root))
            seen, pull = seen - seen.mean(axis=0), _PULL_OF_THE_HESSIAN + 5 * len(root)
            root = np.linalg.cholesky((seen.T @ seen + pull * root @ root.T) / (len(seen) + pull))
    return jax.tree.map(lambda whole: whole[:, :draws], joined(kept[tuning:], axis=1))
