"""BlackJAX's No-U-Turn sampler, in coordinates where the posterior is nearly standard normal."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import blackjax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from jaxtyping import Array, Float
from numpy.typing import NDArray

from secrjax.estimation.bfgs import FLAT
from secrjax.estimation.estimate import Estimate
from secrjax.estimation.objective import Core
from secrjax.runtime.devices import Compute, cores
from secrjax.runtime.programs import run
from secrjax.runtime.progress import progress

TARGET_ACCEPTANCE = 0.85
_SEGMENT = 50
_PULL_OF_THE_HESSIAN = 50
"""How many draws the Hessian is worth when warm-up revises the scaling."""


class Prior(eqx.Module):
    """A normal on the working coefficients, times the user's `function` of the formulas' coefficients."""

    precision: Float[Array, "coefficient coefficient"]
    mean: Float[Array, " coefficient"]
    transform: Float[Array, "coefficient coefficient"]
    function: Callable[[Array], Array] | None = eqx.field(static=True)

    def log_density(self, values: Array) -> Array:
        normal = -(values - self.mean) @ self.precision @ (values - self.mean) / 2
        return normal + (self.function(self.transform @ values) if self.function else 0)


def segment(
    core: Core,
    prior: Prior,
    penalty: Array,
    root: Array,
    values: Array,
    step_size: Array,
    tuning: Array,
    seed: Array,
) -> tuple[Array, dict[str, Array], Array]:
    """Some draws of one chain, their statistics, and the step size to go on with."""

    def log_density(point: Array) -> Array:
        moved = values + root @ point
        total = core.log_likelihood(moved) + prior.log_density(moved) - moved @ penalty @ moved / 2
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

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
    core: Core,
    prior: Prior,
    estimate: Estimate,
    chains: int,
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    compute: Compute,
) -> tuple[NDArray[np.float64], dict[str, Any]]:
    """Draws by chain, draw and coefficient, with the sampler's statistics.

    Chains start around the fit, scaled by its Hessian. Warm-up tunes the step size, and two thirds of
    the way through it blends the draws' covariance into the scaling.
    """
    curvature, directions = np.linalg.eigh(
        estimate.information + estimate.penalty + np.asarray(prior.precision)
    )
    root = directions / np.sqrt(np.maximum(curvature, 100 * FLAT))
    values = estimate.values + rng.standard_normal((chains, len(root))) @ root.T / 2
    step_size, tuning = np.float64(0.5), -(-warmup // _SEGMENT)
    kept: list[Any] = []
    with ThreadPoolExecutor(cores() if compute.on_cpu else 1) as pool:
        for number in progress(range(tuning + -(-draws // _SEGMENT)), "Sampling"):
            shared, rest = (core, prior, estimate.penalty, root), (step_size, np.bool_(number < tuning))
            seeds = rng.integers(2**32, size=chains, dtype=np.uint32)
            calls = [
                pool.submit(
                    run, segment, *shared, one, *rest, seed, device=compute.local_device, kind="one core"
                )
                for one, seed in zip(values, seeds, strict=True)
            ]
            drawn, statistics, sizes = jax.tree.map(
                lambda *parts: np.stack(parts), *(call.result() for call in calls)
            )
            values, step_size = drawn[:, -1], np.float64(np.median(sizes))
            kept.append((drawn, statistics))
            if number == 2 * tuning // 3 - 1 and number:
                seen = np.concatenate([one for one, _ in kept[1:]], axis=1).reshape(-1, len(root))
                seen, pull = seen - seen.mean(axis=0), _PULL_OF_THE_HESSIAN + 5 * len(root)
                root = np.linalg.cholesky((seen.T @ seen + pull * root @ root.T) / (len(seen) + pull))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :draws], *kept[tuning:])
