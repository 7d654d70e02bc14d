"""The design of `noneuc`: log resistance by cell, with the predictors of density and no intercept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from secrjax.data.capthist import Capthist
from secrjax.data.mask import Mask
from secrjax.design.formula import parse
from secrjax.design.links import LOG
from secrjax.design.parameters import Parameters, Quantity, Vector
from secrjax.design.rows import beside, distinct, frame, take
from secrjax.design.smooth import raw_name
from secrjax.design.specification import Specification
from secrjax.errors import ModelError
from secrjax.spatial.model.density import DensityDesign
from secrjax.spatial.model.landscape.graphs import Floats, point
from secrjax.spatial.model.predictors import COORDINATES, Predictors, session_table
from secrjax.spatial.model.scopes import density_scopes

NAME = "noneuc"
FIRST_GUESS = 0.1
"""The effect of one standard deviation of each column. At 0 most paths tie, and the likelihood has a kink."""
_MOST_OFF_CENTRE = 200.0


class Resistance:
    """`masks` hold the cells that paths cross, by session. `groups` has a row for each, with any `g`.

    Strata of one `kind` have the same resistance, and `designs` has its working design by cell.
    """

    designs: list[Floats]

    def __init__(
        self, capthist: Capthist, model: Specification, masks: Sequence[Mask], groups: pd.DataFrame
    ) -> None:
        if NAME in model.fixed or NAME in model.link:
            raise ModelError(
                f"{NAME} has a log link and no intercept, so it takes neither `link` nor `fixed`. For a "
                "known resistance, give the distances as a matrix."
            )
        self._formula = parse(NAME, model.formulas.get(NAME, "1"))
        used = Predictors(capthist, masks, []).sort([self._formula], ("cell", "session", "group"))
        if used["group"] and not model.groups:
            raise ModelError('The predictor g needs groups, as in groups = ["sex"].')
        session, group = np.divmod(np.arange(len(masks) * len(groups)), len(groups))
        strata = beside(
            take(session_table(capthist, used["session"]), session), take(groups[used["group"]], group)
        )
        self._rows = DensityDesign(self._formula, used["cell"], strata, [masks[one] for one in session])
        self.kind = distinct(strata.assign(**{" mask": [id(masks[one]) for one in session]}))[0]
        self.scopes = density_scopes(capthist, model.groups, masks)
        self._sessions, self._fixed_sigma = [one.name for one in capthist.sessions], "sigma" in model.fixed

    def learn(self, parameters: Parameters) -> None:
        leaders = np.unique(self.kind, return_index=True)[1]
        tables = [self._rows.rows(first, self._rows.masks[first]) for first in leaders]
        self._parameters, rows = parameters, pd.concat(tables, ignore_index=True)
        self.parameter = parameters.add(NAME, LOG, rows, intercept=False, centred=False)
        self.designs = np.split(self.parameter.matrix, np.cumsum([len(one) for one in tables[:-1]]))
        # The columns are orthonormal, so their means are a constant's projection on them.
        left_over = 1 - np.square(self.parameter.matrix.mean(axis=0)).sum()
        if left_over < _MOST_OFF_CENTRE**-2 and not (self._fixed_sigma and left_over < 1e-12):
            raise ModelError(
                f"{self._formula.text}: these terms come to a constant, or very nearly, which sigma cannot "
                'be told from. Leave out "0 +", and centre a covariate that is far from zero, as in '
                "center(height)."
            )

    def first_guess(self) -> Vector:
        return FIRST_GUESS / np.maximum(self.parameter.matrix.std(axis=0), 1 / _MOST_OFF_CENTRE)

    @property
    def by_place(self) -> bool:
        return bool(self._rows.cell_names)

    def quantity(self, newdata: pd.DataFrame | None) -> Quantity:
        """At `newdata`, whose x and y are in metres and give a cell's covariates; else at typical values."""
        parameter = self.parameter
        coordinates = [name for name in parameter.rows if name in (*COORDINATES, *map(raw_name, "xy"))]
        if newdata is not None and self.by_place and {"x", "y"} <= set(newdata.columns):
            newdata = self._with_covariates(newdata)
        shown = replace(parameter, rows=parameter.rows.drop(columns=coordinates)).typical_rows(
            newdata, self.scopes
        )
        if not coordinates:
            return self._parameters.quantity(NAME, shown)
        masks = self._masks_of(shown)
        centres = np.array([mask.xy.mean(axis=0) for mask in masks])
        shown = shown.assign(
            **{name: centres[:, axis] for axis, name in enumerate("xy") if name not in shown}
        )
        places = zip(_places(shown), masks, strict=True)
        standard = pd.concat([frame(self._rows.coordinates(xy[None], mask), 1) for xy, mask in places])
        rows = shown.assign(**{name: standard[name].to_numpy() for name in coordinates})
        return replace(self._parameters.quantity(NAME, rows), rows=shown)

    def _with_covariates(self, newdata: pd.DataFrame) -> pd.DataFrame:
        if not (needed := sorted(set(self._rows.cell_names) - {*COORDINATES, *newdata.columns})):
            return newdata
        masks, found = self._masks_of(newdata), []
        trees = {mask: KDTree(mask.xy) for mask in set(masks)}
        for xy, mask in zip(_places(newdata), masks, strict=True):
            gap, cell = trees[mask].query(xy)
            if gap > mask.spacing:
                raise ModelError(f"newdata: {point(xy)} is outside the mask, so give its {needed[0]}.")
            found.append([mask.covariates[name][cell] for name in needed])
        return newdata.assign(**dict(zip(needed, map(list, zip(*found, strict=True)), strict=True)))

    def _masks_of(self, rows: pd.DataFrame) -> list[Mask]:
        """That of each row's session; without one, the first session's."""
        masks = self._rows.masks
        by_name = dict(zip(self._sessions, masks[:: len(masks) // len(self._sessions)], strict=True))
        return [by_name.get(str(name), masks[0]) for name in rows.get("session", [None] * len(rows))]


def _places(rows: pd.DataFrame) -> Floats:
    xy = rows[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not np.isfinite(xy).all():
        raise ModelError("newdata: x and y must be numbers, in metres.")
    return xy
