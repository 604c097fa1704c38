"""One sample of the whole test, and when the test waits or ends."""

from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from controllers._excite.dither import ClosedLoop, OpenLoop
from controllers._excite.fitting import Fitter
from controllers._excite.generator import MAX_LISTENING, SignalGenerator
from controllers._excite.limiter import ActionLimiter
from controllers._excite.sensors import SensorMonitor
from controllers._excite.settings import MAX_SAMPLES, ExcitationSettings, OutputSettings
from controllers._excite.start_from import prime
from controllers._problem.arguments import ranges_per_signal
from controllers._problem.model import Array

_ROUNDING = 1e-3  # of an actuator's range: an action that is applied within this is obeyed
_QUICK, _SLOW, _IDEAL = 3, 100, 20  # rise times, in samples


class Supervisor:
    """A test that has a cause to end leads the actuators back, fits its log, and is then done."""

    def __init__(self, settings: ExcitationSettings, outputs: OutputSettings) -> None:
        self._settings, self.outputs, inputs = settings, outputs, settings.inputs
        if both := set(outputs.names) & set(inputs.names):
            raise ValueError(f"{sorted(both)} cannot be both inputs and outputs.")
        self._is_open = settings.controller is None
        self._loop = (
            OpenLoop(inputs, outputs)
            if self._is_open
            else ClosedLoop(inputs, outputs, settings.controller, settings.dither)
        )
        self._generator = SignalGenerator(self._loop.space, np.random.default_rng(settings.seed))
        self._earlier_log = prime(self._generator, settings.start_from, inputs, outputs.names)
        self._observed = [*outputs.names, *inputs.measured]
        self._sensors = SensorMonitor(outputs.limits, len(self._observed))
        names = [*outputs.names, *inputs.names]
        valid = ranges_per_signal("valid", settings.valid, names)
        self._valid = valid[:, [names.index(name) for name in self._observed]]
        self._limiter = ActionLimiter(inputs, just_switched=self._is_open)
        self.fitter = Fitter(settings, outputs.names)

        self._rows: list[Array] = []  # each an observation, and then the action
        self._follows_row = False  # the next reading follows the last row with no gap
        self._n_samples = self._n_own_samples = 0  # the second, with the test on the actuators
        self._resume_at, self._wait_cause, self._waits_for_operator = 0, "", False
        self._end_cause, self._is_back, self.done = "", False, False
        self._safe_action: Array | None = None  # in force after `stop`

    def restarted(self) -> Self:
        if not self._n_samples:
            return self
        self._loop.restore_controller()
        return type(self)(self._settings, self.outputs)

    def mark_gap(self) -> None:
        if self._follows_row and not self._is_back:
            self._rows.append(np.nan * self._rows[-1])
            self._generator.model.forget_levels()
            self._wait("the readings had a gap")
        self._follows_row = False

    def stop(self) -> None:
        self._end("it was stopped")
        self._safe_action = self._settings.inputs.safe_action

    def step(self, observation: Array, applied: Array | None, readback: Array | None) -> Array:
        """The arguments are those of the agent's ``act``."""
        limiter, (low, high) = self._limiter, self._valid
        last = limiter.last if applied is None else applied
        obeyed = bool(np.all(abs(last - limiter.last) <= _ROUNDING * self._settings.inputs.ranges))
        limiter.correct(last, only_rounded=obeyed)
        observation = np.where((low <= observation) & (observation <= high), observation, np.nan)
        self.fitter.poll()
        self._heed_fitter()

        move = np.zeros(self._loop.space.n_moves)
        if not self._is_back:
            self._take_actuators(last, readback, obeyed)
            observation = self._take_readings(observation, last)
            self._check()
            if self._end_cause or self._is_waiting:
                self._generator.end_pulse()
            else:
                move = self._generator.next_move(limiter.holds_left if self._is_open else 0 * move)
        desired = self._loop.desired_action(move, observation, last, obeyed)
        action = limiter.limit(desired if self._safe_action is None else self._safe_action)

        if not self._is_back:
            self._rows.append(np.r_[observation, action])
            self._follows_row = True
            self._is_back = bool(self._end_cause) and (not obeyed or self._is_final(action))
        self._fit_if_due()
        self.done = self._is_back and not self.fitter.is_running
        return action

    def log(self) -> pd.DataFrame:
        inputs = self._settings.inputs
        columns = [*self._observed, *inputs.manipulated]
        rows = pd.DataFrame(np.reshape(self._rows, (-1, len(columns))), columns=columns)
        return rows[[*self.outputs.names, *inputs.names]]

    @property
    def samples_left(self) -> int:
        return 0 if self._is_back else max(self._settings.max_samples - self._n_own_samples, 1)

    @property
    def status(self) -> str:
        if self._end_cause:
            return f"{'done' if self.done else 'ending'}: {self._end_cause}"
        if self._is_waiting:
            return f"waiting: {self._wait_cause}"
        if self._generator.region is None:
            return "listening"
        if unchanged := self._unchanged_reading():
            return f"probing: {unchanged}"
        pinned = np.ptp(self._loop.space.bounds, axis=0) == 0
        return "testing" if np.all(self._generator.time_scales.detected | pinned) else "probing"

    def gains(self) -> pd.DataFrame:
        mean, std = (each / self._loop.ranges for each in self._generator.gains())
        names = [self.outputs.names, self._loop.names]
        index = pd.MultiIndex.from_product(names, names=["output", "input"])
        return pd.DataFrame({"gain": mean.ravel(), "std": std.ravel()}, index)

    def advice(self) -> list[str]:
        result, found = self.fitter.result, []
        if result.model and not result.is_fit:
            found = [*result.model.verdict_.reasons, *result.model.verdict_.log_next]
        elif result.failure or (self.done and not result.model):
            found = [result.failure or "The log is too short for a model."]
        times = self._generator.time_scales
        rise = times.rise_times[times.detected].min(initial=np.inf)
        if times.detected.any() and not _QUICK <= rise <= _SLOW:
            factor, seconds = float(f"{rise / _IDEAL:.1g}"), self._settings.sample_time
            better = f"{factor * seconds:.2g} s" if seconds else f"{factor:g} times the present one"
            answer = f"The plant answers in about {rise:.0f} sample{'s' * bool(rise > 1)}."
            found.append(f"{answer} A sample time of {better} would suit it better.")
        return found

    def _take_actuators(self, last: Array, readback: Array | None, obeyed: bool) -> None:
        """Log where they stood, and count the sample as the test's unless someone else has them."""
        if self._follows_row:
            known = last if readback is None else np.where(np.isfinite(readback), readback, last)
            self._rows[-1][-len(last) :] = known
            if not obeyed:
                self._wait("someone else has the actuators")
        is_operators = self._waits_for_operator or not obeyed
        self._n_samples += 1
        self._n_own_samples += not is_operators
        self._waits_for_operator = is_operators and self._is_waiting

    def _take_readings(self, observation: Array, last: Array) -> Array:
        """Returns them with NaN for a frozen sensor."""
        move, p = self._loop.applied_move(last), len(self.outputs.names)
        observation = self._sensors.screen(observation, self._generator.expected_change(move))
        signals = self._loop.limited_signals(observation[:p], last)
        self._generator.observe(move, signals, observation[p:])
        return observation

    def _check(self) -> None:
        """Whether the test must wait, or end."""
        sensors = self._sensors
        if sensors.lost.any():
            self._wait(f"the reading of {self._observed[sensors.lost.argmax()]!r} is lost")
        if region := self._generator.region:
            sensors.arm_limits()
            if unchanged := self._unchanged_reading():
                region.limit_to_blind_moves()
                if self._generator.time_scales.n_rows > MAX_LISTENING:
                    self._end(f"{unchanged}, so its sensor may be stuck")
        elif self._n_own_samples > 2 * MAX_LISTENING and not sensors.lost.any():
            self._end("the outputs have not come to rest within their limits")
        for side, j in np.argwhere(sensors.limits_passed).tolist():
            limit = f"{('lower', 'upper')[side]} limit of {self.outputs.limits[side, j]:g}"
            self._end(f"{self.outputs.names[j]!r} has passed its {limit}")
        left = min(self._settings.max_samples - self._n_own_samples, MAX_SAMPLES - self._n_samples)
        if left < (self._limiter.samples_to_start() if self._is_open else 1):
            self._end("its time is up")

    def _unchanged_reading(self) -> str:
        names = [*compress(self.outputs.names, self._sensors.never_changed)]
        return f"the reading of {names[0]!r} has never changed" if names else ""

    @property
    def _is_waiting(self) -> bool:
        return self._n_samples < self._resume_at

    def _wait(self, cause: str) -> None:
        """For a response time. Before the first move, there is nothing to settle."""
        time = self._generator.time_scales.response_times.max() if self._generator.region else 1
        self._wait_cause, self._resume_at = cause, self._n_samples + int(time)

    def _end(self, cause: str) -> None:
        self._end_cause = self._end_cause or cause

    def _is_final(self, action: Array) -> bool:
        """Whether the test may leave the actuators there. A controller keeps them anywhere."""
        if self._safe_action is not None:
            return np.array_equal(action, self._safe_action)
        return not self._is_open or np.array_equal(action, self._settings.inputs.start)

    def _fit_if_due(self) -> None:
        """A test that has ended with no good model makes a last fit, of all its rows."""
        fitter, n_rows = self.fitter, self._n_samples + len(self._earlier_log)
        if self._end_cause:
            is_due = self._is_back and not fitter.has_succeeded and fitter.has_new_rows(n_rows)
        else:
            is_due = self._n_own_samples >= self._settings.min_samples
            is_due = is_due and fitter.is_due(n_rows, self._generator)
        if not is_due:
            return
        log = self.log()
        if len(self._earlier_log):
            rows = np.vstack([self._earlier_log, np.nan * self._earlier_log[0], log])
            log = pd.DataFrame(rows, columns=log.columns)
        fitter.start(log, n_rows, self._generator)
        self._heed_fitter()

    def _heed_fitter(self) -> None:
        if self.fitter.has_succeeded:
            self._end("the model is fit for control")
        elif self.fitter.is_broken:
            self._end("no model can be fitted")
