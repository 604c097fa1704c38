"""Sample times on a monotonic clock. Each counts from the start, so no error adds up.

It is ``perf_counter``, since on Windows ``monotonic`` moves in steps of 16 ms before Python 3.13.
"""

import asyncio
import math
import time
from contextlib import suppress

GRACE = 0.25  # share of a sample by which a step may begin late


class Clock:
    def __init__(self, period: float, delay: float = 0.0) -> None:
        self.period = period
        self._start, self._date = time.perf_counter() + delay, time.time() + delay

    def date(self, tick: int) -> float:
        """In seconds since 1970. Setting the system's clock during a run does not move it."""
        return self._date + tick * self.period

    def since(self, tick: int) -> float:
        return time.perf_counter() - self._start - tick * self.period

    def is_over(self, tick: int) -> bool:
        return self.since(tick) >= self.period

    async def next_tick(self, last: int, stop: asyncio.Event) -> int | None:
        """Wait for the next that is not past, and return it, or None once ``stop`` is set."""
        tick = last + 1
        while not stop.is_set():
            tick = max(tick, math.ceil(self.since(0) / self.period - GRACE))
            wait = -self.since(tick)
            with suppress(TimeoutError):
                async with asyncio.timeout(max(wait, 0)):
                    await stop.wait()
            if not stop.is_set() and 0 <= self.since(tick) <= GRACE * self.period:
                return tick
        return None
