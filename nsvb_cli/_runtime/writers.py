"""One writer for each actuator. Of two runs on one plant, the later does not write.

A lock tells of a run on this machine, and the heartbeat of one anywhere.
"""

import hashlib
import math
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock, Timeout

from nsvb_cli._errors import CommandError
from nsvb_cli._runtime.config import PlantConfig

ESTABLISHED = 3  # beats in a row that a run has read back as its own
WRAPS = (2, 128, 256, 32_768)  # of a count in a Boolean, a byte, and any larger node
MEMORY = 5  # samples, for which a server may show an old beat and a stranger's is remembered


class SecondWriter(CommandError):
    def __init__(self, evidence: str) -> None:
        super().__init__(f"Another run writes to this plant: {evidence}. This one does not.")


@contextmanager
def claim(plant: PlantConfig) -> Iterator[None]:
    """Hold the actuators against this machine's other runs. The system frees them at any end."""
    server = urlsplit(plant.endpoint.url).netloc.lower().replace("localhost", "127.0.0.1")
    with ExitStack() as stack:
        for point in plant.commands:
            key = hashlib.sha256(f"{server} {point.address.strip()}".encode()).hexdigest()[:20]
            lock = FileLock(Path(tempfile.gettempdir(), f"nsvb-run-{key}.lock"), timeout=0)
            with suppress(OSError, NotImplementedError):  # the heartbeat is still there
                try:
                    stack.enter_context(lock)
                except Timeout:
                    raise SecondWriter(f"one on this machine holds {point.name}") from None
        yield


class Heartbeat:
    """Our count, and whether someone else's moves on the same node.

    A PLC may clear the node, or come back from a restart with an old value. So it takes two new
    values other than zero to show a second writer, or one before this run has ever written.
    """

    def __init__(self) -> None:
        self._count, self._last, self._own_in_a_row = 0, math.nan, 0
        self._strange: deque[bool] = deque(maxlen=MEMORY)
        self._beating = False

    @property
    def shared(self) -> bool:
        return sum(self._strange) >= (2 if self._count else 1)

    def next(self) -> int:
        self._count, self._beating = self._count + 1, True
        return self._count

    def see(self, value: float) -> None:
        """Take the node's value, or NaN. Raises if this is the later of two runs."""
        recent = range(max(self._count - MEMORY, 0) + 1, self._count + 1)
        own = any(value == count % wrap for count in recent for wrap in WRAPS)
        moved = math.isfinite(value - self._last) and value != self._last
        self._strange.append(moved and not own and value != 0)
        if not self._beating or math.isnan(value):
            self._own_in_a_row = 0  # whoever took over meanwhile was there first
        elif own or self._own_in_a_row < ESTABLISHED:
            self._own_in_a_row = (self._own_in_a_row + 1) * own
        self._last, self._beating = self._last if math.isnan(value) else value, False
        if self.shared and self._own_in_a_row < ESTABLISHED:
            raise SecondWriter("its heartbeat is moving")
