"""A tank behind a real OPC UA server, as a program that tests start, steer, stall and kill.

The tank takes a step whenever the level is read, so a busy machine changes nothing. The first line
of standard input holds the settings, and each later one the new values of nodes. Every request for
values is noted in a file.
"""

import asyncio
import json
import logging
import sys
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole

Kind = ua.VariantType
READ_ONLY = {
    "level": (8.0, Kind.Double),
    "drain": (4.0, Kind.Float),
    "position": (6.0, Kind.Double),
    "setpoint": (8.0, Kind.Double),
    "auto": (True, Kind.Boolean),
    "text": ("8", Kind.String),
    "array": ([8.0, 8.0], Kind.Double),
}
WRITABLE = {
    "flow": (6.0, Kind.Float),
    "counts": (1600, Kind.Int16),  # the flow, from 400 to 2400
    "byte": (0, Kind.Byte),
    "beat": (0, Kind.UInt16),
    "state": (0, Kind.Int32),
}


class Users:
    def __init__(self, password):
        self.password = password

    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("op", self.password) else None


class Tank:
    def __init__(self, server, notes):
        self.server, self.notes = server, notes

    async def set(self, start=False, **values):
        """``quality`` is the level's status or "frozen", and ``most`` the PLC's limit."""
        if start:
            self.state = {name: value for name, (value, _) in (READ_ONLY | WRITABLE).items()}
            self.state |= {"quality": "Good", "most": 10.0}
            values = self.state | values
        self.state |= values
        for name in values.keys() & (READ_ONLY | WRITABLE).keys():
            await self.publish(name)

    async def publish(self, name, quality="Good"):
        value = ua.Variant(self.state[name], (READ_ONLY | WRITABLE)[name][1])
        code = ua.StatusCode(getattr(ua.StatusCodes, quality))
        data = ua.DataValue(value, code, datetime.now(UTC))
        await self.server.write_attribute_value(ua.NodeId(name, 2), data)

    async def reading(self, event, _):
        items = event.request_params.NodesToRead
        if not event.is_external or any(i.AttributeId != ua.AttributeIds.Value for i in items):
            return
        names, state = [item.NodeId.Identifier for item in items], self.state
        if "level" in names:
            await self.set(position=min(state["flow"], state["most"]))
            state["level"] = 0.8 * state["level"] + 0.4 * state["position"] - 0.2 * state["drain"]
            if state["quality"] != "frozen":
                await self.publish("level", state["quality"])
        self.note(read=names, level=state["level"])

    def written(self, event, _):
        if not event.is_external:
            return
        values, bare = {}, True
        for item, code in zip(
            event.request_params.NodesToWrite, event.response_params, strict=True
        ):
            values[item.NodeId.Identifier] = item.Value.Value.Value if code.is_good() else None
            bare &= item.Value.SourceTimestamp is None
        self.state |= {name: value for name, value in values.items() if value is not None}
        if "counts" in values:
            self.state["flow"] = (values["counts"] - 400) / 200
        self.note(write=values, bare=bare)

    def note(self, **event):
        with self.notes.open("a") as file:
            file.write(json.dumps(event) + "\n")


async def main(port, notes, keys=None, password=None, namespace="urn:tank", **values):
    server = Server(user_manager=Users(password) if password else None)
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    policies = ua.SecurityPolicyType
    server.set_security_policy([policies.NoSecurity])
    if keys:
        await server.load_certificate(f"{keys}.der")
        await server.load_private_key(f"{keys}.pem")
        server.set_security_policy([p for p in policies if p.name.endswith("SignAndEncrypt")])
    await server.register_namespace(namespace)
    for name, (value, kind) in (READ_ONLY | WRITABLE).items():
        node = await server.nodes.objects.add_variable(ua.NodeId(name, 2), name, value, kind)
        await node.set_writable(name in WRITABLE)
    tank = Tank(server, Path(notes))
    await tank.set(start=True, **values)
    server.subscribe_server_callback(CallbackType.PreRead, tank.reading)
    server.subscribe_server_callback(CallbackType.PostWrite, tank.written)
    async with server:
        print(server.bserver.port, flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            values = json.loads(line)
            if "locked" in values:
                await server.get_node(ua.NodeId("flow", 2)).set_writable(not values["locked"])
            await tank.set(**values)
            print(len(server.bserver.clients), flush=True)


if __name__ == "__main__":
    logging.disable()
    asyncio.run(main(**json.loads(sys.stdin.readline())))
