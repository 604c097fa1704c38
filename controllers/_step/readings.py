"""The screen that every reading passes first: is it missing, impossible, frozen or slow?

It needs no estimate. So it works from the first sample, and what it knows outlasts a restart.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import ModelNumbers, Progress, SampleData, TracedEquations
from controllers._step.expressions import column
from controllers._step.structs import Struct, Value, sized

N_MEANS = 4

# Noise turns a reading's direction on two samples of three. A sensor that did so lately and now
# repeats itself is frozen, unless its steps are so coarse that they hide the noise.
TURN_RATE, RESTLESS, REPEATS = 0.05, 0.3, 6
COARSE = 2.0  # standard deviations of the noise

# Three of four third differences of white noise exceed this many of its standard deviations. A
# sensor that has turned slow, as behind a plugged line, filters its noise, and then few do.
ROUGH, ROUGHNESS_RATE, NOISY, SMOOTH = 1.5, 0.1, 0.5, 0.1

# Reading intervals after which a slow reading that repeats itself is new, and none is overdue.
RENEWED, OVERDUE = 1.5, 2.5

LEAP = 10.0  # scales; no signal moves this far in one sample unless its sensor does


@dataclass(frozen=True, eq=False)
class SensorSpec(Struct):
    """What is expected of the readings."""

    valid: Value = sized(2, "observed")  # beyond which one is missing
    first_reach: Value = sized("observed")  # from the center, for one with nothing before it
    reach: Value = sized("observed")  # and for one that has leapt
    patience: Value = sized()
    interval: Value = sized("observed")  # samples from one reading to the next
    variance: Value = sized("outputs")  # zero if the readings are the state
    span: Value = sized(2, "outputs")  # beyond which a sensor saturates
    gate: Value = sized()  # standard deviations beyond which a reading is an outlier
    leeway: Value = sized("outputs")  # and what a sudden load may add to that
    rates: Value = sized(N_MEANS)  # of the running means, the quickest first
    threshold: Value = sized(N_MEANS, "outputs")  # standard errors beyond which a mean counts
    full_adaptation: Value = sized(N_MEANS, "outputs")  # the unexplained square that makes it 1
    adaptation_decay: Value = sized()


@dataclass(frozen=True, eq=False)
class SensorState(Struct):
    """What is known of each observed signal."""

    readings: Value = sized("observed")  # the last that was in its valid range
    usable: Value = sized("observed")  # whether this sample has one that passed
    silence: Value = sized("observed")  # samples since one did
    trusted: Value = sized("observed")  # that reading
    absent: Value = sized("observed")  # whether the last was missing or outside that range
    waiting: Value = sized("observed")  # for a slow reading that is not overdue
    known: Value = sized("observed")  # whether there has been any
    wild: Value = sized("observed")  # whether the last reading was out of reach
    small_changes: Value = sized(
        "observed"
    )  # the small changes that such readings have shown in a row
    change: Value = sized("outputs")  # of the last reading
    turns: Value = sized("outputs")  # the share of changes that reversed the one before
    repeats: Value = sized("outputs")  # readings in a row that equalled the one before
    inverse_resolution: Value = sized("outputs")  # 1 over the smallest change so far
    bend: Value = sized("outputs")  # the second difference of the last reading
    roughness: Value = sized("outputs")  # the share of third differences as large as noise makes
    was_noisy: Value = sized("outputs")  # whether it has ever shown the model's noise

    @property
    def smooth(self) -> Value:
        """Whether a sensor still moves, but has lost the noise that it had."""
        return self.was_noisy * (self.roughness < SMOOTH)

    @property
    def resolution(self) -> Value:
        return ca.if_else(self.inverse_resolution > 0, 1 / self.inverse_resolution, 0)


def within(values: Value, ranges: Value) -> Value:
    """False for NaN."""
    return (values >= ranges[0, :].T) * (values <= ranges[1, :].T)


def check_readings(
    equations: TracedEquations,
    model: ModelNumbers,
    sensors: SensorSpec,
    sample: SampleData,
    progress: Progress,
    before: SensorState,
) -> SensorState:
    """A reading far from both the model's data and the last good one is wild.

    An error value stands still and garbage scatters. A plant that really is out there moves a
    little, and is believed for that: at once after a gap, and after a leap once that is reported.
    A slow reading that is held until the next counts once.
    """
    layout, p = equations.layout, len(equations.layout.outputs)
    readings = model.scaled(layout.observed, sample.observation)
    present = within(readings, sensors.valid)
    readings = ca.if_else(present, readings, before.readings)
    change = readings - before.readings

    recent = progress.running * ca.logic_or(before.silence <= sensors.patience, before.waiting)
    followed = before.known * ca.logic_or(recent, before.wild)
    far = ca.fabs(readings) > ca.if_else(followed, sensors.reach, sensors.first_reach)
    far *= ca.fabs(readings - before.trusted) > LEAP
    small = ca.fabs(change) <= ca.fmax(LEAP, ca.fabs(readings) / 3)
    small_changes = far * before.wild * small * (before.small_changes + (change != 0))
    wild = ca.if_else(
        present, far * (small_changes <= followed * 2 * sensors.patience), before.wild
    )

    sound = present * (1 - wild)
    slow, age = sensors.interval > 1, (before.silence + 1) / sensors.interval
    repeated = slow * before.known * (1 - before.absent) * (change == 0) * (age < RENEWED)
    repeats, turns, frozen = _repetition(
        sensors, before, readings[:p], change[:p], (sound * (1 - slow))[:p]
    )
    usable = sound * (1 - repeated) * (1 - column([frozen, *[0] * len(layout.measured)]))
    stepped = (usable * before.usable * (change != 0))[:p]
    bend = change[:p] - before.change
    rough = ca.fabs(bend - before.bend) > ROUGH * ca.sqrt(sensors.variance)
    roughness = before.roughness + ROUGHNESS_RATE * stepped * (rough - before.roughness)
    return SensorState(
        readings=readings,
        usable=usable,
        silence=(1 - usable) * (before.silence + 1),
        trusted=ca.if_else(usable, readings, before.trusted),
        absent=1 - present,
        waiting=slow * (1 - usable) * (age < OVERDUE),
        known=ca.fmax(before.known, usable),
        wild=wild,
        small_changes=small_changes,
        change=change[:p],
        turns=turns,
        repeats=repeats,
        inverse_resolution=ca.fmax(
            before.inverse_resolution, stepped / (ca.fabs(change[:p]) + 1e-12)
        ),
        bend=bend,
        roughness=roughness,
        was_noisy=ca.fmax(before.was_noisy, ca.fmin(roughness, turns) > NOISY),
    )


def _repetition(
    sensors: SensorSpec, before: SensorState, readings: Value, change: Value, sound: Value
) -> tuple[Value, Value, Value]:
    """The new ``repeats`` and ``turns``, and which sensors are frozen."""
    repeats = ca.if_else(sound, (change == 0) * (before.repeats + 1), before.repeats)
    inside = (readings > sensors.span[0, :].T + 1e-6) * (readings < sensors.span[1, :].T - 1e-6)
    fine = before.resolution < COARSE * ca.sqrt(sensors.variance)
    frozen = (repeats >= REPEATS) * (before.turns > RESTLESS) * inside * fine
    turned = change * before.change < 0
    turns = before.turns + TURN_RATE * sound * (1 - frozen) * (turned - before.turns)
    return repeats, turns, frozen
