"""The closed model's terms as matrix products, as a batch has many animals to a detector."""

import equinox as eqx
from jaxtyping import Array, Float

from secrjax.spatial.model.hazard import Kernel
from secrjax.spatial.plain.likelihood import Block, ByAnimal, Hazards, Points, Values


class Tallies(eqx.Module):
    """Each animal's detections by pair and by setting. All the detections of a pair have one effort."""

    by_pair: Float[Array, "animal pair"]
    by_setting: Float[Array, "animal setting"]
    log_effort: Float[Array, "pair 1"]


class TalliedPoints(Points):
    """Its blocks have `Tallies` as their records."""

    def log_detections(
        self, kernel: Kernel, block: Block, real: list[Array], values: Values, hazards: Hazards
    ) -> ByAnimal:
        tallies, detector = block.records, kernel.detector
        alone = tallies.by_pair @ (detector.log_term(hazards.hazard, tallies.log_effort) + hazards.remainder)
        return (
            alone + tallies.by_setting @ detector.log_rivalry(hazards.total) if detector.competing else alone
        )
