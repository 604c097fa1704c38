"""The pulses that are safe to apply next.

A pulse goes to a level, stays there, and then goes to a baseline for good. It is safe only if the
forecast of all that keeps the limited signals within their bounds, so there is always a way back.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._excite.regressors import N_WEIGHTS
from controllers._excite.running_model import RunningModel
from controllers._excite.time_scales import CONFIDENCE, TimeScales
from controllers._excite.trust_region import DesignSpace, TrustRegion
from controllers._problem.model import Array

PART_WAY = 0.35  # the share of pulses that stop short of their largest size, to show a curve
MIN_ROOM = 0.02  # of a signal's scale, so that loads never stall the test
WEAKEST_GAIN = 0.05  # of the strongest direction's
_N_DIRECTIONS, _N_DURATIONS, _N_TIMES = 96, 6, 32
_DURATIONS = 0.2, 2.0  # response times
_HORIZON = 4  # response times after a pulse


class Pulse(NamedTuple):
    level: Array
    duration: int
    baseline: Array

    @classmethod
    def none(cls, baseline: Array) -> "Pulse":
        """The moves go straight to the baseline."""
        return cls(baseline, 0, baseline)


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """All that the next pulse depends on.

    Attributes
    ----------
    move : the present one.
    holds_left : the samples for which each move cannot change yet.
    other_inputs : those of the running model that the test does not move.
    bias : what is added to each forecast, for the latest innovations.
    """

    space: DesignSpace
    model: RunningModel
    region: TrustRegion
    time_scales: TimeScales
    move: Array
    holds_left: Array
    other_inputs: Array
    bias: Array

    def times(self, duration: float) -> Array:
        """Those at which the forecast of a pulse is looked at."""
        end = max(duration, self.space.min_holds.max())
        return _times_until(round(end + _HORIZON * self.time_scales.response_times.max()))

    def path(self, pulse: Pulse, n: int) -> Array:
        """The next ``n`` rows of all inputs, within the rate limits and ``min_hold``."""
        samples, holds, left = np.arange(1, n + 1)[:, None], self.space.min_holds, self.holds_left
        rates = np.minimum(self.space.max_rates, 1e6)

        def ramp(start: Array, end: Array, time: Array) -> Array:
            way = rates * np.ceil(time / holds).clip(0)
            return start + (end - start).clip(-way, way)

        steps_needed = np.ceil((np.abs(pulse.level - self.move) - 1e-9) / rates)
        steps_made = np.minimum(steps_needed, np.ceil((pulse.duration - left) / holds)).clip(0)
        turn = np.maximum(pulse.duration, left + holds * steps_made)
        outward = ramp(self.move, pulse.level, np.minimum(samples, turn) - left)
        others = np.broadcast_to(self.other_inputs, (n, len(self.other_inputs)))
        return np.hstack([ramp(outward, pulse.baseline, samples - turn), others])

    def forecast(self, pulse: Pulse, times: Array) -> Array:
        return self.model.forecast(self.path(pulse, times[-1]), times) + self.bias

    def violation(self, pulse: Pulse) -> float:
        """How far its forecast passes the alarm limits, in the signals' scales."""
        signals = self.forecast(pulse, self.times(pulse.duration))
        excess = np.abs(signals - signals.clip(*self.region.alarm_limits))
        return float(np.max(excess / self.region.scales))


class Candidates(NamedTuple):
    """Pulses from one baseline, in each of some directions and for each of some durations."""

    baseline: Array
    durations: Array
    times: Array
    regressors: Array  # of a unit pulse: (durations, moves, times, weights)
    steps: Array  # from the baseline, scaled until safe: (durations, directions, moves)
    shares: Array  # by which they were scaled, and 0 for those ruled out: (durations, directions)
    effects: Array  # of the steps before that: (durations, directions, times, signals)
    free_response: Array  # with no pulse: (times, signals)


def safe_candidates(problem: DesignProblem, rng: np.random.Generator) -> Candidates:
    space, region, time_scales = problem.space, problem.region, problem.time_scales
    baseline = _baseline(problem)
    levels = _random_levels(problem, baseline, rng)
    max_durations = region.max_durations(levels, time_scales.waits)
    durations = _durations(problem, max_durations)
    lasting = np.maximum(durations[:, None], space.min_holds)
    near = np.union1d(problem.times(durations[-1]), lasting.astype(int))
    # An effect may have a late part, though the next pulses will have changed all else by then.
    end = np.clip(time_scales.longest_lag, near[-1], 4 * near[-1])
    times = np.union1d(near, np.geomspace(near[-1], end, _N_TIMES // 4).round().astype(int))
    free_response = problem.forecast(Pulse.none(baseline), times.clip(max=near[-1]))

    # A slow actuator needs its time to go back, and the effect grows meanwhile.
    travel = (np.ptp(region.move_bounds, axis=0) / space.max_rates - 1).clip(0) * space.min_holds
    lasting = lasting + np.minimum(lasting, travel / 2)
    after_step = problem.model.regressors.after_step
    regressors = after_step(times) - after_step(times - lasting[..., None])
    steps = levels - baseline
    effects, stds = _effects(problem.model, regressors, steps)
    stds[:, :, len(near) :] = 0
    room = (region.signal_bounds[:, None] - free_response) * [[[-1]], [[1]]]
    below, above = np.maximum(room - time_scales.forecast_errors, 0) + MIN_ROOM * region.scales
    used = np.maximum((CONFIDENCE * stds - effects) / below, (CONFIDENCE * stds + effects) / above)

    shares, switches = 1 / used.max(axis=(2, 3)).clip(1), steps[:, space.is_discrete].any(axis=1)
    shares[((shares < 1) & switches) | (durations[:, None] > max_durations)] = 0
    growing = region.would_grow(baseline + shares[..., None] * steps).any(axis=(0, 1))
    if growing.any():  # A longer pulse would only keep the next, larger one waiting.
        shares[durations > max(durations[0], time_scales.waits[growing].max())] = 0
    elif rng.random() < PART_WAY:
        shares *= np.where(switches, 1, rng.uniform(0.2, 0.8))
    steps = shares[..., None] * steps
    return Candidates(baseline, durations, times, regressors, steps, shares, effects, free_response)


@lru_cache(maxsize=1000)
def _times_until(end: int) -> Array:
    both = np.r_[np.geomspace(1, end, _N_TIMES // 2), np.linspace(1, end, _N_TIMES)]
    return np.unique(both.round().astype(int))


def _baseline(problem: DesignProblem) -> Array:
    """The steady moves that bring the outputs nearest to the middle of their bounds.

    This is least squares, with a ridge for the uncertainty of the gains.
    """
    region, m, zero = problem.region, problem.space.n_moves, 0 * problem.move
    if problem.space.is_closed_loop:
        return zero
    (low, high), usual_errors = region.signal_bounds, problem.time_scales.forecast_errors
    times = np.ceil(
        np.linspace(0.5, _HORIZON, 8) * problem.time_scales.response_times.max()
    ).astype(int)
    with np.errstate(invalid="ignore"):
        inner = np.nan_to_num([0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high], nan=0)
    middle = np.where(np.isfinite(low) & np.isfinite(high), region.start.clip(*inner), region.start)
    weights = (np.isfinite(low) | np.isfinite(high)) / region.scales
    errors = problem.forecast(Pulse.none(zero), times) - middle
    errors = ((errors - errors.clip(-usual_errors, usual_errors)) * weights).ravel()
    mean, std = (each[..., :m] * weights[:, None] for each in problem.model.step_response(times))
    gains = mean.reshape(-1, m)
    ridge = CONFIDENCE**2 * np.sum(std**2, axis=(0, 1)) + WEAKEST_GAIN**2 * np.sum(gains**2)
    moves = np.linalg.solve(gains.T @ gains + np.diag(ridge + 1e-12), -gains.T @ errors)
    return problem.space.rounded(moves.clip(*region.move_bounds))


def _random_levels(problem: DesignProblem, baseline: Array, rng: np.random.Generator) -> Array:
    """On the faces of the box that a pulse may reach, and at its corners."""
    (low, high), space = problem.region.pulse_bounds(baseline), problem.space
    signs = rng.uniform(-1, 1, (_N_DIRECTIONS, space.n_moves))
    signs /= np.abs(signs).max(axis=1, keepdims=True)
    signs[::4] = np.sign(signs[::4])
    levels = baseline + signs * np.where(signs > 0, high - baseline, baseline - low)
    if space.is_discrete.any():  # Such a pulse cannot be scaled down later.
        levels[1::2] = baseline + (levels[1::2] - baseline) * rng.random((_N_DIRECTIONS // 2, 1))
        for i in np.flatnonzero(space.is_discrete):
            values = space.levels[i]
            first, last = values.searchsorted(low[i]) - 1, values.searchsorted(high[i], "right") + 1
            levels[:, i] = rng.choice(values[max(first, 0) : last], _N_DIRECTIONS)
    return np.where(problem.holds_left > 0, baseline, levels)


def _durations(problem: DesignProblem, max_durations: Array) -> Array:
    times = problem.time_scales.response_times
    # Far lags are modelled coarsely, and so would hide the peak of a short pulse.
    shortest = max(_DURATIONS[0] * times.min(), problem.time_scales.dead_times.min() / 2)
    usual = np.geomspace(shortest, _DURATIONS[1] * np.exp(np.log(times).mean()), _N_DURATIONS)
    durations = np.r_[usual, max_durations[max_durations < usual[-1]][:2]]
    return np.unique(durations.clip(problem.space.min_holds.min()).round()).astype(int)


def _effects(model: RunningModel, regressors: Array, steps: Array) -> tuple[Array, Array]:
    """Their means and standard deviations, of shape (durations, directions, times, signals)."""
    m, means, stds = steps.shape[1], [], []
    products = (steps[:, :, None] * steps[:, None]).reshape(len(steps), -1)
    rows = regressors.swapaxes(0, 1).reshape(m, -1, N_WEIGHTS)
    for each in model.posteriors:
        weights, factor = each.weights[: m * N_WEIGHTS], each.factor[: m * N_WEIGHTS]
        means.append((regressors @ weights.reshape(m, -1, 1))[..., 0].mT @ steps.T)
        blocks = (factor @ factor.T).reshape(m, N_WEIGHTS, m, N_WEIGHTS).swapaxes(1, 2)
        covariances = np.sum(rows[:, None] @ blocks * rows, axis=-1).reshape(m * m, -1)
        stds.append(np.sqrt((covariances.T @ products.T).clip(0)).reshape(means[-1].shape))
    return np.transpose(means, (1, 3, 2, 0)), np.transpose(stds, (1, 3, 2, 0))
