"""An extended Kalman filter on the model's lags and on a disturbance in each output's equation.

The disturbance's constant makes the loop offset-free, and its slopes let the feed-forward learn.
The filter is slow and calm at rest. It adapts towards a fast one when the innovations show a bias.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._problem.layout import SignalLayout, Slot
from controllers._step.equations import ModelNumbers, SampleData, TracedEquations
from controllers._step.expressions import by_slot, clip, column, finite_or, shifted
from controllers._step.readbacks import Positions
from controllers._step.readings import LEAP
from controllers._step.structs import Struct, Value, sized

DETUNING_FACTOR = 8.0  # by which each step of detuning divides the filter's process noise


@dataclass(frozen=True, eq=False)
class StateEstimate(Struct):
    """The disturbance in an output's equation is a constant plus a slope on each measured input."""

    mean: Value = sized("estimate")  # the lags, the constants, the slopes
    covariance: Value = sized("estimate", "estimate")
    pending: Value = sized("estimate")  # corrections that the plan has yet to see
    history: Value = sized("history")  # the inputs, which are known

    def smoothed(self, layout: SignalLayout) -> tuple[dict[Slot, Value], Value]:
        """What the plan goes by: every slot, and the disturbance."""
        mean = self.mean - self.pending
        known = by_slot(layout.lags, mean) | by_slot(layout.history, self.history)
        return known, disturbance_in(mean, layout)


def disturbance_in(mean: Value, layout: SignalLayout) -> Value:
    return ca.reshape(mean[len(layout.lags) :], len(layout.outputs), -1).T


@dataclass(frozen=True, eq=False)
class Detuning(Struct):
    """Against a swing, the filter expects smaller disturbances. That lowers the loop's gain, and
    unlike a lower gain of the regulator it still holds a plant that is unstable.

    More noise on the readings would end at the same gain. But it would get there at once, and so
    keep the estimate at a peak of the swing, where this way takes its mean.
    """

    steps: Value = sized()
    probation: Value = sized()  # samples for which the model must yet foresee a reference's step
    futile: Value = sized()  # the present swing has outlasted them all, or grown with them
    height: Value = sized("outputs")  # the most of its first half-waves
    length: Value = sized("outputs")

    @property
    def share(self) -> Value:
        """Of the process noise that is left."""
        return DETUNING_FACTOR**-self.steps


@dataclass(frozen=True, eq=False)
class Screening(Struct):
    """One sample's readings, and what to make of them."""

    readings: Value = sized("observed")
    used: Value = sized("observed")
    ordinary: Value = sized("outputs")  # it corrects the estimate
    jumped: Value = sized("outputs")  # it replaces the estimate's level
    variance: Value = sized("outputs")  # of its noise
    adaptation: Value = sized()  # from 0 for the slow filter to 1 for the fast one


@dataclass(frozen=True, eq=False)
class Filter(Struct):
    noise: Value = sized("core", "core")  # added to the covariance at each sample
    fast_noise: Value = sized("core", "core")  # and this too, at full adaptation
    fast_covariance: Value = sized("core", "core")  # which that brings about at once
    move_noise: Value = sized("outputs", "outputs")  # for each squared scale that a measured
    move_drift: Value = sized("outputs", "outputs")  # input moves: on outputs and disturbance
    prior: Value = sized("estimate", "estimate")  # the covariance at a start
    smoothing: Value = sized()  # the share of the corrections that the slow filter leaves pending
    saturation: Value = sized(2, "outputs")  # the outputs' own range


def predict(
    equations: TracedEquations,
    model: ModelNumbers,
    filter: Filter,
    detuning: Detuning,
    sample: SampleData,
    positions: Positions,
    estimate: StateEstimate,
) -> StateEstimate:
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
    covariance[:n_core, :n_core] += detuning.share * filter.noise
    history = shifted(layout.history, known, {s: known[s, 0] for s in layout.inputs})
    return StateEstimate(after, _symmetric(covariance), estimate.pending, history)


def correct(
    equations: TracedEquations,
    filter: Filter,
    detuning: Detuning,
    screening: Screening,
    estimate: StateEstimate,
) -> StateEstimate:
    """Take in the readings that passed, one at a time."""
    layout, mean = equations.layout, estimate.mean
    covariance = _adapted(
        filter, detuning.share * screening.adaptation, _symmetric(estimate.covariance), layout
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
        covariance += detuning.share * _covariance_after_move(
            filter, layout, signal, before, history[place]
        )

    # Corrections carry the noise, so only they are smoothed: what the model foresees is not late.
    smoothing = filter.smoothing * (1 - ca.sqrt(screening.adaptation))
    pending = smoothing * (estimate.pending + mean - estimate.mean)
    return StateEstimate(mean, _symmetric(covariance), pending, history)


def _adapted(filter: Filter, adaptation: Value, covariance: Value, layout: SignalLayout) -> Value:
    """The covariance with the fast filter's noise, and with what it lacks of that one's level."""
    n_lags, n_core = len(layout.lags), layout.sizes["core"]
    now, full = (ca.diag(c)[n_lags:n_core] for c in (covariance, filter.fast_covariance))
    lacking = ca.fmax(adaptation - ca.mmax(now / (full + 1e-300)), 0)
    covariance[:n_core, :n_core] += (
        adaptation * filter.fast_noise + lacking * filter.fast_covariance
    )
    return covariance


def _covariance_after_move(
    filter: Filter, layout: SignalLayout, signal: int, before: Value, after: Value
) -> Value:
    """A model's error differs between operating points, so a measured move adds variance.

    It is that of the outputs, of the constant, and of the slope about the point that is left.
    """
    constant, slope = (ca.SX(layout.sizes["regressors"], 1) for _ in range(2))
    constant[0], slope[0] = 1, -clip(before, -LEAP, LEAP)
    slope[1 + layout.measured.index(signal)] = 1
    drift = ca.kron(constant @ constant.T + slope @ slope.T, filter.move_drift)
    older = ca.SX(*[len(layout.lags) - len(layout.outputs)] * 2)
    return ca.fmin((after - before) ** 2, LEAP**2) * ca.diagcat(filter.move_noise, older, drift)


def resting_estimate(
    equations: TracedEquations,
    model: ModelNumbers,
    filter: Filter,
    values: dict[int, Value],
    balanced: Value,
) -> StateEstimate:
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
    return StateEstimate(mean, _symmetric(covariance), 0.0, history)


def _level(layout: SignalLayout, output: int) -> Value:
    """The direction in which all lags of one output move together."""
    lags = [float(signal == output) for signal, _ in layout.lags]
    return ca.sparsify(column([*lags, ca.SX(layout.sizes["estimate"] - len(lags), 1)]))


def _symmetric(matrix: Value) -> Value:
    """The upper triangle mirrored, which also spares the compiled code the lower one."""
    return ca.triu2symm(ca.triu(ca.densify(matrix)))
