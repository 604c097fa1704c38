"""The shape of a control problem: all that a build depends on, besides the equations."""

from dataclasses import dataclass
from functools import cached_property

from controllers._problem.model import PredictionModel
from controllers._problem.settings import ControllerSettings

MAX_STATES = 200

# A signal and its age: 0 is the present sample, 1 the one before.
Slot = tuple[int, int]


@dataclass(frozen=True)
class SignalLayout:
    """Which signals there are, numbered as in `PredictionModel`, and how much of their past counts.

    Attributes
    ----------
    outputs, manipulated, measured, hidden : tuple of int
        ``measured`` are the inputs that the controller reads and does not set.
    read : tuple of Slot
        What the equations read to predict the next sample.
    n_parameters : int
        Those of the model.
    ranked, priced : bool
        Whether the target ranks its aims strictly, and whether the actions have costs.
    n_levels : int
        The most that an actuator has, or 0 if none switches.
    """

    outputs: tuple[int, ...]
    manipulated: tuple[int, ...]
    measured: tuple[int, ...]
    hidden: tuple[int, ...]
    read: tuple[Slot, ...]
    n_parameters: int
    horizon: int = 1
    control_horizon: int = 1
    ranked: bool = False
    priced: bool = False
    n_levels: int = 0

    @property
    def variables(self) -> tuple[int, ...]:
        """The signals that have an equation."""
        return self.outputs + self.hidden

    @property
    def inputs(self) -> tuple[int, ...]:
        return self.manipulated + self.measured

    @property
    def observed(self) -> tuple[int, ...]:
        return self.outputs + self.measured

    @property
    def at_rest(self) -> tuple[int, ...]:
        """The signals of a target."""
        return self.variables + self.manipulated

    @cached_property
    def lags(self) -> list[Slot]:
        """The variables now and before, which are uncertain. The present outputs come first."""
        return self._slots(self.variables, 0, least=1)

    @cached_property
    def state(self) -> list[Slot]:
        """The state of the plan: the lags, then the past actions, the latest first."""
        return self.lags + self._slots(self.manipulated, 1, least=2)

    @cached_property
    def window(self) -> list[Slot]:
        """The measured inputs that one stage of the plan reads."""
        return self._slots(self.measured, 0, least=1)

    @cached_property
    def history(self) -> list[Slot]:
        """The inputs now and before, which are known. The newest actions come first."""
        return self._slots(self.inputs, 0, least=2)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The dimensions in which the step's structs are declared."""
        p, m, d = len(self.outputs), len(self.manipulated), len(self.measured)
        return {
            "outputs": p,
            "actions": m,
            "observed": p + d,
            "variables": len(self.variables),
            "signals": len(self.variables + self.inputs),
            "parameters": self.n_parameters,
            "target": len(self.at_rest),
            "state": len(self.state),
            "history": len(self.history),
            "regressors": 1 + d,  # of a disturbance: 1, and each measured input
            "core": len(self.lags) + p,  # the lags, and each disturbance's constant
            "estimate": len(self.lags) + p * (1 + d),  # and its slopes
            "responses": len(self.variables) * m,
            "stage": sum(self.stage_parts.values()),
            "levels": self.n_levels,
            "horizon": self.horizon,
            "nodes": self.horizon + 1,
        }

    @cached_property
    def stage_parts(self) -> dict[str, int]:
        """The sizes of the numbers that each stage of a plan has for itself, in their order."""
        n, m = len(self.state), len(self.manipulated)
        return {
            "state_target": n,
            "action_target": m,
            "window": len(self.window),
            "terminal_law": 1,
            "prices": m * self.priced,
            "worth": n * self.priced,
            "rounding": m * bool(self.n_levels),
        }

    def dead_time(self, signal: int) -> int:
        """Samples for which an input has no effect at all."""
        return min((age for read, age in self.read if read == signal), default=0)

    @property
    def longest_delay(self) -> int:
        """Samples until every equation has read an action for the last time."""
        return max((age for signal, age in self.read if signal in self.manipulated), default=0)

    def _slots(self, signals: tuple[int, ...], youngest: int, least: int) -> list[Slot]:
        depths = dict.fromkeys(signals, least)
        for signal, age in self.read:
            if signal in depths:
                depths[signal] = max(depths[signal], age + 1)
        ages = range(youngest, max(depths.values(), default=0))
        return [(signal, age) for age in ages for signal in signals if age < depths[signal]]


def lay_out(
    model: PredictionModel, settings: ControllerSettings, read: tuple[Slot, ...]
) -> SignalLayout:
    """The layout of a model whose equations read these slots, with a horizon of 1 for now."""
    p, n_inputs = len(model.output_names), len(model.input_names)
    manipulated = tuple(p + i for i in settings.manipulated)
    if not any(signal in manipulated for signal, _ in read):
        names = [model.input_names[i] for i in settings.manipulated]
        raise ValueError(f"No term of the model holds a manipulated input, {names}.")
    layout = SignalLayout(
        outputs=tuple(range(p)),
        manipulated=manipulated,
        measured=tuple(signal for signal in range(p, p + n_inputs) if signal not in manipulated),
        hidden=tuple(range(p + n_inputs, len(model.center))),
        read=read,
        n_parameters=len(model.parameters),
        ranked=settings.is_ranked,
        priced=settings.input_cost is not None,
        n_levels=max((len(rule.spans) for rule in settings.rules or ()), default=0),
    )
    if len(layout.state) > MAX_STATES:
        raise ValueError(
            f"The lags of the outputs and manipulated inputs make {len(layout.state)} states, and "
            f"at most {MAX_STATES} can be controlled. Fit the model at a longer sample time."
        )
    return layout
