"""The fuel cell behind a make-believe PLC, in real time."""

import asyncio
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime

import gymnasium as gym
import numpy as np
from asyncua import Server, ua
from asyncua.common.callback import CallbackType, ServerItemCallback

from controllers import pemfc
from nsvb_cli._runtime.realtime import Clock
from pemfc_gym import ACTION_MAX, ACTION_MIN, INPUTS, OUTPUTS, REFERENCE

SCAN = 0.01  # seconds; far below a controller's sample time, so that the plant is as if continuous
PI_SCANS = 10
WATCHDOG = 2.0  # seconds with no written action, after which the PLC's own PI takes over
SENSORS, ACTUATORS = [*OUTPUTS, INPUTS[2]], INPUTS[:2]

_Kind = ua.VariantType
_WRITABLE: dict[str, ua.Variant] = {
    **{name: ua.Variant(0.0, _Kind.Float) for name in ACTUATORS},
    **{
        f"{n}_reference": ua.Variant(r, _Kind.Double)
        for n, r in zip(OUTPUTS, REFERENCE, strict=True)
    },
    "auto": ua.Variant(True, _Kind.Boolean),
    "heartbeat": ua.Variant(0, _Kind.Int16),
    "status": ua.Variant(0, _Kind.Int16),
}


class FuelCellServer:
    """``env`` has the sample time `SCAN`. The nodes are ``ns=2;s=`` and one of ``names``."""

    names = (*SENSORS, *_WRITABLE)

    def __init__(self, env: gym.Env, seed: int) -> None:
        self._env, self._pi = env, pemfc.make_agent("pi", dt=PI_SCANS * SCAN)
        env.reset(seed=seed)
        env.step(ACTION_MIN)  # which compiles, and must not do so on the clock
        self._observation, _ = env.reset(seed=seed)
        self._action = np.array(ACTION_MIN)
        self._server = Server()
        self._written = -math.inf

    async def serve(self, port: int, stop: asyncio.Event, listening: Callable[[str], None]) -> None:
        server = self._server
        await server.init()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
        server.set_server_name("nsvb fuel cell")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.allow_remote_admin(False)
        index = await server.register_namespace("urn:nsvb-mpc:fuel-cell")
        plant = await server.nodes.objects.add_object(index, "FuelCell")
        for name in self.names:
            node = await plant.add_variable(
                _node(name), f"{index}:{name}", _WRITABLE.get(name, 0.0)
            )
            await node.set_writable(name in _WRITABLE)
        server.subscribe_server_callback(CallbackType.PostWrite, self._notice)
        await self._scan(0)
        async with server:
            listening(f"opc.tcp://127.0.0.1:{server.bserver.port if server.bserver else port}")
            clock, scan = Clock(SCAN), 0
            while not stop.is_set():  # unlike a controller, a plant makes up for lost time
                scan += 1
                await asyncio.sleep(max(-clock.since(scan), 0))
                await self._scan(scan)

    def _notice(self, event: ServerItemCallback, _: object) -> None:
        actuators = [_node(name) for name in ACTUATORS]
        if any(item.NodeId in actuators for item in event.request_params.NodesToWrite):
            self._written = time.monotonic()

    async def _scan(self, scan: int) -> None:
        if scan:
            self._observation, _, overheated, *_ = self._env.step(self._action)
            if overheated:
                self._observation, _ = self._env.reset()
        for name, value in zip(SENSORS, self._observation.tolist(), strict=True):
            await self._publish(name, ua.Variant(value, _Kind.Double))
        if time.monotonic() - self._written < WATCHDOG:
            self._pi.reset()
            wanted = np.array([self._value(name) for name in ACTUATORS])
            self._action = np.where(
                np.isnan(wanted), self._action, wanted.clip(ACTION_MIN, ACTION_MAX)
            )
        elif scan % PI_SCANS == 0:
            self._action = self._pi.act(self._observation)
            for name, value in zip(ACTUATORS, self._action.tolist(), strict=True):
                await self._publish(name, ua.Variant(value, _Kind.Float))

    def _value(self, name: str) -> float:
        variant = self._server.read_attribute_value(_node(name)).Value
        return variant.Value if variant and isinstance(variant.Value, float) else math.nan

    async def _publish(self, name: str, value: ua.Variant) -> None:
        data = ua.DataValue(value, SourceTimestamp=datetime.now(UTC))  # type: ignore[arg-type]
        await self._server.write_attribute_value(_node(name), data)


def _node(name: str) -> ua.NodeId:
    return ua.NodeId.from_string(f"ns=2;s={name}")
