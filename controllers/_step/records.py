"""Records: small groups of named arrays that NumPy, CasADi and C lay out alike.

A record is a frozen dataclass. Its fields are other records, or arrays whose dimensions are numbers
or names in `Layout.sizes`. The same class holds numbers or symbols, and is a C struct of doubles.
"""

from collections.abc import Callable, Iterator
from dataclasses import Field, dataclass, field, fields
from math import prod
from typing import Any, TypeVar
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


def fields_in(kind: Any, layout: Layout) -> list[Field[Any]]:
    needs = ((entry, entry.metadata.get("needs")) for entry in fields(kind))
    return [entry for entry, feature in needs if not feature or getattr(layout, feature)]


def shape_of(entry: Field[Any], layout: Layout) -> tuple[int, ...] | None:
    """None if the field is a record."""
    if "dimensions" not in entry.metadata:
        return None
    return tuple(layout.sizes.get(size, size) for size in entry.metadata["dimensions"])


def size_of(kind: Any, layout: Layout) -> int:
    return sum(size for _, _, size in _parts(kind, layout))


def _parts(kind: Any, layout: Layout) -> Iterator[tuple[Field[Any], tuple[int, ...] | None, int]]:
    for entry in fields_in(kind, layout):
        shape = shape_of(entry, layout)
        yield entry, shape, size_of(entry.type, layout) if shape is None else prod(shape)


def unpack(kind: type[Kind], flat: Value, layout: Layout) -> Kind:
    """The record that lies in ``flat``. Fields of numbers are views of it."""
    values, begin = {}, 0
    for entry, shape, size in _parts(kind, layout):
        part, begin = flat[begin : begin + size], begin + size
        if shape is None:
            part = unpack(entry.type, part, layout)  # type: ignore[arg-type]
        elif isinstance(part, np.ndarray):
            part = part.reshape(shape)
        elif len(shape) == 2:  # CasADi stores by columns, and C by rows
            part = ca.reshape(part, shape[1], shape[0]).T
        values[entry.name] = part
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
    return np.concatenate(_leaves(record, layout, np.broadcast_to), axis=None, dtype=float)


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
    for entry in fields_in(record, layout):
        value, shape = getattr(record, entry.name), shape_of(entry, layout)
        leaves += _leaves(value, layout, convert) if shape is None else [convert(value, shape)]
    return leaves
