"""A flat memory of named fields, routines that update it, and the C source of both."""

from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

Shapes = dict[str, tuple[int, ...]]
Updates = dict[str, ca.SX]


class Problem(NamedTuple):
    """A discrete-time problem with bounded actions and a quadratic terminal cost.

    Attributes
    ----------
    dynamics, residual : functions of the state, the action and the parameters
        The next state, and the residuals whose squares are the stage cost.
    n_limited : int
        So many entries at the head of the state have soft limits.
    last_action_at : int or None
        Where the state holds the last action, if the moves from it are limited.
    """

    dynamics: ca.Function
    residual: ca.Function
    horizon: int
    n_limited: int
    last_action_at: int | None


class Memory:
    """The fields as NumPy views of one array, ``data``, which C reads as a struct.

    Assigning to a field copies into it.
    """

    def __init__(self, shapes: Shapes, data: Any = None) -> None:
        ends = np.cumsum([prod(shape) for shape in shapes.values()])
        data = np.zeros(ends[-1]) if data is None else np.array(data)
        parts = zip(shapes.items(), np.split(data, ends[:-1]), strict=True)
        vars(self).update({name: part.reshape(shape) for (name, shape), part in parts})
        vars(self).update(shapes=shapes, data=data)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"The memory has no field {name!r}.")

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name)[...] = value

    def __reduce__(self) -> tuple[type, tuple[Shapes, Any]]:
        return Memory, (self.shapes, self.data)


class Symbols:
    """The same fields as CasADi symbols: columns, or matrices of the same shape."""

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        self._flat: dict[str, ca.SX] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._shapes:
            raise AttributeError(f"The memory has no field {name!r}.")
        shape = self._shapes[name]
        flat = self._flat[name] = ca.SX.sym(name, prod(shape))
        # CasADi stores by columns and C by rows.
        vars(self)[name] = ca.reshape(flat, shape[1], shape[0]).T if len(shape) == 2 else flat
        return vars(self)[name]

    def flat(self, names: Iterable[str]) -> ca.SX:
        """The fields one after the other, as they lie in memory."""
        return ca.vertcat(*(ca.vec(getattr(self, name).T) for name in names))

    def routine(self, name: str, updates: Updates) -> ca.Function:
        """A function from the fields that ``updates`` read to the new values of those it names."""
        results = [ca.densify(ca.vec(value.T)) for value in updates.values()]
        whole = ca.vertcat(*results)
        read = sorted(field for field, flat in self._flat.items() if ca.depends_on(whole, flat))
        arguments = [self._flat[field] for field in read]
        return ca.Function(name, arguments, results, read, [f"new_{field}" for field in updates])


def evaluate(routine: ca.Function, memory: Memory) -> dict[str, Any]:
    """A routine's results by name, computed without a build."""
    results = routine.call([getattr(memory, name).ravel() for name in routine.name_in()])
    return {
        name: result.full().ravel() for name, result in zip(_written(routine), results, strict=True)
    }


def _written(routine: ca.Function) -> list[str]:
    return [name.removeprefix("new_") for name in routine.name_out()]


def c_sources(
    shapes: Shapes, routines: Sequence[ca.Function], constants: Mapping[str, int]
) -> dict[str, str]:
    """``memory.h`` with the struct and the constants, and ``routine_NAME.c`` for each routine."""
    header = ["#pragma once", *(f"#define {name} {value}" for name, value in constants.items())]
    members = [
        f"    double {name}{''.join(f'[{n}]' for n in shape)};" for name, shape in shapes.items()
    ]
    header += ["typedef struct {", *members, "} Memory;"]
    header += [f"void run_{routine.name()}(Memory *m);" for routine in routines]
    sources = {f"routine_{routine.name()}.c": _c_routine(routine) for routine in routines}
    return sources | {"memory.h": "\n".join(header) + "\n"}


def _c_routine(routine: ca.Function) -> str:
    """CasADi's code and a caller, which stores no result until all arguments have been read."""
    name, written = routine.name(), _written(routine)
    generator = ca.CodeGenerator(name)
    generator.add(routine)
    arguments = ", ".join(f"(double *)&m->{field}" for field in routine.name_in())
    lines = [
        '#include <string.h>\n#include "memory.h"',
        f"void run_{name}(Memory *m) {{",
        *(f"    double {field}[sizeof m->{field} / sizeof(double)];" for field in written),
        f"    const double *arguments[] = {{{arguments}}};",
        f"    double *results[] = {{{', '.join(written)}}}, work[{routine.sz_w() + 1}];",
        f"    {name}(arguments, results, 0, work, 0);",
        *(f"    memcpy(&m->{field}, {field}, sizeof {field});" for field in written),
        "}\n",
    ]
    return generator.dump() + "\n".join(lines)
