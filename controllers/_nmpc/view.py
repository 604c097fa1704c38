"""What a user can read off an agent, by name and in physical units."""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING

from controllers._nmpc.plan import Plan, read_plan
from controllers._problem.health import Health
from controllers._problem.levels import Rule
from controllers._problem.model import Array, PredictionModel
from controllers._problem.settings import (
    WEIGHTS,
    ControllerSettings,
    given_reference,
    plausible_ranges,
    reading_intervals,
)

if TYPE_CHECKING:  # the agent is imported where there is no CasADi, too
    from controllers._nmpc.runner import Runner


class AgentView:
    _runner: "Runner"

    @property
    def health(self) -> Health:
        """Of the last step: a `HealthCode` and the signal that it is about."""
        return self._runner.health

    @property
    def status(self) -> str:
        """`health` in words: "solved" if all is well, and otherwise one of these.

        - "fault: ..." and what has gone wrong with which signal, or what is given up and why.
        - "failed: ..." and the cause. The terminal law acts, or else the last action. If only the
          plan of least cost failed, the one that tracks the references acts.
        - "iteration limit". The last iterate acts.
        - "limited: ...". The tightened limits keep an output from its reference.
        """
        return self._runner.status

    @property
    def solve_time(self) -> float:
        """Seconds that the last step spent in acados, or with ``backend="c"`` in all its C."""
        return float(self._runner.state.progress.solve_time)

    @property
    def backend(self) -> str:
        """The one in use, "acados" or "c"."""
        return self._runner.backend

    @property
    def plan(self) -> Plan | None:
        """The plan of the last step, or None if there was none or it failed."""
        return read_plan(self._runner) if self._runner.state.progress.planned else None

    @property
    def reference(self) -> Array:
        """Where the outputs are held, of shape (p,). It is NaN for one that floats."""
        return given_reference(self._settings)

    @property
    def limits(self) -> dict[str, dict[str, float]]:
        """The bounds and limits in force, by signal, as keywords for `set_limits`."""
        outputs, actions = self._model.output_names, self.action_names
        return {
            kind: self._by_name(kind, outputs if kind.startswith("y") else actions)
            for kind in ("u_min", "u_max", "max_move", "y_min", "y_max")
        }

    @property
    def valid(self) -> dict[str, tuple[float, float]]:
        """By signal, the range that was given, or else that within which a value is plausible."""
        lows, highs = plausible_ranges(self._model, self._settings).tolist()
        return dict(zip(self._model.names, zip(lows, highs, strict=True), strict=True))

    @property
    def safe_action(self) -> dict[str, float] | None:
        """As it was given, by signal."""
        given = self._settings.safe_action is not None
        return self._by_name("safe_action", self.action_names) if given else None

    @property
    def weights(self) -> dict[str, dict[str, float]]:
        """The weights in use, tuned ones included, as keywords for another agent."""
        names = self._model.output_names, self.action_names, self.action_names
        found = {kind: self._by_name(kind, each) for kind, each in zip(WEIGHTS, names, strict=True)}
        floating = compress(names[0], ~self._settings.tracked)
        return found | {"output_weights": found["output_weights"] | dict.fromkeys(floating, 0.0)}

    @property
    def input_cost(self) -> dict[str, float] | None:
        """As it was given, by signal, with 0 for an input that is free."""
        given = self._settings.input_cost is not None
        return self._by_name("input_cost", self.action_names) if given else None

    @property
    def u_levels(self) -> dict[str, tuple[float, ...]]:
        """Of each actuator that has them, in rising order."""
        return {name: rule.levels for name, rule in self._rules.items() if rule.levels}

    @property
    def u_least(self) -> dict[str, float]:
        """Of each actuator that has one."""
        return {name: rule.least for name, rule in self._rules.items() if rule.least}

    @property
    def min_hold(self) -> dict[str, int]:
        """Of each actuator that has ``u_levels``, a ``u_least`` or a ``min_hold``."""
        return {name: rule.hold for name, rule in self._rules.items() if rule != Rule()}

    @property
    def reading_interval(self) -> dict[str, float]:
        """By output, the samples from one reading to the next."""
        intervals = reading_intervals(self._settings).tolist()
        return dict(zip(self._model.output_names, intervals, strict=True))

    @property
    def horizon(self) -> int:
        """The samples that a plan covers."""
        return self._runner.program.layout.horizon

    @property
    def sample_time(self) -> float | None:
        """The model's, in seconds, if it has one. Call `act` once in each."""
        return self._model.sample_time

    @property
    def n_init(self) -> int:
        """The model's ``n_init_``. The agent fills that history itself from its first reading."""
        return self._model.n_init

    @property
    def observation_names(self) -> list[str]:
        """The outputs, then the measured inputs."""
        return [self._model.names[signal] for signal in self._runner.program.layout.observed]

    @property
    def action_names(self) -> list[str]:
        """The manipulated inputs, in the action's order."""
        return [self._model.names[signal] for signal in self._runner.program.layout.manipulated]

    @property
    def _model(self) -> PredictionModel:
        return self._runner.design.model

    @property
    def _settings(self) -> ControllerSettings:
        return self._runner.design.settings

    @property
    def _rules(self) -> dict[str, Rule]:
        return dict(zip(self.action_names, self._settings.rules or (), strict=False))

    def _by_name(self, setting: str, signals: Sequence[str]) -> dict[str, float]:
        return dict(zip(signals, getattr(self._settings, setting).tolist(), strict=True))
