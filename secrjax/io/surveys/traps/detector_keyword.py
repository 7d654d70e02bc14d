"""The keyword `detector`, with the two that belong to some of its types: `threshold` and `tolerance`."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from secrjax.data.detector_types import POLYGONS, SEARCHES, TYPES, distinct_types, in_words
from secrjax.data.traps import SIGNALS_STAND_ALONE
from secrjax.errors import DataError, choice
from secrjax.io import options


class Detectors:
    """One type, a list of them by occasion, or a table of either by session.

    Trap files are parsed for the `first`. Without it, `names` are those of detectors that are `ready` made.
    """

    def __init__(
        self, detector: Any, threshold: Any = None, tolerance: Any = None, ready: tuple[str, ...] = ()
    ) -> None:
        self._given = detector
        parts = (
            list(detector.values()) if isinstance(detector, Mapping) else [detector] * (detector is not None)
        )
        self.names = distinct_types(*map(_checked, parts))
        self.first = self.names[0] if self.names else None
        if "signal" in self.names and len(self.names) > 1:
            raise DataError(SIGNALS_STAND_ALONE)
        if len({(name in SEARCHES, name in POLYGONS) for name in self.names}) > 1:
            raise DataError(
                f"The files of {in_words(self.names)} detectors are unlike, so read each kind by itself and "
                "join them with combine_detectors; in an analysis file, give each a table [data.kinds.NAME]."
            )
        self.names = self.names or ready
        if threshold is not None and (
            isinstance(threshold, bool)
            or not isinstance(threshold, Real)
            or not np.isfinite(float(threshold))
        ):
            raise options.wrong("threshold", "a number, in the unit of the signals", threshold)
        self.threshold = None if threshold is None else float(threshold)
        self.tolerance = None if tolerance is None else options.positive("tolerance", tolerance)

    @property
    def searched(self) -> bool:
        return self.first in SEARCHES

    def by_session(self, sessions: list[str]) -> dict[str, str | tuple[str, ...] | None]:
        """None where the detectors keep their own type."""
        if not isinstance(self._given, Mapping):
            return dict.fromkeys(sessions, None if self._given is None else _checked(self._given))
        return {
            name: _checked(one) for name, one in options.by_session("detector", self._given, sessions).items()
        }


def _checked(given: Any) -> str | tuple[str, ...]:
    if options.is_list(given) and len(given):
        return tuple(choice("detector", name, TYPES, DataError) for name in given)
    return choice("detector", given, TYPES, DataError)
