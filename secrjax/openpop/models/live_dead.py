"""Burnham's joint model: recaptures in the study area, and dead recoveries from anywhere."""

from dataclasses import dataclass

from secrjax.openpop.models.family import Family, Observations, Real, Slot, Transitions, matrix


@dataclass(frozen=True)
class LiveDead(Family):
    """The states are alive in the area, alive and gone from it for good, just found dead, and gone."""

    title = "Burnham live-dead"
    recoveries = True

    @property
    def slots(self) -> tuple[Slot, ...]:
        return (
            Slot("S", "all intervals", 0.6, per_time=True),
            Slot("p", "occasion", 0.5),
            Slot("r", "all intervals", 0.2),
            Slot("F", "interval", 0.8, per_time=True),
        )

    def transitions(self, real: Real) -> Transitions:
        survival, fidelity = real["S"] ** real["time"], real["F"] ** real["time"]
        dies = [(1 - survival) * real["r"], (1 - survival) * (1 - real["r"])]
        return matrix(
            [survival * fidelity, survival * (1 - fidelity), *dies],
            [0, survival, *dies],
            [0, 0, 0, 1],
            [0, 0, 0, 1],
        )

    def observations(self, real: Real) -> Observations:
        p = real["p"].at[..., -1].set(0)  # no sample follows the last interval
        return matrix([1 - p, p, 0], [1, 0, 0], [0, 0, 1], [1, 0, 0])
