"""The test signal, sample by sample: measure the noise, then apply pulses and watch each."""

from dataclasses import replace

import numpy as np

from controllers._excite.design import next_pulse, relative_error
from controllers._excite.pulses import DesignProblem, Pulse
from controllers._excite.regressors import LAGS
from controllers._excite.running_model import RunningModel
from controllers._excite.time_scales import SETTLING, TimeScales
from controllers._excite.trust_region import BLIND_MOVE, DesignSpace, TrustRegion
from controllers._problem.model import Array

MIN_LISTENING, MAX_LISTENING = 20, 300  # samples before the first move
_EARLIER_ROWS = 4000  # the last ones of an earlier log, which the running model learns from
_UNPROVEN_ROWS = 93  # the most that an earlier log counts for, if it does not show every effect
_SMOOTHING = 0.3  # the weight of the latest innovation in their moving average
_WORSENING = 0.03  # of a signal's scale: a forecast that has worsened by this ends its pulse
_FAINT_EFFECT = 0.1  # of a signal's scale: the prior never rules out an effect of this size
_MIN_NOISE = 1e-3  # of a signal's scale


class SignalGenerator:
    """It knows the plant only as the moves and the limited signals of a `DesignSpace`.

    Attributes
    ----------
    region : None until it has listened to the plant at rest.
    relative_error : of the running model, when the last pulse was chosen.
    """

    def __init__(self, space: DesignSpace, rng: np.random.Generator) -> None:
        self.space, self._rng, no_move = space, rng, np.zeros(space.n_moves)
        # A last input steps once, at the start, and so stands for a plant that is not at rest.
        self.model = RunningModel(space.limits.shape[1], space.n_moves + space.n_measured + 1)
        self._other_inputs = np.r_[np.zeros(space.n_measured), 1]
        self._measured_ranges = np.zeros(space.n_measured)
        self._first_values = np.full(self.model.p + space.n_measured, np.nan)
        self.region: TrustRegion | None = None
        self.time_scales, self.relative_error = TimeScales(space), np.inf
        self._rows_at_rest: list[Array] = []
        self._mean_innovations = np.zeros(self.model.p)
        self._move, self._holds_left, self._pulse = no_move, no_move, Pulse.none(no_move)
        self._planned_violation, self._updated_at, self._n_probing_rows = 0.0, 0, 0
        self._n_earlier_pulses = 0
        self._earlier_rows: tuple[Array, Array] | None = None
        self._earlier_responses: tuple[Array, Array] | None = None

    def start_from_log(self, outputs: Array, inputs: Array) -> None:
        """Before the first sample. The inputs are the moves, and then the measured ones."""
        outputs, inputs, m = outputs[-_EARLIER_ROWS:], inputs[-_EARLIER_ROWS:], self.space.n_moves
        whole = np.asarray(np.isfinite(inputs).all(axis=1))
        if whole.sum() < MIN_LISTENING or np.isnan(outputs[whole]).all(axis=0).any():
            return
        outputs = outputs - np.nanmean(outputs, axis=0)
        for run in np.split(np.arange(len(whole)), np.flatnonzero(~whole)):
            for k in (run := run[whole[run]]):
                before = inputs[max(k - 1, run[0])] - inputs[run[0]]
                self.model.observe(np.r_[before, 0], outputs[k])
                self.model.look_for_resonance()
            self.model.begin_run()
        ranges, changes = np.ptp(inputs[whole], axis=0), np.abs(np.diff(inputs[:, :m], axis=0))
        self.time_scales.n_earlier_rows, self._measured_ranges = int(whole.sum()), ranges[m:]
        self._n_earlier_pulses = int(np.sum(changes.max(axis=1) > 0.05))
        self._earlier_rows = inputs[whole, :m], outputs[whole]
        min_noise = _MIN_NOISE * np.nanstd(outputs, axis=0) + 1e-150
        min_gains = np.outer(10 * min_noise, 1 / np.r_[ranges, 1].clip(1e-3))
        for _ in range(12 * self.model.q):
            self.model.update(min_gains, self.time_scales.longest_lag, min_noise, search=True)

    def start_from_responses(self, mean: Array, std: Array) -> None:
        """Likewise, with an earlier model's step responses (rows, outputs, inputs)."""
        self._earlier_responses, self.time_scales.n_earlier_rows = (mean, std), len(mean)

    def expected_change(self, move: Array) -> Array:
        """Of the outputs, before `observe`. It is zero unless the running model is trusted."""
        change = self.model.change(np.r_[move, self._other_inputs])[: self.space.n_outputs]
        return change * (self.time_scales.is_trusted and self.time_scales.detected.any())

    def observe(self, move: Array, signals: Array, measured: Array) -> None:
        """Take the limited signals and the measured inputs, and the move that led up to them."""
        values = np.r_[signals, measured]
        self._first_values = np.where(np.isnan(self._first_values), values, self._first_values)
        signals, measured = np.split(values - self._first_values, [len(signals)])
        self._move, innovations = move, self.model.observe(np.r_[move, self._other_inputs], signals)
        self._mean_innovations += _SMOOTHING * np.nan_to_num(innovations - self._mean_innovations)
        self._other_inputs[:-1] = np.where(np.isnan(measured), self._other_inputs[:-1], measured)
        self._measured_ranges = np.maximum(self._measured_ranges, np.abs(self._other_inputs[:-1]))
        if self.region is None:
            self._listen(signals)
        else:
            self.time_scales.add_drift(self.model.drift_gains * np.nan_to_num(innovations))
            self._update_region(self.region)

    def next_move(self, holds_left: Array) -> Array:
        """From this sample to the next. Each move must stay as it is for its ``holds_left``."""
        if self.region is None:
            return 0 * self._move
        times, self._holds_left = self.time_scales, holds_left
        times.n_rows += 1
        self._n_probing_rows += self.region.is_probing
        duration = min(self._pulse.duration - 1, int(3 * times.response_times.max()))
        pulse = self._pulse._replace(duration=duration)
        # More rows change the model little while they are a hundredth of all.
        n = times.longest_lag
        interval = min(max(times.response_times.min() / 4, n / 100), n / 60)
        if is_due := times.n_rows - self._updated_at >= interval:
            self._updated_at = times.n_rows
            self._update_model(self.region, search=True)
        problem = self._problem(self.region)
        if duration <= 0 or problem.violation(pulse) > self._planned_violation + _WORSENING:
            if not is_due:
                self._update_model(self.region, search=False)
                problem = self._problem(self.region)
            pulse = next_pulse(problem, self._rng, gentle=times.n_earlier_rows > 0)
            times.n_pulses += bool(np.any(pulse.level != self._pulse.level))
            self._planned_violation = problem.violation(pulse)
            self.relative_error = relative_error(problem)
        self._pulse = pulse
        return pulse.level

    def end_pulse(self) -> None:
        """The next move will begin a new one."""
        self._pulse = self._pulse._replace(duration=0)

    @property
    def n_pulses(self) -> int:
        """With those of an earlier log."""
        return self.time_scales.n_pulses + self._n_earlier_pulses

    @property
    def n_full_rows(self) -> int:
        """The rows since the moves stopped being small probes, with those of an earlier log."""
        return self.time_scales.longest_lag - self._n_probing_rows

    def gains(self) -> tuple[Array, Array]:
        """Of each output and move, with standard deviations. They are NaN before the first move."""
        times = self.time_scales
        settled = np.array([min(SETTLING * times.response_times.max(), times.longest_lag)])
        mean, std = (
            each[0, : self.space.n_outputs, : self.space.n_moves] * (1 if times.n_rows else np.nan)
            for each in self.model.step_response(settled)
        )
        return mean, std

    def _listen(self, signals: Array) -> None:
        """Makes the trust region, once the plant is at rest within its limits."""
        rows, zero = self._rows_at_rest, self._first_values[: len(signals)]
        if np.isfinite(signals).all():
            rows.append(signals)
        if len(rows) < MIN_LISTENING:
            return
        low, high = limits = self.space.limits - zero
        before, start = (part.mean(axis=0) for part in np.array_split(np.array(rows), 3)[1:])
        room_before, room = (np.minimum(each - low, high - each) for each in (before, start))
        is_moving_in = np.any(room > 1.1 * room_before) and len(rows) < MAX_LISTENING
        if np.any(room < 0) or is_moving_in:
            return
        # Noise can hide that a loop is still on its way to its reference.
        references = self.space.references - zero
        start = np.where((low < references) & (references < high), references, start)
        noise = np.std(np.diff(rows, axis=0), axis=0) / np.sqrt(2)
        self.region = region = TrustRegion(replace(self.space, limits=limits), start, noise)
        if self._earlier_rows is not None:
            region.include(*self._earlier_rows)
        if self._earlier_responses is not None:
            noise = np.maximum(noise, _MIN_NOISE * region.scales)
            self._add_responses(*self._earlier_responses, noise)
        for _ in range(4):
            self._update_model(region, search=True)
        if not self.time_scales.detected.all():
            self._n_probing_rows += max(self.time_scales.n_earlier_rows - _UNPROVEN_ROWS, 0)

    def _add_responses(self, mean: Array, std: Array, noise: Array) -> None:
        times = LAGS[1:][LAGS[1:] < len(mean)]
        for j, i in np.ndindex(mean.shape[1:]):
            # The plant may have changed, and a model's errors at two times are nearly the same.
            errors = 2 * std[times, j, i] + 0.02 * np.abs(mean[:, j, i]).max()
            weights = np.nan_to_num((noise[j] / (errors + noise[j] / 10)) ** 2)
            self.model.add_response(j, i, times, np.nan_to_num(mean[times, j, i]), weights)

    def _update_region(self, region: TrustRegion) -> None:
        times, before = self.time_scales, region.amplitudes
        region.update(self._move, self.model.outputs, times.waits, times.detected, times.is_trusted)
        if times.may_hide_dead_time and before.max() <= BLIND_MOVE:
            region.limit_to_blind_moves()
        if np.any(region.amplitudes > before) and not times.detected.any():
            self.end_pulse()  # The larger one need not wait.

    def _update_model(self, region: TrustRegion, search: bool) -> None:
        scales, ranges = region.scales, self._measured_ranges
        moves = np.where(self.space.is_discrete, 1, region.amplitudes)
        sizes = np.r_[moves, np.where(ranges > 0, 3 * ranges, np.inf), 30]
        faint = np.minimum(3 * self.model.noise, _FAINT_EFFECT * scales)
        min_gains = np.outer(faint, 1 / sizes) + 1e-6 * scales[:, None]
        self.model.update(min_gains, self.time_scales.longest_lag, _MIN_NOISE * scales, search)
        self.time_scales.update(self.model, region)

    def _problem(self, region: TrustRegion) -> DesignProblem:
        # An error that is more than noise is taken to grow by as much again.
        noise = 2 * np.sqrt(_SMOOTHING / 2) * self.model.noise
        bias = 2 * (self._mean_innovations - self._mean_innovations.clip(-noise, noise))
        state = self._move, self._holds_left, self._other_inputs, bias
        return DesignProblem(self.space, self.model, region, self.time_scales, *state)
