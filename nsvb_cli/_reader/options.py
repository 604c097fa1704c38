"""What a user may say about a log that the log does not say itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from nsvb_cli._errors import CommandError

NONE = "none"
"""For ``time``, ``timezone`` and ``quality``: the log has no such thing."""


@dataclass(frozen=True)
class ReadOptions:
    """The flags of the same names. None leaves the matter to the file."""

    time: str | None = None
    sample_time: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()
    timezone: str | None = None
    hold: bool | None = None
    quality: str | None = None

    def __post_init__(self) -> None:
        if self.sample_time is not None and not 0 < self.sample_time < math.inf:
            raise CommandError(f"--sample-time must be above 0 seconds; got {self.sample_time}.")
        if self.decimal not in {None, ".", ","}:
            raise CommandError(f"--decimal must be '.' or ','; got {self.decimal!r}.")
        if self.timezone is not None and self.timezone != NONE:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise CommandError(
                    f"--timezone must be a name such as Europe/Berlin; got {self.timezone!r}."
                ) from None
