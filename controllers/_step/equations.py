"""The model's equations on symbols, the records that all parts of a step read, and helpers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import casadi as ca

from controllers._problem.layout import Layout, Slot
from controllers._problem.model import Formula
from controllers._step.records import Record, Value, sized

FAR = 1e3  # scales from the center; stands for no bound
HANDED_OVER = -1  # the steps so far were those of a model with other states
KEPT = 16  # traced models that the process remembers


@dataclass(frozen=True, eq=False)
class Model(Record):
    """The numbers of the equations."""

    parameters: Value = sized("parameters")
    center: Value = sized("signals")
    scale: Value = sized("signals")

    def physical(self, signals: Sequence[int], values: Value) -> Value:
        return self.center[list(signals), 0] + self.scale[list(signals), 0] * values

    def scaled(self, signals: Sequence[int], values: Value) -> Value:
        return (values - self.center[list(signals), 0]) / self.scale[list(signals), 0]


@dataclass(frozen=True, eq=False)
class Actuators(Record):
    low: Value = sized("actions")
    high: Value = sized("actions")
    max_move: Value = sized("actions")

    def admissible(self, action: Value, last: Value) -> Value:
        """Where the two conflict, the bounds outrank the limit on a move."""
        return clip(clip(action, last - self.max_move, last + self.max_move), self.low, self.high)


@dataclass(frozen=True, eq=False)
class Sample(Record):
    """What a step is told, in physical units. NaN marks what it is not."""

    observation: Value = sized("observed")
    applied: Value = sized("actions")
    readback: Value = sized("actions")  # infinite if it was given and is missing
    reference: Value = sized("outputs")
    preview: Value = sized("horizon", "observed")  # the reference and measured inputs to come
    low_preview: Value = sized("horizon", "outputs")  # likewise their limits
    high_preview: Value = sized("horizon", "outputs")
    cost_preview: Value = sized("horizon", "actions", needs="priced")  # from this sample on


@dataclass(frozen=True, eq=False)
class Command(Record):
    """What a step answers."""

    scaled: Value = sized("actions")
    physical: Value = sized("actions")


@dataclass(frozen=True, eq=False)
class Progress(Record):
    started: Value = sized()  # 1 after a step, or HANDED_OVER
    running: Value = sized()  # it left an estimate
    planned: Value = sized()  # and a plan
    restarts: Value = sized()  # of the estimate, after it stopped being finite
    outcome: Value = sized()  # as step.h numbers it
    iterations: Value = sized()
    solve_time: Value = sized()


@dataclass(frozen=True, eq=False)
class Equations:
    """``function(past, parameters)`` gives the variables from the slots in ``layout.read``."""

    layout: Layout
    function: ca.Function

    def predict(
        self, model: Model, known: Mapping[Slot, Value], disturbance: Value
    ) -> dict[int, Value]:
        """Each variable at the next sample. ``disturbance`` is (regressors, outputs)."""
        layout = self.layout
        past = column(model.physical([slot[0]], known[slot]) for slot in layout.read)
        values = model.scaled(layout.variables, self.function(past, model.parameters))
        regressors = column([1.0, *(known[signal, 0] for signal in layout.measured)])
        values[: len(layout.outputs)] += disturbance.T @ regressors
        return dict(zip(layout.variables, values.elements(), strict=True))


@lru_cache(KEPT)
def trace(equations: Formula, n_parameters: int) -> tuple[tuple[Slot, ...], ca.Function]:
    """The slots that the equations read, and the equations as a function of them and parameters."""
    symbols: dict[Slot, ca.SX] = {}

    @cache
    def past(signal: int, lag: int) -> ca.SX:
        return symbols.setdefault((int(signal), int(lag) - 1), ca.SX.sym("past"))

    parameters = ca.SX.sym("parameters", n_parameters)
    values = ca.cse(column(equations(past, parameters)))
    read = tuple(sorted(symbols))
    arguments = [column([symbols[slot] for slot in read]), parameters]
    return read, ca.Function("equations", arguments, [values])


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
