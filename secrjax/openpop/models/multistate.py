"""Arnason-Schwarz: animals survive in the state where they are, and then move between states."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from secrjax.data.histories import Histories
from secrjax.design.specification import Specification
from secrjax.errors import ModelError
from secrjax.openpop.models.family import Family, Matrix, Observations, Real, Slot, Transitions, matrix


@dataclass(frozen=True)
class Multistate(Family):
    """The states are the `states` in which animals are caught, and dead."""

    states: int = 2
    title = "Arnason-Schwarz multistate"

    @classmethod
    def of(cls, model: Specification, histories: Histories) -> "Multistate":
        states = len(histories.states)
        if states < 2:
            raise ModelError(
                'family = "multistate" needs two or more states, written as letters in the histories. '
                'For one state, use "cjs".'
            )
        if states > 2 and model.fixed.get("psi"):
            raise ModelError("With more than two states, psi can be fixed only at 0.")
        return cls(states)

    @property
    def live_states(self) -> int:
        return self.states

    @property
    def slots(self) -> tuple[Slot, ...]:
        return (
            Slot("S", "interval", 0.6, per_time=True, states=1),
            Slot("p", "occasion", 0.5, states=1),
            Slot("psi", "interval", 0.2, states=2, shares=True),
        )

    def transitions(self, real: Real) -> Transitions:
        survival = (real["S"] ** real["time"][:, None])[..., None]
        living = jnp.concatenate([survival * jax.nn.softmax(real["psi"], axis=-1), 1 - survival], axis=-1)
        return _with_dead(living, certain=self.states)

    def observations(self, real: Real) -> Observations:
        p = real["p"][..., None]
        return _with_dead(jnp.concatenate([1 - p, p * jnp.eye(self.states)], axis=-1), certain=0)


def _with_dead(living: jax.Array, certain: int) -> Matrix:
    """The rows of the living, and then that of the dead, whose outcome is column `certain`."""
    dead = jnp.broadcast_to(jnp.eye(living.shape[-1])[certain], living[..., :1, :].shape)
    return matrix([jnp.concatenate([living, dead], axis=-2)])
