"""The public shell: physical units and names outside, one compiled call inside."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from controllers._acados.install import find_acados
from controllers._nmpc.model import Array, PredictionModel, as_prediction_model
from controllers._nmpc.plan import Plan, read_plan
from controllers._nmpc.settings import (
    PerSignal,
    Settings,
    as_numbers,
    as_rows,
    choose_inputs,
    in_order,
    per_signal,
)
from controllers._nmpc.stability import StabilityReport, check_stability
from nsvb_sklearn import NARX

if TYPE_CHECKING:
    from controllers._nmpc.loop import Loop

_LOGGER = logging.getLogger("controllers")

# By the outcome that step.c returns; the positive ones are those of acados.
_STATUS = {
    None: "not started",
    0: "solved",
    -1: "iteration limit",
    -2: "failed: the estimate or the target is not finite",
    -3: "failed: the plan is not finite",
    4: "failed: acados could not solve its QP",
}


class NMPCAgent:
    """Predictive control with a fitted model: an estimator, a target, and a plan from acados.

    There are ``p`` outputs, ``m`` manipulated inputs, and ``d`` other inputs, which are measured.
    Units are physical and times are in samples. An argument with an entry for each signal takes
    one number for all, a sequence, or a mapping by name, which may leave out what has a default.

    Parameters
    ----------
    model : a fitted `NARX`
        The agent keeps a snapshot; see `set_model`.
    reference : for each output
    u_min, u_max : for each manipulated input
    manipulated : names or positions of inputs, default all
        The action has them in this order.
    y_min, y_max : for each output, default none
        Soft limits.
    probability : float from 0.5 to 1, optional
        Tighten each limit by the predicted spread, so that it holds with this probability.
    max_move : for each manipulated input, default none
        The largest change from one sample to the next.
    output_weights, input_weights, move_weights : for each signal
        Of the squared distance from the target, and of the squared change of the action. By
        default they follow from the model's scales and from ``max_move``. Move weights rise
        for a step in which the model would reward shaking the actions.
    horizon, control_horizon : int
        N_p, by default from the model's dead time and speed, and N_c, by default the same. The
        terminal law acts in between.
    terminal_weight : float, default 1
        The paper's lambda, a factor of at least 1 on the LQR terminal cost.
    barrier : (eta, rho), optional
        Price a distance delta beyond a limit as the paper does, at ``eta (1 - exp(-delta / rho))``,
        and not by a heavy square.
    estimator : bool, default True
        If False the raw readings are the state, as in the paper, and offsets remain.
    disturbance_time : float, optional
        Samples over which the estimator averages a disturbance. Lower it for faster rejection,
        and raise it for calmer actions. By default it follows from the model's noise.
    tolerance, max_iterations : default 0.05 and 20
        A step ends once an iteration moves no signal by this share of its scale.

    Examples
    --------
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
        model: NARX | PredictionModel,
        reference: PerSignal,
        u_min: PerSignal,
        u_max: PerSignal,
        *,
        manipulated: Sequence[str | int] | None = None,
        y_min: PerSignal | None = None,
        y_max: PerSignal | None = None,
        probability: float | None = None,
        max_move: PerSignal | None = None,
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
    ) -> None:
        model = as_prediction_model(model)
        chosen = choose_inputs(manipulated, model.input_names)
        outputs, inputs = model.output_names, [model.input_names[i] for i in chosen]
        settings = Settings(
            reference=per_signal("reference", reference, outputs),
            u_min=per_signal("u_min", u_min, inputs),
            u_max=per_signal("u_max", u_max, inputs),
            manipulated=chosen,
            y_min=per_signal("y_min", y_min, outputs, -np.inf),
            y_max=per_signal("y_max", y_max, outputs, np.inf),
            max_move=per_signal("max_move", max_move, inputs, np.inf),
            output_weights=per_signal("output_weights", output_weights, outputs, np.nan),
            input_weights=per_signal("input_weights", input_weights, inputs, np.nan),
            move_weights=per_signal("move_weights", move_weights, inputs, np.nan),
            terminal_weight=terminal_weight,
            horizon=horizon,
            control_horizon=control_horizon,
            barrier=barrier,
            probability=probability,
            estimator=estimator,
            disturbance_time=disturbance_time,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )
        self._loop = _loop_class()(model, settings)
        self._outcome: int | None = None

    def reset(self) -> None:
        """Forget the past, as before a new run. The reference and the model stay."""
        self._loop.reset()
        self._outcome = None

    def act(
        self,
        observation: PerSignal,
        *,
        applied: PerSignal | None = None,
        reference_preview: ArrayLike | None = None,
        input_preview: ArrayLike | None = None,
    ) -> Array:
        """The action (m,) to apply from now, time k, to k + 1. It is finite and within its bounds.

        Parameters
        ----------
        observation : (p + d,)
            The outputs, then the measured inputs in the model's order, or a mapping or a table's
            row with their names. NaN marks a missing reading.
        applied : for each manipulated input, optional
            What acted from k - 1 to k, if that was not this agent's last action.
        reference_preview, input_preview : (rows, p) and (rows, d), optional
            The reference and the measured inputs at k + 1, k + 2, ..., for this step only. The
            last row is held, and rows beyond the horizon are not used.
        """
        memory = self._loop.memory
        if not isinstance(observation, np.ndarray):
            observation = in_order("observation", observation, self.observation_names)
        values = as_numbers("observation", observation)
        if values.shape != memory.observation.shape and values.size * memory.observation.size != 1:
            raise ValueError(
                f"An observation is {self.observation_names}, got shape {values.shape}."
            )
        previewed = reference_preview is not None or input_preview is not None
        if applied is not None:
            applied = per_signal("applied", applied, self.action_names)
            if not np.isfinite(applied).all():
                raise ValueError(f"applied must be finite, got {applied}.")
        if previewed:
            memory.preview = self._preview(reference_preview, input_preview)

        memory.observation[:] = values
        before, self._outcome = self._outcome, self._step(applied)
        if previewed:
            memory.preview = np.nan
        if self._outcome != before and not memory.warm:
            _LOGGER.warning("NMPCAgent %s. It falls back on its terminal law.", self.status)
        return memory.action.copy()

    def _step(self, applied: Array | None) -> int:
        loop, memory = self._loop, self._loop.memory
        if memory.running:
            if applied is not None:
                memory.history[: len(applied)] = loop.model.scaled(loop.layout.manipulated, applied)
            outcome = loop.step()
            if memory.running:
                return outcome
            _LOGGER.warning("NMPCAgent lost its estimate and starts again from the readings.")
        loop.start(memory.action if applied is None and self._outcome is not None else applied)
        return loop.step()

    def _preview(self, reference: ArrayLike | None, inputs: ArrayLike | None) -> Array:
        p, names = len(self._loop.layout.outputs), self.observation_names
        table = np.full_like(self._loop.memory.preview, np.nan)
        parts = ("reference", reference, slice(p)), ("input", inputs, slice(p, None))
        for kind, given, columns in parts:
            if given is not None:
                rows = as_rows(f"{kind}_preview", given, names[columns])[: self.horizon]
                table[: len(rows), columns] = rows
        return table

    def set_reference(self, reference: PerSignal) -> None:
        """Track a new reference from the next step on. A mapping may name only some outputs."""
        names = self._loop.model.output_names
        self._loop.set_reference(per_signal("reference", reference, names, self.reference))

    def set_model(self, model: NARX | PredictionModel) -> None:
        """Go on with a refitted or streamed model of the same signals, with no bump.

        The estimate, the weights and the horizon stay. Only a term that this agent has never had
        needs a new build. If the model is refused, the agent is as it was.
        """
        old = self._loop.model
        new = as_prediction_model(model, running=old)
        signals = [(m.output_names, m.input_names, len(m.center)) for m in (old, new)]
        if signals[0] != signals[1]:
            raise ValueError(
                f"The model must keep the outputs {old.output_names} and the inputs "
                f"{old.input_names}, got {new.output_names} and {new.input_names}."
            )
        self._loop = self._loop.with_model(new)

    def stability_report(
        self,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        n_samples: int = 2000,
        seed: int = 0,
    ) -> StabilityReport:
        """Sampled evidence, not proof, for the assumptions of the paper's stability argument.

        ``u`` (n, m + d) and ``y`` (n, p), one run in the model's order, give the prediction error.
        ``n_samples`` states are tried on each level set of the terminal cost.
        """
        record = None
        if u is not None or y is not None:
            model = self._loop.model
            record = as_rows("y", y, model.output_names), as_rows("u", u, model.input_names)
        return check_stability(self._loop, record, n_samples, seed)

    @property
    def status(self) -> str:
        """Of the last step: "solved", "iteration limit", or "failed: " and the cause.

        At the iteration limit the action is that of the last iterate. After a failure it is that
        of the terminal law, or else the last action.
        """
        return _STATUS.get(self._outcome, f"failed: acados returned status {self._outcome}")

    @property
    def solve_time(self) -> float:
        """Seconds that the last step spent in acados."""
        return float(self._loop.memory.solve_time)

    @property
    def plan(self) -> Plan | None:
        """The plan of the last step, or None if there was none or it failed."""
        return read_plan(self._loop) if self._loop.memory.warm else None

    @property
    def reference(self) -> Array:
        return self._loop.settings.reference.copy()

    @property
    def weights(self) -> dict[str, dict[str, float]]:
        """The weights in use, defaults included, as keywords for another agent."""
        names = self._loop.model.output_names, self.action_names, self.action_names
        kinds = "output_weights", "input_weights", "move_weights"
        return {
            kind: dict(zip(signals, getattr(self._loop.settings, kind).tolist(), strict=True))
            for kind, signals in zip(kinds, names, strict=True)
        }

    @property
    def horizon(self) -> int:
        return self._loop.layout.horizon

    @property
    def n_init(self) -> int:
        """The model's ``n_init_``. The agent fills that history itself from its first reading."""
        return self._loop.model.n_init

    @property
    def observation_names(self) -> list[str]:
        return self._names(self._loop.layout.observed)

    @property
    def action_names(self) -> list[str]:
        return self._names(self._loop.layout.manipulated)

    def _names(self, signals: Sequence[int]) -> list[str]:
        names = self._loop.model.output_names + self._loop.model.input_names
        return [names[signal] for signal in signals]


def _loop_class() -> type["Loop"]:
    """Imported late, so that the package works without CasADi and says what is missing."""
    find_acados()
    from controllers._nmpc.loop import Loop

    return Loop
