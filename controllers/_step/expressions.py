"""Small functions of CasADi's symbols that all parts of a step use."""

from collections.abc import Iterable, Mapping, Sequence

import casadi as ca

from controllers._problem.layout import Slot
from controllers._step.structs import Value


def column(entries: Iterable[Value]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def by_slot(slots: Sequence[Slot], vector: Value) -> dict[Slot, Value]:
    return {slot: vector[place] for place, slot in enumerate(slots)}


def by_signal(signals: Sequence[int], vector: Value) -> dict[int, Value]:
    return {signal: vector[place] for place, signal in enumerate(signals)}


def shifted(slots: Sequence[Slot], known: Mapping[Slot, Value], new: Mapping[int, Value]) -> ca.SX:
    """The slots one sample later, with the signals in ``new`` as their present values."""
    return column([known[signal, age - 1] if age else new[signal] for signal, age in slots])


def clip(value: Value, low: Value, high: Value) -> Value:
    return ca.fmin(ca.fmax(value, low), high)


def count(samples: Value, sign: Value, patience: Value) -> Value:
    """A sample with the sign counts one, and one without takes a half back."""
    return clip(samples + ca.if_else(sign, 1, -0.5), 0, 1.5 * patience + 1)


def is_finite(value: Value) -> Value:
    return ca.fabs(value) < 1e300  # CasADi would simplify the usual x == x to true


def is_number(value: Value) -> Value:
    """True of all but NaN."""
    return ca.logic_or(value > -1, value < 1)


def finite_or(value: Value, otherwise: Value) -> Value:
    return ca.if_else(is_finite(value), value, otherwise)
