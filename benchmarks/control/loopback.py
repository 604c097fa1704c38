"""A run of the fault campaign behind an OPC UA server on loopback, under the loop of ``nsvb run``.

The plant takes a step before each sample, and the loop's clock never waits. So a run takes as long
as its traffic does, and a busy machine changes nothing.
"""

import asyncio
import logging
import math
from datetime import UTC, datetime

import numpy as np
from asyncua import Server, ua

from benchmarks.control.faults import Run
from controllers import Health, HealthCode, NMPCAgent
from nsvb_cli._runtime.config import TIMEOUT_SAMPLES, Endpoint, PlantConfig, Signal
from nsvb_cli._runtime.link import Connection, IOPoint
from nsvb_cli._runtime.loop import ControlLoop
from nsvb_cli._runtime.modes import ModeLogic
from nsvb_cli._runtime.opcua.client import OpcUaLink
from nsvb_cli._runtime.realtime import Clock
from nsvb_cli._runtime.run_log import LogRow
from nsvb_cli._runtime.writers import Heartbeat

SAMPLE_TIME = 1.0


class Plc(Clock):
    """The server, as the clock of the loop: before each sample it moves the plant on."""

    def __init__(self, run: Run, agent: NMPCAgent) -> None:
        super().__init__(SAMPLE_TIME)
        self.server, self._run, self._agent = Server(), run, agent
        self._outputs = agent.observation_names[: len(agent.reference)]
        self._references = [f"{name} reference" for name in self._outputs]
        self._positions = [f"{name} position" for name in agent.action_names]

    async def set_up(self) -> None:
        await self.server.init()
        self.server.set_endpoint("opc.tcp://127.0.0.1:0")
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await self.server.register_namespace("urn:nsvb-mpc:campaign")
        signals = self._agent.observation_names + self._agent.action_names
        for name in signals + self._references + self._positions:
            node = await self.server.nodes.objects.add_variable(_node(name), name, 0.0)
            await node.set_writable()

    def plant(self) -> PlantConfig:
        assert self.server.bserver
        agent, p = self._agent, len(self._outputs)
        references = zip(self._outputs, self._references, strict=True)
        positions = zip(agent.action_names, self._positions, strict=True)
        span = -self._run.plant.bound, self._run.plant.bound
        return PlantConfig(
            Endpoint(f"opc.tcp://127.0.0.1:{self.server.bserver.port}", None, None),
            SAMPLE_TIME,
            TIMEOUT_SAMPLES * SAMPLE_TIME,
            [Signal(name, _point(name), reference=_point(node)) for name, node in references],
            [Signal(name, _point(name), max_age=math.inf) for name in agent.observation_names[p:]],
            [Signal(n, _point(node), _point(n, span), max_age=math.inf) for n, node in positions],
        )

    def since(self, tick: int) -> float:
        return 0.0

    async def next_tick(self, last: int, stop: asyncio.Event) -> int | None:
        commands = np.array([self._value(name) for name in self._agent.action_names])
        if last >= 0:
            self._run.advance(commands)
        if self._run.over:
            return None
        reference, observation, readback = self._run.read()
        names = self._references + self._agent.observation_names + self._positions
        values = np.concatenate(
            [reference, observation, commands if readback is None else readback]
        )
        for name, value in zip(names, values.tolist(), strict=True):
            data = ua.DataValue(ua.Variant(value), SourceTimestamp=datetime.now(UTC))  # type: ignore[arg-type]
            await self.server.write_attribute_value(_node(name), data)
        return last + 1

    def _value(self, name: str) -> float:
        variant = self.server.read_attribute_value(_node(name)).Value
        assert variant
        return float(variant.Value)


def _node(name: str) -> ua.NodeId:
    return ua.NodeId.from_string(f"ns=2;s={name}")


def _point(name: str, span: tuple[float, float] | None = None) -> IOPoint:
    return IOPoint(name, f"ns=2;s={name}", span=span)


def through_opcua(agent: NMPCAgent, run: Run) -> list[Health]:
    """The health of each sample, as the run's log would have it."""
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    rows: list[LogRow] = []

    async def play() -> None:
        await (plc := Plc(run, agent)).set_up()
        async with plc.server:
            plant = plc.plant()
            connection = Connection(OpcUaLink(plant, may_write=True))
            await connection.open()
            try:
                loop = ControlLoop(
                    plant, ModeLogic(agent, plant, True), connection, plc, Heartbeat()
                )
                await loop.run(None, asyncio.Event(), rows.append)
            finally:
                await connection.close()

    asyncio.run(play())
    return [row.health or Health(HealthCode.OK) for row in rows]
