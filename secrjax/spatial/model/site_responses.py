"""The responses of a detector, which are read from the data and apply to every animal, caught or not."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from secrjax.data.capthist import Capthist, Session

SITE_RESPONSES = ("k", "K")
"""Any animal was detected here on an earlier occasion; on the last one."""


def responses(caught: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Bit 0: caught on an earlier occasion. Bit 1: caught on the last one. Occasions are the columns."""
    bits = np.zeros(caught.shape, np.intp)
    bits[:, 1:] = np.logical_or.accumulate(caught, axis=1)[:, :-1] + 2 * caught[:, :-1]
    return bits


def site_bits(session: Session, names: tuple[str, ...]) -> NDArray[np.intp]:
    """The bits of these responses, by detector and occasion; from covariates, where `kept` left them."""
    covariates = session.traps.covariates
    if names and names[0] in covariates:
        return np.sum(
            [covariates[name].astype(np.intp) << SITE_RESPONSES.index(name) for name in names], axis=0
        )
    caught = np.zeros((len(session.traps), session.occasions), bool)
    caught[session.detections[:, 2], session.detections[:, 1]] = True
    return responses(caught)


def kept(capthist: Capthist, names: tuple[str, ...]) -> Capthist:
    """With the responses as covariates, which stay as the animals met them when those are resampled."""

    def one(session: Session) -> Session:
        bits = site_bits(session, names)
        own = {name: bits >> SITE_RESPONSES.index(name) & 1 for name in names}
        return replace(session, traps=replace(session.traps, covariates={**session.traps.covariates, **own}))

    return replace(capthist, sessions=tuple(map(one, capthist.sessions))) if names else capthist
