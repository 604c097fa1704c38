"""The public shell: physical units and names outside, one compiled call inside."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from controllers._nmpc.analysis import AgentAnalysis
from controllers._nmpc.backends import choose_backend
from controllers._nmpc.released import code_of
from controllers._nmpc.sample import read_applied, read_observation, read_previews, read_readback
from controllers._problem.arguments import (
    Levels,
    PerSignal,
    Preview,
    Ranges,
    SomeSignals,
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


class NMPCAgent(AgentAnalysis):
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
        by default, as if none were given. An input with a given ``input_weights`` has only the
        move weight that ``max_move`` brings, unless one is given too.
    horizon : int, default=None
        Samples to plan over, at most 500. By default the longest input lag plus 10 to 30, and
        up to 96 with ``min_hold``, with no reference, or where costs meet a band.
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
        from controllers._design.design import make_design
        from controllers._design.schedule import GainSchedule
        from controllers._nmpc.runner import Runner

        design = make_design(model, settings)
        self._runner = Runner(GainSchedule(design))
        _warn(doubts(design, design.point()))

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
        self._runner = saved.get("_runner") or saved["_loop"]  # as released pickles have it
        if (outcome := saved.get("_outcome")) is not None:  # of the first release
            state = self._runner.state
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
        self._runner.reset(keep_signals)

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
        runner, extras = self._runner, {}
        buffer = runner.sample.observation
        if not (
            type(observation) is np.ndarray
            and observation.dtype is buffer.dtype
            and observation.shape == buffer.shape
        ):
            observation = read_observation(observation, self.observation_names)
        if readback is not None:
            extras["readback"] = read_readback(readback, self.action_names)
        if applied is not None:
            extras["applied"] = read_applied(applied, self.action_names)
        if not (
            reference_preview is input_preview is cost_preview is None
            and y_min_preview is y_max_preview is None
        ):
            extras |= read_previews(
                runner.design,
                reference=reference_preview,
                input=input_preview,
                cost=cost_preview,
                y_min=y_min_preview,
                y_max=y_max_preview,
            )
        if reference_preview is not None:
            before = self.reference if runner.previewed is None else runner.previewed
            _warn(check_reference(self._model, extras["preview"][0, : len(before)], since=before))
        action = runner.act(observation, extras)
        runner.log_changes()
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
        self._runner.set_reference(values)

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
        self._runner.set_limits(settings)

    def set_model(self, model: Fitted | PredictionModel) -> None:
        """Go on with a refitted or streamed model of the same signals, with no bump.

        The estimate and the tuning stay. Only a term that this agent has never had needs a new
        build. Where the models' hidden states differ, as those of a refitted `NLSS` do, a new
        estimate first settles at the present outputs, under the last action. If the model is
        refused, the agent is as it was.

        Parameters
        ----------
        model : NARX or NLSS
            Fitted, with the same sample time.
        """
        from controllers._nmpc.handover import hand_over

        self._runner = hand_over(self._runner, as_prediction_model(model, running=self._model))


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
