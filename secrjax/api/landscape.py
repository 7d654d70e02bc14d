"""The files and keys that a model's options name, made into distances and masks once its survey is known."""

import inspect
from collections.abc import Mapping
from typing import Any

from secrjax.api.model import Model
from secrjax.data.distance_matrix import DistanceMatrix
from secrjax.data.mask import Mask
from secrjax.errors import DataError, choice
from secrjax.spatial.distance_options import UnreadTable


def with_landscape(model: Model, survey: Any) -> Model:
    """`survey` is a `Capthist` or `Traps`, or a dict of `Traps` by session."""
    made = {}
    if not isinstance(model.distance, str | DistanceMatrix | None):
        made["distance"] = _matrices(model.distance)
    if isinstance(model.cost_mask, Mapping) and not all(
        isinstance(one, Mask) for one in model.cost_mask.values()
    ):
        made["cost_mask"] = _cost_mask(model.cost_mask, survey)
    return model.update(**made) if made else model


def _matrices(given: Any) -> Any:
    if isinstance(given, DistanceMatrix):
        return given
    if isinstance(given, Mapping) and "file" not in given:
        return {name: _matrices(one) for name, one in given.items()}
    from secrjax.io.gis.distance_files import read_distances

    if isinstance(given, Mapping) and isinstance(given["file"], Mapping):
        return {str(name): read_distances({**given, "file": one}) for name, one in given["file"].items()}
    return read_distances(given.table if isinstance(given, UnreadTable) else given)


def _cost_mask(keys: Mapping[str, Any], survey: Any) -> Any:
    from secrjax.io.gis.masks import make_mask, read_mask

    function: Any = read_mask if "file" in keys else make_mask
    for key in keys:
        choice(
            "A key of cost_mask", key, inspect.signature(function).parameters.keys() - {"survey"}, DataError
        )
    try:
        if "file" in keys:
            return read_mask(**keys)
        if isinstance(survey, Mapping):
            return {str(name): make_mask(traps, **keys) for name, traps in survey.items()}
        return make_mask(survey, **keys)
    except DataError as error:
        raise DataError(*(f"cost_mask: {one}" for one in error.problems)) from None
