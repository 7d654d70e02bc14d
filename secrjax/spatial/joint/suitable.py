"""Which models suit sightings and fixes, and why the others have no meaning."""

import numpy as np

from secrjax.data.capthist import Capthist, types_in
from secrjax.data.sightings import stand_alone, tables_of
from secrjax.errors import ModelError, listing
from secrjax.spatial.model.design import SpatialDesign
from secrjax.spatial.model.distances import Euclidean

RANGE_POWERS = {"HHN": 2, "HEX": 1}
"""The detection functions that are also home ranges, and the power of distance in each."""


def require_for_sightings(design: SpatialDesign, data: Capthist) -> None:
    model, tables = design.model, {name for one in data.sessions for name in tables_of(one.sightings)}
    if model.binomial_size is not None:
        raise ModelError("Sightings at count detectors are Poisson, so mark-resight takes no binomial_size.")
    if responses := design.detection.site_responses:
        raise ModelError(
            f"{listing(responses)} needs every visit to a detector, and sightings do not identify them all."
        )
    if "pID" in model.formulas and "unidentified" not in tables:
        raise ModelError("Without counts of `unidentified` marks pID is 1, so it takes no formula.")
    unread = sum(np.sum(tables_of(one.sightings).get("unidentified", 0)) for one in data.sessions)
    if unread and model.fixed.get("pID") == 1:
        raise ModelError(f"pID is fixed at 1, but {unread:,} marks were seen and not identified.")
    if stand_alone(data.sessions[0].sightings):
        if not tables - {"unidentified"}:
            raise ModelError(
                "With no occasion for marking, only the counts of `unmarked` animals tell of density. Give "
                "them; or, if every animal can be identified, leave out `marking_occasions`."
            )
        if model.distribution == "binomial":
            raise ModelError('With sightings alone no number is caught, so none is "binomial".')
    if not tables:
        return
    if model.likelihood == "conditional":
        raise ModelError('Counts of sightings depend on density, so they need likelihood = "full".')
    unlike = [
        *["a response to capture"] * bool(design.detection.behaviour_bits),
        *["groups"] * bool(model.groups),
        *["latent classes"] * (len(design.classes) > 1),
        *design.animal_covariates,
    ]
    if unlike:
        raise ModelError(
            "Nothing is known of the animals behind a count of sightings, so all are taken to be alike, "
            f"which rules out {listing(unlike)}."
        )


def require_for_fixes(design: SpatialDesign, data: Capthist) -> None:
    if "signal" in types_in(data):
        raise ModelError("Signal detectors give the density of sounds, which wear no collars.")
    if design.model.detectfn not in RANGE_POWERS:
        raise ModelError(
            'Fixes are drawn from a home range with the shape of the hazard, so they need detectfn = "HHN" '
            'or "HEX".'
        )
    if type(design.distance) is not Euclidean:
        raise ModelError(
            "Fixes are spread over the plane about a centre, so they need straight-line distance."
        )
