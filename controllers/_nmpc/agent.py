"""The public shell: physical units and names outside, one compiled call inside."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from controllers._check.report import CheckReport
from controllers._design.report import StabilityReport
from controllers._nmpc.backends import choose_backend
from controllers._nmpc.released import code_of
from controllers._nmpc.sample import read_applied, read_observation, read_previews, read_readback
from controllers._nmpc.view import AgentView
from controllers._pi import PIAgent
from controllers._problem.arguments import (
    Levels,
    PerSignal,
    Preview,
    Ranges,
    SomeSignals,
    as_rows,
    check_count,
    per_signal,
)
from controllers._problem.families import Fitted, as_prediction_model
from controllers._problem.file import read_controller_file
from controllers._problem.model import Array, PredictionModel
from controllers._problem.settings import (
    check_reference,
    check_rules,
    given_reference,
    new_reference,
    read_settings,
)

SAME_TIME = 0.01  # share by which the sample times of two logs of one clock may differ


class NMPCAgent(AgentView):
    """Predictive control with a fitted model: an estimator, a target, and a plan.

    It tunes itself on plants drawn from the model's posterior, and warns if the model is too
    doubtful or the reference lies outside its data.

    There are ``p`` outputs, ``m`` manipulated inputs, and ``d`` other inputs, which are measured.
    Units are physical and times are in samples. An argument with an entry for each signal takes
    one number for all, a sequence, or a mapping by name, which may leave out what has a default.

    Parameters
    ----------
    model : NARX or NLSS
        Fitted. The agent keeps a snapshot; see `set_model`.
    reference : array-like of shape (p,), or None
        Where to hold the outputs. One whose reference is None floats between its limits.
    u_min, u_max : array-like of shape (m,)
        The bounds of the actions, which always hold. Equal ones pin an actuator.
    manipulated : sequence of str or int, default=None
        The inputs that the agent sets, in the action's order. By default all but those that the
        model was told are ``measured``.
    y_min, y_max : array-like of shape (p,), default=None
        Soft limits on the outputs.
    probability : float from 0.5 to 1, default=None
        Tighten each limit by the predicted spread, so that it holds with this probability.
    max_move : array-like of shape (m,), default=None
        The largest change from one sample to the next.
    priority : array-like of shape (p,), default=None
        What is given up when not all can be had: 1 last, and an output with none first. Limits
        outrank references, and those outrank costs.
    input_cost : array-like of shape (m,), default=None
        Of each unit of an action for one sample, or negative to maximise it. It is made least
        within what the limits and references leave free.
    input_target : array-like of shape (m,), default=None
        Where an input rests, as far as all of those leave it free.
    u_levels : sequence, or mapping of sequences by name, default=None
        The only values that an action can take, such as ``[0, 1]``.
    u_least : array-like of shape (m,), default=None
        An action is 0, or at least this.
    min_hold : array-like of shape (m,), default=None
        The fewest samples between two switches. With neither of those two, any change is one.
    calm : float, default=1
        How much the tuning avoids moving the actions: 10 is calm, and 0.1 is quick.
    safe_action : array-like of shape (m,), default=None
        Takes over until `reset`, at the first fault that keeps the agent from seeing or acting.
        By default control goes on. See `health`.
    valid : pair, or array-like of shape (p + m + d, 2), default=None
        The ``(low, high)`` that each of the model's outputs and inputs can have. A reading or a
        readback beyond it is missing, and a reference is refused.
    patience : int, default=None
        Samples for which the signs of a fault must last. By default 20 plus two response times.
    reading_interval : array-like of shape (p,), default=None
        Samples between the readings of a slow measurement, such as a laboratory's. In between it
        is NaN or held. By default it is what the model's log had.
    output_weights : array-like of shape (p,), default=None
        Of the squared distance from the target. By default 1 over each output's variance in the
        training data. At 0, only that output's limits count.
    input_weights, move_weights : array-like of shape (m,), default=None
        Of the action's squared distance from its target, and of its squared change. Both are tuned
        by default, but an input with a given ``input_weights`` has no move weight.
    horizon : int, default=None
        Samples to plan over, at most 500. By default the longest input lag plus 10 to 30, and
        up to 96 where costs meet a band.
    control_horizon : int, default=None
        Samples after which the LQR law gives the plan's actions. By default ``horizon``.
    terminal_weight : float, default=1
        The paper's lambda, a factor of at least 1 on the LQR terminal cost.
    barrier : (float, float), default=None
        The paper's ``(eta, rho)``: a distance delta beyond a limit costs
        ``eta (1 - exp(-delta / rho))``, and not a heavy square.
    estimator : bool, default=True
        If False the raw readings are the state, as in the paper, and offsets remain.
    disturbance_time : float, default=None
        Samples over which the estimator averages a disturbance. Lower it for faster rejection,
        and raise it for calmer actions. By default it is tuned.
    tolerance : float, default=0.05
        A step ends once an iteration moves no signal by this share of its standard deviation.
    max_iterations : int, default=20
        The most QPs for one plan. A step makes one plan, or a few with costs or levels.
    backend : {"auto", "acados", "c"}, default="auto"
        What solves the QPs. "c" is the export's own code, which needs the extra ``[export]``.
        "auto" is acados where that loads.

    Examples
    --------
    >>> from nsvb_sklearn import NARX
    >>> u = np.random.default_rng(0).uniform(0, 10, 300)
    >>> y = np.zeros(300)
    >>> for k in range(1, 300):
    ...     y[k] = 0.8 * y[k - 1] + 0.4 * u[k - 1]
    >>> agent = NMPCAgent(NARX(1, 1, 1).fit(u, y), reference=12, u_min=0, u_max=10)
    >>> level = 0.0
    >>> for _ in range(30):
    ...     level = 0.8 * level + 0.4 * agent.act([level])[0]
    >>> print(f"{level:.1f}", agent.status)
    12.0 solved
    """

    def __init__(
        self,
        model: Fitted | PredictionModel,
        reference: SomeSignals | None,
        u_min: PerSignal,
        u_max: PerSignal,
        *,
        manipulated: Sequence[str | int] | None = None,
        y_min: PerSignal | None = None,
        y_max: PerSignal | None = None,
        probability: float | None = None,
        max_move: PerSignal | None = None,
        priority: SomeSignals | None = None,
        input_cost: SomeSignals | None = None,
        input_target: SomeSignals | None = None,
        u_levels: Levels | None = None,
        u_least: SomeSignals | None = None,
        min_hold: SomeSignals | None = None,
        calm: float = 1.0,
        safe_action: PerSignal | None = None,
        valid: Ranges | None = None,
        patience: int | None = None,
        reading_interval: PerSignal | None = None,
        output_weights: PerSignal | None = None,
        input_weights: PerSignal | None = None,
        move_weights: PerSignal | None = None,
        horizon: int | None = None,
        control_horizon: int | None = None,
        terminal_weight: float = 1.0,
        barrier: tuple[float, float] | None = None,
        estimator: bool = True,
        disturbance_time: float | None = None,
        tolerance: float = 0.05,
        max_iterations: int = 20,
        backend: str = "auto",
    ) -> None:
        keywords = dict(locals())
        model = as_prediction_model(model)
        settings = read_settings(model, keywords)
        _warn(check_reference(model, given_reference(settings)))
        choose_backend(backend)  # says what is missing, before an import fails on it
        from controllers._design.advice import doubts
        from controllers._design.blueprint import draw_up
        from controllers._design.schedule import Schedule
        from controllers._nmpc.loop import Loop

        blueprint = draw_up(model, settings)
        self._loop = Loop(Schedule(blueprint))
        _warn(doubts(blueprint, blueprint.point()))

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Self:
        """The agent of a controller file, which names a model and holds the other arguments.

        Parameters
        ----------
        path : str or path
            The TOML file.

        Returns
        -------
        NMPCAgent
            Tuned and built.

        Raises
        ------
        ValueError
            For a wrong or unknown key, with its name and the nearest right one.
        """
        file = read_controller_file(Path(path), cls)
        with file.blamed():
            return cls(file.model, **file.keywords)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._loop = saved["_loop"]
        if (outcome := saved.get("_outcome")) is not None:  # of the first release
            state = self._loop.state
            state.progress.started[...], state.progress.outcome[...] = 1, outcome
            state.health.code[...], state.health.signal[...] = code_of(outcome), -1

    def reset(self, *, keep_signals: bool = False) -> None:
        """Forget the past and any fault, as before a new run. Reference, limits and model stay.

        Parameters
        ----------
        keep_signals : bool, default=False
            For a gap in a run on the same plant. The estimate begins again, but a sensor that was
            frozen or wild, or an actuator that did not follow, is still known to be so.
        """
        self._loop.reset(keep_signals)

    def act(
        self,
        observation: PerSignal,
        *,
        applied: PerSignal | None = None,
        readback: PerSignal | None = None,
        reference_preview: Preview | None = None,
        input_preview: Preview | None = None,
        cost_preview: Preview | None = None,
        y_min_preview: Preview | None = None,
        y_max_preview: Preview | None = None,
    ) -> Array:
        """Take one step of control, at time k. All values are in physical units.

        Parameters
        ----------
        observation : array-like of shape (p + d,), or mapping by name
            The outputs, then the measured inputs: `observation_names`. NaN is a missing reading.
        applied : array-like of shape (m,), default=None
            The command from k - 1 to k, if it was not this agent's, as in manual mode. At the first
            call it is the action that held the plant at rest, so that the take-over has no bump.
        readback : array-like of shape (m,), or mapping by name, default=None
            Where the actuators stand, before this step's action. NaN is a missing value, and a
            mapping may leave out an actuator that has no readback.
        reference_preview : array-like of shape (rows, p), default=None
            The reference at k + 1, k + 2, ..., for this step only. The last row is held, and rows
            beyond the horizon are not used. A mapping or a data frame may name only some signals.
        input_preview : array-like of shape (rows, d), default=None
            Likewise the measured inputs.
        cost_preview : array-like of shape (rows, m), default=None
            Likewise ``input_cost``, but from this sample on: at k, k + 1, ...
        y_min_preview, y_max_preview : array-like of shape (rows, p), default=None
            The limits at k + 1, k + 2, ... An infinite value lifts one.

        Returns
        -------
        ndarray of shape (m,)
            The action from k to k + 1. It is finite, within its bounds, and true to its levels.
        """
        loop, told = self._loop, {}
        if not (isinstance(observation, np.ndarray) and observation.dtype == float) or (
            observation.shape != loop.sample.observation.shape
        ):
            observation = read_observation(observation, self.observation_names)
        if readback is not None:
            told["readback"] = read_readback(readback, self.action_names)
        if applied is not None:
            told["applied"] = read_applied(applied, self.action_names)
        if not (
            reference_preview is input_preview is cost_preview is None
            and y_min_preview is y_max_preview is None
        ):
            told |= read_previews(
                loop.blueprint,
                reference=reference_preview,
                input=input_preview,
                cost=cost_preview,
                y_min=y_min_preview,
                y_max=y_max_preview,
            )
        if reference_preview is not None:
            before = self.reference if loop.previewed is None else loop.previewed
            _warn(check_reference(self._model, told["preview"][0, : len(before)], since=before))
        action = loop.act(observation, **told)
        loop.log_news()
        return action

    def set_reference(self, reference: SomeSignals) -> None:
        """Track a new reference from the next step on.

        Parameters
        ----------
        reference : array-like of shape (p,), or mapping by name
            In the outputs' units. A mapping may name only some. One outside `valid` is refused,
            and so is one for an output that floats.
        """
        before = self.reference
        values = new_reference(self._model, self._settings, reference)
        _warn(check_reference(self._model, values + 0 * before, since=before))
        self._loop.aim_at(values)

    def set_limits(
        self,
        *,
        u_min: PerSignal | None = None,
        u_max: PerSignal | None = None,
        y_min: PerSignal | None = None,
        y_max: PerSignal | None = None,
        max_move: PerSignal | None = None,
    ) -> None:
        """Change limits from the next step on, with no build and no loss of the estimate.

        What is left out stays, and so do the signals that a mapping leaves out. An infinite value
        lifts ``y_min``, ``y_max`` or ``max_move``. New bounds outrank ``max_move`` and
        ``min_hold``, and equal ones take an actuator out of service.

        Parameters
        ----------
        u_min, u_max : array-like of shape (m,), or mapping by name, default=None
            The bounds of the actions, in their units.
        y_min, y_max : array-like of shape (p,), or mapping by name, default=None
            The soft limits of the outputs, in their units.
        max_move : array-like of shape (m,), or mapping by name, default=None
            The largest change of an action in one sample.
        """
        given = {
            "u_min": u_min,
            "u_max": u_max,
            "max_move": max_move,
            "y_min": y_min,
            "y_max": y_max,
        }
        changes: dict[str, Any] = {}
        for name, value in given.items():
            signals = self._model.output_names if name.startswith("y") else self.action_names
            changes[name] = per_signal(name, value, signals, getattr(self._settings, name))
        check_rules(self._model, settings := replace(self._settings, **changes))
        self._loop.limit_to(settings)

    def set_model(self, model: Fitted | PredictionModel) -> None:
        """Go on with a refitted or streamed model of the same signals, with no bump.

        The estimate and the tuning stay. Only a term that this agent has never had needs a new
        build. Where the models' hidden states differ, as those of a refitted `NLSS` do, the
        estimate begins again from rest under the last action. If the model is refused, the agent
        is as it was.

        Parameters
        ----------
        model : NARX or NLSS
            Fitted, with the same sample time.
        """
        from controllers._nmpc.handover import hand_over

        old = self._model
        new = as_prediction_model(model, running=old)
        signals = [(m.output_names, m.input_names) for m in (old, new)]
        if signals[0] != signals[1]:
            raise ValueError(
                f"The model must keep the outputs {old.output_names} and the inputs "
                f"{old.input_names}, got {new.output_names} and {new.input_names}."
            )
        times = old.sample_time or new.sample_time, new.sample_time or old.sample_time
        if times[0] and times[1] and not math.isclose(times[0], times[1], rel_tol=SAME_TIME):
            raise ValueError(
                f"The model must keep the sample time of {times[0]:g} s, got {times[1]:g} s."
            )
        self._loop = hand_over(self._loop, replace(new, sample_time=times[0]))

    def stability_report(
        self,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        n_samples: int = 2000,
        seed: int = 0,
    ) -> StabilityReport:
        """Sampled evidence, not proof, of stability: margins, and the paper's assumptions.

        Parameters
        ----------
        u : array-like of shape (n, m + d), default=None
            The inputs of one run, in the model's order and units, for the prediction error.
        y : array-like of shape (n, p), default=None
            Its outputs.
        n_samples : int, default=2000
            The states to try on each level set of the terminal cost.
        seed : int, default=0
            Of the samples.

        Returns
        -------
        StabilityReport
            It prints as a summary.
        """
        from controllers._design.stability import check_stability

        record = None
        if u is not None or y is not None:
            model = self._model
            record = as_rows("y", y, model.output_names), as_rows("u", u, model.input_names)
        blueprint = self._loop.blueprint
        return check_stability(blueprint, blueprint.point(), record, n_samples, seed)

    def check(
        self,
        *,
        n_plants: int = 8,
        seed: int = 0,
        baseline: PIAgent | None = None,
        scenario: pd.DataFrame | None = None,
    ) -> CheckReport:
        """Try a copy of this controller in closed loop. That is evidence on the model, not proof.

        Each plant meets reference steps, the limits, disturbances and noise.

        Parameters
        ----------
        n_plants : int, default=8
            The first is the model itself, and the rest are drawn from its posterior.
        seed : int, default=0
            Of the draws and the noise.
        baseline : PIAgent, default=None
            To run on the same plants, with this controller's references, bounds and start in place
            of its own. It has no part in the verdict.
        scenario : DataFrame of shape (n, columns), default=None
            Your own in place of those, with a row for each sample. Its columns are measured
            inputs, or have names such as ``reference.level``, ``y_min.level``, ``y_max.level`` and
            ``input_cost.steam``. The controller has them all as previews.

        Returns
        -------
        CheckReport
            The verdict, the scores and the responses.
        """
        from controllers._check.check import check
        from controllers._check.replay import replay
        from controllers._nmpc.loop import Loop

        check_count("n_plants", n_plants, 1000)
        loop = Loop(self._loop.schedule, self._loop.library)
        if scenario is not None:
            return replay(self._loop.blueprint, loop.restarted, scenario, n_plants, seed, baseline)
        return check(self._loop.blueprint, loop.restarted, n_plants, seed, baseline)


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
