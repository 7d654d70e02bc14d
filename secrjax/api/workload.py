"""The size of a problem, before it is built: what `device="auto"` goes by."""

from collections.abc import Mapping
from typing import Any

from secrjax.data.capthist import Capthist
from secrjax.data.mask import Mask, masks_by_name

CELLS_OF_A_DEFAULT_MASK = 4000


def terms_in_an_evaluation(data: Any, mask: Any, located: bool) -> float:
    """Cells times detectors and animals, over all sessions; without locations, histories times occasions."""
    if not isinstance(data, Capthist):
        return float(data.captures.size)
    if not located:
        return float(sum(len(session.animals) * session.occasions for session in data.sessions))
    by_name = masks_by_name(mask, [one.name for one in data.sessions]) if isinstance(mask, Mapping) else {}
    total = 0.0
    for session in data.sessions:
        own = by_name.get(session.name, mask)
        cells = len(own) if isinstance(own, Mask) else CELLS_OF_A_DEFAULT_MASK
        total += cells * (len(session.traps.ids) + len(session.animals))
    return total
