"""Keeping time: the sample clock, an orderly stop, and a process that does not pause."""

import asyncio
import gc
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nsvb_cli._system import fine_timers, stop_signals

GRACE = 0.25  # share of a sample by which a step may begin late


class Clock:
    """Sample times that each count from the start, so that no error adds up.

    It uses ``perf_counter``, as ``monotonic`` moves in steps of 16 ms on Windows before
    Python 3.13.
    """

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


@contextmanager
def stop_on_signals() -> Iterator[asyncio.Event]:
    """Ctrl-C, SIGTERM and a closed terminal set the event. A second cannot cut the end short."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    numbers = stop_signals() if threading.current_thread() is threading.main_thread() else []
    before = {n: signal.signal(n, lambda *_: loop.call_soon_threadsafe(stop.set)) for n in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def no_long_pauses() -> Iterator[None]:
    """A search of all the libraries' objects for garbage would take as long as a sample.

    So might a coarse timer's delay.
    """
    gc.freeze()
    try:
        with fine_timers():
            yield
    finally:
        gc.unfreeze()
