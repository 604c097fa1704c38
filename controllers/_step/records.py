"""Records: small groups of named arrays that NumPy, CasADi and C lay out alike.

A record is a frozen dataclass. Its fields are other records, or arrays whose dimensions are numbers
or names in `Layout.sizes`. The same class holds numbers or symbols, and is a C struct of doubles.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from controllers._problem.layout import Layout
from controllers._problem.model import Array

Value = Any
"""An array of numbers, or a CasADi column or matrix of the same shape."""


@dataclass(frozen=True, eq=False)
class Record:
    pass


Kind = TypeVar("Kind", bound=Record)

# A record that is only passed on is not taken apart and put together again, which MX would do in C.
_WHOLE: WeakKeyDictionary[Record, Value] = WeakKeyDictionary()


def sized(*dimensions: str | int, needs: str = "") -> Value:
    """A field of this shape, which is zero unless given. It may need a feature of the layout."""
    return field(default=0.0, metadata={"dimensions": dimensions, "needs": needs})


def only_with(feature: str) -> Value:
    """A record that takes no room, and is None, unless the layout has this feature."""
    return field(default=None, metadata={"needs": feature})


class Member(NamedTuple):
    """A field as one layout has it. Its ``shape`` is None if it is a record, of this ``kind``."""

    name: str
    kind: Any
    shape: tuple[int, ...] | None
    size: int


@lru_cache(2048)
def members(kind: Any, layout: Layout) -> tuple[Member, ...]:
    found = []
    for entry in fields(kind):
        if (feature := entry.metadata.get("needs")) and not getattr(layout, feature):
            continue
        if "dimensions" in entry.metadata:
            shape = tuple(layout.sizes.get(size, size) for size in entry.metadata["dimensions"])
            found.append(Member(entry.name, None, shape, prod(shape)))
        else:
            found.append(Member(entry.name, entry.type, None, size_of(entry.type, layout)))
    return tuple(found)


def size_of(kind: Any, layout: Layout) -> int:
    return sum(member.size for member in members(kind, layout))


def unpack(kind: type[Kind], flat: Value, layout: Layout) -> Kind:
    """The record that lies in ``flat``. Fields of numbers are views of it."""
    values, begin = {}, 0
    for name, inner, shape, size in members(kind, layout):
        part, begin = flat[begin : begin + size], begin + size
        if shape is None:
            part = unpack(inner, part, layout)
        elif isinstance(part, np.ndarray):
            part = part.reshape(shape)
        elif len(shape) == 2:  # CasADi stores by columns, and C by rows
            part = ca.reshape(part, shape[1], shape[0]).T
        values[name] = part
    record = kind(**dict.fromkeys(entry.name for entry in fields(kind)) | values)
    if isinstance(flat, ca.MX):
        _WHOLE[record] = flat
    return record


def named(record: Record) -> dict[str, Value]:
    """Every array in the record, by a dotted name."""
    found: dict[str, Value] = {}
    for name, value in vars(record).items():
        if value is None:
            continue
        inner = named(value) if isinstance(value, Record) else {}
        found |= {f"{name}.{part}": array for part, array in inner.items()} or {name: value}
    return found


def pack(record: Record, layout: Layout) -> Array:
    """The record's numbers one after the other. A field is broadcast to its shape."""
    leaves = _leaves(record, layout, lambda value, shape: np.full(shape, value, dtype=float))
    return np.concatenate(leaves, axis=None)


def pack_symbols(record: Record, layout: Layout) -> Value:
    def flat(value: Value, shape: tuple[int, ...]) -> Value:
        if isinstance(value, float | int):
            return ca.DM.ones(prod(shape)) * value
        return ca.densify(ca.vec(value.T))

    if record in _WHOLE:
        return _WHOLE[record]
    return ca.vertcat(*_leaves(record, layout, flat))


def _leaves(record: Record, layout: Layout, convert: Callable[..., Value]) -> list[Value]:
    leaves = []
    for name, _, shape, _ in members(type(record), layout):
        value = getattr(record, name)
        leaves += _leaves(value, layout, convert) if shape is None else [convert(value, shape)]
    return leaves
