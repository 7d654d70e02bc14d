"""Model comparison runs: many models on one data set, on any executor, resumable from disk."""

import contextlib
import hashlib
import os
import re
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from itertools import product
from pathlib import Path
from typing import Any

from secrjax.api.families import make_problem, split_options
from secrjax.api.loading import load
from secrjax.data.buffer import buffer_masks
from secrjax.data.capthist import Capthist
from secrjax.design.formula import parse
from secrjax.design.model import OPTIONS, Model
from secrjax.errors import DataError, DataWarning, FitWarning, LimitError, ModelError, SecrjaxError
from secrjax.inference.archive import digest
from secrjax.inference.devices import Compute
from secrjax.inference.fit import Fit
from secrjax.inference.progress import spread
from secrjax.inference.record import model_record
from secrjax.inference.search import embed, solve

MOST_MODELS = 10_000


class Fits(dict[str, Any]):
    """Fits by name, in the order asked for. `failures` holds the error of each model that has no fit."""

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[str, Exception] = {}

    def __repr__(self) -> str:
        states = {
            name: f"AIC {fit.aic:.2f}" + ("" if fit.converged else ", NOT CONVERGED")
            for name, fit in self.items()
        }
        states |= {name: f"FAILED: {error}" for name, error in self.failures.items()}
        return "\n".join(f"{name}: {state}" for name, state in states.items())


def combinations(*formulas: str | Model, **alternatives: Sequence[Any]) -> dict[str, Model]:
    """A named model for every combination, as in `combinations(g0=["1", "b"], detectfn=["HN", "HR"])`.

    Each keyword is a parameter with its candidate terms, or an option with its candidate values.
    The formulas (or the `Model`) given first are common to all.
    """
    base, count = split_options(formulas, {})[0], 1
    for name, values in alternatives.items():
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise ModelError(f'{name} = {values!r} must be a list of alternatives, as in ["1", "b"].')
        count *= len(values)
    if count > MOST_MODELS:
        raise LimitError(f"That is {count:,} combinations; the limit is {MOST_MODELS:,}.")
    models = {}
    for chosen in product(*alternatives.values()):
        settings = dict(zip(alternatives, chosen, strict=True))
        sides = [f"{name} ~ {terms}" for name, terms in settings.items() if name not in OPTIONS]
        options = {name: value for name, value in settings.items() if name in OPTIONS}
        label = " ".join(
            [side.replace(" ", "") for side in sides]
            + [str(getattr(v, "__name__", v)) for v in options.values()]
        )
        models[label] = base.update(*sides, **options)
    return models


def fit_many(
    data: Any,
    models: Mapping[str, Model],
    *,
    mask: Any = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Fits:
    """Fit several models; richer ones start from simpler ones, and one that fails loses no other.

    Args:
        executor: any `concurrent.futures` executor, such as a Dask client's `get_executor()`.
        out: a folder in which each fit is saved as it finishes. A later run takes it from there,
            unless the data, the mask or the model has changed.
        options: those of `fit`, applied to every model.
    """
    if not isinstance(models, Mapping) or not all(isinstance(model, Model) for model in models.values()):
        raise ModelError('Give the models as a dict, as in {"null": Model(), "b": Model("g0 ~ b")}.')
    compute = split_options((), options)[1]
    compute.devices  # noqa: B018  (an absent device is an error before any work)
    models = {name: split_options((model,), options)[0] for name, model in models.items()}
    if (
        mask is None
        and isinstance(data, Capthist)
        and any(model.family == "spatial" for model in models.values())
    ):
        mask = buffer_masks(data, None, None)
    store = _Store(out, data, mask, compute)
    done: dict[str, Any] = {name: fit for name, model in models.items() if (fit := store.find(name, model))}
    waiting = {name: model for name, model in models.items() if name not in done}
    # A model is started only once the simplest model that it contains has finished.
    first = [
        name
        for name, model in waiting.items()
        if not any(_contains(model, other) for other in waiting.values())
    ]
    for names in (first, [name for name in waiting if name not in first]):
        tasks = [(data, models[name], compute, mask, _donor(models[name], done)) for name in names]
        for number, outcome in spread(_fit_one, tasks, executor, "Models"):
            done[names[number]] = outcome
            if isinstance(outcome, Fit):
                store.keep(names[number], outcome)
    fits = Fits()
    for name in models:
        (fits if isinstance(done[name], Fit) else fits.failures)[name] = done[name]
        for doubt in _doubts(done[name]):
            warnings.warn(type(doubt)(f'Model "{name}": {doubt}'), stacklevel=2)
    return fits


def file_stem(name: str) -> str:
    """A model's name as a file name on any system; one that had to change gains a fingerprint."""
    safe = re.sub(r"[^A-Za-z0-9_+~=-]+", "_", name)[:80]
    return safe if safe == name == name.lower() else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _fit_one(data: Any, model: Model, compute: Compute, mask: Any, donor: Fit | None) -> Fit:
    began = time.perf_counter()
    problem = make_problem(data, model, compute, mask)
    return solve(problem, embed(donor, problem) if donor else None, began)


def _doubts(outcome: Fit | Exception) -> Iterator[FitWarning]:
    yield from outcome._doubts if isinstance(outcome, Fit) else [FitWarning(f"failed. {outcome}")]


def _terms(model: Model) -> set[tuple[str, str]]:
    try:
        return {
            (name, variable)
            for name, terms in model.formulas.items()
            for variable in parse(name, terms).variables
        }
    except ModelError:  # reported when that model is fitted
        return {("", repr(model))}


def _contains(rich: Model, simple: Model) -> bool:
    return rich.options == simple.options and _terms(simple) < _terms(rich)


def _donor(model: Model, done: Mapping[str, Any]) -> Fit | None:
    usable = [fit for fit in done.values() if isinstance(fit, Fit) and fit._estimate.converged]
    simpler = [fit for fit in usable if _contains(model, fit.model) and not fit._problem.latent_classes()]
    return max(simpler, key=lambda fit: fit.loglik, default=None)


class _Store:
    """Saved fits in a folder, if there is one."""

    def __init__(self, folder: str | os.PathLike[str] | None, data: Any, mask: Any, compute: Compute) -> None:
        self._folder = None if folder is None else Path(folder)
        self._data, self._mask, self._compute = data, mask, compute
        try:
            if self._folder:
                self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"{folder}: cannot be used as a folder for results ({error.strerror}).") from None

    def keep(self, name: str, fit: Fit) -> None:
        try:
            if self._folder:
                fit.save(self._folder / f"{file_stem(name)}.fit")
        except DataError as error:
            warnings.warn(FitWarning(f'Model "{name}" was fitted but not saved. {error}'), stacklevel=3)

    def find(self, name: str, model: Model) -> Fit | None:
        if self._folder is None or not (path := self._folder / f"{file_stem(name)}.fit").exists():
            return None
        with contextlib.suppress(SecrjaxError):
            problem = make_problem(self._data, model, self._compute, self._mask)
            fit = load(
                path, detectfn=model.detectfn if callable(model.detectfn) else None, **vars(self._compute)
            )
            if _fingerprint(fit._problem) == _fingerprint(problem):
                return fit  # type: ignore[no-any-return]
        message = f'Model "{name}": {path} is damaged or was made from other inputs, so it is fitted again.'
        warnings.warn(DataWarning(message), stacklevel=3)
        return None


def _fingerprint(problem: Any) -> str:
    return digest([problem.data, problem.setting, model_record(problem.model)])
