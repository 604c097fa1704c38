"""The link to an OPC UA server."""

import asyncio
import math
import socket
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress

from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from nsvb_cli._runtime.config import PASSWORD, PlantConfig
from nsvb_cli._runtime.link import IOPoint, LinkError, Reading
from nsvb_cli._runtime.opcua.nodes import (
    Kind,
    NodeInfo,
    as_data,
    as_reading,
    find_faults,
    find_node,
)
from nsvb_cli._runtime.opcua.security import Credentials
from nsvb_cli._terminal import bullets

# In seconds.
HANDSHAKE = 10.0  # a small PLC is slow to sign
LEAST_WAIT, MOST_WAIT = 2.0, 5.0  # for an answer; between them, the sample time
GOODBYE = 1.0
SESSION = 30.0  # a PLC has few sessions, and frees that of a lost connection only after this
KEEP_ALIVE = 5.0

_ID = ua.AttributeIds
_FACTS = _ID.DataType, _ID.Value, _ID.ValueRank, _ID.AccessLevel, _ID.UserAccessLevel


class OpcUaLink:
    """It can write only if ``may_write``, and only to the plant's ``writes``."""

    def __init__(self, plant: PlantConfig, may_write: bool) -> None:
        self._endpoint, self._credentials = plant.endpoint, Credentials(plant.endpoint)
        self._reads, self._writes = plant.reads, plant.writes if may_write else []
        self._heartbeat = plant.heartbeat if may_write else None
        self._readbacks = {signal.command: signal.point for signal in plant.manipulated}
        self._points = list(dict.fromkeys([*plant.reads, *plant.writes]))
        self._wait = min(max(plant.sample_time, LEAST_WAIT), MOST_WAIT)
        # The samples' reads keep the session alive, unless they are far apart.
        self._probing = KEEP_ALIVE if plant.sample_time > KEEP_ALIVE else 86_400
        self._client = Client(self._endpoint.url)
        self._variables: dict[IOPoint, NodeInfo] = {}
        self._unfit: dict[IOPoint, Reading] = {}  # the forecasts whose nodes will not do
        self._namespaces: dict[IOPoint, Sequence[str]] = {}

    async def open(self, on_loss: Callable[[LinkError], None]) -> None:
        client = self._client = Client(self._endpoint.url, HANDSHAKE, self._probing)
        client.name = client.description = "nsvb run"
        client.session_timeout = int(1e3 * SESSION)
        try:
            async with _failing_as(f"Cannot connect to {self._endpoint.url}", 3 * HANDSHAKE):
                await self._credentials.give_to(client)
                await client.connect()
        except LinkError as error:
            raise LinkError(f"{error} {self._advice(error)}".strip()) from None
        async with _failing_as("Cannot check the nodes", 3 * HANDSHAKE):
            faults = await self._check_nodes()
        if faults:
            raise LinkError("\n".join([f"At {self._endpoint.url}:", *bullets(faults)]))

        async def lost(error: Exception) -> None:
            on_loss(LinkError(f"The connection was lost: {_in_words(error)}."))

        client.connection_lost_callback = lost

    async def read(self, only: IOPoint | None = None) -> dict[IOPoint, Reading]:
        wanted = filter(None, [only] if only else [*self._reads, self._heartbeat])
        points = [
            point
            for point in wanted
            if point not in self._unfit and self._variables[point].readable
        ]
        if not points:
            return {}
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Source)
        request.NodesToRead = [ua.ReadValueId(self._variables[p].node, _ID.Value) for p in points]
        async with _failing_as("The read failed", self._wait):
            answers = await self._client.uaclient.read(request)
            readings = {p: as_reading(p, data) for p, data in zip(points, answers, strict=True)}
            return readings if only else readings | self._unfit

    async def write(self, values: Mapping[IOPoint, float]) -> dict[IOPoint, str]:
        if barred := [point.key for point in values if point not in self._writes]:
            raise PermissionError(f"This run may not write to {barred}.")
        nodes = [self._variables[point].node for point in values]
        data = [as_data(p, self._variables[p].kind, value) for p, value in values.items()]
        async with _failing_as("The write failed", self._wait):
            codes = await self._client.uaclient.write_attributes(nodes, data)
            return {
                p: code.name for p, code in zip(values, codes, strict=True) if not code.is_good()
            }

    async def close(self) -> None:
        """A stalled server finds the request to end the session when it wakes."""
        self._client.connection_lost_callback = None
        try:
            with suppress(LinkError):
                async with _failing_as("", GOODBYE):
                    await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    async def _check_nodes(self) -> list[str]:
        namespaces = await self._client.get_namespace_array()
        faults: list[str] = []
        self._variables, self._unfit = {}, {}
        for point in self._points:
            try:
                node = find_node(point.address, namespaces)
                variable = self._variables[point] = await self._describe(node)
                self._check_namespace(point, namespaces[node.NamespaceIndex :][:1])
                found = [*find_faults(point, variable, point in self._reads, point in self._writes)]
            except ValueError as error:
                found = [str(error)]
            if found and point.is_array:
                self._unfit[point] = Reading(math.nan, flaw=f"in a node that {found[0]}")
            else:
                faults += (f"{point.key}: {point.address} {fault}." for fault in found)
        return faults + self._clashes()

    async def _describe(self, node: ua.NodeId) -> NodeInfo:
        answers = await self._client.get_node(node).read_attributes(_FACTS)
        if (code := answers[0].StatusCode) and not code.is_good():
            reasons = {
                "BadNodeIdUnknown": "does not exist",
                "BadAttributeIdInvalid": "is no variable",
            }
            raise ValueError(reasons.get(code.name, f"cannot be looked up: {code.name}"))
        declared, value, rank, *levels = (
            data.Value.Value if data.Value else None for data in answers
        )
        kind = Kind.Variant
        with suppress(ua.UaError, ValueError):  # a type of the server's own
            if declared and declared.NamespaceIndex == 0 and declared.Identifier in range(1, 22):
                kind = Kind(declared.Identifier)
            elif declared:
                kind = await data_type_to_variant_type(self._client.get_node(declared))
        if kind is Kind.Variant and (present := answers[1].Value):  # it may hold any type
            kind = present.VariantType
        access = 255
        for level in levels:
            access &= 255 if level is None else level
        is_array = isinstance(value, list) or (value is None and (rank or 0) > 0)
        return NodeInfo(node, kind, is_array, access)

    def _check_namespace(self, point: IOPoint, uri: Sequence[str]) -> None:
        """A new program in the PLC can give a namespace's number to other nodes."""
        if self._namespaces.setdefault(point, uri) != uri:
            raise ValueError("is now in another namespace than when the run began")

    def _clashes(self) -> list[str]:
        """A write must never land on a reading, or on another write."""
        nodes = {point: variable.node for point, variable in self._variables.items()}
        pairs = {
            frozenset([point, other]): f"{point.key} would write to the node of {other.key}."
            for point in self._writes
            for other in nodes
            if other not in {point, self._readbacks.get(point)} and nodes[other] == nodes.get(point)
        }
        return list(pairs.values())

    def _advice(self, error: LinkError) -> str:
        cause, endpoint = error.__cause__, self._endpoint
        if isinstance(cause, ConnectionRefusedError | socket.gaierror) or type(cause) is OSError:
            return "Check plant.url, and that the server runs."
        if any(word in type(cause).__name__ for word in ("User", "Identity")):
            return f"Check plant.user and {PASSWORD}."
        if endpoint.security:
            return (
                f"Check that the server offers {endpoint.security.policy} with SignAndEncrypt, "
                "that server_certificate is its own, and that it trusts your certificate."
            )
        return "If the server takes only secure connections, add [plant.security]."


@asynccontextmanager
async def _failing_as(what: str, seconds: float) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(seconds):
            yield
    except Exception as error:  # a broken stream raises nearly anything in asyncua
        raise LinkError(f"{what}: {_in_words(error)}.") from error


def _in_words(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "the server does not answer"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    if isinstance(error, ua.UaStatusCodeError):
        return f"the server says {ua.StatusCode(error.code).name}"
    if isinstance(error, ConnectionError):
        return "the connection was closed"
    if isinstance(error, OSError):
        return error.strerror or str(error)
    if isinstance(error, ua.UaError):
        return str(error)[:80].rstrip(".")
    return "the server broke the exchange off"
