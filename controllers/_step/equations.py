"""The model's equations on symbols, and the structs that all parts of a step read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import casadi as ca

from controllers._problem.layout import SignalLayout, Slot
from controllers._problem.model import Formula
from controllers._step.expressions import clip, column
from controllers._step.structs import Struct, Value, sized

FAR = 1e3  # scales from the center; stands for no bound
HANDED_OVER = -1  # the steps so far were those of a model with other states
KEPT = 16  # traced models that the process remembers


@dataclass(frozen=True, eq=False)
class ModelNumbers(Struct):
    """The numbers of the equations."""

    parameters: Value = sized("parameters")
    center: Value = sized("signals")
    scale: Value = sized("signals")

    def physical(self, signals: Sequence[int], values: Value) -> Value:
        return self.center[list(signals), 0] + self.scale[list(signals), 0] * values

    def scaled(self, signals: Sequence[int], values: Value) -> Value:
        return (values - self.center[list(signals), 0]) / self.scale[list(signals), 0]


@dataclass(frozen=True, eq=False)
class ScaledActuators(Struct):
    low: Value = sized("actions")
    high: Value = sized("actions")
    max_move: Value = sized("actions")

    def admissible(self, action: Value, last: Value) -> Value:
        """Where the two conflict, the bounds outrank the limit on a move."""
        return clip(clip(action, last - self.max_move, last + self.max_move), self.low, self.high)


@dataclass(frozen=True, eq=False)
class SampleData(Struct):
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
class Command(Struct):
    """What a step answers."""

    scaled: Value = sized("actions")
    physical: Value = sized("actions")


@dataclass(frozen=True, eq=False)
class Progress(Struct):
    started: Value = sized()  # 1 after a step, or HANDED_OVER
    running: Value = sized()  # it left an estimate
    planned: Value = sized()  # and a plan
    restarts: Value = sized()  # of the estimate, after it stopped being finite
    outcome: Value = sized()  # as step.h numbers it
    iterations: Value = sized()
    solve_time: Value = sized()


@dataclass(frozen=True, eq=False)
class TracedEquations:
    """``function(past, parameters)`` gives the variables from the slots in ``layout.read``."""

    layout: SignalLayout
    function: ca.Function

    def predict(
        self, model: ModelNumbers, known: Mapping[Slot, Value], disturbance: Value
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
