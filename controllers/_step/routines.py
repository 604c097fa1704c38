"""Functions between structs, traced by CasADi, and their C source."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, get_type_hints

import casadi as ca
import numpy as np

from controllers._problem.layout import SignalLayout
from controllers._step.equations import TracedEquations
from controllers._step.structs import (
    Kind,
    Struct,
    Value,
    members,
    pack,
    pack_symbols,
    size_of,
    unpack,
)


class Routine(Generic[Kind]):
    """``function(equations, *structs)``, whose annotations name the structs, as a CasADi function.

    It is called with structs of numbers or of symbols. A function that only computes is traced with
    ``ca.SX``. One that calls other routines, and may skip them, needs ``ca.MX``.
    """

    def __init__(
        self, function: Callable[..., Kind], equations: TracedEquations, symbol: Any = ca.SX
    ) -> None:
        hints, self.layout = get_type_hints(function), equations.layout
        self.result: type[Kind] = hints.pop("return")
        self.arguments = {name: kind for name, kind in hints.items() if issubclass(kind, Struct)}
        flats, structs = symbols(self.arguments.values(), self.layout, symbol)
        result = pack_symbols(function(equations, *structs), self.layout)
        if result.numel() != size_of(self.result, self.layout):  # C would write past the struct
            raise TypeError(f"{function.__name__} gives a field of another size than is declared.")
        self.function = ca.Function(function.__name__, flats, [result])

    def __call__(self, *structs: Struct) -> Kind:
        return self._apply(self.function, [], structs)

    def unless(self, skip: Value, *structs: Struct) -> Kind:
        """The result, or with no work the last argument where the symbol ``skip`` is true."""
        flats = self.function.mx_in()
        idle = ca.Function("idle", flats, [flats[-1]])
        return self._apply(ca.Function.if_else("unless", idle, self.function), [skip], structs)

    def _apply(self, function: ca.Function, head: list[Value], structs: Sequence[Struct]) -> Kind:
        if any(isinstance(value, ca.MX) for value in vars(structs[0]).values()):
            flat = function(*head, *(pack_symbols(struct, self.layout) for struct in structs))
        else:
            flat = np.ravel(function(*(pack(struct, self.layout) for struct in structs)).full())
        return unpack(self.result, flat, self.layout)


def symbols(
    kinds: Iterable[type[Struct]], layout: SignalLayout, symbol: Any = ca.SX
) -> tuple[list[Value], list[Any]]:
    """A column of symbols for each kind of struct, and those columns as structs."""
    flats = {kind: symbol.sym(kind.__name__, size_of(kind, layout)) for kind in kinds}
    return list(flats.values()), [unpack(kind, flat, layout) for kind, flat in flats.items()]


def c_header(
    kinds: Iterable[type[Struct]], routines: Iterable[Routine[Any]], defines: Mapping[str, object]
) -> str:
    """``structs.h``: the constants, the structs and the routines' prototypes."""
    declared: dict[str, str] = {}
    prototypes = []
    for routine in routines:
        for kind in (*kinds, *routine.arguments.values(), routine.result):
            _declare(kind, routine.layout, declared)
        prototypes.append(f"{_prototype(routine)};")
    macros = (f"#define {name} {value}" for name, value in defines.items())
    return "\n".join(["#pragma once", *macros, *declared.values(), *prototypes, ""])


def c_source(name: str, routines: Sequence[Routine[Any]]) -> str:
    """CasADi's code for some routines, whose helpers' names begin with ``name``, and callers."""
    generator = ca.CodeGenerator(name, {"casadi_int": "int"})
    for routine in routines:
        generator.add(routine.function)
    return "\n".join([generator.dump(), '#include "structs.h"', *map(_caller, routines)])


def _declare(kind: Any, layout: SignalLayout, declared: dict[str, str]) -> None:
    if kind.__name__ in declared:
        return
    lines = []
    for name, inner, shape, _ in members(kind, layout):
        if shape is None:
            _declare(inner, layout, declared)
            lines.append(f"    {inner.__name__} {name};")
        else:
            lines.append(f"    double {name}{''.join(f'[{n}]' for n in shape)};")
    declared[kind.__name__] = "\n".join(["typedef struct {", *lines, f"}} {kind.__name__};"])


def _prototype(routine: Routine[Any]) -> str:
    arguments = "".join(f", const {k.__name__} *{name}" for name, k in routine.arguments.items())
    return f"void run_{routine.function.name()}({routine.result.__name__} *result{arguments})"


def _caller(routine: Routine[Any]) -> str:
    """Its result may be one of its arguments."""
    function = routine.function
    given = ", ".join(f"(const double *){name}" for name in routine.arguments)
    return f"""
{_prototype(routine)} {{
    {routine.result.__name__} found;
    const double *arguments[{function.sz_arg()}] = {{{given}}};
    double *results[{function.sz_res()}] = {{(double *)&found}}, work[{function.sz_w() + 1}];
    casadi_int indices[{function.sz_iw() + 1}];
    {function.name()}(arguments, results, indices, work, 0);
    *result = found;
}}
"""
