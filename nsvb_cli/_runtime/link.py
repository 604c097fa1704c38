"""All that the loop knows of a protocol, and a connection that mends itself in the background."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 5.0  # seconds; it doubles with each failure
LAST_TRY = 5.0  # seconds


class LinkError(Exception):
    """The plant cannot be reached, or is not as the controller file says."""


@dataclass(frozen=True)
class IOPoint:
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
    """It reads some points at once, and writes some at once.

    All but `close` raise `LinkError`, and none waits without end.
    """

    async def open(self, on_loss: Callable[[LinkError], None]) -> None:
        """Connect and check every point. It may be called again after `close`.

        ``on_loss`` is told of a loss that shows between two calls.
        """

    async def read(self, only: IOPoint | None = None) -> dict[IOPoint, Reading]:
        """All points, or one. A run that may write reads its heartbeat too, where it is let."""

    async def write(self, values: Mapping[IOPoint, float]) -> dict[IOPoint, str]:
        """Returns the points that the plant refused, with its reasons."""

    async def close(self) -> None: ...


class Connection:
    """While it is down, calls return None at once, so the loop keeps its time. No write is kept."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._mending: asyncio.Task[None] | None = None
        self._pause = FIRST_PAUSE
        self.trouble = ""

    async def open(self) -> None:
        await self._link.open(self._lose)

    async def read(self, only: IOPoint | None = None) -> dict[IOPoint, Reading] | None:
        if self.trouble:
            return None
        try:
            readings = await self._link.read(only)
        except LinkError as error:
            self._lose(error)
            return None
        self._pause = FIRST_PAUSE
        return readings

    async def write(self, values: Mapping[IOPoint, float]) -> dict[IOPoint, str] | None:
        """The points that were refused, with the reasons."""
        if self.trouble:
            return None
        try:
            return await self._link.write(values)
        except LinkError as error:
            self._lose(error)
            return None

    async def read_urgently(self) -> dict[IOPoint, Reading] | None:
        """If the link is down, try once more to open it, with no pause."""
        if readings := await self.read():
            return readings
        await self.close()
        with suppress(LinkError, TimeoutError):
            async with asyncio.timeout(LAST_TRY):
                await self.open()
            self.trouble = ""
        return await self.read()

    async def close(self) -> None:
        # asyncua can swallow a cancellation.
        while self._mending and not self._mending.done():
            self._mending.cancel()
            await asyncio.wait([self._mending], timeout=0.1)
        await self._link.close()

    def _lose(self, error: LinkError) -> None:
        if not self.trouble:  # a call and the link itself may both tell of one loss
            self.trouble = str(error)
            self._mending = asyncio.create_task(self._mend())

    async def _mend(self) -> None:
        while self.trouble:
            await self._link.close()
            await asyncio.sleep(self._pause)
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
            try:
                await self.open()
                self.trouble = ""
            except LinkError as error:
                self.trouble = " ".join(str(error).split())
