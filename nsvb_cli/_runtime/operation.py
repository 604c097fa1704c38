"""A loop on a plant from its connection to its hand-back, for every command that runs one."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from nsvb_cli._errors import CommandError
from nsvb_cli._runtime.clock import Clock
from nsvb_cli._runtime.connection import Connection
from nsvb_cli._runtime.console import Console
from nsvb_cli._runtime.journal import Journal
from nsvb_cli._runtime.link import Link, LinkError
from nsvb_cli._runtime.loop import Loop, Tally, listen
from nsvb_cli._runtime.pilot import Pilot
from nsvb_cli._runtime.process import short_collections, stop_on_signals
from nsvb_cli._runtime.row import Row
from nsvb_cli._runtime.settings import Plant
from nsvb_cli._runtime.writers import Heartbeat, SecondWriter, claim
from nsvb_cli._terminal import remark, say

Drive = Callable[[Loop, asyncio.Event, Callable[[Row], None]], Awaitable[None]]
"""Runs the loop. The event is set by a signal, and each row is to be told to the function."""


@dataclass(frozen=True, eq=False)
class Operation:
    """``status`` takes the place of the usual status line, and ``at_once`` is the `Journal`'s."""

    plant: Plant
    pilot: Pilot
    log: Path | None
    status: Callable[[Row], str] | None = None
    at_once: bool = False

    def run(self, drive: Drive) -> Tally:
        from nsvb_cli._runtime.opcua.client import OpcUaLink

        link = OpcUaLink(self.plant, self.pilot.may_write)
        # The console tells the agent's faults, and unlike logging it never waits for a terminal.
        logger, quiet = logging.getLogger("controllers"), logging.NullHandler()
        logger.addHandler(quiet)
        try:
            return asyncio.run(self._run(link, drive))
        except LinkError as error:
            raise CommandError(str(error)) from None
        finally:
            logger.removeHandler(quiet)

    async def _run(self, link: Link, drive: Drive) -> Tally:
        plant, pilot, log = self.plant, self.pilot, self.log
        async with AsyncExitStack() as stack:
            if pilot.may_write:
                stack.enter_context(claim(plant))
            connection = Connection(link)
            stack.push_async_callback(connection.close)
            await connection.open()
            heartbeat = await listen(plant, connection) if pilot.may_write else Heartbeat()
            if journal := Journal(log, plant, self.at_once) if log else None:
                stack.callback(journal.close)
            remark(_opening(plant, pilot))
            console = Console(plant, self.status)
            stack.callback(console.close)

            def tell(row: Row) -> None:
                if journal:
                    journal.add(row)
                    row = (
                        replace(row, notes=(*row.notes, journal.trouble))
                        if journal.trouble
                        else row
                    )
                console.show(row)

            stop = stack.enter_context(stop_on_signals())
            stack.enter_context(short_collections())
            clock = Clock(plant.sample_time, journal.wait() if journal else 0)
            loop = Loop(plant, pilot, connection, clock, heartbeat)
            ending, left_well, ours = "Nothing was written.", True, pilot.may_write
            try:
                await drive(loop, stop, tell)
            except SecondWriter:
                ours = False
                raise
            finally:  # even a fault of ours must not keep the safe action back
                if ours:
                    ending, left_well = await loop.leave()

        tally = loop.tally
        say(
            f"Steps: {tally.steps:,}, with an action written: {tally.written:,}, "
            f"with no connection: {tally.offline:,}. Missed samples: {tally.missed:,}."
        )
        if not left_well:
            raise CommandError(ending)
        say(ending)
        return tally


def _opening(plant: Plant, pilot: Pilot) -> str:
    endpoint = plant.endpoint
    how = "signed and encrypted" if endpoint.security else "OPEN: neither signed nor encrypted"
    text = f"Connected to {endpoint.url}, {how}. A sample is {plant.sample_time:g} s."
    if not pilot.may_write:
        return text
    then = "stops writing" if pilot.safe_action is None else "writes the safe action"
    return f"{text}\nAfter {plant.timeout:g} s with no usable reading, and at the end, it {then}."
