"""Who has the actuators at each sample, and what to write to them."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from controllers import NMPCAgent
from nsvb_cli._errors import collect_warnings
from nsvb_cli._plant.sample import Array, Sample
from nsvb_cli._plant.settings import Plant

FADE = 5  # samples over which a take-over goes from the present values to the agent's actions
LONGEST_BRIDGE = 5  # missed samples that the estimate is carried over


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


class Pilot:
    """Keeps the agent in step with the plant, whoever moves the actuators."""

    def __init__(self, agent: NMPCAgent, plant: Plant, may_write: bool) -> None:
        self.agent, self._plant, self.may_write = agent, plant, may_write
        limits = {name: np.array([*by_name.values()]) for name, by_name in agent.limits.items()}
        self._bounds, self._max_move = (limits["u_min"], limits["u_max"]), limits["max_move"]
        safe = agent.safe_action
        self.safe_action = np.clip([*safe.values()], *self._bounds) if safe else None

        self._tick = -1
        self._tracking = False  # the agent's estimate is that of the plant
        self._usable_at = np.zeros(len(plant.outputs))  # the tick of each output's last reading
        self._lacks_reference = np.array([bool(signal.reference) for signal in plant.outputs])
        self._applied = np.full(len(plant.manipulated), np.nan)
        self._written: Array | None = None
        self._n_written = 0  # since the take-over
        self._tripped = ""  # why the safe action holds

    def step(self, tick: int, sample: Sample | None) -> Decision:
        """``sample`` is None while there is no connection."""
        missed, self._tick = tick - self._tick - 1, tick
        if sample is None or missed > LONGEST_BRIDGE:
            self._tracking = False
            self._let_go()
        if sample is None:
            return Decision(Mode.OFFLINE, notes=self._blindness())

        notes = (*sample.flaws, *self._follow(sample.reference))
        proposal = self._propose(sample, missed)
        status = self.agent.status if self._tracking else "solved"
        faulty, seen = status.startswith("fault"), self._seen(sample)
        plan = self.agent.plan if faulty else None
        self._usable_at[seen & ~plan.ignored[: len(seen)] if plan else seen] = tick
        blind = self._blindness()
        notes += (*blind, *[status] * (status != "solved"))
        if (blind and not seen.all()) or (faulty and self.safe_action is not None):
            self._tracking = False  # the estimate is a guess, or the agent keeps its safe action

        able = proposal is not None and not blind and sample.auto is not None
        if not (self.may_write and sample.auto):
            self._let_go()
            self._tripped = self._tripped if sample.auto is None else ""
            return Decision(
                Mode.MANUAL if self.may_write else Mode.SHADOW, proposal, None, able, notes
            )
        if self.safe_action is not None and (self._tripped or blind or faulty):
            self._tripped = self._tripped or (blind[0] if blind else status)
            notes = (*sample.flaws, self._tripped)
            return Decision(Mode.SAFE, None, self._towards(self.safe_action), False, notes)
        if proposal is None or blind:
            self._let_go()
            return Decision(Mode.STOPPED, notes=notes)
        share = min(self._n_written / FADE, 1)
        action = proposal if share == 1 else self._applied + share * (proposal - self._applied)
        return Decision(Mode.CONTROL, proposal, action.clip(*self._bounds), True, notes)

    def wrote(self, action: Array) -> None:
        """The plant has accepted this action."""
        self._applied = self._written = action
        self._n_written += 1

    def _let_go(self) -> None:
        self._written, self._n_written = None, 0

    def _seen(self, sample: Sample) -> np.ndarray:
        return np.isfinite(sample.observation[: len(self._usable_at)])

    def _blindness(self) -> tuple[str, ...]:
        plant = self._plant
        ages = (self._tick - self._usable_at) * plant.sample_time
        return tuple(
            f"no usable reading of {signal.name} for over {plant.timeout:g} s"
            for signal, age in zip(plant.outputs, ages, strict=True)
            if age > plant.timeout
        )

    def _follow(self, given: Array) -> list[str]:
        """Take the plant's reference. Where that is missing or refused, the last one stays."""
        reference, notes = np.where(np.isnan(given), self.agent.reference, given), list[str]()
        try:
            if (reference != self.agent.reference).any():
                with collect_warnings(notes):
                    self.agent.set_reference(reference)
        except ValueError as error:
            return [f"the new reference is refused: {error}"]
        self._lacks_reference &= np.isnan(given)
        return notes

    def _propose(self, sample: Sample, missed: int) -> Array | None:
        """A start needs every output, actuator and reference. Later ones may be missing."""
        read_back = np.isfinite(sample.applied)
        self._applied = np.where(read_back, sample.applied, self._applied)
        if self._tracking:
            for _ in range(missed):
                self.agent.act(np.full_like(sample.observation, np.nan), applied=self._applied)
        elif self._seen(sample).all() and read_back.all() and not self._lacks_reference.any():
            self.agent.reset()
            self._tracking, self._n_written = True, 0
        else:
            return None
        return self.agent.act(sample.observation, applied=self._applied)

    def _towards(self, goal: Array) -> Array:
        """Within ``max_move`` of the last write, since a faulty plant's readback may not follow."""
        last = self._applied if self._written is None else self._written
        last = np.where(np.isnan(last), goal, last)
        return goal.clip(last - self._max_move, last + self._max_move).clip(*self._bounds)
