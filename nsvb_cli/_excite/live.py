"""The test on a running plant, on the loop of ``nsvb run``."""

import asyncio
import csv
import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from controllers import ExcitationAgent, Health, HealthCode
from nsvb_cli._errors import CommandError, collect_warnings
from nsvb_cli._excite.file import SWITCHING, TestFile, read_test_file
from nsvb_cli._excite.results import Destinations, write_results
from nsvb_cli._files import check_paths
from nsvb_cli._runtime.config import read_plant
from nsvb_cli._runtime.loop import ControlLoop
from nsvb_cli._runtime.modes import Mode, ModeLogic
from nsvb_cli._runtime.opcua import require_asyncua
from nsvb_cli._runtime.run_log import LogRow
from nsvb_cli._runtime.runner import Runner
from nsvb_cli._runtime.sample import Array
from nsvb_cli._terminal import bullets, remark, remark_warnings, say

UNFIT = 3  # the exit code of a test that leaves no model fit for control
_MIN_ROWS = 10  # of a log that is resumed


class LoopAdapter:
    """The test as the running loop wants an agent.

    The test copes with its readings itself, and has no use for a reference.
    """

    health, status, plan = Health(HealthCode.OK), "", None

    def __init__(self, test: ExcitationAgent, file: TestFile) -> None:
        self.test, self.sample_time, self.safe_action = test, test.sample_time, test.safe_action
        self.limits = test.limits
        self.u_levels, self.u_least, self.min_hold = (self.limits.pop(k, {}) for k in SWITCHING)
        self.action_names, self.observation_names = test.action_names, test.observation_names
        self.reference = np.zeros(len(file.outputs))
        self.valid = dict.fromkeys([*file.outputs, *file.inputs], (-math.inf, math.inf))
        self.is_open = "controller" not in file.settings

    def reset(self, *, keep_signals: bool = False) -> None:
        self.test.reset(keep_signals=keep_signals)

    def set_reference(self, reference: Any) -> None:
        self.reference = np.array(reference, float)

    def act(self, observation: Any, *, applied: Any = None, readback: Any = None) -> Array:
        return self.test.act(observation, applied=applied, readback=readback)

    def progress(self, row: LogRow) -> str:
        """The most needed first, as a narrow terminal cuts the end."""
        test, parts = self.test, list[str]()
        left = timedelta(seconds=round(test.samples_left * (test.sample_time or 1)))
        for (output, move), gain, std in test.gains.dropna().itertuples():
            parts.append(f"{move} to {output} {gain:.3g} +/- {1.96 * std:.2g}")
        return " | ".join(
            [f"{row.mode}, {test.status}", f"at most {left} left", *parts, *row.notes]
        )


def run_test(path: Path, write: bool, steps: int | None, log: Path | None, to: Destinations) -> int:
    """Returns the exit code."""
    require_asyncua()
    file = read_test_file(path, to.model)
    if write and log is None:
        raise CommandError("--write needs --log FILE, so that no row of the test can be lost.")
    check_paths(file.sources, {"--log": log} | (to.by_flag if write else {}))
    n_rows, n_tested = _count_rows(log)
    warnings: list[str] = []
    with collect_warnings(warnings):
        earlier = file.read_logs(file.log_path, log if n_rows >= _MIN_ROWS else None)
    remark_warnings(warnings)
    if n_tested:
        remark(f"Resuming the test of {log}, which has run for {n_tested:,} samples.")

    with _fitting_process() as executor:
        adapter = LoopAdapter(test := file.agent(earlier, n_tested, executor), file)
        plant = read_plant(path, adapter)
        if write:
            executor.submit(int).result()  # The process takes seconds to start.
        mode_logic = ModeLogic(adapter, plant, write)
        drive = partial(_drive, adapter, mode_logic, steps)
        Runner(plant, mode_logic, log, adapter.progress, at_once=True).run(drive)
        if not (write and log):
            return 0
        test.stop()
        if not test.done:
            remark("Fitting the whole log")
        while not test.done:
            test.act(np.full(len(test.observation_names), np.nan))
            time.sleep(0.01)
    say(f"The test has ended: {test.status.removeprefix('done: ')}.")
    if test.model is None:
        say("\n".join(["There is no model.", *bullets(test.advice)]))
    else:
        write_results(test, file, log, to)
    if test.model and test.model.verdict_.grade == "fit for control":
        return 0
    say("To go on with the test, run the same command again, with more max_samples if need be.")
    return UNFIT


async def _drive(
    adapter: LoopAdapter,
    mode_logic: ModeLogic,
    steps: int | None,
    loop: ControlLoop,
    stop: asyncio.Event,
    tell: Callable[[LogRow], None],
) -> None:
    """Until the test has ended. An interruption leads to the safe action by the usual rules.

    A second signal cuts that short, and so does a plant that no longer takes the actions.
    """
    test, rows = adapter.test, list[LogRow]()

    def follow(row: LogRow, has_ended: Callable[[LogRow], bool]) -> None:
        tell(row)
        rows[:] = [row]
        if has_ended(row):
            stop.set()

    await loop.run(
        steps,
        stop,
        partial(follow, has_ended=lambda row: row.mode is Mode.SAFE or not test.samples_left),
    )
    if not rows or rows[0].mode not in {Mode.CONTROL, Mode.SAFE}:
        return
    if not test.samples_left and rows[0].mode is Mode.CONTROL and adapter.is_open:
        mode_logic.safe_action = np.array([*test.u_start.values()])  # It has ended by itself.
    test.stop()
    if (safe := mode_logic.safe_action) is None or np.array_equal(rows[0].left, safe):
        return

    written = loop.counts.written

    def is_over(row: LogRow) -> bool:
        nonlocal written
        was_written, written = loop.counts.written > written, loop.counts.written
        return not was_written or np.array_equal(row.left, safe)

    stop.clear()
    await loop.run(None, stop, partial(follow, has_ended=is_over))


def _count_rows(log: Path | None) -> tuple[int, int]:
    """Those of an earlier run, and those among them in which the test had the actuators."""
    if not (log and log.exists()):
        return 0, 0
    with log.open(encoding="utf-8", errors="replace", newline="") as file:
        try:
            tested = [Mode.CONTROL in row for row in csv.reader(file)][1:]
        except csv.Error as error:
            raise CommandError(f"--log {log} is no log of a run: {error}.") from None
    return len(tested), sum(tested)


@contextmanager
def _fitting_process() -> Iterator[Executor]:
    """In a thread, a fit would make samples late.

    The process starts with its first job, and it ends with the block, even within a fit.
    """
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield executor
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        executor.shutdown(cancel_futures=True)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the test, which still needs a fit.
    if nice := getattr(os, "nice", None):
        nice(10)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
