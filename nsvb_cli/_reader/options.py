"""What a user may say about a log that the log does not say itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from string import Formatter
from typing import Any
from zoneinfo import ZoneInfo

from nsvb_cli._errors import CommandError
from nsvb_sklearn import Message

NONE = "none"
"""For ``time``, ``timezone`` and ``quality``: the log has no such thing."""


def advice(sentence: str, **values: Any) -> Message:
    """A sentence in which ``{time}`` becomes the command's flag, or the keyword of `read_log`.

    The option's value is among the ``values``, or stands in the sentence, as in ``{time:none}``.
    """
    message = Message()
    for words, name, value, _ in Formatter().parse(sentence):
        message += words + (Message.setting(name, value or values.get(name, ...)) if name else "")
    return message


def _refusal(name: str, expected: str, value: object) -> CommandError:
    return CommandError(Message.setting(name) + f" must be {expected}; got {value!r}.")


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
            raise _refusal("sample_time", "above 0 seconds", self.sample_time)
        if self.decimal not in {None, ".", ","}:
            raise _refusal("decimal", "'.' or ','", self.decimal)
        if self.timezone is not None and self.timezone != NONE:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise _refusal("timezone", "a name such as Europe/Berlin", self.timezone) from None
