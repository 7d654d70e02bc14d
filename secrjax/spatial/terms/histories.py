"""The histories of the animals that were detected."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from secrjax.spatial.model.numerics import LOG_ZERO


def log_mixed(
    logs: Float[Array, "animal class"],
    log_weights: Float[Array, "animal class"],
    possible: Bool[Array, "animal class"] | bool = True,
) -> Float[Array, " animal"]:
    """log Σ_u ψ_u Σ_m a D_m Pr(history | m, u). An animal of known class keeps only its own term."""
    if logs.shape[1] == 1:
        return logs[:, 0]
    return jax.nn.logsumexp(log_weights + jnp.where(possible, logs, LOG_ZERO), axis=1)
