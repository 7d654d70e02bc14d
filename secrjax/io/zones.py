"""Time zones. Occasions follow one clock, and a time that carries a zone is moved to that clock."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from secrjax.errors import DataError, listing
from secrjax.io import account
from secrjax.io.problems import doubt

_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?")
_SUMMER_TIME = timedelta(hours=1)


@dataclass(eq=False)
class Clock:
    """The `zone` of a study, where it is known, and the offsets from UTC that its times carried."""

    zone: tzinfo | None = None
    offsets: set[timedelta] = field(default_factory=set)

    @classmethod
    def of(cls, keyword: Any) -> "Clock":
        """The clock that the keyword `timezone` names."""
        zone = (
            keyword
            if isinstance(keyword, tzinfo)
            else find_zone(keyword)
            if isinstance(keyword, str)
            else None
        )
        if zone is None and keyword is not None:
            raise DataError(
                f'timezone = {keyword!r:.60} is not known. Give a name such as "Africa/Nairobi", or an '
                'offset such as "+03:00".'
            )
        return cls(zone)

    def shown(self, moment: datetime) -> datetime:
        """The time on this clock; as written, where either has no zone."""
        if (offset := moment.utcoffset()) is None:
            return moment
        self.offsets.add(offset)
        return (moment.astimezone(self.zone) if self.zone else moment).replace(tzinfo=None)

    def settle(self) -> None:
        """Say how the times that carried a zone were read."""
        if not self.offsets:
            return
        written = listing(str(timezone(offset)) for offset in sorted(self.offsets))
        mixed = max(self.offsets) - min(self.offsets) > _SUMMER_TIME or timedelta(0) in self.offsets
        if self.zone:
            account.assume(f"Times that carry a zone were read on the clock of {self.zone}.")
        elif mixed and len(self.offsets) > 1:
            doubt(
                f"The times are in several zones ({written}), and each was read as written. Give `timezone`, "
                "that of the study area, to put them on one clock."
            )
        else:
            account.assume(
                f"Times were read as written, in {written}. `timezone` reads them in another zone."
            )


def find_zone(name: str) -> tzinfo | None:
    """The zone with that name, or that offset east of Greenwich; None if there is none."""
    if name in ("Z", "UTC", "GMT"):
        return UTC
    try:
        if found := _OFFSET.fullmatch(name):
            east = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
            return timezone(east if found[1] == "+" else -east)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
