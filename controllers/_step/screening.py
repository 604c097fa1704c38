"""Judging the usable readings by the estimate: are they outliers, noisy, or biased?

The innovation is a reading less its prediction. Running means of it that stand out from the noise
raise an alarm, by as much as they leave unexplained: adaptive process noise, as in Jazwinski,
"Adaptive filtering", Automatica 5, 1969.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import Equations, by_slot, clip, column
from controllers._step.estimate import LEAP, Care, Estimate, Screening
from controllers._step.records import Record, Value, sized
from controllers._step.signals import N_MEANS, Sensors, Signals

JUMP = 0.5  # scales; a reading that stays this far from the estimate restarts its level

SPREAD_RATE = 0.02  # of the running variances of the innovations
JITTER_SHARE = 0.6  # of the noise seen; below 1 so that chance alone seldom outdoes the model's


@dataclass(frozen=True, eq=False)
class Evidence(Record):
    """What the readings so far have shown."""

    screening: Screening
    means: Value = sized(N_MEANS, "outputs")  # of the innovations
    spread: Value = sized("outputs")  # their running variance
    jitter: Value = sized("outputs")  # the part of it that is white
    innovation: Value = sized("outputs")  # the last
    surprises: Value = sized("observed")  # how many in a row; negative if they were below
    silence: Value = sized("observed")  # samples since a reading was of use


def screen(
    equations: Equations,
    sensors: Sensors,
    signals: Signals,
    care: Care,
    estimate: Estimate,
    before: Evidence,
) -> Evidence:
    """A reading that surprises is ignored once, and believed if the next errs to the same side."""
    layout, p = equations.layout, len(equations.layout.outputs)
    readings, present = signals.readings, signals.usable

    predicted, doubt = estimate.mean[:p], ca.diag(estimate.covariance)[:p]
    expected = clip(predicted, sensors.span[0, :].T, sensors.span[1, :].T)
    history = by_slot(layout.history, estimate.history)
    surprise = present * (readings - column([expected, *(history[s, 0] for s in layout.measured)]))
    noise = ca.fmax(sensors.variance, JITTER_SHARE * before.jitter - doubt) * (sensors.variance > 0)
    spread = ca.fmax(before.spread, sensors.variance + 1e-12)
    gate = sensors.gate * ca.sqrt(ca.fmax((doubt + noise) / care.share, spread))
    gates = column([gate + sensors.leeway, *[LEAP] * len(layout.measured)])
    side = ca.sign(surprise) * (ca.fabs(surprise) > gates)
    run = ca.if_else(present, side * (ca.fmax(side * before.surprises, 0) + 1), before.surprises)
    used = present * (ca.fabs(run) != 1)

    innovation, size = surprise[:p], ca.fabs(surprise[:p])
    far = ca.if_else(ca.fabs(run[:p]) == 2, JUMP, LEAP)
    jumped = used[:p] * (size > ca.fmax(far, gates[:p]))
    # A saturated sensor that was expected to be so says nothing new.
    ordinary = used[:p] * (1 - jumped) * (1 - (expected != predicted) * (size < 1e-6))
    # A quick filter leaves no innovation, though the plan has yet to see what it has found.
    errors = ca.repmat((innovation + estimate.withheld[:p]).T, N_MEANS) - before.means
    means = before.means + sensors.rates @ ordinary.T * errors

    # The spread is taken about a quick mean, so that a disturbance does not pass for noise. White
    # noise changes sign every other sample, and `flip` is then its variance on average.
    scatter = ca.fmin(errors[1, :].T ** 2 * (1 - sensors.rates[1] / 2), gate**2)
    flip = ca.fmin(ca.pi * ca.fmax(-innovation * before.innovation, 0), gate**2)
    rate = SPREAD_RATE * (size > 0)
    alarm = _alarm(sensors, means, spread, noise)
    alarm = ca.fmax(alarm, sensors.alarm_decay * before.screening.alarm)
    return Evidence(
        screening=Screening(readings, used, ordinary, jumped, noise, alarm),
        means=means,
        spread=spread + rate * (scatter - spread),
        jitter=before.jitter + rate * (flip - before.jitter),
        innovation=ca.if_else(size > 0, innovation, before.innovation),
        surprises=run,
        silence=(1 - used) * ca.fmax(before.silence + 1, signals.silence),
    )


def _alarm(sensors: Sensors, means: Value, spread: Value, noise: Value) -> Value:
    """From 0 to 1, how much some running mean shows beyond what noise explains.

    A sensor that has turned noisy must show more, or else each chance excess would be a full alarm.
    """
    noisier = ca.fmax(noise / (sensors.variance + 1e-300), 1)
    variance_of_means = (sensors.rates / (2 - sensors.rates)) @ spread.T
    unexplained = means**2 - sensors.threshold**2 * variance_of_means
    return clip(ca.mmax(unexplained / sensors.full_alarm / ca.repmat(noisier.T, N_MEANS)), 0, 1)
