"""Functions between records, traced by CasADi, and their C source."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, get_type_hints

import casadi as ca
import numpy as np

from controllers._problem.layout import Layout
from controllers._step.equations import Equations
from controllers._step.records import (
    Kind,
    Record,
    Value,
    members,
    pack,
    pack_symbols,
    size_of,
    unpack,
)


class Routine(Generic[Kind]):
    """``function(equations, *records)``, whose annotations name the records, as a CasADi function.

    It is called with records of numbers or of symbols. A function that only computes is traced with
    ``ca.SX``. One that calls other routines, and may skip them, needs ``ca.MX``.
    """

    def __init__(
        self, function: Callable[..., Kind], equations: Equations, symbol: Any = ca.SX
    ) -> None:
        hints, self.layout = get_type_hints(function), equations.layout
        self.result: type[Kind] = hints.pop("return")
        self.arguments = {name: kind for name, kind in hints.items() if issubclass(kind, Record)}
        flats, records = symbols(self.arguments.values(), self.layout, symbol)
        result = pack_symbols(function(equations, *records), self.layout)
        if result.numel() != size_of(self.result, self.layout):  # C would write past the record
            raise TypeError(f"{function.__name__} gives a field of another size than is declared.")
        self.function = ca.Function(function.__name__, flats, [result])

    def __call__(self, *records: Record) -> Kind:
        return self._apply(self.function, [], records)

    def unless(self, skip: Value, *records: Record) -> Kind:
        """The result, or with no work the last argument where the symbol ``skip`` is true."""
        flats = self.function.mx_in()
        idle = ca.Function("idle", flats, [flats[-1]])
        return self._apply(ca.Function.if_else("unless", idle, self.function), [skip], records)

    def _apply(self, function: ca.Function, head: list[Value], records: Sequence[Record]) -> Kind:
        if any(isinstance(value, ca.MX) for value in vars(records[0]).values()):
            flat = function(*head, *(pack_symbols(record, self.layout) for record in records))
        else:
            flat = np.ravel(function(*(pack(record, self.layout) for record in records)).full())
        return unpack(self.result, flat, self.layout)


def symbols(
    kinds: Iterable[type[Record]], layout: Layout, symbol: Any = ca.SX
) -> tuple[list[Value], list[Any]]:
    """A column of symbols for each kind of record, and those columns as records."""
    flats = {kind: symbol.sym(kind.__name__, size_of(kind, layout)) for kind in kinds}
    return list(flats.values()), [unpack(kind, flat, layout) for kind, flat in flats.items()]


def c_header(
    kinds: Iterable[type[Record]], routines: Iterable[Routine[Any]], constants: Mapping[str, object]
) -> str:
    """``records.h``: the constants, the structs and the routines' prototypes."""
    structs: dict[str, str] = {}
    prototypes = []
    for routine in routines:
        for kind in (*kinds, *routine.arguments.values(), routine.result):
            _declare(kind, routine.layout, structs)
        prototypes.append(f"{_prototype(routine)};")
    defines = (f"#define {name} {value}" for name, value in constants.items())
    return "\n".join(["#pragma once", *defines, *structs.values(), *prototypes, ""])


def c_source(name: str, routines: Sequence[Routine[Any]]) -> str:
    """CasADi's code for some routines, whose helpers' names begin with ``name``, and callers."""
    generator = ca.CodeGenerator(name, {"casadi_int": "int"})
    for routine in routines:
        generator.add(routine.function)
    return "\n".join([generator.dump(), '#include "records.h"', *map(_caller, routines)])


def _declare(kind: Any, layout: Layout, structs: dict[str, str]) -> None:
    if kind.__name__ in structs:
        return
    lines = []
    for name, inner, shape, _ in members(kind, layout):
        if shape is None:
            _declare(inner, layout, structs)
            lines.append(f"    {inner.__name__} {name};")
        else:
            lines.append(f"    double {name}{''.join(f'[{n}]' for n in shape)};")
    structs[kind.__name__] = "\n".join(["typedef struct {", *lines, f"}} {kind.__name__};"])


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
