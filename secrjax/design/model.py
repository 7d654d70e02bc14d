"""What the user asks to be fitted: formulas and options, apart from any data."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from secrjax.data.columns import settle
from secrjax.data.mask import Mask
from secrjax.design.secr_words import SECR_KEYWORDS
from secrjax.errors import ModelError, choice, suggestion

FAMILIES = ("spatial", "closed", "cjs", "js", "pradel", "multistate", "recovery", "live-dead", "robust")
MOST_NODES = 150
Start = Mapping[str, float | Sequence[float]] | Sequence[float]


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """Formulas such as `"g0 ~ b"`, and options. A parameter with no formula is constant.

    Args:
        family: "spatial", or a family without locations: "closed", "cjs", "js", "pradel",
            "multistate", "recovery", "live-dead", "robust".
        detectfn: "HN", "EX", "HR", "HHN", "HEX", "HHR", or a function written in JAX.
        likelihood: "full", or "conditional" on the number of animals detected.
        distribution: of the number detected: "poisson", or "binomial" for a fixed N in the mask.
        fixed: real parameters held at a value, as in `{"z": 5.0}`.
        start: a real value for some parameters (or a list of a parameter's coefficients), or all
            the coefficients in order.
        link: a parameter's link where it is not the usual one, as in `{"p": "log"}`.
        hcov: the covariate that gives the mixture class of those animals for which it is known.
        groups: covariates of the animal whose combinations are the levels of `g`.
        binomial_size: trials an occasion at a count detector, or "usage" where usage gives them.
        starts: how many starting points a mixture is searched from.
        quadrature: the number of nodes for the normal random effect `hnormal`.
        removal: a closed population's histories count only up to the first capture.
        emigration: temporary emigration in a robust design: "none", "random" or "markov".
    """

    formulas: Mapping[str, str]
    family: str = "spatial"
    detectfn: str | Callable[..., Any] = "HN"
    likelihood: str = "full"
    distribution: str = "poisson"
    fixed: Mapping[str, float] = None  # type: ignore[assignment]
    start: Start | None = None
    link: Mapping[str, str] = None  # type: ignore[assignment]
    hcov: str | None = None
    groups: tuple[str, ...] = ()
    binomial_size: int | str | None = None
    starts: int | None = None
    quadrature: int = 15
    removal: bool = False
    emigration: str = "none"

    def __init__(self, *formulas: str, **options: Any) -> None:
        for name in options.keys() - set(OPTIONS):
            hint = SECR_KEYWORDS.get(name) or suggestion(name, OPTIONS)
            raise ModelError(f'"{name}" is not an option of a model. {hint}')
        settle(self, formulas=_by_parameter(formulas), **options)
        groups = (self.groups,) if isinstance(self.groups, str) else self.groups or ()
        _require("groups", groups, isinstance(groups, list | tuple), "a list of covariates")
        for name, kind in (("fixed", Real), ("link", str)):
            table = getattr(self, name) or {}
            usable = isinstance(table, Mapping) and all(isinstance(value, kind) for value in table.values())
            _require(name, table, usable, "a table with one value for each parameter that it names")
            settle(self, **{name: dict(table)})
        settle(self, groups=tuple(map(str, groups)), start=_plain_start(self.start))
        self._check()

    def _check(self) -> None:
        choice("family", self.family, FAMILIES)
        choice("likelihood", self.likelihood, ("full", "conditional"))
        choice("distribution", self.distribution, ("poisson", "binomial"))
        choice("emigration", self.emigration, ("none", "random", "markov"))
        _require("hcov", self.hcov, self.hcov is None or isinstance(self.hcov, str), "a covariate's name")
        _require("removal", self.removal, isinstance(self.removal, bool), "true or false")
        size = self.binomial_size
        _require(
            "binomial_size", size, size in (None, "usage") or _between(size, 1, 10**9), 'a count or "usage"'
        )
        _require(
            "starts", self.starts, self.starts is None or _between(self.starts, 1, 1000), "from 1 to 1000"
        )
        _require(
            "quadrature", self.quadrature, _between(self.quadrature, 2, MOST_NODES), f"from 2 to {MOST_NODES}"
        )
        for name in self.fixed.keys() & self.formulas.keys():
            if self.formulas[name] != "1":
                raise ModelError(f"{name} is fixed and also has a formula; keep one of the two.")

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = {name: getattr(self, name) for name in OPTIONS}
        return {name: value for name, value in values.items() if value not in (getattr(Model, name), {})}

    def update(self, *formulas: str, **options: Any) -> "Model":
        """A copy with these formulas and options in place of its own."""
        merged = dict(self.formulas) | _by_parameter(formulas)
        return Model(*written(merged), **self.options | options)

    def __repr__(self) -> str:
        formulas = [f'"{formula}"' for formula in written(self.formulas)]
        options = [
            f"{name}={getattr(value, '__name__', None) or repr(value)}"
            for name, value in self.options.items()
        ]
        return f"Model({', '.join(formulas + options)})"


OPTIONS = tuple(field.name for field in fields(Model) if field.name != "formulas")


def written(formulas: Mapping[str, str]) -> list[str]:
    """Formulas by parameter, as a user writes them."""
    return [f"{name} ~ {terms}" for name, terms in formulas.items()]


def _by_parameter(formulas: Sequence[str]) -> dict[str, str]:
    sides: dict[str, str] = {}
    for formula in formulas:
        if isinstance(formula, list | tuple):
            raise ModelError(
                'Give each formula by itself, as in "D ~ Session", "g0 ~ b"; or put * before a list.'
            )
        if isinstance(formula, Mask):
            raise ModelError("Give the mask by its keyword, as in mask=mask.")
        match = re.fullmatch(r"\s*(\w+)\s*~\s*(\S[^~]*?)\s*", formula) if isinstance(formula, str) else None
        if not match:
            raise ModelError(
                f'{formula!r:.80} is not a formula; write a parameter, "~" and terms, as in "g0 ~ b".'
            )
        if match[1] in sides:
            raise ModelError(f'{match[1]} has two formulas; join their terms with "+".')
        sides[match[1]] = match[2]
    return sides


def _plain_start(start: Any) -> Start | None:
    """Starting values as Python numbers and lists, whatever arrays they came in."""
    try:
        if isinstance(start, Mapping):
            return {
                str(k): float(v) if isinstance(v, Real) else list(map(float, v)) for k, v in start.items()
            }
        return None if start is None else list(map(float, start))
    except (TypeError, ValueError):
        raise ModelError(
            f"start = {start!r:.40} must be a table of parameters or a list of numbers."
        ) from None


def _between(value: Any, least: int, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most


def _require(option: str, value: object, usable: bool, wanted: str) -> None:
    if not usable:
        raise ModelError(f"{option} = {value!r} must be {wanted}.")
