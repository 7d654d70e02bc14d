"""The number of animals that were detected."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

ByUnit = Float[Array, " unit"]


def log_number_caught(form: str, n: ByUnit, log_seen: ByUnit, log_size: ByUnit) -> ByUnit:
    """log(n! Pr(n) / λⁿ), for λ animals expected to be seen out of N.

    The λⁿ is the histories' divisor. The `form` is "poisson", "binomial", or "conditional" on n, which
    leaves the divisor alone.
    """
    if form == "conditional":
        return -n * log_seen
    if form == "poisson":
        return -jnp.exp(log_seen)
    size = jnp.exp(log_size)
    missed = jnp.log(-jnp.expm1(jnp.minimum(log_seen - log_size, -1e-15)))
    choices = gammaln(size + 1) - gammaln(jnp.maximum(size - n + 1, 0))
    return choices - n * log_size + (size - n) * missed
