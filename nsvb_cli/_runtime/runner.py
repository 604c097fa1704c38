"""A loop on a plant from its connection to its hand-back, for every command that runs one."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from nsvb_cli._errors import CommandError
from nsvb_cli._runtime.config import PlantConfig
from nsvb_cli._runtime.console import Console
from nsvb_cli._runtime.link import Connection, Link, LinkError
from nsvb_cli._runtime.loop import ControlLoop, StepCounts, listen
from nsvb_cli._runtime.modes import ModeLogic
from nsvb_cli._runtime.realtime import Clock, no_long_pauses, stop_on_signals
from nsvb_cli._runtime.run_log import LogRow, RunLog
from nsvb_cli._runtime.writers import Heartbeat, SecondWriter, claim
from nsvb_cli._terminal import remark, say

Drive = Callable[[ControlLoop, asyncio.Event, Callable[[LogRow], None]], Awaitable[None]]
"""Runs the loop. The event is set by a signal, and each row is to be told to the function."""


@dataclass(frozen=True, eq=False)
class Runner:
    """``status`` takes the place of the usual status line, and ``at_once`` is the `RunLog`'s."""

    plant: PlantConfig
    mode_logic: ModeLogic
    log: Path | None
    status: Callable[[LogRow], str] | None = None
    at_once: bool = False

    def run(self, drive: Drive) -> StepCounts:
        from nsvb_cli._runtime.opcua.client import OpcUaLink

        link = OpcUaLink(self.plant, self.mode_logic.may_write)
        # The console tells the agent's faults, and unlike logging it never waits for a terminal.
        logger, quiet = logging.getLogger("controllers"), logging.NullHandler()
        logger.addHandler(quiet)
        try:
            return asyncio.run(self._run(link, drive))
        except LinkError as error:
            raise CommandError(str(error)) from None
        finally:
            logger.removeHandler(quiet)

    async def _run(self, link: Link, drive: Drive) -> StepCounts:
        plant, mode_logic, log = self.plant, self.mode_logic, self.log
        async with AsyncExitStack() as stack:
            if mode_logic.may_write:
                stack.enter_context(claim(plant))
            connection = Connection(link)
            stack.push_async_callback(connection.close)
            await connection.open()
            heartbeat = await listen(plant, connection) if mode_logic.may_write else Heartbeat()
            if run_log := RunLog(log, plant, self.at_once) if log else None:
                stack.callback(run_log.close)
            remark(_opening(plant, mode_logic))
            console = Console(plant, self.status)
            stack.callback(console.close)

            def tell(row: LogRow) -> None:
                if run_log:
                    run_log.add(row)
                    row = (
                        replace(row, notes=(*row.notes, run_log.trouble))
                        if run_log.trouble
                        else row
                    )
                console.show(row)

            stop = stack.enter_context(stop_on_signals())
            stack.enter_context(no_long_pauses())
            clock = Clock(plant.sample_time, run_log.wait() if run_log else 0)
            loop = ControlLoop(plant, mode_logic, connection, clock, heartbeat)
            ending, left_well, ours = "Nothing was written.", True, mode_logic.may_write
            try:
                await drive(loop, stop, tell)
            except SecondWriter:
                ours = False
                raise
            finally:  # even a fault of ours must not keep the safe action back
                if ours:
                    ending, left_well = await loop.leave()

        counts = loop.counts
        say(
            f"Steps: {counts.steps:,}, with an action written: {counts.written:,}, "
            f"with no connection: {counts.offline:,}. Missed samples: {counts.missed:,}."
        )
        if not left_well:
            raise CommandError(ending)
        say(ending)
        return counts


def _opening(plant: PlantConfig, mode_logic: ModeLogic) -> str:
    endpoint = plant.endpoint
    how = "signed and encrypted" if endpoint.security else "OPEN: neither signed nor encrypted"
    text = f"Connected to {endpoint.url}, {how}. A sample is {plant.sample_time:g} s."
    if not mode_logic.may_write:
        return text
    then = "stops writing" if mode_logic.safe_action is None else "writes the safe action"
    return f"{text}\nAfter {plant.timeout:g} s with no usable reading, and at the end, it {then}."
