"""Cormack-Jolly-Seber: apparent survival and recapture, given each animal's first release."""

from dataclasses import dataclass

from secrjax.openpop.models.family import Family, Observations, Real, Slot, Transitions, matrix


@dataclass(frozen=True)
class CormackJollySeber(Family):
    """The states are alive and dead."""

    title = "Cormack-Jolly-Seber"

    @property
    def slots(self) -> tuple[Slot, ...]:
        return Slot("phi", "interval", 0.6, per_time=True), Slot("p", "occasion", 0.5)

    def transitions(self, real: Real) -> Transitions:
        phi = real["phi"] ** real["time"]
        return matrix([phi, 1 - phi], [0, 1])

    def observations(self, real: Real) -> Observations:
        return matrix([1 - real["p"], real["p"]], [1, 0])
