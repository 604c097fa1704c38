"""Once in each sample: one read, one decision, one write, one row."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nsvb_cli._runtime.config import PlantConfig
from nsvb_cli._runtime.link import Connection, IOPoint
from nsvb_cli._runtime.modes import Decision, Mode, ModeLogic
from nsvb_cli._runtime.realtime import Clock
from nsvb_cli._runtime.run_log import LogRow
from nsvb_cli._runtime.sample import Array, Sampler
from nsvb_cli._runtime.writers import Heartbeat

# What the status node tells the PLC.
ENDED, TROUBLED = 0, 3
STATUS = {Mode.MANUAL: 1, Mode.CONTROL: 2, Mode.STOPPED: 4, Mode.SAFE: 5}
OVERRUN = "overrun: a step was late, and the samples that had passed were left out"
SHARED = "another run writes to the heartbeat, and this one was there first"
LISTENING = 2.5, 5.0  # for another run's heartbeat: samples, and seconds at most


async def listen(plant: PlantConfig, connection: Connection) -> Heartbeat:
    """Before a run writes anything. Raises if another one does."""
    heartbeat, looks = Heartbeat(), 6
    for look in range(looks if plant.heartbeat else 0):
        seconds = min(LISTENING[0] * plant.sample_time, LISTENING[1])
        await asyncio.sleep(bool(look) * seconds / (looks - 1))
        for reading in (await connection.read(plant.heartbeat) or {}).values():
            heartbeat.see(reading.value)
    return heartbeat


@dataclass
class StepCounts:
    steps: int = 0
    missed: int = 0
    offline: int = 0
    written: int = 0
    able: bool = True  # to control, at the last step


class ControlLoop:
    def __init__(
        self,
        plant: PlantConfig,
        mode_logic: ModeLogic,
        connection: Connection,
        clock: Clock,
        heartbeat: Heartbeat,
    ) -> None:
        self._plant, self._mode_logic, self._connection, self._clock = (
            plant,
            mode_logic,
            connection,
            clock,
        )
        self._sampler = Sampler(plant)
        self._tick, self._heartbeat = -1, heartbeat
        self._refused = False  # the last action was
        self.counts = StepCounts()

    async def run(
        self, steps: int | None, stop: asyncio.Event, tell: Callable[[LogRow], None]
    ) -> None:
        while self.counts.steps != steps:
            if (tick := await self._clock.next_tick(self._tick, stop)) is None:
                return
            tell(await self._step(tick))

    async def leave(self) -> tuple[str, bool]:
        """Hand the plant back. Returns what became of the actuators, and whether that is right."""
        plant, safe, connection = self._plant, self._mode_logic.safe_action, self._connection
        values: dict[IOPoint, float] = {plant.status: ENDED} if plant.status else {}
        if safe is None:
            if values:
                await connection.write(values)
            return "Stopped writing. The actuators keep their last values.", True
        failure = "The safe action was NOT written: {}. See to the plant."
        if not (readings := await connection.read_urgently()):
            return failure.format(connection.trouble.rstrip(".")), False
        if auto := self._sampler.take(readings, self._clock.date(self._tick)).auto:
            values |= self._commands(safe)
        refusals = await connection.write(values) if values else {}
        if auto is None:
            return failure.format("the auto/manual switch cannot be read"), False
        if not auto:
            return "The switch is on manual, so the actuators were left alone.", True
        if refusals is None:
            return failure.format(connection.trouble.rstrip(".")), False
        if refused := {point: why for point, why in refusals.items() if point != plant.status}:
            return failure.format(", ".join(_in_words(refused))), False
        return "Wrote the safe action, and stopped writing.", True

    async def _step(self, tick: int) -> LogRow:
        plant, clock, counts = self._plant, self._clock, self.counts
        missed, self._tick = tick - self._tick - 1, tick
        sample = None
        if readings := await self._connection.read():
            sample = self._sampler.take(readings, clock.date(tick), late=clock.is_over(tick))
        self._heartbeat.see(sample.heartbeat if sample else math.nan)
        decision = self._mode_logic.step(tick, sample)
        if self._heartbeat.shared:
            decision = replace(decision, notes=(*decision.notes, SHARED))
        written, troubles = None, list[str]()
        if decision.mode in STATUS:
            written, troubles = await self._write(tick, decision)
        troubles += filter(None, [self._connection.trouble, OVERRUN if missed else ""])

        counts.steps += 1
        counts.missed += missed
        counts.offline += sample is None
        counts.written += written is not None
        counts.able = decision.able and not self._refused
        unknown = np.full(len(plant.manipulated), np.nan)
        found = sample.positions if sample else unknown
        return LogRow(
            tick,
            clock.date(tick),
            sample.observation if sample else np.full(len(plant.signals) - len(found), np.nan),
            found,
            found if written is None else written,
            unknown if decision.proposal is None else decision.proposal,
            self._mode_logic.reference,
            decision.mode,
            decision.health,
            (*decision.notes, *troubles),
            clock.since(tick),
        )

    async def _write(self, tick: int, decision: Decision) -> tuple[Array | None, list[str]]:
        """Returns the action if the plant took it, and what went wrong."""
        plant, action, status = self._plant, decision.action, STATUS[decision.mode]
        self._refused &= action is not None
        # An action is good only for its own sample. The safe one is good at any time.
        late = decision.mode is Mode.CONTROL and self._clock.is_over(tick)
        if late:
            action = None
        values = {} if action is None else self._commands(action)
        if plant.heartbeat and decision.able and not (late or self._refused):
            values[plant.heartbeat] = self._heartbeat.next()
        if plant.status:
            troubled = decision.mode is Mode.CONTROL and (decision.notes or late or self._refused)
            values[plant.status] = TROUBLED if troubled else status
        if not values or (refusals := await self._connection.write(values)) is None:
            return None, []
        self._refused = any(command in refusals for command in plant.commands)
        if action is None or self._refused:
            return None, _in_words(refusals)
        self._mode_logic.wrote(action)
        return action, _in_words(refusals)

    def _commands(self, action: Array) -> dict[IOPoint, float]:
        return dict(zip(self._plant.commands, action.tolist(), strict=True))


def _in_words(refusals: dict[IOPoint, str]) -> list[str]:
    return [f"the write to {point.name} was refused with {why}" for point, why in refusals.items()]
