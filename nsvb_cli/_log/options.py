"""What a user may say about a log that the log does not say itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nsvb_cli._errors import CommandError


@dataclass(frozen=True)
class ReadOptions:
    """The flags of the same names. None leaves the matter to the file."""

    time: str | None = None
    sample_time: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.sample_time is not None and not 0 < self.sample_time < math.inf:
            raise CommandError(f"--sample-time must be above 0 seconds; got {self.sample_time}.")
        if self.decimal not in {None, ".", ","}:
            raise CommandError(f"--decimal must be '.' or ','; got {self.decimal!r}.")
