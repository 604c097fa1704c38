"""Structs: small groups of named arrays that NumPy, CasADi and C lay out alike.

A struct is a frozen dataclass. Its fields are other structs, or arrays whose dimensions are numbers
or names in the layout's ``sizes``. The same class holds numbers or symbols, and in C doubles.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from controllers._problem.layout import SignalLayout
from controllers._problem.model import Array

Value = Any
"""An array of numbers, or a CasADi column or matrix of the same shape."""


@dataclass(frozen=True, eq=False)
class Struct:
    pass


Kind = TypeVar("Kind", bound=Struct)

# A struct that is only passed on is not taken apart and put together again, which MX would do in C.
_WHOLE: WeakKeyDictionary[Struct, Value] = WeakKeyDictionary()


def sized(*dimensions: str | int, needs: str = "") -> Value:
    """A field of this shape, which is zero unless given. It may need a feature of the layout."""
    return field(default=0.0, metadata={"dimensions": dimensions, "needs": needs})


def only_with(feature: str) -> Value:
    """A struct that takes no room, and is None, unless the layout has this feature."""
    return field(default=None, metadata={"needs": feature})


class Member(NamedTuple):
    """A field as one layout has it. Its ``shape`` is None if it is a struct, of this ``kind``."""

    name: str
    kind: Any
    shape: tuple[int, ...] | None
    size: int


@lru_cache(2048)
def members(kind: Any, layout: SignalLayout) -> tuple[Member, ...]:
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


def size_of(kind: Any, layout: SignalLayout) -> int:
    return sum(member.size for member in members(kind, layout))


def unpack(kind: type[Kind], flat: Value, layout: SignalLayout) -> Kind:
    """The struct that lies in ``flat``. Fields of numbers are views of it."""
    values, begin = {}, 0
    for name, inner, shape, size in members(cast(type, kind), layout):
        part, begin = flat[begin : begin + size], begin + size
        if shape is None:
            part = unpack(inner, part, layout)
        elif isinstance(part, np.ndarray):
            part = part.reshape(shape)
        elif len(shape) == 2:  # CasADi stores by columns, and C by rows
            part = ca.reshape(part, shape[1], shape[0]).T
        values[name] = part
    struct = kind(**dict.fromkeys(entry.name for entry in fields(kind)) | values)
    if isinstance(flat, ca.MX):
        _WHOLE[struct] = flat
    return struct


def named(struct: Struct) -> dict[str, Value]:
    """Every array in the struct, by a dotted name."""
    found: dict[str, Value] = {}
    for name, value in vars(struct).items():
        if value is None:
            continue
        inner = named(value) if isinstance(value, Struct) else {}
        found |= {f"{name}.{part}": array for part, array in inner.items()} or {name: value}
    return found


def pack(struct: Struct, layout: SignalLayout) -> Array:
    """The struct's numbers one after the other. A field is broadcast to its shape."""
    leaves = _leaves(struct, layout, lambda value, shape: np.full(shape, value, dtype=float))
    return np.concatenate(leaves, axis=None)


def pack_symbols(struct: Struct, layout: SignalLayout) -> Value:
    def flat(value: Value, shape: tuple[int, ...]) -> Value:
        if isinstance(value, float | int):
            return ca.DM.ones(prod(shape)) * value
        return ca.densify(ca.vec(value.T))

    if struct in _WHOLE:
        return _WHOLE[struct]
    return ca.vertcat(*_leaves(struct, layout, flat))


def _leaves(struct: Struct, layout: SignalLayout, convert: Callable[..., Value]) -> list[Value]:
    leaves = []
    for name, _, shape, _ in members(cast(type, type(struct)), layout):
        value = getattr(struct, name)
        leaves += _leaves(value, layout, convert) if shape is None else [convert(value, shape)]
    return leaves
