"""The table ``[plant]`` of a controller file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from controllers import NMPCAgent, read_settings_file
from nsvb_cli._errors import CommandError
from nsvb_cli._runtime.agent import Agent
from nsvb_cli._runtime.link import IOPoint
from nsvb_cli._runtime.toml_table import TomlTable
from nsvb_cli._schedules import ScheduleKey, keys_of
from nsvb_cli._terminal import bullets
from nsvb_sklearn import SignalName

PASSWORD, KEY_PASSWORD = "NSVB_PASSWORD", "NSVB_KEY_PASSWORD"
SHORTEST_SAMPLE, LONGEST_SAMPLE = 0.005, 86_400  # seconds
TIMEOUT_SECONDS, TIMEOUT_SAMPLES = 5.0, 10  # the default is the longer
HIGHEST_STATUS = 5

_PLANT = (
    *("url", "signals", "auto", "heartbeat", "status"),
    *("sample_time", "timeout", "user", "security", "forecasts"),
)
_POINT = ("node", "scale", "offset")
_FILES = ("server_certificate", "certificate", "private_key")
_DEFAULT_PORT = 4840


@dataclass(frozen=True)
class Security:
    server_certificate: Path
    certificate: Path
    private_key: Path
    policy: str


@dataclass(frozen=True)
class Endpoint:
    url: str
    user: str | None
    security: Security | None


@dataclass(frozen=True)
class Signal:
    name: str
    point: IOPoint  # that it is read from
    command: IOPoint | None = None  # that an action is written to
    reference: IOPoint | None = None
    max_age: float | None = None


@dataclass(frozen=True)
class ArrayNode:
    """A forecast, with an element for each ``step`` seconds."""

    keys: tuple[ScheduleKey, ...]
    point: IOPoint
    step: float


@dataclass(frozen=True)
class PlantConfig:
    """Signals are in the agent's order, and times in seconds."""

    endpoint: Endpoint
    sample_time: float
    timeout: float
    outputs: list[Signal]
    measured: list[Signal]
    manipulated: list[Signal]
    auto: IOPoint | None = None
    heartbeat: IOPoint | None = None
    status: IOPoint | None = None
    forecasts: tuple[ArrayNode, ...] = ()

    @property
    def signals(self) -> list[Signal]:
        return [*self.outputs, *self.measured, *self.manipulated]

    @property
    def commands(self) -> list[IOPoint]:
        return [signal.command for signal in self.manipulated if signal.command]

    @property
    def reads(self) -> list[IOPoint]:
        points = (point for signal in self.signals for point in (signal.point, signal.reference))
        arrays = (node.point for node in self.forecasts)
        return [point for point in (*points, self.auto, *arrays) if point]

    @property
    def writes(self) -> list[IOPoint]:
        return [point for point in (*self.commands, self.heartbeat, self.status) if point]


def read_plant(path: Path, agent: Agent) -> PlantConfig:
    """Of the file that made ``agent``. Raises `CommandError` with all that is wrong."""
    entries = read_settings_file(path).get("plant")
    if not isinstance(entries, dict):
        raise CommandError(f"{path} needs a table [plant] with a url, and [plant.signals].")
    faults: list[str] = []
    if entries.pop("password", None) is not None:
        faults.append(f"plant.password does not belong in a file. Set {PASSWORD} to it.")
    table = TomlTable("plant", entries, _PLANT, faults)
    table.require("url", "signals")
    endpoint = Endpoint(_url(table), table.text("user"), _security(table, path.parent))
    sample_time = _sample_time(table, agent.sample_time)
    timeout = table.seconds("timeout") or max(TIMEOUT_SECONDS, TIMEOUT_SAMPLES * sample_time)
    plant = PlantConfig(
        endpoint,
        sample_time,
        timeout,
        *_signals(table, agent),
        auto=_point(table.table("auto", _POINT, "node"), may_be_boolean=True),
        heartbeat=_point(table.table("heartbeat", ["node"], "node"), may_be_boolean=True),
        status=_point(table.table("status", ["node"], "node"), span=(0, HIGHEST_STATUS)),
        forecasts=tuple(_forecasts(table, agent, sample_time)),
    )
    if faults:
        raise CommandError("\n".join([f"{path} cannot be run:", *bullets(faults)]))
    return plant


def _url(table: TomlTable) -> str:
    if (url := table.text("url")) is None:
        return ""
    if "@" in url:
        table.refuse("url", f"must hold no user or password. Give plant.user, and set {PASSWORD}.")
        return ""
    try:
        parts = urlsplit(url.strip())
        if parts.scheme == "opc.tcp" and parts.hostname:
            port = f":{_DEFAULT_PORT}" * (parts.port is None)
            return parts._replace(netloc=parts.netloc.rstrip(":") + port).geturl()
    except ValueError:
        pass
    table.refuse("url", 'must be like "opc.tcp://host:4840".')
    return ""


def _security(plant: TomlTable, folder: Path) -> Security | None:
    if plant.entries.get("security") == "none":
        return None
    if "user" in plant.entries and "security" not in plant.entries:
        plant.refuse(
            "user",
            "would send a password to a server that nothing vouches for. Add [plant.security], "
            'or accept that with security = "none".',
        )
    if (table := plant.table("security", (*_FILES, "policy"))) is None:
        return None
    table.require(*_FILES)
    files = {name: folder / (table.text(name) or "") for name in _FILES}
    return Security(**files, policy=table.text("policy") or "Basic256Sha256")


def _sample_time(table: TomlTable, of_model: float | None) -> float:
    given = table.seconds("sample_time")
    seconds = of_model or given
    if seconds is None:
        table.refuse("sample_time", "is needed, since the model has none. Give that of its log.")
    elif given and not math.isclose(given, seconds, rel_tol=0.01):
        table.refuse("sample_time", f"is {given:g} s, but the model holds only for {seconds:g} s.")
    elif not SHORTEST_SAMPLE <= seconds <= LONGEST_SAMPLE:
        table.faults.append(
            f"The sample time is {seconds:g} s. It must be from {SHORTEST_SAMPLE} s to a day."
        )
    return seconds or 1.0


def _signals(plant: TomlTable, agent: Agent) -> tuple[list[Signal], list[Signal], list[Signal]]:
    names, p = [*agent.observation_names, *agent.action_names], len(agent.reference)
    if not isinstance(given := plant.entries.get("signals"), dict):
        plant.table("signals", names)
        return [], [], []
    entries = {SignalName.resolve(name, names): entry for name, entry in given.items()}
    if len(entries) < len(given):
        plant.refuse("signals", "names a signal twice.")
    table = TomlTable("plant.signals", entries, names, plant.faults)
    table.require(*names)
    floating = compress(names, map(math.isnan, agent.reference))
    for name in floating if isinstance(agent, NMPCAgent) else ():
        if isinstance(own := entries.get(name), dict) and "reference" in own:
            table.refuse(name, "has a reference node, but floats between its limits.")
    groups = (
        [_output(table, name) for name in agent.observation_names[:p]],
        [_measured(table, name) for name in agent.observation_names[p:]],
        [_manipulated(table, name, agent.limits) for name in agent.action_names],
    )
    outputs, measured, manipulated = ([each for each in group if each] for group in groups)
    return outputs, measured, manipulated


def _forecasts(plant: TomlTable, agent: Agent, sample_time: float) -> Iterator[ArrayNode]:
    """They are named as a file's columns are. TOML makes a table of a name's part before a dot."""
    if not isinstance(agent, NMPCAgent):  # a test leaves them to the controller that follows it
        return
    if not isinstance(given := plant.entries.get("forecasts"), dict):
        plant.table("forecasts", ())
        return
    entries: dict[str, Any] = {}
    for name, entry in given.items():
        is_group = isinstance(entry, dict) and entry and not {*_POINT, "step"} & set(entry)
        entries |= (
            {f"{name}.{key}": own for key, own in entry.items()} if is_group else {name: entry}
        )
    tables = TomlTable("plant.forecasts", entries, entries, plant.faults)
    for name in entries:
        table = tables.table(name, (*_POINT, "step"), "node")
        try:
            keys = keys_of(name, agent)
        except CommandError:
            tables.refuse(name, "needs the name of an input, since their costs differ.")
            continue
        if not keys:
            tables.refuse(
                name, "is no measured input, nor a name such as y_min.NAME or input_cost.NAME."
            )
        elif table and (point := _point(table, is_array=True)):
            yield ArrayNode(tuple(keys), point, min(table.seconds("step") or sample_time, 1e9))


def _output(signals: TomlTable, name: str) -> Signal | None:
    table = signals.table(name, (*_POINT, "max_age", "reference"), "node")
    if not (table and (point := _point(table))):
        return None
    reference = _point(table.table("reference", _POINT, "node"), like=point)
    return Signal(name, point, reference=reference, max_age=table.seconds("max_age"))


def _measured(signals: TomlTable, name: str) -> Signal | None:
    table = signals.table(name, (*_POINT, "max_age"), "node")
    if not (table and (point := _point(table, may_be_boolean=True))):
        return None
    return Signal(name, point, max_age=table.seconds("max_age") or math.inf)


def _manipulated(
    signals: TomlTable, name: str, limits: dict[str, dict[str, float]]
) -> Signal | None:
    table = signals.table(name, (*_POINT, "readback"), "node")
    span = limits["u_min"][name], limits["u_max"][name]
    if not (table and (command := _point(table, span=span))):
        return None
    readback = _point(table.table("readback", _POINT, "node"), like=command)
    return Signal(name, readback or command, command, max_age=math.inf)


def _point(table: TomlTable | None, like: IOPoint | None = None, **kind: Any) -> IOPoint | None:
    """With neither a scale nor an offset of its own, it has those of ``like``."""
    if table is None:
        return None
    table.require("node")
    scale, offset = table.number("scale", 1.0), table.number("offset", 0.0)
    if not scale:
        table.refuse("scale", "must not be 0.")
    point = IOPoint(table.key, table.text("node") or "", scale, offset, **kind)
    if like and not {"scale", "offset"} & set(table.entries):
        return replace(point, scale=like.scale, offset=like.offset)
    return point
