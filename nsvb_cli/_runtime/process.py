"""What a command that keeps time needs of its process."""

import asyncio
import gc
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from nsvb_cli._errors import CommandError
from nsvb_cli._system import fine_timers, stop_signals


def require_asyncua() -> None:
    if not find_spec("asyncua"):
        raise CommandError('OPC UA needs asyncua. Run: pip install "nsvb-mpc[plant]"')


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
def short_collections() -> Iterator[None]:
    """A search of all the libraries' objects for garbage would take as long as a sample.

    So might a coarse timer's delay.
    """
    gc.freeze()
    try:
        with fine_timers():
            yield
    finally:
        gc.unfreeze()
