"""What a spatial open-population fit estimates, besides the parameters that have formulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import loggamma

from secrjax.design.classes import median_rows
from secrjax.design.links import LOG, LOGIT, Link
from secrjax.design.mixture import share_logits
from secrjax.design.parameters import Quantity, Vector
from secrjax.design.rows import beside, factor, frame, take
from secrjax.design.scopes import Scope
from secrjax.estimation.delta import Moved, log_with_jacobian, moved
from secrjax.estimation.tables import joined
from secrjax.openspatial.model.design import OpenSpatialDesign
from secrjax.openspatial.results.numbers import Census, Floats, Totals, growth_rates

Count = Callable[[Vector], Census]


def of_totals(
    design: OpenSpatialDesign,
    count: Count,
    name: str,
    formula: Callable[[Totals], Moved],
    sessions: slice = slice(None),
    link: Link = LOG,
    by_group: bool = False,
) -> Quantity:
    """A formula of the totals, which has a value for each of these sessions."""
    labels = design.timed(np.arange(len(design.masks))[sessions])["session"]
    groups = range(len(design.kinds.groups)) if by_group else [None]
    rows = frame({"session": labels[np.tile(np.arange(len(labels)), len(groups))]}, len(labels) * len(groups))
    if by_group:
        rows["g"] = factor(np.repeat(np.arange(len(groups)), len(labels)), design.kinds.groups)

    def linked(values: Vector) -> tuple[Vector, Floats, Vector]:
        value, jacobian, variance = map(
            np.concatenate, zip(*(count(values).estimate(formula, one) for one in groups), strict=True)
        )
        with np.errstate(all="ignore"):
            slope = link.slope(own := link.forward(np.clip(value, *link.range)))
            return own, jacobian / slope[:, None], variance / slope**2

    extra = (lambda values: linked(values)[2]) if design.form == "conditional" else None
    return Quantity(name, rows, link, lambda values: linked(values)[:2], extra_variance=extra)


def density(design: OpenSpatialDesign, count: Count, name: str, by_group: bool = False) -> Quantity:
    """The mean over the mask."""
    return of_totals(design, count, name, lambda totals: totals.present / design.mask.area, by_group=by_group)


def turnover(design: OpenSpatialDesign, count: Count) -> list[Quantity]:
    """The density of recruits to each later session, and the whole population's rates over each interval."""

    def rate(name: str, totals: Totals) -> Moved:
        return growth_rates(totals, design.intervals)[name]

    links = {"lambda": LOG, "phi": LOGIT, "f": LOG, "gamma": LOGIT}
    return [
        of_totals(
            design, count, "recruits", lambda totals: totals.entrants[1:] / design.mask.area, slice(1, None)
        ),
        *(
            of_totals(design, count, name, partial(rate, name), slice(-1), link)
            for name, link in links.items()
        ),
    ]


def entry_shares(
    design: OpenSpatialDesign, newdata: pd.DataFrame | None, scopes: Sequence[Scope]
) -> Quantity:
    """`pent` for every session, the first included."""
    parameter, sessions = design.parameters["pent"], len(design.masks)
    timed = frame(design.timed(np.arange(sessions)), sessions)
    timeless = replace(parameter, rows=parameter.rows.drop(columns=timed.columns, errors="ignore"))
    others = median_rows(
        timeless, None if newdata is None else newdata.drop(columns=timed.columns, errors="ignore"), scopes
    )
    own, session = np.divmod(np.arange(len(others) * sessions), sessions)
    shown = ["session", *(name for name in parameter.rows.columns if name in timed and name != "session")]
    rows = beside(take(others, own), take(timed[shown], session))
    matrix = np.zeros((len(rows), design.parameters.size))
    matrix[session > 0] = design.parameters.matrix("pent", rows[session > 0])
    return Quantity(
        "pent", rows, LOGIT, partial(share_logits, matrix.reshape(len(others), sessions, -1), 0.0)
    )


def mean_move(design: OpenSpatialDesign, scopes: Sequence[Scope]) -> Quantity:
    """In metres, over an interval, on open ground and with no cut. Those that stay count as moving none."""
    parameters = design.parameters
    names = [name for name in ("move", "move_shape", "stay") if name in parameters]
    rows = joined(median_rows(parameters[name], None, scopes) for name in names)

    def linked(values: Vector) -> tuple[Vector, Floats]:
        real = {}
        for name in names:
            own, jacobian = parameters.quantity(name, rows).linked(values)
            real[name] = moved(
                parameters[name].link.inverse(own), parameters[name].link.slope(own)[:, None] * jacobian
            )
        mean = real["move"] * (1 - real.get("stay", 0))
        if design.shape != "BVT":
            return log_with_jacobian(mean * {"BVN": np.sqrt(np.pi / 2), "BVE": 2}[design.shape])
        finite = real["move_shape"].real > 0.5
        shape = np.where(finite, real["move_shape"], 1)
        logs, jacobian = log_with_jacobian(
            mean * np.sqrt(np.pi) / 2 * np.exp(loggamma(shape - 0.5) - loggamma(shape))
        )
        return np.where(finite[:, 0], logs, np.inf), np.where(finite[:, :1], jacobian, np.nan)

    return Quantity("mean_move", rows, LOG, linked)
