"""Whether one model is a special case of another, so that their likelihood ratio is chi-squared."""

import re
from collections.abc import Iterable

import formulaic
import numpy as np
from formulaic.parser.types import Factor, Term

from secrjax.design.formula import Formula, parse, variables_of
from secrjax.design.matrix import Design
from secrjax.design.parameters import Parameter
from secrjax.errors import ModelError
from secrjax.estimation.problem import Problem

_CLASSES = re.compile(r"([ht])\d+")
_WEIGHTS = ("pmix", "tmix")
_CONSTANT = Term([Factor("1", eval_method="literal")])


def is_nested(simple: Problem, rich: Problem) -> bool:
    """True only where that can be shown. The two must have the same data and kind of likelihood."""
    many = rich.latent_classes()
    if simple.model.detectfn != rich.model.detectfn or any(
        count > many.get(name, 0) for name, count in simple.latent_classes().items()
    ):
        return False
    if simple.parameters.keys() - rich.parameters.keys():
        # Other parameters describe the same process, and only constants surely carry over.
        constant = not any(one.variables for one in simple.parameters.values())
        return constant and not rich.model.fixed and len(simple.parameters) <= len(rich.parameters)
    pairs = [
        (simple.parameters.get(simple.tied.get(name, name)), one) for name, one in rich.parameters.items()
    ]
    return all(_within(simple, own, other) for own, other in pairs if own is not None)


def _within(simple: Problem, own: Parameter, other: Parameter) -> bool:
    if other.fixed:
        return own.fixed and bool(np.isclose(own.link.inverse(own.offset), other.link.inverse(other.offset)))
    formula = parse(own.name, simple.model.formulas.get(own.name, "1"))
    if formula.variables and own.link is not other.link:
        return False
    if not {one.variables for one in formula.smooths} <= {
        one.variables for one in other.design.formula.smooths
    }:
        return False
    return all(_spans(other, _restated(simple, formula, term, other)) for term in formula.terms)


def _restated(simple: Problem, formula: Formula, term: Term, other: Parameter) -> Formula:
    """One term, with each predictor that `other` lacks replaced by a factor of its own that holds it."""
    factors = []
    for factor in term.factors:
        names = variables_of(formula.text, factor)
        if other.name in _WEIGHTS and _CLASSES.fullmatch(factor.expr):
            continue  # each class has a weight, whether or not the formula says so
        if absent := names - other.variables:
            names = (names - absent) | {_holder(simple, name, other.variables) for name in absent}
            factors += [Factor(name, eval_method="lookup") for name in names]
        elif names:
            factors.append(factor)
    variables = frozenset().union(*(variables_of(formula.text, factor) for factor in factors))
    terms = formulaic.SimpleFormula([_CONSTANT, Term(factors)] if factors else [_CONSTANT])
    return Formula(formula.text, terms, (variables,), ())


def _holder(simple: Problem, name: str, available: Iterable[str]) -> str:
    """A factor within whose levels the predictor is constant, as `t` is for `T`; else its own name."""
    data, groups = simple.data, simple.model.groups
    by_occasion = ["t", "time", "T", "Time", *data.occasion_covariates]
    holds = {
        "t": by_occasion,
        "time": by_occasion,
        "session": ["Session", *data.session_covariates],
        "g": list(groups),
        "age": ["Age"],
        "cohort": ["Cohort"],
    }
    classes = _CLASSES.fullmatch(name)
    for one in sorted(available):
        if name in holds.get(one, ()) or (classes and re.fullmatch(rf"{classes[1]}\d+", one)):
            return one
    return name


def _spans(parameter: Parameter, formula: Formula) -> bool:
    """Whether the formula's columns are combinations of the parameter's, and of a constant."""
    try:
        columns = Design(formula, parameter.rows, drop_aliased=True).matrix(parameter.rows)
    except ModelError:  # a predictor that the parameter lacks
        return False
    basis = np.column_stack([np.ones(len(columns)), parameter.matrix])
    return bool(np.allclose(basis @ np.linalg.lstsq(basis, columns)[0], columns, atol=1e-6))
