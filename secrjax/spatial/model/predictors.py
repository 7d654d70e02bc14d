"""The names that a spatial formula may use, and where each one's values come from."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from secrjax.data.capthist import Capthist
from secrjax.data.columns import missing
from secrjax.data.mask import Mask
from secrjax.design.classes import NORMAL_EFFECT
from secrjax.design.formula import Formula
from secrjax.design.rows import factor, frame
from secrjax.errors import DataError, ModelError, listing
from secrjax.spatial.model.site_responses import SITE_RESPONSES

BEHAVIOURS = ("b", "B", "bk", "Bk")
KIND = "kind"
"""Of a detector: its type, unless it has a covariate of this name."""
COORDINATES = ("x", "y", "x2", "y2", "xy")


class Predictors:
    """Sorts the variables of formulas by what they describe: session, occasion, detector, animal..."""

    def __init__(self, capthist: Capthist, masks: Sequence[Mask], latent: Collection[str]) -> None:
        sessions = capthist.sessions
        self._known = {
            "session": ["session", "Session", *capthist.session_covariates],
            "occasion": ["t", "T", *capthist.occasion_covariates],
            "detector": list(dict.fromkeys(name for one in sessions for name in one.traps.covariates)),
            "animal": list(dict.fromkeys(name for one in sessions for name in one.covariates)),
            "group": ["g"],
            "behaviour": list(BEHAVIOURS),
            "class": list(dict.fromkeys([*latent, "h2", NORMAL_EFFECT])),
            "cell": [*COORDINATES, *dict.fromkeys(name for mask in masks for name in mask.covariates)],
        }
        taken = {name for names in self._known.values() for name in names}
        self._known["detector"] += [name for name in (*SITE_RESPONSES, KIND) if name not in taken]

    def sort(self, formulas: Sequence[Formula], allowed: Collection[str]) -> dict[str, list[str]]:
        """The variables of these formulas, for each `allowed` kind of predictor."""
        used: dict[str, list[str]] = {kind: [] for kind in allowed}
        for formula in formulas:
            for name in sorted(formula.variables):
                everywhere = [kind for kind, names in self._known.items() for one in names if one == name]
                kinds = [kind for kind in everywhere if kind in allowed]
                if everywhere and not kinds:
                    raise ModelError(
                        f'{formula.text}: "{name}" is a predictor of the {everywhere[0]}, and this parameter '
                        f"can vary only by {listing(allowed)}."
                    )
                if len(kinds) > 1:
                    raise ModelError(
                        f'{formula.text}: "{name}" has two meanings ({listing(kinds)}); rename the covariate.'
                    )
                if kinds and name not in used[kinds[0]]:
                    used[kinds[0]].append(name)
            formula.require_known([name for kind in allowed for name in self._known[kind]])
        return used


def session_table(capthist: Capthist, names: Collection[str]) -> pd.DataFrame:
    labels = [session.name for session in capthist.sessions]
    order = np.arange(len(labels))
    return _table(
        {"session": factor(order, labels), "Session": order},
        capthist.session_covariates,
        names,
        labels,
        "session",
    )


def occasion_table(capthist: Capthist, names: Collection[str]) -> pd.DataFrame:
    order = np.arange(max(session.occasions for session in capthist.sessions))
    return _table(
        {"t": factor(order, order + 1), "T": order},
        capthist.occasion_covariates,
        names,
        order + 1,
        "occasion",
    )


def require_complete(column: Any, name: str, owner: str, owners: Any) -> None:
    if (absent := missing(np.asarray(column))).any():
        raise DataError(
            f'Covariate "{name}" is missing for {owner} {listing(np.asarray(owners)[absent])}; fill it in.'
        )


def _table(
    built_in: Mapping[str, Any],
    covariates: Mapping[str, Any],
    names: Collection[str],
    owners: Any,
    owner: str,
) -> pd.DataFrame:
    for name in set(names) - set(built_in):
        require_complete(covariates[name], name, owner, owners)
    return frame(
        {name: built_in[name] if name in built_in else covariates[name] for name in names}, len(owners)
    )
