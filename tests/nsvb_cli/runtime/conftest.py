"""The tank of ``plc.py``: its server, its controller file, and things that happen during a run."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from nsvb_sklearn import NARX

SIGNALS = {name: f'"ns=2;s={name}"' for name in ("level", "drain", "flow")}


class Plc:
    def __init__(self, notes, **settings):
        self.notes, self.port, self.settings = notes, 0, settings
        self.start()

    def start(self, **values):
        command = [sys.executable, Path(__file__).with_name("plc.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, **pipes)
        self.port = self.set(port=self.port, notes=str(self.notes), **self.settings | values)

    def set(self, **values):
        """Returns the number of connected clients."""
        print(json.dumps(values), file=self.process.stdin, flush=True)
        return int(self.process.stdout.readline())

    def clients(self, expected):
        """Their number. The server learns a moment late that a client has closed its socket."""
        end = time.monotonic() + 5
        while (count := self.set()) != expected and time.monotonic() < end:
            time.sleep(0.01)
        return count

    def kill(self):
        with self.process:
            self.process.kill()

    def events(self):
        lines = self.notes.read_text().split("\n")[:-1] if self.notes.exists() else []
        return [*map(json.loads, lines)]

    def written(self, node="flow"):
        return [event["write"][node] for event in self.events() if node in event.get("write", {})]


@pytest.fixture(scope="session")
def _shared_plc(tmp_path_factory):
    plc = Plc(tmp_path_factory.mktemp("plc") / "notes")
    yield plc
    plc.kill()


@pytest.fixture
def plc(_shared_plc):
    """At rest at a level of 8, with a flow of 6."""
    _shared_plc.set(start=True, locked=False)
    _shared_plc.notes.unlink(missing_ok=True)
    return _shared_plc


@pytest.fixture
def new_plc(tmp_path):
    """Starts a server of the test's own."""
    with ExitStack() as stack:

        def start(**settings):
            stack.callback((plc := Plc(tmp_path / "notes", **settings)).kill)
            return plc

        yield start


@pytest.fixture(scope="session")
def quick_model(plant, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.json"
    NARX(1, 1, 1, sample_time=0.05).fit(plant[["flow", "drain"]], plant[["level (m)"]]).save(path)
    return path


@pytest.fixture
def configure(quick_model, tmp_path):
    """Writes ``controller.toml``, with further lines for its two tables, and other signals."""

    def write(port=1, plant="", controller="", reference=8, **signals):
        lines = [
            f"model = '{quick_model}'\n[controller]\nmanipulated = ['flow']\nu_min = 0\nu_max = 10",
            f"reference = {reference}\n{controller}",
            f"[plant]\nurl = 'opc.tcp://127.0.0.1:{port}'\n{plant}\n[plant.signals]",
            *(f"{name} = {entry}" for name, entry in (SIGNALS | signals).items() if entry),
        ]
        (path := tmp_path / "controller.toml").write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


class Watcher:
    """Follows the log of a run."""

    def __init__(self, path):
        self.path = path

    def rows(self):
        return pd.read_csv(self.path)

    def until(self, mode, n=1, note=""):
        """Wait for ``n`` more rows in a row that have this mode, and this in their note."""
        start, end = len(self._lines()), time.monotonic() + 90
        while time.monotonic() < end:
            last = self._lines()[max(start, 1) :][-n:]
            if len(last) == n and all(f",{mode}," in line and note in line for line in last):
                return
            time.sleep(0.01)
        pytest.fail(f"No {n} rows of {mode} and {note!r} came: {self._lines()[-3:]}")

    def _lines(self):
        return self.path.read_text().splitlines() if self.path.exists() else []


@pytest.fixture
def log(tmp_path):
    return Watcher(tmp_path / "run.csv")


@pytest.fixture
def run_through(nsvb, log):
    """Runs ``nsvb run --write`` while a thread plays the story, and then ends it by a signal."""

    def run(story, ending=signal.SIGTERM):
        def play():
            try:
                story()
            finally:
                os.kill(os.getpid(), ending)

        before = signal.signal(ending, lambda *_: None)  # in case the run has ended early
        try:
            with ThreadPoolExecutor() as pool:
                played = pool.submit(play)
                outcome = nsvb("run", "controller.toml", "--write", "--log", log.path)
                played.result()
        finally:
            signal.signal(ending, before)
        return outcome

    return run
