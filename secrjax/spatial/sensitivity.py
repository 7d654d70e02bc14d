"""How the estimate of density changes with the mask's buffer and spacing."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from secrjax.data.buffer import buffer_masks
from secrjax.data.mask import Mask
from secrjax.design.links import LOG
from secrjax.errors import SecrjaxError
from secrjax.inference import tables
from secrjax.inference.fit import Fit
from secrjax.inference.progress import progress
from secrjax.inference.search import embed, solve
from secrjax.spatial import derived
from secrjax.spatial.abundance import borrow_covariates, expected_number, region_surfaces
from secrjax.spatial.design import masks_by_session
from secrjax.spatial.predictors import COORDINATES
from secrjax.spatial.problem import SpatialProblem
from secrjax.spatial.review import reach_of

BUFFERS = (0.5, 0.75, 1, 1.5, 2)
SPACINGS = (2, 1.5, 0.7)


def mask_check(fit: Fit, buffers: Sequence[float] | None, spacings: Sequence[float] | None) -> pd.DataFrame:
    problem: SpatialProblem = fit._problem  # type: ignore[assignment]
    masks = problem.design.masks
    buffer, spacing = reach_of(masks[0], problem.data.sessions[0].traps.xy), masks[0].spacing
    if buffers is None and spacings is None:
        settings = [(buffer * one, spacing) for one in BUFFERS] + [
            (buffer, spacing * one) for one in SPACINGS
        ]
    else:
        widths, steps = (
            [own] if given is None else np.atleast_1d(given)
            for given, own in ((buffers, buffer), (spacings, spacing))
        )
        settings = [(float(width), float(step)) for width in widths for step in steps]
    rows = []
    for width, step in progress(settings, "Masks"):
        try:
            rows.append({"buffer": width, "spacing": step, **_refit(fit, problem, width, step)})
        except SecrjaxError as error:
            rows.append({"buffer": width, "spacing": step, "converged": False, "note": str(error)})
    return pd.DataFrame(
        rows, columns=["buffer", "spacing", "cells", *tables.COLUMNS, "loglik", "converged", "note"]
    )


def _refit(fit: Fit, problem: SpatialProblem, buffer: float, spacing: float) -> dict[str, object]:
    """Mean density over the original masks and all sessions, when fitted on another mask."""
    import shapely

    old, names = problem.design.masks, [session.name for session in problem.data.sessions]
    habitat = shapely.from_wkt(old[0].habitat) if old[0].habitat else None
    needed = set(problem.design.density.cell_names) - set(COORDINATES)
    fresh = masks_by_session(problem.data, buffer_masks(problem.data, buffer, spacing, habitat))
    pairs = {(id(new), id(before)): (new, before) for new, before in zip(fresh, old, strict=True)}
    built = {
        key: borrow_covariates(_within(new, before), before, needed) for key, (new, before) in pairs.items()
    }
    masks = {name: built[id(new), id(before)] for name, new, before in zip(names, fresh, old, strict=True)}
    other = SpatialProblem(problem.data, problem.model, problem.compute, masks)
    refit = solve(other, embed(fit, other), review=False)
    number = expected_number(other, region_surfaces(other, dict(zip(names, old, strict=True))))
    estimate = refit._estimate
    by_session = derived.Logs(*number.linked(estimate.values))
    mean = derived.log_sum(by_session, 1 / sum(mask.area for mask in old))
    shares = np.exp(by_session.value) / np.exp(by_session.value).sum()
    extra = np.nansum(shares**2 * number.extra_variance(estimate.values)) if number.extra_variance else 0.0
    columns = tables.wald(mean.value, np.sqrt(estimate.se(mean.slope) ** 2 + extra), LOG, 0.95)
    return {
        "cells": len(masks[names[0]]),
        **columns,
        "loglik": refit.loglik,
        "converged": refit.converged,
        "note": "",
    }


def _within(new: Mask, old: Mask) -> Mask:
    """A mask that was read says nothing of the habitat beyond its own cells, so stay among them."""
    if old.buffer:
        return new
    inside = KDTree(old.xy).query(new.xy, p=np.inf)[0] <= old.spacing / 2
    return Mask(new.xy[inside], new.spacing, crs=new.crs)
