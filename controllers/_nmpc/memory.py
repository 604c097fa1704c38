"""Every number that a running controller keeps, in one table that Python, CasADi and C share."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from controllers._acados.routines import Shapes, Symbols
from controllers._nmpc.layout import Layout, Slot
from controllers._nmpc.model import PredictionModel

N_FREQUENCIES = 4  # at which `shaking` tries the model


def solver_fields(layout: Layout) -> Shapes:
    """The head of the memory, which acados takes as the parameters of a stage."""
    p, m = len(layout.outputs), len(layout.manipulated)
    n_signals = len(layout.variables + layout.inputs)
    return {
        # The goals of the state and the action, the measured inputs, and 1 under the terminal law.
        "stage": (len(layout.state) + m + len(layout.window) + 1,),
        # What is added to each output's equation: a constant and a slope on each measured input.
        "disturbance": (1 + len(layout.measured), p),
        "move_roots": (m,),  # the square roots of the weights; the first are raised against shaking
        "input_roots": (m,),
        "output_roots": (p,),
        "parameters": (layout.n_parameters,),
        "center": (n_signals,),
        "scale": (n_signals,),
        "gain": (m, len(layout.state)),  # K of the terminal law
        "u_min": (m,),
        "u_max": (m,),
        "max_move": (m,),
    }


def fields(layout: Layout) -> Shapes:
    """The name and shape of each field. Signals are scaled unless marked as physical."""
    p, m, n = len(layout.outputs), len(layout.manipulated), layout.horizon
    n_observed, n_variables = p + len(layout.measured), len(layout.variables)
    n_state, n_rest = len(layout.state), len(layout.at_rest)
    n_estimate = len(layout.lags) + p * (1 + len(layout.measured))
    head = solver_fields(layout)
    return head | {
        # In and out of a step; physical.
        "observation": (n_observed,),
        "preview": (n, n_observed),  # the reference and measured inputs to come, or NaN
        "action": (m,),
        "action_bounds": (2, m),
        # The estimator's design.
        "reading_variance": (p,),
        "process_noise": (n_variables, n_variables),
        "drift_noise": (p, p),  # of the disturbance's constant
        "alarm_noise": (p, p),  # more of both while the innovations are biased
        "alarm_drift": (p, p),
        "move_noise": (p, p),  # and for each squared scale that a measured input moves
        "move_drift": (p, p),
        "gate": (),  # standard deviations beyond which a reading surprises
        "bias_rates": (3,),
        "smoothing": (),
        "saturation": (2, p),
        "sensor": (2, p),
        # The estimator's state.
        "running": (),
        "history": (len(layout.history),),
        "estimate": (n_estimate,),  # the lags, then the disturbance
        "covariance": (n_estimate, n_estimate),
        "withheld": (n_estimate,),  # corrections that the plan has yet to see
        "bias": (3, p),  # running means of the innovations, the quickest first
        "spread": (p,),  # their running variance
        "innovation": (p,),  # the last
        "jitter": (p,),  # the part of that variance which is white
        "surprises": (n_observed,),  # how many in a row; negative if they were below
        "ignored": (n_observed,),
        # Output limits and their tightening.
        "y_range": (2, p),
        "tightened": (2, p),
        "quantile": (),
        "loop_variance": (p,),
        "loop_gain": (p, n_variables),
        "parameter_covariance": (layout.n_uncertain, layout.n_uncertain),
        # The search for targets.
        "reference": (p,),
        "rest_weights": (n_variables,),
        "leaks": (2,),  # 0 or 1 over a time to look ahead: as a rule, and where rest is far off
        "leak": (),  # the one in use
        "goals": (n + 1, n_observed),  # the reference and measured inputs at each stage
        "goal": (n_observed,),
        "rest": (n_rest,),
        "pinned": (n_rest,),  # -1 or 1 at a bound
        "last_step": (m,),
        "damping": (),
        "settled": (),
        "miss": (),  # the weighted squares of what `rest` leaves unmet
        "targets": (n + 1, n_rest),
        # The plan.
        "start": (n_state,),
        "stages": (n + 1, *head["stage"]),
        "terminal_goal": (n_state,),
        "terminal_cost": (n_state, n_state),
        "usual_move_roots": (m,),
        "real_responses": (N_FREQUENCIES, n_variables * m),
        "imaginary_responses": (N_FREQUENCIES, n_variables * m),
        "limit_weights": (p,),
        "barrier_slope": (n + 1, p),
        "barrier_decay": (p,),
        "tolerance": (),
        "max_iterations": (),
        "warm": (),
        "states": (n + 1, n_state),
        "actions": (n, m),
        "iterations": (),
        "solve_time": (),
    }


def trace(model: PredictionModel) -> tuple[tuple[Slot, ...], ca.Function]:
    """The slots that the equations read, and the equations as a function of them and parameters."""
    symbols: dict[Slot, ca.SX] = {}

    @cache
    def past(signal: int, lag: int) -> ca.SX:
        return symbols.setdefault((int(signal), int(lag) - 1), ca.SX.sym("past"))

    parameters = ca.SX.sym("parameters", len(model.parameters))
    values = ca.cse(column(model.equations(past, parameters)))
    read = tuple(sorted(symbols))
    arguments = [column([symbols[slot] for slot in read]), parameters]
    return read, ca.Function("equations", arguments, [values])


class SymbolicMemory(Symbols):
    """The fields as CasADi symbols, with the model's equations in terms of them."""

    def __init__(self, layout: Layout, equations: ca.Function) -> None:
        super().__init__(fields(layout))
        self.layout = layout
        self._equations = equations

    def predict(self, known: Mapping[Slot, Any], disturbance: ca.SX) -> dict[int, ca.SX]:
        """Each variable at the next sample, from the signals in ``known``."""
        layout = self.layout
        past = column([self.physical(slot[0], known[slot]) for slot in layout.read])
        values = self.scaled(layout.variables, self._equations(past, self.parameters))
        regressors = column([1.0, *(known[signal, 0] for signal in layout.measured)])
        values[: len(layout.outputs)] += disturbance.T @ regressors
        return dict(zip(layout.variables, values.elements(), strict=True))

    def physical(self, signals: int | Sequence[int], values: Any) -> ca.SX:
        places = np.ravel(signals).tolist()
        return self.center[places, 0] + self.scale[places, 0] * values

    def scaled(self, signals: Sequence[int], values: Any) -> ca.SX:
        return (values - self.center[list(signals), 0]) / self.scale[list(signals), 0]


def column(entries: Iterable[Any]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def by_slot(slots: Sequence[Slot], vector: ca.SX) -> dict[Slot, ca.SX]:
    return {slot: vector[place] for place, slot in enumerate(slots)}


def shifted(slots: Sequence[Slot], known: Mapping[Slot, Any], new: Mapping[int, Any]) -> ca.SX:
    """The slots one sample later, with the signals in ``new`` as their present values."""
    return column([known[signal, age - 1] if age else new[signal] for signal, age in slots])


def clip(value: Any, low: Any, high: Any) -> ca.SX:
    return ca.fmin(ca.fmax(value, low), high)


def is_finite(value: ca.SX) -> ca.SX:
    return ca.fabs(value) < 1e300  # CasADi would simplify the usual x == x to true
