"""Judging the usable readings by the estimate: are they outliers, noisy, or biased?

The innovation is a reading less its prediction. Running means of it that stand out from the noise
raise the process noise, by as much as they leave unexplained. That adaptation is from Jazwinski,
"Adaptive filtering", Automatica 5, 1969.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import TracedEquations
from controllers._step.estimator import Detuning, Screening, StateEstimate
from controllers._step.expressions import by_slot, clip, column
from controllers._step.readings import LEAP, N_MEANS, SensorSpec, SensorState
from controllers._step.structs import Struct, Value, sized

JUMP = 0.5  # scales; a reading that stays this far from the estimate restarts its level

SPREAD_RATE = 0.02  # of the running variances of the innovations
WHITE_SHARE = 0.6  # of the noise seen; below 1 so that chance alone seldom outdoes the model's


@dataclass(frozen=True, eq=False)
class Innovations(Struct):
    """What the readings so far have shown."""

    screening: Screening
    means: Value = sized(N_MEANS, "outputs")  # of the innovations
    variance: Value = sized("outputs")  # their running variance
    white_variance: Value = sized("outputs")  # the part of it that is white
    innovation: Value = sized("outputs")  # the last
    outliers: Value = sized("observed")  # how many in a row; negative if they were below
    silence: Value = sized("observed")  # samples since a reading was of use


def screen(
    equations: TracedEquations,
    sensors: SensorSpec,
    sensor_state: SensorState,
    detuning: Detuning,
    estimate: StateEstimate,
    before: Innovations,
) -> Innovations:
    """An outlier is ignored once, and believed if the next errs to the same side."""
    layout, p = equations.layout, len(equations.layout.outputs)
    readings, present = sensor_state.readings, sensor_state.usable

    predicted, predicted_variance = estimate.mean[:p], ca.diag(estimate.covariance)[:p]
    expected = clip(predicted, sensors.span[0, :].T, sensors.span[1, :].T)
    history = by_slot(layout.history, estimate.history)
    deviation = present * (readings - column([expected, *(history[s, 0] for s in layout.measured)]))
    noise = ca.fmax(sensors.variance, WHITE_SHARE * before.white_variance - predicted_variance) * (
        sensors.variance > 0
    )
    variance = ca.fmax(before.variance, sensors.variance + 1e-12)
    gate = sensors.gate * ca.sqrt(ca.fmax((predicted_variance + noise) / detuning.share, variance))
    gates = column([gate + sensors.leeway, *[LEAP] * len(layout.measured)])
    side = ca.sign(deviation) * (ca.fabs(deviation) > gates)
    run = ca.if_else(present, side * (ca.fmax(side * before.outliers, 0) + 1), before.outliers)
    used = present * (ca.fabs(run) != 1)

    innovation, size = deviation[:p], ca.fabs(deviation[:p])
    far = ca.if_else(ca.fabs(run[:p]) == 2, JUMP, LEAP)
    jumped = used[:p] * (size > ca.fmax(far, gates[:p]))
    # A saturated sensor that was expected to be so says nothing new.
    ordinary = used[:p] * (1 - jumped) * (1 - (expected != predicted) * (size < 1e-6))
    # A quick filter leaves no innovation, though the plan has yet to see what it has found.
    errors = ca.repmat((innovation + estimate.pending[:p]).T, N_MEANS) - before.means
    means = before.means + sensors.rates @ ordinary.T * errors

    # The variance is taken about a quick mean, so that a disturbance does not pass for noise. White
    # noise changes sign every other sample, and `flip` is then its variance on average. Only as
    # much counts as the reading itself has moved, for the rest is the estimate's own swing.
    scatter = ca.fmin(errors[1, :].T ** 2 * (1 - sensors.rates[1] / 2), gate**2)
    reversal = clip(-innovation * before.innovation, 0, sensor_state.change**2 / 2)
    flip = ca.fmin(ca.pi * reversal, gate**2)
    rate = SPREAD_RATE * (size > 0)
    adaptation = _adaptation(sensors, means, variance, noise)
    adaptation = ca.fmax(adaptation, sensors.adaptation_decay * before.screening.adaptation)
    return Innovations(
        screening=Screening(readings, used, ordinary, jumped, noise, adaptation),
        means=means,
        variance=variance + rate * (scatter - variance),
        white_variance=before.white_variance + rate * (flip - before.white_variance),
        innovation=ca.if_else(size > 0, innovation, before.innovation),
        outliers=run,
        silence=(1 - used) * ca.fmax(before.silence + 1, sensor_state.silence),
    )


def _adaptation(sensors: SensorSpec, means: Value, variance: Value, noise: Value) -> Value:
    """From 0 to 1, how much some running mean shows beyond what noise explains.

    A sensor that has turned noisy must show more, or else each chance excess would count in full.
    """
    noisier = ca.fmax(noise / (sensors.variance + 1e-300), 1)
    variance_of_means = (sensors.rates / (2 - sensors.rates)) @ variance.T
    unexplained = means**2 - sensors.threshold**2 * variance_of_means
    return clip(
        ca.mmax(unexplained / sensors.full_adaptation / ca.repmat(noisier.T, N_MEANS)), 0, 1
    )
