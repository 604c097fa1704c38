"""Judging the readings before the filter takes them: missing, frozen, wild, noisy, or biased.

The innovation is a reading less its prediction. Running means of it that stand out from the noise
raise an alarm, by as much as they leave unexplained: adaptive process noise, as in Jazwinski,
"Adaptive filtering", Automatica 5, 1969.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import Equations, Model, Sample, by_slot, clip, column
from controllers._step.estimate import ABSURD, LEAP, Estimate, Screening
from controllers._step.records import Record, Value, sized

JUMP = 0.5  # scales; a reading that stays this far from the estimate restarts its level
N_MEANS = 4

SPREAD_RATE = 0.02  # of the running variances of the innovations
JITTER_SHARE = 0.6  # of the noise seen; below 1 so that chance alone seldom outdoes the model's

# Noise turns a reading's direction on two samples of three. A sensor that did so lately and now
# repeats itself is frozen. A coarse sensor, or a simulation with no noise, seldom turns.
TURN_RATE, RESTLESS, REPEATS = 0.05, 0.3, 6


@dataclass(frozen=True, eq=False)
class Sensors(Record):
    """What is expected of the readings of the outputs."""

    variance: Value = sized("outputs")  # zero if the readings are the state
    span: Value = sized(2, "outputs")  # beyond which a sensor saturates
    gate: Value = sized()  # standard deviations beyond which a reading surprises
    leeway: Value = sized("outputs")  # and what a sudden load may add to that
    rates: Value = sized(N_MEANS)  # of the running means, the quickest first
    threshold: Value = sized(N_MEANS, "outputs")  # standard errors beyond which a mean counts
    full_alarm: Value = sized(N_MEANS, "outputs")  # the unexplained square that makes it 1
    alarm_decay: Value = sized()


@dataclass(frozen=True, eq=False)
class Evidence(Record):
    """What the readings so far have shown."""

    screening: Screening
    means: Value = sized(N_MEANS, "outputs")  # of the innovations
    spread: Value = sized("outputs")  # their running variance
    jitter: Value = sized("outputs")  # the part of it that is white
    innovation: Value = sized("outputs")  # the last
    change: Value = sized("outputs")  # of the last reading
    turns: Value = sized("outputs")  # the share of changes that reversed the one before
    repeats: Value = sized("outputs")  # readings in a row that equalled the one before
    surprises: Value = sized("observed")  # how many in a row; negative if they were below
    silence: Value = sized("observed")  # samples since a reading was of use


def screen(
    equations: Equations,
    model: Model,
    sensors: Sensors,
    sample: Sample,
    estimate: Estimate,
    before: Evidence,
) -> Evidence:
    """A reading that surprises is ignored once, and believed if the next errs to the same side."""
    layout, p = equations.layout, len(equations.layout.outputs)
    readings = model.scaled(layout.observed, sample.observation)
    present = ca.fabs(readings) < ABSURD
    readings = ca.if_else(present, readings, before.screening.readings)
    change = (readings - before.screening.readings)[:p]
    repeats, turns, frozen = _repetition(sensors, before, readings[:p], change, present[:p])
    present[:p] *= 1 - frozen

    predicted, doubt = estimate.mean[:p], ca.diag(estimate.covariance)[:p]
    expected = clip(predicted, sensors.span[0, :].T, sensors.span[1, :].T)
    history = by_slot(layout.history, estimate.history)
    surprise = present * (readings - column([expected, *(history[s, 0] for s in layout.measured)]))
    noise = ca.fmax(sensors.variance, JITTER_SHARE * before.jitter - doubt) * (sensors.variance > 0)
    spread = ca.fmax(before.spread, sensors.variance + 1e-12)
    gate = sensors.gate * ca.sqrt(ca.fmax(doubt + noise, spread))
    gates = column([gate + sensors.leeway, *[LEAP] * len(layout.measured)])
    side = ca.sign(surprise) * (ca.fabs(surprise) > gates)
    run = ca.if_else(present, side * (ca.fmax(side * before.surprises, 0) + 1), before.surprises)
    used = present * (ca.fabs(run) != 1)

    innovation, size = surprise[:p], ca.fabs(surprise[:p])
    far = ca.if_else(ca.fabs(run[:p]) == 2, JUMP, LEAP)
    jumped = used[:p] * (size > ca.fmax(far, gates[:p]))
    # A saturated sensor that was expected to be so says nothing new.
    ordinary = used[:p] * (1 - jumped) * (1 - (expected != predicted) * (size < 1e-6))
    errors = ca.repmat(innovation.T, N_MEANS) - before.means
    means = before.means + sensors.rates @ ordinary.T * errors

    # The spread is taken about a quick mean, so that a disturbance does not pass for noise. White
    # noise changes sign every other sample, and `flip` is then its variance on average.
    scatter = ca.fmin(errors[1, :].T ** 2 * (1 - sensors.rates[1] / 2), gate**2)
    flip = ca.fmin(ca.pi * ca.fmax(-innovation * before.innovation, 0), gate**2)
    rate = SPREAD_RATE * (size > 0)
    alarm = ca.fmax(_alarm(sensors, means, spread), sensors.alarm_decay * before.screening.alarm)
    return Evidence(
        screening=Screening(readings, used, ordinary, jumped, noise, alarm),
        means=means,
        spread=spread + rate * (scatter - spread),
        jitter=before.jitter + rate * (flip - before.jitter),
        innovation=ca.if_else(size > 0, innovation, before.innovation),
        change=change,
        turns=turns,
        repeats=repeats,
        surprises=run,
        silence=(1 - used) * (before.silence + 1),
    )


def _repetition(
    sensors: Sensors, before: Evidence, readings: Value, change: Value, present: Value
) -> tuple[Value, Value, Value]:
    """The new ``repeats`` and ``turns``, and which sensors are frozen."""
    repeats = ca.if_else(present, (change == 0) * (before.repeats + 1), before.repeats)
    saturated = (readings <= sensors.span[0, :].T + 1e-6) + (
        readings >= sensors.span[1, :].T - 1e-6
    )
    frozen = (repeats >= REPEATS) * (before.turns > RESTLESS) * (saturated == 0)
    turned = change * before.change < 0
    turns = before.turns + TURN_RATE * present * (1 - frozen) * (turned - before.turns)
    return repeats, turns, frozen * (sensors.variance > 0)


def _alarm(sensors: Sensors, means: Value, spread: Value) -> Value:
    """From 0 to 1, how much some running mean shows beyond what noise explains."""
    variance_of_means = (sensors.rates / (2 - sensors.rates)) @ spread.T
    unexplained = means**2 - sensors.threshold**2 * variance_of_means
    return clip(ca.mmax(unexplained / sensors.full_alarm), 0, 1)
