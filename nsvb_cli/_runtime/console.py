"""The status line, and a message for each change. A paused terminal never holds up the loop."""

import math
import shutil
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from queue import Full, Queue

from nsvb_cli._runtime.config import PlantConfig
from nsvb_cli._runtime.modes import Mode
from nsvb_cli._runtime.run_log import LogRow
from nsvb_cli._terminal import printable

LIVE_PAUSE, PLAIN_PAUSE = 0.2, 10.0  # seconds between status lines, on a terminal and elsewhere
REPEAT_PAUSE = 60.0  # and before a note that keeps coming back is said again
_MODES = {
    Mode.SHADOW: "only reading. Give --write to control",
    Mode.MANUAL: "the switch is not on auto, so no action is written",
    Mode.CONTROL: "writing the actions",
    Mode.STOPPED: "no action is written until the readings are usable",
    Mode.SAFE: "writing the safe action, until the switch is on manual or the run ends",
    Mode.OFFLINE: "the connection is lost, so nothing is written. Reconnecting",
}


class Console:
    def __init__(self, plant: PlantConfig, status: Callable[[LogRow], str] | None = None) -> None:
        self._status = status or self._values
        self._plant, self._live = plant, sys.stderr.isatty()
        self._mode: Mode | None = None
        self._shown = -math.inf
        self._said: dict[str, float] = {}
        self._texts: Queue[str | None] = Queue(1000)
        self._printer = threading.Thread(target=self._print, daemon=True)
        self._printer.start()

    def show(self, row: LogRow) -> None:
        if row.mode is not self._mode:
            self.tell(f"{row.mode}: {_MODES[row.mode]}.")
            self._mode, self._shown = row.mode, -math.inf
        said = {note: at for note, at in self._said.items() if row.date - at < REPEAT_PAUSE}
        for note in row.notes:
            if note not in said:
                self.tell(f"warning: {note.rstrip('.')}.")
        self._said = said | dict.fromkeys(row.notes, row.date)
        if row.date - self._shown >= (LIVE_PAUSE if self._live else PLAIN_PAUSE) - 1e-3:
            self._shown = row.date
            if self._live:
                self._put(self._blank() + printable(self._status(row))[: _width()])
            else:
                self.tell(self._status(row))

    def tell(self, text: str) -> None:
        self._put(f"{self._blank()}{datetime.now():%H:%M:%S} {printable(text)}\n")

    def close(self) -> None:
        self._texts.put(self._blank())
        self._texts.put(None)
        self._printer.join()

    def _blank(self) -> str:
        """Wipes the status line with spaces, as the old console of Windows knows no escapes."""
        return f"\r{' ' * _width()}\r" if self._live else ""

    def _values(self, row: LogRow) -> str:
        """The most needed first, as a narrow terminal cuts the end."""
        plant, p = self._plant, len(row.reference)
        proposed = row.mode is not Mode.CONTROL and not math.isnan(row.proposal[0])
        actions = _texts(row.left)
        if proposed:
            actions = [
                f"{a} (would be {b})" for a, b in zip(actions, _texts(row.proposal), strict=True)
            ]
        signals = [*plant.outputs, *plant.manipulated, *plant.measured]
        values = [*_texts(row.observation[:p]), *actions, *_texts(row.observation[p:])]
        named = (f"{signal.name} {value}" for signal, value in zip(signals, values, strict=True))
        return " | ".join([f"{row.mode}, {'warning' if row.notes else 'ok'}", *named, *row.notes])

    def _put(self, text: str) -> None:
        with suppress(Full):
            self._texts.put_nowait(text)

    def _print(self) -> None:
        while (text := self._texts.get()) is not None:
            with suppress(OSError, ValueError):  # the terminal has gone
                print(text, end="", file=sys.stderr, flush=True)


def _width() -> int:
    return shutil.get_terminal_size().columns - 1


def _texts(values: Iterable[float]) -> list[str]:
    return ["-" if math.isnan(value) else f"{value:.4g}" for value in values]
