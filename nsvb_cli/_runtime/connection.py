"""A link that mends itself in the background, so that the loop keeps its time meanwhile."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from nsvb_cli._runtime.link import Link, LinkError, Point, Reading

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 5.0  # seconds; it doubles with each failure
LAST_TRY = 5.0  # seconds


class Connection:
    """While it is down, calls return None at once. No write is kept for later."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._mending: asyncio.Task[None] | None = None
        self._pause = FIRST_PAUSE
        self.trouble = ""

    async def open(self) -> None:
        await self._link.open(self._lose)

    async def read(self, only: Point | None = None) -> dict[Point, Reading] | None:
        if self.trouble:
            return None
        try:
            readings = await self._link.read(only)
        except LinkError as error:
            self._lose(error)
            return None
        self._pause = FIRST_PAUSE
        return readings

    async def write(self, values: Mapping[Point, float]) -> dict[Point, str] | None:
        """The points that were refused, with the reasons."""
        if self.trouble:
            return None
        try:
            return await self._link.write(values)
        except LinkError as error:
            self._lose(error)
            return None

    async def read_urgently(self) -> dict[Point, Reading] | None:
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
