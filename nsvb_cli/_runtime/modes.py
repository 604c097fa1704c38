"""The mode logic: who has the actuators at each sample, and what to write to them."""

from dataclasses import dataclass
from enum import StrEnum
from functools import partial

import numpy as np

from controllers import Health, HealthCode
from nsvb_cli._errors import collect_warnings
from nsvb_cli._runtime.agent import Agent
from nsvb_cli._runtime.config import PlantConfig
from nsvb_cli._runtime.forecasts import ForecastFeed, Previews
from nsvb_cli._runtime.sample import Array, PlantSample
from nsvb_cli._runtime.switches import Switches

FADE = 5  # samples over which a take-over goes from the present values to the agent's actions
LONGEST_BRIDGE = 5  # missed samples that the estimate is carried over
OVERDUE = 2.5  # intervals of a slow reading, which add to the timeout


class Mode(StrEnum):
    SHADOW = "shadow"
    MANUAL = "manual"
    CONTROL = "control"
    STOPPED = "stopped"
    SAFE = "safe"
    OFFLINE = "offline"


@dataclass(frozen=True, eq=False)
class Decision:
    mode: Mode
    proposal: Array | None = None  # the agent's
    action: Array | None = None  # to write
    able: bool = False  # to control, whether or not it does
    notes: tuple[str, ...] = ()
    health: Health | None = None


class ModeLogic:
    """Keeps the agent in step with the plant, whoever moves the actuators."""

    def __init__(
        self,
        agent: Agent,
        plant: PlantConfig,
        may_write: bool,
        forecasts: ForecastFeed | None = None,
    ) -> None:
        self.agent, self._plant, self.may_write = agent, plant, may_write
        self._forecasts, self._previews = forecasts, Previews()
        limits = {name: np.array([*by_name.values()]) for name, by_name in agent.limits.items()}
        self._bounds, self._max_move = (limits["u_min"], limits["u_max"]), limits["max_move"]
        safe = agent.safe_action
        self.safe_action = np.clip([*safe.values()], *self._bounds) if safe else None
        self._outputs = [signal.name for signal in plant.outputs]
        self._valid = np.transpose([agent.valid[name] for name in self._outputs])
        low, high = np.transpose([agent.valid[name] for name in agent.action_names])
        self._possible = np.array([np.fmin(low, limits["u_min"]), np.fmax(high, limits["u_max"])])
        self._switches = Switches(agent)
        intervals = getattr(agent, "reading_interval", {})  # an agent need not know of slow ones
        intervals = np.array([intervals.get(name, 1) for name in self._outputs])
        self._slow = intervals > 1
        self._timeouts = plant.timeout + self._slow * OVERDUE * intervals * plant.sample_time

        self._tick = -1
        agent.reset()
        self._tracking = False  # the agent's estimate is that of the plant
        self._usable_at = np.zeros(len(plant.outputs))  # the tick of each output's last reading
        self._lacks_reference = np.array([bool(signal.reference) for signal in plant.outputs])
        self._doubts: list[str] = []  # of the present reference
        self._positions = np.full(len(plant.manipulated), np.nan)
        self._written: Array | None = None
        self._n_written = 0  # since the take-over
        self._tripped: tuple[Health, str] | None = None  # why the safe action holds

    def step(self, tick: int, sample: PlantSample | None) -> Decision:
        """``sample`` is None while there is no connection."""
        missed, self._tick = tick - self._tick - 1, tick
        if sample is None or missed > LONGEST_BRIDGE:
            self._tracking = False
            self._let_go()
        if sample is None:
            return Decision(Mode.OFFLINE, notes=tuple(self._timed_out().values()))

        notes = (*sample.flaws, *self._follow(sample.reference))
        self._previews, of_forecasts = (
            self._forecasts.previews(sample) if self._forecasts else ({}, [])
        )
        proposal = self._propose(sample, missed, of_forecasts)
        notes += tuple(of_forecasts)
        health = None if proposal is None else self.agent.health
        status = [self.agent.status] if health and health.code is not HealthCode.OK else []
        trips = bool(health and health.code.trips)
        if proposal is not None and not self._tracking:
            proposal = None  # it rests on a reading that the agent did not believe
        self._usable_at[self._usable(sample, health)] = tick
        lost = self._timed_out()
        notes += (*lost.values(), *status)
        if lost and not trips:
            health = Health(HealthCode.SENSOR_DEAD, next(iter(lost)))
        if (lost and not self._seen(sample).all()) or (trips and self.safe_action is not None):
            self._tracking = False  # the estimate is a guess, or the agent keeps its safe action

        able = proposal is not None and not lost and sample.auto is not None
        if not (self.may_write and sample.auto):
            self._let_go()
            self._tripped = self._tripped if sample.auto is None else None
            mode = Mode.MANUAL if self.may_write else Mode.SHADOW
            return Decision(mode, proposal, None, able, notes, health)
        if self.safe_action is not None:
            if health and health.code.trips and not self._tripped:
                self._tripped = health, [*lost.values(), *status][0]
            if self._tripped:
                action, (health, why) = self._towards(self.safe_action), self._tripped
                return Decision(Mode.SAFE, None, action, False, (*sample.flaws, why), health)
        if proposal is None or lost:
            self._let_go()
            return Decision(Mode.STOPPED, notes=notes, health=health)
        share, last = min(self._n_written / FADE, 1), self._last_command
        faded = proposal if share == 1 else last + share * (proposal - last)
        action = np.where(self._switches.holds > 0, proposal, faded)  # nothing is between levels
        return Decision(Mode.CONTROL, proposal, action.clip(*self._bounds), True, notes, health)

    def wrote(self, action: Array) -> None:
        """The plant has accepted this action."""
        self._switches.note(self._tick, self._last_command, action, exact=True)
        self._written = action
        self._n_written += 1

    @property
    def reference(self) -> Array:
        """The one in force, which may be a schedule's."""
        scheduled = self._previews.get("reference_preview", {})
        pairs = zip(self._outputs, self.agent.reference, strict=True)
        return np.array([scheduled.get(name, [own])[0] for name, own in pairs])

    @property
    def _last_command(self) -> Array:
        """While someone else gives the commands, only the positions tell of them."""
        return self._positions if self._written is None else self._written

    def _let_go(self) -> None:
        self._written, self._n_written = None, 0

    def _seen(self, sample: PlantSample) -> np.ndarray:
        return np.isfinite(sample.observation[: len(self._usable_at)])

    def _ignored(self) -> np.ndarray:
        plan, p = self.agent.plan, len(self._outputs)
        return plan.ignored[:p] if plan else np.zeros(p, bool)

    def _usable(self, sample: PlantSample, health: Health | None) -> np.ndarray:
        """A reading that only repeats itself or surprises counts until the agent names a fault."""
        doubted = ~_within(sample.observation[: len(self._outputs)], self._valid)
        doubted |= not self._tracking or bool(health and health.code.trips)
        if health is None or not doubted.any():
            return self._seen(sample)
        return self._seen(sample) & ~(doubted & self._ignored())

    def _timed_out(self) -> dict[str, str]:
        """The outputs that have had no usable reading for too long, each with its words."""
        ages = (self._tick - self._usable_at) * self._plant.sample_time
        return {
            name: f"no usable reading of {name} for over {timeout:g} s"
            for name, age, timeout in zip(self._outputs, ages, self._timeouts, strict=True)
            if age > timeout
        }

    def _follow(self, given: Array) -> list[str]:
        """Take the plant's reference. Where that is missing or refused, the last one stays."""
        present = self.agent.reference
        taken = _within(given, self._valid) | (given == present)
        refusals = [
            f"the reference {given[j]:g} of {self._outputs[j]} is refused, as it is outside "
            f"{self._valid[0, j]:.4g} to {self._valid[1, j]:.4g}. `valid` sets that range"
            for j in np.flatnonzero(~taken & ~np.isnan(given))
        ]
        if not np.array_equal(
            reference := np.where(taken, given, present), present, equal_nan=True
        ):
            try:
                with collect_warnings(doubts := list[str]()):
                    self.agent.set_reference(reference)
            except ValueError as error:
                return [f"the new reference is refused: {error}"]
            self._doubts = doubts
        self._lacks_reference &= ~taken
        return refusals + self._doubts

    def _propose(self, sample: PlantSample, missed: int, notes: list[str]) -> Array | None:
        """A start needs every actuator, reference and output but a slow one."""
        agent, read_back = self.agent, _within(sample.positions, self._possible)
        positions = np.where(read_back, sample.positions, self._positions)
        if self._written is None:  # someone else may have switched since the last sample
            self._switches.note(self._tick - 1, self._positions, positions, exact=False)
        self._positions = positions
        readback = None if self._written is None else sample.positions
        if self._tracking:
            for _ in range(missed):
                agent.act(np.full_like(sample.observation, np.nan), applied=self._last_command)
            return self._act(sample, readback, notes)
        seen = self._seen(sample) | (self._slow & (not self._timed_out()))
        if not (seen.all() and read_back.all()) or self._lacks_reference.any():
            return None
        agent.reset(keep_signals=True)
        proposal = self._act(sample, readback, notes)
        self._tracking, self._n_written = not (self._ignored() & ~self._slow).any(), 0
        return proposal

    def _act(self, sample: PlantSample, readback: Array | None, notes: list[str]) -> Array:
        """The agent refuses previews before it steps. Limits that cross cost only the limits."""
        act = partial(
            self.agent.act, sample.observation, applied=self._last_command, readback=readback
        )
        while self._previews:
            try:
                with collect_warnings(notes):
                    return act(**self._previews)
            except ValueError as error:
                rest = {k: v for k, v in self._previews.items() if not k.startswith("y_m")}
                self._previews = rest if len(rest) < len(self._previews) else {}
                notes.append(f"a forecast is refused, so the present values hold: {error}")
        return act()

    def _towards(self, goal: Array) -> Array:
        last = np.where(np.isnan(self._last_command), goal, self._last_command)
        return self._switches.towards(self._tick, last, goal, self._max_move).clip(*self._bounds)


def _within(values: Array, ranges: Array) -> np.ndarray:
    return (ranges[0] <= values) & (values <= ranges[1])
