"""The course of a test: when it moves, when it waits, when it fits, and when it ends."""

from concurrent.futures import Executor, Future
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from controllers._excite import earlier, fitting
from controllers._excite.actuators import Actuators, Driver
from controllers._excite.dither import connect
from controllers._excite.experiment import LONGEST_LISTENING, Experiment
from controllers._excite.readings import Sensors
from controllers._excite.settings import Outputs
from controllers._problem.arguments import Ranges, ranges_per_signal
from controllers._problem.families import Fitted
from controllers._problem.model import Array

FIT = "the model is fit for control"
MAX_SAMPLES = 1_000_000
_OBEYED = 1e-3  # of an actuator's range
_REFIT = 1.4  # the growth of the log between two fits
_FEWEST_ROWS = 30  # that are fitted
_QUICK, _SLOW, _APT = 3, 100, 20  # response times, in samples


@dataclass(frozen=True, eq=False)
class Task:
    """The agent's arguments, but for the outputs, which the first observation may tell."""

    actuators: Actuators
    min_samples: int
    max_samples: int
    controller: Any
    dither: str
    start_from: Any
    sample_time: float | None
    seed: int
    executor: Executor | None
    valid: Ranges | None


class Course:
    def __init__(self, task: Task, outputs: Outputs) -> None:
        self._task, self.outputs, a = task, outputs, task.actuators
        if both := set(outputs.names) & set(a.inputs):
            raise ValueError(f"{sorted(both)} cannot be both inputs and outputs.")
        self._dither = connect(a, outputs, task.controller, task.dither)
        self.experiment = Experiment(self._dither.channels, np.random.default_rng(task.seed))
        self._earlier_log = earlier.recall(task.start_from, a, outputs.names, self.experiment)
        self._sensors = Sensors(outputs.limits, len(outputs.names) + len(a.measured))
        names = [*outputs.names, *a.inputs]
        read = [names.index(name) for name in (*outputs.names, *a.measured)]
        self._valid = ranges_per_signal("valid", task.valid, names)[:, read]
        self._rows: list[Array] = []  # each an observation, and then the action
        self._driver = Driver(a, locked=task.controller is None)
        self._own = False  # the last action was this test's, and the next reading follows it
        self._back = False  # at the start, for good
        self._n_samples, self._resume_at, self._n_fitted = 0, 0, 0
        self._n_spent = 0  # of the samples, those in which the test had the actuators
        self._yielding = False  # it waits for whoever has them
        self._refuge: Array | None = None  # where it leads to, if not to the start
        self._is_long = False  # the log of the last fit was long enough to show a bend
        self._fit: Future[fitting.Outcome] | None = None
        self._pause = self._ending = ""
        self.outcome, self.done = fitting.Outcome(None, "The log is too short for a model."), False

    def anew(self) -> Self:
        if not self._n_samples:
            return self
        self._dither.restore()
        return type(self)(self._task, self.outputs)

    def after_gap(self) -> Self:
        if self._own and not self._back:
            self._rows.append(np.nan * self._rows[-1])
            self.experiment.responses.lose_levels()
            self._wait("the readings had a gap")
        self._own = False
        return self

    def step(self, observation: Array, applied: Array | None, readback: Array | None) -> Array:
        driver, p = self._driver, len(self.outputs.names)
        last = driver.last if applied is None else applied
        move = np.zeros(len(self.experiment.timing.shown))
        acted, self._obeyed = self._dither.acted(last), self._is_last(last)
        driver.correct(last, self._obeyed)
        low, high = self._valid
        observation = np.where((low <= observation) & (observation <= high), observation, np.nan)
        self._collect()
        if not self._back:
            self._note_actuators(last, readback)
            observation = self._sensors.take(observation, self.experiment.expected_change(acted))
            watched = self._dither.watched(observation[:p], last)
            self.experiment.observe(acted, watched, observation[p:])
            self._count()
            self._judge(last)
            if self._ending or self._n_samples < self._resume_at:
                self.experiment.pause()
            else:
                move = self.experiment.step(driver.locks if self._is_open else 0 * move)
        goal = self._dither.action(move, observation, last, self._obeyed)
        action = driver.towards(goal if self._refuge is None else self._refuge)
        if not self._back:
            self._rows.append(np.r_[observation, action])
            self._own = True
            self._fit_or_end()
        if self._back:
            self._conclude()
        return action

    def log(self) -> pd.DataFrame:
        a, names = self._task.actuators, self.outputs.names
        columns = [*names, *a.measured, *a.names]
        rows = pd.DataFrame(np.reshape(self._rows, (-1, len(columns))), columns=columns)
        return rows[[*names, *a.inputs]]

    @property
    def samples_left(self) -> int:
        return 0 if self._back else max(self._task.max_samples - self._n_spent, 1)

    @property
    def status(self) -> str:
        if self._ending:
            return f"{'done' if self.done else 'ending'}: {self._ending}"
        if self._n_samples < self._resume_at:
            return f"waiting: {self._pause}"
        if self.experiment.region is None:
            return "listening"
        if still := self._still():
            return f"probing: {still}"
        pinned = np.ptp(self._dither.channels.bounds, axis=0) == 0
        return "testing" if np.all(self.experiment.timing.shown | pinned) else "probing"

    def gains(self) -> pd.DataFrame:
        mean, std = (each / self._dither.spans for each in self.experiment.gains())
        names = [self.outputs.names, self._dither.names]
        index = pd.MultiIndex.from_product(names, names=["output", "input"])
        return pd.DataFrame({"gain": mean.ravel(), "std": std.ravel()}, index)

    def advice(self) -> list[str]:
        model, shown = self.outcome.model, self.experiment.timing.shown
        if model is None:
            found = [self.outcome.failure] * self.done
        else:
            found = [*model.verdict_.reasons, *model.verdict_.log_next] * bool(self.outcome.rank)
        if (
            shown.any()
            and not _QUICK <= (time := self.experiment.timing.rises[shown].min()) <= _SLOW
        ):
            factor, seconds = float(f"{time / _APT:.1g}"), self._task.sample_time
            better = f"{factor * seconds:.2g} s" if seconds else f"{factor:g} times the present one"
            answer = f"The plant answers in about {time:.0f} sample{'s' * bool(time > 1)}."
            found.append(f"{answer} A sample time of {better} would suit it better.")
        return found

    @property
    def _is_open(self) -> bool:
        return self._task.controller is None

    def _still(self) -> str:
        names = [*compress(self.outputs.names, self._sensors.still)]
        return f"the reading of {names[0]!r} has never changed" if names else ""

    def _is_last(self, action: Array) -> bool:
        errors = np.abs(action - self._driver.last)
        return bool(np.all(errors <= _OBEYED * self._task.actuators.spans))

    def _note_actuators(self, last: Array, readback: Array | None) -> None:
        if not self._own:
            return
        positions = last if readback is None else np.where(np.isfinite(readback), readback, last)
        self._rows[-1][-len(last) :] = positions
        if not self._obeyed:
            self._wait("someone else has the actuators")

    def _count(self) -> None:
        is_others = self._yielding or not self._obeyed
        self._n_samples, self._n_spent = self._n_samples + 1, self._n_spent + (not is_others)
        self._yielding = is_others and self._n_samples < self._resume_at

    def _judge(self, last: Array) -> None:
        """Whether the test must wait, or end."""
        a, sensors, names = self._task.actuators, self._sensors, self.outputs.names
        if sensors.lost.any():
            self._wait(f"the reading of {[*names, *a.measured][sensors.lost.argmax()]!r} is lost")
        if region := self.experiment.region:
            sensors.arm()
            if still := self._still():
                region.confine()
                if self.experiment.timing.n_rows > LONGEST_LISTENING:
                    self.end(f"{still}, so its sensor may be stuck")
        elif self._n_spent > 2 * LONGEST_LISTENING and not sensors.lost.any():
            self.end("the outputs have not come to rest within their limits")
        for side, j in np.argwhere(sensors.passed).tolist():
            limit = f"{('lower', 'upper')[side]} limit of {self.outputs.limits[side, j]:g}"
            self.end(f"{names[j]!r} has passed its {limit}")
        left = min(self._task.max_samples - self._n_spent, MAX_SAMPLES - self._n_samples)
        if left < (a.samples_to_start(last) if self._is_open else 1):
            self.end("its time is up")

    def _wait(self, cause: str) -> None:
        # Listening needs no rest first.
        rest = self.experiment.timing.response_times.max() if self.experiment.region else 1
        self._pause, self._resume_at = cause, self._n_samples + int(rest)

    def end(self, cause: str) -> None:
        self._ending = self._ending or cause

    def stop(self) -> None:
        self.end("it was stopped")
        self._refuge = self._task.actuators.safe_action

    def _fit_or_end(self) -> None:
        a, n = self._task.actuators, self._n_samples + len(self._earlier_log)
        is_due = not self._fit and n >= _REFIT * self._n_fitted
        is_due &= self._n_spent >= self._task.min_samples
        if self._ending:
            home = a.start if self._refuge is None and self._is_open else self._refuge
            self._back = home is None or not self._obeyed or np.array_equal(self._driver.last, home)
        elif is_due and self.experiment.suffices(self.outcome.is_curved):
            self._is_long = self.experiment.suffices(curved=True)
            self._start_fit(n)

    def _conclude(self) -> None:
        """Unless the model is fit already, the last fit is of all rows."""
        n = self._n_samples + len(self._earlier_log)
        if self._ending != FIT and not self._fit and n >= max(_FEWEST_ROWS, self._n_fitted + 1):
            self._start_fit(n)
        self.done = not self._fit

    def _start_fit(self, n_rows: int) -> None:
        task, log, self._n_fitted = self._task, self.log(), n_rows
        if len(self._earlier_log):
            rows = np.vstack([self._earlier_log, np.nan * self._earlier_log[0], log])
            log = pd.DataFrame(rows, columns=log.columns)
        model = task.start_from if isinstance(task.start_from, Fitted) else None
        a = task.actuators
        arguments = log[a.inputs], log[self.outputs.names], a.measured, task.sample_time, model
        if task.executor:
            try:
                self._fit = task.executor.submit(fitting.fit, *arguments)
            except RuntimeError as error:  # The plant must still be led back.
                self._adopt(fitting.Outcome(None, f"The fit could not begin: {error}."))
                self.end("no model can be fitted")
            self._collect()
        else:
            self._adopt(fitting.fit(*arguments))

    def _collect(self) -> None:
        if self._fit and self._fit.done():
            fit, self._fit = self._fit, None
            failure = fit.exception()
            self._adopt(
                fitting.Outcome(None, f"The fit failed: {failure!r}") if failure else fit.result()
            )

    def _adopt(self, outcome: fitting.Outcome) -> None:
        self.outcome = outcome if outcome.model or not self.outcome.model else self.outcome
        if not outcome.rank and (self._is_long or not outcome.is_curved):
            self.end(FIT)
