"""Nodes: whether they suit their points, and their values as numbers and back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC
from itertools import takewhile

import numpy as np
from asyncua import ua

from nsvb_cli._runtime.link import IOPoint, Reading

Kind = ua.VariantType
NUMBERS: dict[Kind, type] = {
    Kind.SByte: np.int8,
    Kind.Byte: np.uint8,
    Kind.Int16: np.int16,
    Kind.UInt16: np.uint16,
    Kind.Int32: np.int32,
    Kind.UInt32: np.uint32,
    Kind.Int64: np.int64,
    Kind.UInt64: np.uint64,
    Kind.Float: np.float32,
    Kind.Double: np.float64,
}
HIGHEST_COUNT = 32_767  # what a PLC's INT holds
_READ, _WRITE = 1, 2  # bits of an access level


@dataclass(frozen=True)
class NodeInfo:
    """What the server says of a node."""

    node: ua.NodeId
    kind: Kind
    is_array: bool
    access: int

    @property
    def readable(self) -> bool:
        return bool(self.access & _READ)


def find_node(address: str, namespaces: Sequence[str]) -> ua.NodeId:
    """Raises ``ValueError`` with the end of a sentence."""
    try:
        node = ua.NodeId.from_string(address.strip())
    except ua.UaError:
        raise ValueError('is no node id, such as "ns=2;s=level" or "ns=3;i=1001"') from None
    index = node.NamespaceIndex
    if uri := getattr(node, "NamespaceUri", None):
        if uri not in namespaces:
            raise ValueError(f"has a namespace that is none of {', '.join(namespaces)}")
        index = ua.Int16(namespaces.index(uri))
    if not 0 <= index < 2**16 or (isinstance(node.Identifier, int) and node.Identifier >> 32):
        raise ValueError("has a number that is out of range")
    return ua.NodeId(node.Identifier, index)


def find_faults(point: IOPoint, variable: NodeInfo, read: bool, written: bool) -> Iterator[str]:
    """Each as the end of a sentence."""
    kind = variable.kind
    if variable.is_array != point.is_array:
        yield "is an array, not one number" if variable.is_array else "is no array"
    elif kind not in NUMBERS and not (kind is Kind.Boolean and point.may_be_boolean):
        yield f"is not numeric: its type is {kind.name}"
    elif written and point.span:
        low, high = _raw_span(point, kind)
        least, most = _range(kind)
        if not least <= low <= high <= most or (low == high and point.span[0] < point.span[1]):
            yield (
                f"has the type {kind.name}, which cannot hold {point.raw(point.span[0]):g} to "
                f"{point.raw(point.span[1]):g}. Check the scale, the offset and the bounds"
            )
    if read and not variable.readable:
        yield "is not readable by this user"
    if written and not variable.access & _WRITE:
        yield "is not writable by this user"


def as_reading(point: IOPoint, data: ua.DataValue) -> Reading:
    if data.StatusCode and not data.StatusCode.is_good():
        return Reading(math.nan, flaw=data.StatusCode.name)
    raw = data.Value.Value if data.Value else None
    stamp = data.SourceTimestamp
    known = stamp is not None and stamp.year > 1601  # which is how OPC UA writes no time
    seconds = stamp.replace(tzinfo=UTC).timestamp() if stamp and known else None
    if point.is_array:
        values = [_as_number(point, each) for each in raw] if isinstance(raw, list) else []
        # A PLC's array has a fixed length, so one that is shorter ends in NaN.
        if array := tuple(takewhile(lambda value: not math.isnan(value), values)):
            return Reading(math.nan, seconds, array=array)
        return Reading(math.nan, flaw="no array of numbers")
    if not math.isfinite(value := _as_number(point, raw)):
        return Reading(math.nan, flaw="no finite number")
    return Reading(value, seconds)


def _as_number(point: IOPoint, raw: object) -> float:
    return point.physical(raw) if isinstance(raw, int | float) else math.nan


def as_data(point: IOPoint, kind: Kind, value: float) -> ua.DataValue:
    """In the node's own type, and with no time stamp or status, which some PLCs refuse."""
    raw: float
    if kind is Kind.Boolean:
        raw = bool(value % 2)
    elif point.span is None:
        raw = value % (min(_range(kind)[1], HIGHEST_COUNT) + 1)
    else:
        low, high = _raw_span(point, kind)
        raw = min(max(point.raw(value), low), high)
    if kind in NUMBERS:
        raw = round(raw) if _is_whole(kind) else float(raw)
    return ua.DataValue(ua.Variant(raw, kind), StatusCode=None)


def _is_whole(kind: Kind) -> bool:
    return issubclass(NUMBERS[kind], np.integer)


def _range(kind: Kind) -> tuple[float, float]:
    if _is_whole(kind):
        return np.iinfo(NUMBERS[kind]).min, np.iinfo(NUMBERS[kind]).max
    most = float(np.finfo(NUMBERS[kind]).max)
    return -most, most


def _raw_span(point: IOPoint, kind: Kind) -> tuple[float, float]:
    """Moved inwards to values that the type holds, so that rounding passes no bound."""
    low, high = sorted(map(point.raw, point.span or (0, 0)))
    if not math.isfinite(high - low):
        return low, high
    if _is_whole(kind):
        return math.ceil(round(low, 6)), math.floor(round(high, 6))
    with np.errstate(over="ignore"):
        first, last = NUMBERS[kind](low), NUMBERS[kind](high)
    return (
        float(np.nextafter(first, last) if float(first) < low else first),
        float(np.nextafter(last, first) if float(last) > high else last),
    )
