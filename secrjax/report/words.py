"""Results and methods in plain words."""

from typing import Any, cast

import numpy as np
import pandas as pd

from secrjax.data.capthist import Capthist, further_totals, types_in
from secrjax.data.detector_types import SEARCHES
from secrjax.data.sightings import TABLES
from secrjax.estimation.tables import COLUMNS, readable, row_labels
from secrjax.openspatial.fit import OpenSpatialFit
from secrjax.report.results import Results
from secrjax.results.fit import Fit, results_of, solution_of
from secrjax.spatial.problem import SpatialProblem

MOST_VALUES_IN_WORDS = 6
_MEANINGS = {
    "D": ("Density", " animals per hectare"),
    "D_mean": ("Mean density over the mask", " animals per hectare"),
    "D_total": ("The density of all groups together", " animals per hectare"),
    "growth": ("The factor by which density changes from one session to the next", ""),
    "g0": ("The chance of detection in one unit of effort at the centre of a home range (g0)", ""),
    "lambda0": ("The hazard of detection in one unit of effort at the centre of a home range (lambda0)", ""),
    "sigma": ("The scale of movement (sigma)", " m"),
    "noneuc": ("The resistance to movement (noneuc)", ""),
    "z": ("The shape of the detection function (z)", ""),
    "w": ("The distance at which detection begins to fall (w)", " m"),
    "beta0": ("The strength of a signal at its source (beta0)", ""),
    "beta1": ("The change in a signal with each metre (beta1)", ""),
    "sdS": ("The standard deviation of a signal (sdS)", ""),
    "D_super": ("The density of all animals present at any time (D_super)", " animals per hectare"),
    "move": ("The scale of moves between sessions (move)", " m"),
    "move_shape": ("The shape of the tail of moves (move_shape)", ""),
    "stay": ("The chance that a centre stays put between sessions (stay)", ""),
    "pID": ("The chance that a mark is read when its animal is sighted (pID)", ""),
    "pmix": ("The proportion in each class (pmix)", ""),
    "N": ("The size of the population (N)", " animals"),
    "p": ("The chance of capture on one occasion (p)", ""),
    "phi": ("Apparent survival for one unit of time (phi)", ""),
    "S": ("Survival for one unit of time (S)", ""),
    "lambda": ("The factor by which the population grows in one unit of time (lambda)", ""),
    "pent": ("The share of the superpopulation that enters at an occasion (pent)", ""),
    "psi": ("The chance of moving from one state to another (psi)", ""),
    "r": ("The chance that a dead animal is reported (r)", ""),
    "F": ("Fidelity to the study area for one unit of time (F)", ""),
}
_MEANINGS_IN_A_FAMILY = {
    ("js", "N"): ("The superpopulation (N), of all animals present at any time in the study,", " animals"),
    ("pradel", "gamma"): (
        "Seniority, the chance of having been present one unit of time before (gamma),",
        "",
    ),
    ("pradel", "f"): ("Recruitment for each animal in one unit of time (f)", ""),
    ("recovery", "f"): ("The chance of dying and being reported in an interval (f)", ""),
    ("robust", "gamma"): ("The chance of being away for a period (gamma)", ""),
    ("robust", "gamma_prime"): ("The chance of staying away for another period (gamma_prime)", ""),
}
_SPARSE = 0.1  # animals per hectare, below which density is given per square kilometre
_SHAPES = {
    **dict.fromkeys(("HN", "HHN"), "half-normal"),
    **dict.fromkeys(("EX", "HEX"), "exponential"),
    **dict.fromkeys(("HR", "HHR"), "hazard-rate"),
    **dict.fromkeys(("ANN", "HAN"), "annular normal"),
    **dict.fromkeys(("CG", "HCG"), "cumulative gamma"),
    "CHN": "compound half-normal",
    "WEX": "flat-topped exponential",
    "CLN": "cumulative lognormal",
    "HVP": "variable-power",
    "SS": "signal-strength",
    "SSS": "spherically spreading signal-strength",
}
_OF_A_SEARCH = "The expected number of finds from one unit of effort over an animal's whole range (lambda0)"


def plain_words(fit: Fit) -> list[str]:
    """A sentence for each real parameter."""
    if not solution_of(fit).estimate.stationary:
        return ["This model did not reach a maximum, so its estimates should not be used."]
    sentences, results, family = [], results_of(fit), fit.model.family
    table = results["real_parameters"]
    if family == "pradel" and "lambda" not in table.index:
        table = pd.concat([table, results["derived"].loc[["lambda"]]])
    if "D_mean" in table.index:  # on a surface, D is only that of one place
        table = pd.concat([table.loc[["D_mean"]], table.drop(["D", "D_total", "D_mean"], errors="ignore")])
    for name, own in table.groupby(level=0, sort=False):
        if name == "N" and family == "closed":  # summed over groups, with the profile interval
            own = results["abundance"].reset_index(drop=len(fit.data.sessions) == 1)
        meaning, unit = _MEANINGS_IN_A_FAMILY.get(
            (family.replace("spatial-js", "pradel"), str(name))
        ) or _MEANINGS.get(str(name), (name, ""))
        if name == "sigma" and "noneuc" in table.index:
            unit = " m at a resistance of 1"
        if name in ("D", "D_total", "D_mean") and _is_linear(fit):
            unit = " animals per kilometre"
        elif name in ("D", "D_total", "D_mean") and own["estimate"].max() < _SPARSE:
            own, unit = own.assign(**(100 * own[COLUMNS])), " animals per km²"
        types = set(types_in(fit.data)) if isinstance(fit.data, Capthist) else set()
        if "signal" in types:
            unit = unit.replace("animals", "sounds")
        if name == "lambda0" and types & set(SEARCHES):
            meaning = _OF_A_SEARCH if types <= set(SEARCHES) else "The rate of detection (lambda0)"
        if len(own) > MOST_VALUES_IN_WORDS:
            sentences.append(
                f"{meaning} ranges from {_number(own['estimate'].min())} to "
                f"{_number(own['estimate'].max())}{unit}."
            )
            continue
        values = []
        for label, (estimate, _, lower, upper) in zip(
            row_labels(own.drop(columns=COLUMNS)), own[COLUMNS].to_numpy(), strict=True
        ):
            interval = (
                "fixed"
                if lower == upper
                else "no interval"
                if np.isnan(lower)
                else f"95% interval {_number(lower)} to {_number(upper)}"
            )
            values.append(
                f"{_number(estimate)}{unit} ({interval})" + (f" where {label}" if len(own) > 1 else "")
            )
        single = readable(own.drop(columns=COLUMNS).dropna(axis=1).loc[:, lambda rows: rows.nunique() == 1])
        held = ", ".join(f"{predictor}={column.iloc[0]}" for predictor, column in single.items())
        sentences.append(f"{meaning} is {'; '.join(values)}{f', at {held}' if held else ''}.")
    return sentences


def methods(results: Results) -> str:
    fits = list(results.fits.values())
    spatial = [fit for fit in fits if fit.model.family == "spatial"]
    sentences = []
    if spatial:
        shapes = sorted({_SHAPES.get(str(fit.model.detectfn), "user-defined") for fit in spatial})
        masks = cast(SpatialProblem, solution_of(spatial[0]).problem).design.masks
        mask = masks[0]
        reach = f" within {mask.buffer:g} m of a detector" if mask.buffer else ""
        size = (
            f" ({len(mask):,} cells, {mask.area:,.5g} {'km of lines' if mask.lines else 'ha'})"
            if all(one is mask for one in masks)
            else ", in each session"
        )
        sentences.append(
            "Density was estimated by spatially explicit capture-recapture (Borchers and Efford 2008), with "
            f"{results.data.detector} detectors and the {' or '.join(shapes)} detection function. The "
            f"likelihood was integrated over cells of {mask.spacing:g} m{reach}{size}."
        )
        sentences += _detectors_in_words(results.data) + _evidence_in_words(results.data, spatial)
        sentences += dict.fromkeys(filter(None, map(_distance_in_words, spatial)))
    if followed := [fit for fit in fits if isinstance(fit, OpenSpatialFit)]:
        mask, kernels = followed[0].mask, " or ".join(dict.fromkeys(fit.model.movement for fit in followed))
        sentences.append(
            "Animals were followed through the sessions by spatial open-population models (Efford and "
            f"Schofield 2020), with {kernels} movement of their centres over {len(mask):,} cells of "
            f"{mask.spacing:g} m."
        )
    if families := sorted({fit.model.family for fit in fits if not hasattr(fit, "mask")}):
        sentences.append(
            f"Capture histories without locations were fitted in the family {', '.join(families)}."
        )
    sentences.append(
        "Models were fitted by maximum likelihood, with derivatives by automatic differentiation. Standard "
        "errors come from the exact information matrix and the delta method; intervals are Wald intervals "
        "on the link scale"
        + (
            ", except that those of N under the full closed likelihood are profile intervals."
            if "closed" in families
            else "."
        )
    )
    if len(fits) > 1:
        sentences.append("Models with the same kind of likelihood were compared by AIC.")
    return " ".join(sentences)


def _detectors_in_words(data: Capthist) -> list[str]:
    types, threshold = set(types_in(data)), data.sessions[0].traps.threshold
    sentences = []
    if types & set(SEARCHES):
        sentences.append(
            "The position of each find entered the likelihood (Royle and Young 2008; Efford 2011)."
        )
    if "capped" in types:
        sentences.append("Competition for capped detectors was approximated by its expectation.")
    if threshold is not None:
        sentences.append(
            f"Signals of {threshold:g} or more were detections, and their strengths entered the likelihood "
            "(Efford, Dawson and Borchers 2009). Density is that of sounds, not of the animals that made "
            "them."
        )
    return sentences


def _evidence_in_words(data: Capthist, fits: list[Any]) -> list[str]:
    totals, sentences = further_totals(data.sessions), []
    if any(one.sightings for one in data.sessions):
        counts = ", with counts of those that were not identified" * bool(totals.keys() & set(TABLES))
        sentences.append(f"Sightings were fitted by spatial mark-resight (Efford and Hunter 2018){counts}.")
    if any(fit.c_hat != (1, 1) for fit in fits):
        sentences.append("Where a model gives c_hat, the log likelihood of the counts was divided by it.")
    if types := sorted({one.telemetry.type for one in data.sessions if one.telemetry}):
        sentences.append(
            f"The {totals['fixes']:,} fixes of {totals['collars']:,} collared animals were taken as "
            f"independent draws from their home ranges ({' and '.join(types)} telemetry)."
        )
    return sentences


def _is_linear(fit: Fit) -> bool:
    problem = solution_of(fit).problem
    return isinstance(problem, SpatialProblem) and bool(problem.design.masks[0].lines)


def _distance_in_words(fit: Fit) -> str:
    distance = fit.model.distance
    if not isinstance(distance, str | None):
        return "Distances from the detectors to the cells were given as a matrix."
    if _is_linear(fit):
        way = "were straight lines" if distance == "euclidean" else "followed its lines"
        return f"The habitat was linear, so density is per kilometre; distances {way}."
    if distance != "least-cost":
        return ""
    paths = f"Distances were those of least-cost paths in {fit.model.directions} directions"
    if solution_of(fit).problem.smooth:
        return f"{paths}, within the habitat."
    return f"{paths}, with resistance estimated (Royle et al. 2013) and standard errors for fixed paths."


def _number(value: float) -> str:
    if not np.isfinite(value):
        return "unknown" if np.isnan(value) else "no limit"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
