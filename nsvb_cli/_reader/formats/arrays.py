"""What the MATLAB formats share: named arrays as a table."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.clock import names_time
from nsvb_cli._reader.limits import MAX_COLUMNS, check_size
from nsvb_cli._reader.names import letters, numbered, shortest, tidy
from nsvb_cli._reader.table import Array, Column, LogTable, first_text

_STEP = re.compile(r"ts|dt|tsample|sampl(e|ing)(time|period)")
_RATE = re.compile(r"fs|sampl(e|ing)(rate|frequency)")
_HEAD = 1000
_HINT = (
    "A MATLAB object, such as a timetable or iddata, cannot be read: save its signals as vectors."
)


class StoredArray(Protocol):
    """An array, which may stay in its file until a part of it is asked for."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: tuple[slice, ...], /) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class _Vector:
    """The ``index``-th signal of a variable, in which time runs along ``axis``."""

    path: str
    variable: StoredArray
    axis: int
    index: int
    head: Array

    def __len__(self) -> int:
        return self.variable.shape[self.axis]

    @property
    def name(self) -> str:
        in_matrix = sum(n > 1 for n in self.variable.shape) > 1
        return tidy(f"{self.path}_{self.index + 1}" if in_matrix else self.path)

    def read(self) -> Array:
        own = slice(self.index, self.index + 1)
        key = [own if n > 1 else slice(1) for n in self.variable.shape]
        key[self.axis] = slice(None)
        return self.variable[tuple(key)].astype(np.float64).ravel()


def gather(fields: Mapping[str, Sequence[Mapping[str, StoredArray]]]) -> dict[str, StoredArray]:
    """The arrays in structs, by their paths. For each field, each struct gives what it has there.

    Structs of single numbers are the rows of vectors. Other structs of an array are numbered.
    """
    held = (own for items in fields.values() if len(items) > 1 for own in items)
    are_rows = all(math.prod(variable.shape) <= 1 for own in held for variable in own.values())
    found: dict[str, StoredArray] = {}
    for path, items in fields.items():
        for rest in dict.fromkeys(rest for item in items for rest in item):
            if len(items) == 1:
                found[path + rest] = items[0][rest]
            elif are_rows:
                cells = [_scalar(item[rest]) if rest in item else np.nan for item in items]
                found[path + rest] = np.array(cells)
            else:
                own = ((k, item[rest]) for k, item in enumerate(items, 1) if rest in item)
                found |= {f"{path}{k}{rest}": variable for k, variable in own}
    return found


def tabulate(place: str, variables: Mapping[str, StoredArray]) -> LogTable:
    """Time runs along the longer side of a matrix. A struct's fields have dotted names."""
    vectors: list[_Vector] = []
    for path, variable in variables.items():
        vectors += _vectors(path, variable)
        if len(vectors) > 2 * MAX_COLUMNS:
            raise CommandError(f"{place} has more than the limit of {2 * MAX_COLUMNS:,} signals.")
    if not vectors:
        raise CommandError(f"{place} holds no vector or matrix of real numbers. {_HINT}")
    full = [own.name for own in vectors]
    names, aliases = shortest([name.rpartition(".")[2] for name in full], full)
    if len({own.path for own in vectors}) == 1 < len(vectors):
        names = numbered(len(vectors))
    clocks = _times_of_structs(vectors) or _times_of_matrices(vectors)

    def columns(positions: Sequence[int]) -> list[Column]:
        lengths = [len(vectors[i]) for i in positions]
        check_size(place, n_lines=max(lengths), n_cells=sum(lengths))
        lines = np.arange(1, max(lengths) + 1)

        @cache
        def column(i: int) -> Column:
            clock = column(clocks[i]) if i in clocks else None
            return Column(place, names[i], vectors[i].read(), lines[: len(vectors[i])], clock=clock)

        return [column(i) for i in positions]

    samples, step = [first_text(own.head) for own in vectors], _stated_step(variables)
    return LogTable(
        place, names, samples, columns, step=step, hint=_HINT, channels=clocks, aliases=aliases
    )


def _vectors(path: str, variable: StoredArray) -> list[_Vector]:
    shape = variable.shape
    if 0 in shape or sum(n > 1 for n in shape) not in {1, 2}:
        return []
    axis = int(np.argmax(shape))
    key = tuple(slice(_HEAD if k == axis else MAX_COLUMNS) for k in range(len(shape)))
    heads = np.moveaxis(variable[key], axis, -1).reshape(-1, min(shape[axis], _HEAD))
    return [_Vector(path, variable, axis, i, head.astype(float)) for i, head in enumerate(heads)]


def _times_of_structs(vectors: list[_Vector]) -> dict[int, int]:
    """Where there are several times, that of a signal is in the nearest struct around it."""
    times = {
        i: scope for i, own in enumerate(vectors) if (scope := _scope_of_time(own)) is not None
    }
    clocks = {}
    for i, vector in enumerate(vectors if len(set(times.values())) > 1 else []):
        around = [k for k, scope in times.items() if re.match(scope, vector.path)]
        around = [k for k in around if len(vectors[k]) == len(vector)]
        if around and i not in times:
            clocks[i] = max(around, key=lambda k: len(times[k]))
    return clocks


def _scope_of_time(vector: _Vector) -> str | None:
    """A pattern for the paths that a time holds for: ``s.time2`` does for ``s.values2``."""
    struct, _, field = vector.path.rpartition(".")
    stem = field.rstrip("0123456789")
    if vector.index or not names_time(stem if struct else field):
        return None
    number = rf"[^.]*\D{field[len(stem) :]}\b" if stem != field else ""
    return re.escape(f"{struct}.") + number if struct else ""


def _times_of_matrices(vectors: list[_Vector]) -> dict[int, int]:
    """Where several matrices begin with a column that rises, and not alike, it is their time."""
    matrices = {own.path for own in vectors if own.index}
    firsts = {
        own.path: i
        for i, own in enumerate(vectors)
        if own.path in matrices and not own.index and len(own) > 9 and all(np.diff(own.head) > 0)
    }
    if len({vectors[i].head.tobytes() for i in firsts.values()}) < 2:
        return {}
    return {
        i: firsts[own.path] for i, own in enumerate(vectors) if own.index and own.path in firsts
    }


def _is_scalar(variable: StoredArray) -> bool:
    return all(n == 1 for n in variable.shape)


def _scalar(variable: StoredArray) -> float:
    values = np.ravel(variable[(slice(None),) * len(variable.shape)])
    return float(values[0]) if len(values) else np.nan


def _stated_step(variables: Mapping[str, StoredArray]) -> float | None:
    for path, variable in variables.items():
        key = letters(path.rpartition(".")[2])
        named = _STEP.fullmatch(key) or _RATE.fullmatch(key)
        if named and _is_scalar(variable) and 0 < (value := _scalar(variable)) < np.inf:
            return 1 / value if _RATE.fullmatch(key) else value
    return None
