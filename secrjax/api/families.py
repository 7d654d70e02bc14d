"""Which family's `Problem` a model needs."""

from collections.abc import Mapping
from typing import Any

from secrjax.data.capthist import Capthist
from secrjax.data.histories import Histories
from secrjax.design.model import Model
from secrjax.errors import ModelError
from secrjax.inference.devices import COMPUTE_OPTIONS, Compute
from secrjax.inference.problem import Problem
from secrjax.spatial.problem import SpatialProblem


def split_options(specification: tuple[str | Model, ...], options: dict[str, Any]) -> tuple[Model, Compute]:
    """The model and the computation that formulas (or a `Model`) and keywords describe."""
    compute = Compute(**{name: value for name, value in options.items() if name in COMPUTE_OPTIONS})
    rest = {name: value for name, value in options.items() if name not in COMPUTE_OPTIONS}
    first = specification[0] if specification else None
    if isinstance(first, Model):
        return first.update(*specification[1:], **rest), compute  # type: ignore[arg-type]
    return Model(*specification, **rest), compute  # type: ignore[arg-type]


def require_data(data: Any) -> None:
    if not isinstance(data, Capthist | Histories):
        raise ModelError(
            f"The data must come from read_capthist or read_histories, not be a {type(data).__name__}."
        )


def make_problem(data: Any, model: Model, compute: Compute, mask: Any = None) -> Problem:
    require_data(data)
    compute.require_device()
    if model.family == "spatial":
        if isinstance(data, Histories):
            raise ModelError('These histories have no locations; choose a family such as "closed" or "cjs".')
        return SpatialProblem(data, model, compute, mask)
    histories = data.histories() if isinstance(data, Capthist) else data
    if model.family == "closed":
        from secrjax.closed.problem import ClosedProblem

        return ClosedProblem(histories, model, compute)
    from secrjax.openpop.problem import OpenProblem

    return OpenProblem(histories, model, compute)


def checked_models(models: Any) -> Mapping[str, Model]:
    if not isinstance(models, Mapping) or not all(isinstance(model, Model) for model in models.values()):
        raise ModelError('Give the models as a dict, as in {"null": Model(), "b": Model("g0 ~ b")}.')
    return models
