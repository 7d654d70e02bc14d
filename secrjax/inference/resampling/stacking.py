"""Unlike cores as one batch: preparation on the host for `batch.py`."""

from collections.abc import Sequence

import jax
import numpy as np

from secrjax.estimation.objective import Core
from secrjax.runtime.shapes import bucket, padded


class Stacker:
    """Pads cores to the shapes of some samples, with room to spare, so that one program serves."""

    def __init__(self, samples: Sequence[Core]) -> None:
        self._shapes = [
            [_roomy(own) if len(set(own)) > 1 else own[0] for own in axes] for axes in _lengths(samples)
        ]

    def stack(self, cores: Sequence[Core]) -> Core:
        """A rare core that is larger than any sample makes its own batch larger."""
        stacked = []
        for usual, axes, *leaves in zip(
            self._shapes, _lengths(cores), *map(jax.tree.leaves, cores), strict=True
        ):
            shape = [
                _roomy(own) if max(own) > length else length for length, own in zip(usual, axes, strict=True)
            ]
            stacked.append(np.stack([padded(np.asarray(leaf), *shape) for leaf in leaves]))
        return jax.tree.unflatten(jax.tree.structure(cores[0]), stacked)


def _lengths(cores: Sequence[Core]) -> list[list[tuple[int, ...]]]:
    """By array and axis, its length in each core."""
    by_array = zip(*map(jax.tree.leaves, cores), strict=True)
    return [list(zip(*map(np.shape, leaves), strict=True)) for leaves in by_array]


def _roomy(lengths: Sequence[int]) -> int:
    """For 17 samples of a normal, about five standard deviations above the mean."""
    return bucket(int(max(lengths) + 0.9 * (max(lengths) - min(lengths))), steps=8)
