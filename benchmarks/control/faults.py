"""A plant with something wrong, or with something that only looks so, one sample at a time.

Times are in the plant's response times. A run has two references. The trouble begins with the
second, so that there is something to do, and in half of the runs it passes. Sizes are in the
spreads of a clean log, or in the actuator's range.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.control import trial
from benchmarks.control.plants import Plant, column, crossed_tanks, van_de_vusse
from benchmarks.control.trial import Array

FIRST_STEP, ONSET, DURATION, END = 2, 9, 8, 27

Draw = Callable[[float, float], float]
"""A number between two others."""


@dataclass
class Instrument:
    """What a sensor or an actuator makes of a value. By default, nothing."""

    gain: float = 1.0
    offset: float = 0.0
    lag: float = 0.0
    play: float = 0.0
    step: float = 0.0
    noise: float = 0.0
    spike: float = 0.0
    fixed: float | None = None
    frozen: bool = False

    def respond(self, value: float, state: list[float], rng: np.random.Generator) -> float:
        """``state`` holds the value behind lag and play, and the last answer."""
        if not self.frozen:
            pull = self.gain * value + self.offset - state[0]
            state[0] += (pull - min(max(pull, -self.play), self.play)) / (1 + self.lag)
            shown = state[0] + (self.noise and self.noise * rng.normal())
            if self.spike and rng.random() < 0.05:
                shown += self.spike * rng.normal()
            state[1] = round(shown / self.step) * self.step if self.step else shown
        return state[1] if self.fixed is None else self.fixed


@dataclass
class Trouble:
    """``sensor`` and ``actuator`` stand for one of each, and ``readback`` for all."""

    sensor: Instrument = field(default_factory=Instrument)
    actuator: Instrument = field(default_factory=Instrument)
    readback: Instrument | None = None
    gain: float = 1.0
    dead_time: float = 0.0
    load: float = 0.0  # times the test's
    overload: float = 0.0  # times what the actuators can make up for
    load_ramp: float = 0.0
    reference_ramp: bool = False
    rest: bool = False


_TRUE = Instrument()
# Loads of about the effect that an action of 1 has.
_LOAD_PER_ACTION: dict[object, float] = {
    van_de_vusse: 0.1,
    column: 0.2,
    crossed_tanks: 0.4,
}
_ERROR_VALUES = (-1e6, -9999.0, -300.0, 40.0, 850.0, 32767.0, 1e30)

FAULTS: dict[str, Callable[[Draw], Trouble]] = {
    "sensor dead": lambda _: Trouble(Instrument(fixed=np.nan)),
    "sensor frozen": lambda _: Trouble(Instrument(frozen=True)),
    "sensor with an error value": lambda r: Trouble(Instrument(fixed=_ERROR_VALUES[int(r(0, 7))])),
    "sensor with spikes": lambda r: Trouble(Instrument(spike=10 ** r(0, 2))),
    "sensor very coarse": lambda r: Trouble(Instrument(step=r(0.3, 1))),
    "sensor slow": lambda r: Trouble(Instrument(lag=r(0.3, 2))),
    "actuator seized": lambda _: Trouble(actuator=Instrument(frozen=True)),
    "actuator seized, with readback": lambda _: Trouble(_TRUE, Instrument(frozen=True), _TRUE),
    "actuator offset": lambda r: Trouble(_TRUE, Instrument(offset=r(-0.2, 0.2)), _TRUE),
    "actuator with backlash": lambda r: Trouble(actuator=Instrument(play=r(0.01, 0.08))),
    "actuator slow": lambda r: Trouble(actuator=Instrument(lag=r(0.3, 2))),
    "actuator without power": lambda _: Trouble(actuator=Instrument(fixed=-0.5)),
    "plant with more gain": lambda r: Trouble(gain=r(2, 6)),
    "plant with less gain": lambda r: Trouble(gain=r(0.1, 0.5)),
    "plant with more dead time": lambda r: Trouble(dead_time=r(0.2, 1.5)),
    "plant with a large load": lambda r: Trouble(overload=r(0.5, 1.5)),
}
HEALTHY: dict[str, Callable[[Draw], Trouble]] = {
    "steps": lambda r: Trouble(load=r(-1.5, 1.5)),
    "rest": lambda _: Trouble(rest=True),
    "saturation": lambda r: Trouble(overload=r(0.9, 1.2)),
    "a coarse sensor": lambda r: Trouble(Instrument(step=r(0.02, 0.3))),
    "a coarse sensor at rest": lambda r: Trouble(Instrument(step=r(0.02, 0.3)), rest=True),
    "a ramp of the reference": lambda _: Trouble(reference_ramp=True),
    "a ramp of the load": lambda r: Trouble(load_ramp=r(-2, 2)),
    "an ordinary readback": lambda r: Trouble(
        readback=Instrument(
            offset=r(-0.04, 0.04), lag=r(0, 0.2), step=r(0, 0.02), noise=r(0, 0.005)
        )
    ),
}


def _sized(instrument: Instrument, size: float, time: int) -> Instrument:
    """In the signal's units, and in samples."""
    sizes = {k: size * getattr(instrument, k) for k in ("offset", "play", "step", "noise", "spike")}
    fixed = None if instrument.fixed is None else size * instrument.fixed
    return replace(instrument, **sizes, lag=time * instrument.lag, fixed=fixed)


class Run:
    """Call `read`, then `advance`, until `over`. It keeps the true ``errors`` and ``positions``."""

    def __init__(self, plant: Plant, kind: str, seed: int) -> None:
        rng = self._rng = np.random.default_rng([5, seed])
        self.plant, self.kind, self.k = plant, kind, 0
        trouble = self._trouble = (FAULTS | HEALTHY)[kind](rng.uniform)
        time, m, self._spread = plant.time, len(plant.pairs), trial.spreads(plant)[1]
        self.sensor, self.actuator = int(rng.integers(len(self._spread))), int(rng.integers(m))
        self.passes = bool(rng.integers(2)) and kind in FAULTS
        self.onset, n = ONSET * time, END * time
        self.end = self.onset + DURATION * time if self.passes else n
        # What is wrong with a healthy plant's instruments has been so from the start.
        self._active = range(self.onset * (kind in FAULTS), self.end)

        self._scene = self._lay_out(n)
        self._sensor = _sized(trouble.sensor, self._spread[self.sensor], time)
        self._actuator = _sized(trouble.actuator, 2 * plant.bound, time)
        self._readback = trouble.readback and _sized(trouble.readback, 2 * plant.bound, time)
        self._states = [[0.0, 0.0] for _ in range(2 + m)]
        self._x, self.positions = np.zeros(plant.n_states), np.zeros((n + 1, m))
        self.errors = np.zeros((n, len(self._spread)))

    def _lay_out(self, n: int) -> trial.Scene:
        plant, trouble, rng = self.plant, self._trouble, self._rng
        first, second = np.array(plant.references)[rng.permutation(3)[:2]]
        k = np.arange(n)
        ramp = ((k - self.onset) / (DURATION * plant.time)).clip(0, 1)
        share = ramp if trouble.reference_ramp else (k >= self.onset) * (not trouble.rest)
        references = first * (k >= FIRST_STEP * plant.time)[:, None] + np.outer(
            share, second - first
        )
        scene = trial.make_scene(plant, references, rng, self._spread)
        during = (k >= self.onset) & (k < self.end)
        scene.load[:] += plant.load * (trouble.load * during + trouble.load_ramp * ramp)
        # A plant that cannot be left open is lost if a load outweighs its actuators for good.
        overload = trouble.overload * (0.7 if plant.held and self.kind in HEALTHY else 1)
        most = plant.bound * _LOAD_PER_ACTION.get(plant.rates, 1)
        scene.load[:] += most * overload * rng.choice([-1, 1]) * during
        return scene

    @property
    def over(self) -> bool:
        return self.k == len(self.errors)

    def read(self) -> tuple[Array, Array, Array | None]:
        """The reference, the observation and any readback."""
        k, scene, j = self.k, self._scene, self.sensor
        outputs = self._x[: len(self._spread)]
        self.errors[k] = (outputs - scene.references[k]) / self._spread
        readings = outputs + scene.noise[k]
        sensor = self._sensor if k in self._active else _TRUE
        readings[j] = sensor.respond(readings[j], self._states[0], self._rng)
        readback = None
        if self._readback:
            pairs = zip(self.positions[k - 1], self._states[2:], strict=True)
            readback = np.array([self._readback.respond(*pair, self._rng) for pair in pairs])
        return scene.references[k], np.append(readings, scene.weather[k]), readback

    def advance(self, action: Array) -> None:
        k, plant, i = self.k, self.plant, self.actuator
        active = k in self._active
        actuator, trouble = (self._actuator, self._trouble) if active else (_TRUE, Trouble())
        self.positions[k] = action
        self.positions[k, i] = actuator.respond(action[i], self._states[1], self._rng)
        then = max(k - plant.delay - round(trouble.dead_time * plant.time), -1)
        acting = trouble.gain * self.positions[then]
        with np.errstate(all="ignore"):
            trial.advance(plant, self._x, [*acting, *self._scene.weather[k]], self._scene.load[k])
        self._x = np.nan_to_num(self._x).clip(-1e3, 1e3)  # a plant that has left its equations
        self.k += 1
