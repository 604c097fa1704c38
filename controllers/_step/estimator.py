"""An extended Kalman filter on the model's lags and on a disturbance in each output's equation.

The disturbance's constant makes the loop offset-free, and its slopes let the feed-forward learn.
The filter is slow and calm while all is quiet, and as quick as the design allows under an alarm.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._problem.layout import Layout
from controllers._step.equations import (
    Equations,
    Model,
    Sample,
    by_slot,
    clip,
    column,
    finite_or,
    shifted,
)
from controllers._step.estimate import LEAP, Care, Estimate, Screening, disturbance_in
from controllers._step.positions import Positions
from controllers._step.records import Record, Value, sized


@dataclass(frozen=True, eq=False)
class Filter(Record):
    noise: Value = sized("core", "core")  # added to the covariance at each sample
    alarm_noise: Value = sized("core", "core")  # and this too, under a full alarm
    alarm_covariance: Value = sized("core", "core")  # which an alarm brings about at once
    move_noise: Value = sized("outputs", "outputs")  # for each squared scale that a measured
    move_drift: Value = sized("outputs", "outputs")  # input moves: on outputs and disturbance
    prior: Value = sized("estimate", "estimate")  # the covariance at a start
    smoothing: Value = sized()  # the share of the corrections that a quiet sample withholds
    saturation: Value = sized(2, "outputs")  # the outputs' own range


def predict(
    equations: Equations,
    model: Model,
    filter: Filter,
    care: Care,
    sample: Sample,
    positions: Positions,
    estimate: Estimate,
) -> Estimate:
    """Move the estimate on by one sample, under the action as the actuators carried it out."""
    layout, mean = equations.layout, estimate.mean
    p, n_core = len(layout.outputs), layout.sizes["core"]
    known = by_slot(layout.lags, mean) | by_slot(layout.history, estimate.history)
    applied = model.scaled(layout.manipulated, sample.applied)
    for i, signal in enumerate(layout.manipulated):
        known[signal, 0] = finite_or(applied[i], known[signal, 0]) + positions.deviation[i]

    variables = equations.predict(model, known, disturbance_in(mean, layout))
    after = ca.vertcat(shifted(layout.lags, known, variables), mean[len(layout.lags) :])
    jacobian = ca.jacobian(after, mean)
    after[:p] = clip(after[:p], filter.saturation[0, :].T, filter.saturation[1, :].T)
    covariance = jacobian @ _symmetric(estimate.covariance) @ jacobian.T
    covariance[:n_core, :n_core] += care.share * filter.noise
    history = shifted(layout.history, known, {s: known[s, 0] for s in layout.inputs})
    return Estimate(after, _symmetric(covariance), estimate.withheld, history)


def correct(
    equations: Equations, filter: Filter, care: Care, screening: Screening, estimate: Estimate
) -> Estimate:
    """Take in the readings that passed, one at a time."""
    layout, mean = equations.layout, estimate.mean
    covariance = _alarmed(
        filter, care.share * screening.alarm, _symmetric(estimate.covariance), layout
    )
    for j in layout.outputs:
        noise = screening.variance[j]
        gain = screening.ordinary[j] * covariance[:, j] / (covariance[j, j] + noise)
        level = screening.jumped[j] * _level(layout, j)
        mean = mean + (gain + level) * (screening.readings[j] - mean[j])
        covariance = _symmetric(covariance - gain @ covariance[j, :] + noise * level @ level.T)

    history = ca.SX(estimate.history)
    for i, signal in enumerate(layout.measured, start=len(layout.outputs)):
        place = layout.history.index((signal, 0))
        before = history[place]
        history[place] = ca.if_else(screening.used[i], screening.readings[i], before)
        covariance += care.share * _doubt_after_move(filter, layout, signal, before, history[place])

    # Corrections carry the noise, so only they are smoothed: what the model foresees is not late.
    smoothing = filter.smoothing * (1 - ca.sqrt(screening.alarm))
    withheld = smoothing * (estimate.withheld + mean - estimate.mean)
    return Estimate(mean, _symmetric(covariance), withheld, history)


def _alarmed(filter: Filter, alarm: Value, covariance: Value, layout: Layout) -> Value:
    """The covariance with the alarm's noise, and with what it lacks of the alarm's level."""
    n_lags, n_core = len(layout.lags), layout.sizes["core"]
    now, full = (ca.diag(c)[n_lags:n_core] for c in (covariance, filter.alarm_covariance))
    lacking = ca.fmax(alarm - ca.mmax(now / (full + 1e-300)), 0)
    covariance[:n_core, :n_core] += alarm * filter.alarm_noise + lacking * filter.alarm_covariance
    return covariance


def _doubt_after_move(
    filter: Filter, layout: Layout, signal: int, before: Value, after: Value
) -> Value:
    """A model's error differs between operating points, so a measured move adds doubt.

    It is doubt of the outputs, of the constant, and of the slope about the point that is left.
    """
    constant, slope = (ca.SX(layout.sizes["regressors"], 1) for _ in range(2))
    constant[0], slope[0] = 1, -clip(before, -LEAP, LEAP)
    slope[1 + layout.measured.index(signal)] = 1
    drift = ca.kron(constant @ constant.T + slope @ slope.T, filter.move_drift)
    older = ca.SX(*[len(layout.lags) - len(layout.outputs)] * 2)
    return ca.fmin((after - before) ** 2, LEAP**2) * ca.diagcat(filter.move_noise, older, drift)


def resting_estimate(
    equations: Equations, model: Model, filter: Filter, values: dict[int, Value], balanced: Value
) -> Estimate:
    """The plant has rested with its signals at ``values``.

    If they are known to be ``balanced``, what the equations lack of that is a disturbance.
    """
    layout, p, n_lags = equations.layout, len(equations.layout.outputs), len(equations.layout.lags)
    known = {slot: values[slot[0]] for slot in layout.lags + layout.history}
    after = equations.predict(model, known, ca.SX(layout.sizes["regressors"], p))
    imbalance = finite_or(column(values[j] - after[j] for j in layout.outputs), 0)
    constants = slice(n_lags, n_lags + p)
    mean = ca.SX.zeros(layout.sizes["estimate"])
    mean[:n_lags] = column(known[slot] for slot in layout.lags)
    mean[constants] = balanced * (ca.diag(filter.prior)[constants] > 0) * imbalance

    # The slopes turn about the first operating point, so that what is learned there stays.
    turn = ca.SX.eye(mean.numel())
    for i, signal in enumerate(layout.measured, start=1):
        turn[constants, n_lags + i * p : n_lags + (i + 1) * p] = -values[signal] * ca.SX.eye(p)
    covariance = turn @ _symmetric(filter.prior) @ turn.T
    covariance[constants, constants] += ca.diag(mean[constants] ** 2)  # it may not have rested
    history = column(known[slot] for slot in layout.history)
    return Estimate(mean, _symmetric(covariance), 0.0, history)


def _level(layout: Layout, output: int) -> Value:
    """The direction in which all lags of one output move together."""
    lags = [float(signal == output) for signal, _ in layout.lags]
    return ca.sparsify(column([*lags, ca.SX(layout.sizes["estimate"] - len(lags), 1)]))


def _symmetric(matrix: Value) -> Value:
    """The upper triangle mirrored, which also spares the compiled code the lower one."""
    return ca.triu2symm(ca.triu(ca.densify(matrix)))
