"""The public shell of the plant test."""

from collections.abc import Sequence
from concurrent.futures import Executor
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from controllers._excite.schedule import planned_actions
from controllers._excite.settings import (
    MAX_SAMPLES,
    ExcitationSettings,
    InputSettings,
    OutputSettings,
    as_names,
    check_controller,
    names_of_limits,
    names_of_outputs,
    read_inputs,
    read_outputs,
)
from controllers._excite.start_from import (
    common_sample_time,
    is_log,
    movable_inputs,
    names_in,
    other_columns,
)
from controllers._excite.supervisor import Supervisor
from controllers._nmpc.agent import NMPCAgent
from controllers._problem.arguments import (
    Levels,
    PerSignal,
    Ranges,
    SomeSignals,
    as_numbers,
    check_count,
    in_order,
    missing_as_infinite,
    per_signal,
    require,
)
from controllers._problem.families import Fitted
from controllers._problem.levels import Rule
from controllers._problem.model import Array

DEFAULT_SAMPLES = 10_000


class ExcitationAgent:
    """A plant test that needs no model, designs itself as it learns, and ends with a model.

    It listens to the noise, makes small moves, and grows them within the outputs' limits. It ends
    at ``u_start``, once its model is fit for control, its time is up, or a limit is passed.

    There are ``p`` outputs, ``m`` manipulated inputs, and ``d`` other inputs, which are measured.
    An argument with an entry for each signal takes one number for all, a sequence, or a mapping by
    name, as those of `NMPCAgent` do.

    Parameters
    ----------
    u_start : array-like of shape (m,)
        The actions that hold the plant where it is.
    u_min, u_max : array-like of shape (m,)
        The bounds of the actions, which always hold. The first moves are 1% of their range.
    y_min, y_max : array-like of shape (p,), default=None
        The limits of the outputs. With none, only the bounds hold the moves back.
    max_move : array-like of shape (m,), default=None
        The largest change from one sample to the next.
    u_levels : mapping by name, or a list for each action, default=None
        The only values that an actuator can take.
    u_least, min_hold : array-like of shape (m,), default=None
        The least value of an actuator that is not off, and the fewest samples between two switches.
    safe_action : array-like of shape (m,), default=None
        Where `stop` leads. By default that is ``u_start``, or the ``controller`` keeps the plant.
    valid : pair, or mapping of pairs by name, default=None
        The ``(low, high)`` that a signal can have. A reading beyond it is missing.
    inputs, outputs : sequence of str, default=None
        The names of all inputs, and of the outputs. By default they are those of the mappings and
        of ``start_from``, or else as a model numbers them.
    manipulated : sequence of str or int, default=None
        The inputs that the test moves, in the action's order. By default all.
    min_samples : int, default=1
        No model is fitted before so many. A longer log gives a better one than "fit" needs.
    max_samples : int, default=None
        The test is over after so many, 10,000 by default and a million at most. Those in which
        someone else has the actuators do not count.
    controller : agent or callable, default=None
        The present controller, for a plant that cannot be left open. It gets each observation
        as an array, and keeps the plant before and after the test.
    dither : {"auto", "actions", "references"}, default="auto"
        Where the moves are added under a ``controller``. "auto" is the references for an
        `NMPCAgent`, for a `PIAgent` with a loop for each action, and for actuators with
        ``u_levels`` or ``u_least``, if the outputs have limits. Otherwise it is the actions.
    start_from : NARX, NLSS, DataFrame or (u, y), default=None
        A fitted model or a log of this plant, at this sample time. The test asks for what they
        lack. A table that holds more than the signals needs ``outputs``. An estimator that is not
        fitted gives its settings, such as known ``gains``, to every fit.
    sample_time : float, default=None
        Seconds. It goes into the model.
    seed : int, default=0
        Of the design's draws.
    executor : concurrent.futures.Executor, default=None
        Runs the fits while the test goes on. By default `act` waits for each, for some seconds.

    Examples
    --------
    >>> test = ExcitationAgent(u_start=5, u_min=0, u_max=10, y_min=6, y_max=14)
    >>> level, noise = 10.0, np.random.default_rng(0)
    >>> while not test.done:
    ...     action = test.act([level + 0.02 * noise.normal()])
    ...     level = 0.8 * level + 0.4 * action[0]
    >>> test.model.verdict_.grade
    'fit for control'
    >>> print(f"{test.model.step_response().table['gain'].item():.1f}")
    2.0
    """

    def __init__(
        self,
        u_start: PerSignal,
        u_min: PerSignal,
        u_max: PerSignal,
        *,
        y_min: PerSignal | None = None,
        y_max: PerSignal | None = None,
        max_move: PerSignal | None = None,
        u_levels: Levels | None = None,
        u_least: SomeSignals | None = None,
        min_hold: SomeSignals | None = None,
        safe_action: PerSignal | None = None,
        valid: Ranges | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        manipulated: Sequence[str | int] | None = None,
        min_samples: int = 1,
        max_samples: int | None = None,
        controller: Any = None,
        dither: Literal["auto", "actions", "references"] = "auto",
        start_from: Any = None,
        sample_time: float | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> None:
        keywords = dict(locals())
        most = DEFAULT_SAMPLES if max_samples is None else max_samples
        check_count("max_samples", most, MAX_SAMPLES)
        check_count("min_samples", min_samples, most)
        if not (isinstance(seed, Integral) and seed >= 0):
            raise ValueError(f"seed must be a whole number from 0, got {seed!r}.")
        check_controller(controller, dither)
        their_inputs, their_outputs = names_in(start_from)
        input_names = as_names(inputs) or their_inputs
        if manipulated is None:
            keywords["manipulated"] = movable_inputs(start_from, input_names)
        self._inputs: InputSettings = read_inputs(keywords, input_names)
        sample_time = common_sample_time(sample_time, start_from, controller)
        self._settings: ExcitationSettings = ExcitationSettings(
            self._inputs,
            min_samples,
            most,
            controller,
            dither,
            start_from,
            sample_time,
            seed,
            executor,
            valid,
        )
        self._limits: tuple[Any, Any] = y_min, y_max
        self._max_samples: int | None = max_samples
        self._supervisor: Supervisor | None = None
        self._stopped: bool = False
        names = as_names(outputs) or their_outputs
        if names is None and is_log(start_from):
            names = other_columns(start_from, self._inputs.names)
        if names is not None:
            self._supervisor = Supervisor(self._settings, read_outputs(names, y_min, y_max))
        else:  # The first observation will tell the outputs, so this is only a check.
            read_outputs(names_of_limits(y_min, y_max), y_min, y_max)

    def reset(self, *, keep_signals: bool = False) -> None:
        """Begin the test anew, and reset the ``controller``.

        Parameters
        ----------
        keep_signals : bool, default=False
            For a gap, or a new episode, on the same plant. The test keeps its log and goes on.
        """
        if self._supervisor and keep_signals:
            self._supervisor.mark_gap()
        elif self._supervisor:
            self._supervisor = self._supervisor.restarted()
        self._stopped &= keep_signals
        if isinstance(controller := self._settings.controller, NMPCAgent):
            controller.reset(keep_signals=keep_signals)
        elif hasattr(controller, "reset") and not keep_signals:
            controller.reset()

    def act(
        self,
        observation: PerSignal,
        *,
        applied: PerSignal | None = None,
        readback: PerSignal | None = None,
    ) -> Array:
        """Take one step of the test, at time k. All values are in physical units.

        Parameters
        ----------
        observation : array-like of shape (p + d,), or mapping by name
            The outputs, then the measured inputs. NaN is a missing reading.
        applied : array-like of shape (m,), default=None
            The command from k - 1 to k, if it was not this agent's. The test then waits at its
            start until its actions are applied again.
        readback : array-like of shape (m,), or mapping by name, default=None
            Where the actuators stand. The log holds it in place of the last command.

        Returns
        -------
        ndarray of shape (m,)
            The action from k to k + 1.
        """
        if self._supervisor is None:
            names = names_of_outputs(observation, self._inputs.measured, *self._limits)
            self._supervisor = Supervisor(self._settings, read_outputs(names, *self._limits))
        names = self.observation_names
        values = as_numbers("observation", in_order("observation", observation, names))
        if values.ndim > 1 or values.size != len(names):
            raise ValueError(f"An observation is {names}, got shape {values.shape}.")
        commands = positions = None
        if applied is not None:
            commands = per_signal("applied", applied, self._inputs.manipulated)
            require(np.isfinite(commands), "applied must be finite", commands)
        if readback is not None:
            given = missing_as_infinite(readback)
            positions = per_signal("readback", given, self._inputs.manipulated, np.nan)
        values = np.where(np.isfinite(values), values, np.nan).ravel()
        if self._stopped:
            self._supervisor.stop()
        return self._supervisor.step(values, commands, positions)

    def stop(self) -> None:
        """End the test early. Go on calling `act` until `done`, as it leads to `safe_action`."""
        self._stopped = True

    def schedule(self) -> pd.DataFrame:
        """A test of ``max_samples`` for someone else to apply, with no readings to guide it.

        With a fitted model or a log in ``start_from``, its steps suit the plant and the limits.
        Otherwise nothing keeps the outputs within those, and steps grow to a fifth of the range.

        Returns
        -------
        DataFrame of shape (max_samples, m)
            The actions of each sample. It begins and ends at ``u_start``.
        """
        if self._settings.controller is not None:
            raise ValueError("A schedule has the actions themselves, so it takes no controller.")
        actions = planned_actions(self._settings, self._outputs, self._max_samples)
        return pd.DataFrame(actions, columns=self.action_names)

    @property
    def done(self) -> bool:
        """Whether the test is over, with the actions back at the start and the last fit made."""
        return bool(self._supervisor and self._supervisor.done)

    @property
    def model(self) -> Fitted | None:
        """The latest fit, on the log and on any in ``start_from``. None while there is none."""
        return self._supervisor.fitter.result.model if self._supervisor else None

    @property
    def log(self) -> pd.DataFrame:
        """This test's outputs and inputs. Row k has the inputs applied from k to k + 1."""
        if self._supervisor is None:
            return pd.DataFrame(columns=self._inputs.names, dtype=float)
        return self._supervisor.log()

    @property
    def status(self) -> str:
        """What the test is doing, or after "done: " why it has ended."""
        return self._supervisor.status if self._supervisor else "listening"

    @property
    def advice(self) -> list[str]:
        """What the model still lacks, and a better sample time where there is one."""
        return self._supervisor.advice() if self._supervisor else []

    @property
    def gains(self) -> pd.DataFrame:
        """The test's present estimate of each ``gain``, and its ``std``, by output and input."""
        return (
            self._supervisor.gains() if self._supervisor else pd.DataFrame(columns=["gain", "std"])
        )

    @property
    def samples_left(self) -> int:
        """At most. It is 0 once the test is back at its start, while the last fit may run."""
        return self._supervisor.samples_left if self._supervisor else self._settings.max_samples

    @property
    def limits(self) -> dict[str, dict[str, Any]]:
        """The bounds, limits and any switching rules by signal, as keywords for an `NMPCAgent`."""
        inputs, outputs = self._inputs, self._outputs
        limits = {
            keyword: dict(zip(names, values.tolist(), strict=True))
            for keyword, names, values in [
                ("u_min", inputs.manipulated, inputs.bounds[0]),
                ("u_max", inputs.manipulated, inputs.bounds[1]),
                ("max_move", inputs.manipulated, inputs.max_move),
                ("y_min", outputs.names, outputs.limits[0]),
                ("y_max", outputs.names, outputs.limits[1]),
            ]
        }
        for name, rule in zip(inputs.manipulated, inputs.rules, strict=True):
            rules = {"u_levels": rule.levels, "u_least": rule.least, "min_hold": rule.hold}
            for keyword, value in rules.items():
                if value and rule != Rule():
                    limits.setdefault(keyword, {})[name] = value
        return limits

    @property
    def u_start(self) -> dict[str, float]:
        """By signal. The test ends there, unless it is stopped or has a ``controller``."""
        return dict(zip(self.action_names, self._inputs.start.tolist(), strict=True))

    @property
    def safe_action(self) -> dict[str, float] | None:
        """By signal. It is None if a ``controller`` keeps the plant."""
        if (safe := self._inputs.safe_action) is None:
            return self.u_start if self._settings.controller is None else None
        return dict(zip(self.action_names, safe.tolist(), strict=True))

    @property
    def sample_time(self) -> float | None:
        """In seconds, if it is known. Call `act` once in each."""
        return self._settings.sample_time

    @property
    def observation_names(self) -> list[str]:
        """The outputs, then the measured inputs. Unnamed outputs come with the first `act`."""
        return [*self._outputs.names, *self._inputs.measured]

    @property
    def action_names(self) -> list[str]:
        """The manipulated inputs, in the action's order."""
        return self._inputs.manipulated

    @property
    def _outputs(self) -> OutputSettings:
        return (
            self._supervisor.outputs if self._supervisor else OutputSettings([], np.zeros((2, 0)))
        )
