"""All that the loop knows of a protocol: it reads some points at once, and writes some at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol


class LinkError(Exception):
    """The plant cannot be reached, or is not as the controller file says."""


@dataclass(frozen=True)
class Point:
    """A value in the plant. In the model's units it is ``raw * scale + offset``."""

    key: str  # its place in the controller file, for messages
    address: str
    scale: float = 1.0
    offset: float = 0.0
    may_be_boolean: bool = False
    span: tuple[float, float] | None = None  # of what is written to it; a counter has none
    is_array: bool = False  # a forecast, which a run can do without

    @property
    def name(self) -> str:
        return self.key.removeprefix("plant.").removeprefix("signals.")

    def physical(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def raw(self, physical: float) -> float:
        return (physical - self.offset) / self.scale


class Reading(NamedTuple):
    value: float  # in the model's units, or NaN
    stamp: float | None = None  # seconds since 1970 on the plant's clock
    flaw: str = ""  # why it is NaN
    array: tuple[float, ...] = ()  # in its place, for a point that is one


class Link(Protocol):
    """All but `close` raise `LinkError`, and none waits without end."""

    async def open(self, on_loss: Callable[[LinkError], None]) -> None:
        """Connect and check every point. It may be called again after `close`.

        ``on_loss`` is told of a loss that shows between two calls.
        """

    async def read(self, only: Point | None = None) -> dict[Point, Reading]:
        """All points, or one. A run that may write reads its heartbeat too, where it is let."""

    async def write(self, values: Mapping[Point, float]) -> dict[Point, str]:
        """Returns the points that the plant refused, with its reasons."""

    async def close(self) -> None: ...
