"""Steady states, and the linear model about a point."""

import numpy as np
from scipy.optimize import root

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models import kernels
from nsvb_sklearn._models.interface import State, StateModel, StateSpace
from nsvb_sklearn._models.model import Model

_SETTLING_ROWS = 5_000


def standing(dynamics: StateModel, state: Array, inputs: Array) -> State:
    """A state that is known exactly, after the scaled inputs have stood still."""
    p = dynamics.n_outputs
    mean, rows = np.pad(state, (0, p)), np.tile(np.r_[state[:p], inputs], (dynamics.lead, 1))
    return State(rows, mean, np.zeros((len(mean), len(mean))))


def find_steady_state(dynamics: StateModel, inputs: Array) -> Array | None:
    """The state of rest under scaled inputs, or None if there is no single answer.

    Of several, this is the one that the model settles to from the middle of its training data.
    """
    point, system, lead = (
        np.r_[np.zeros(dynamics.n_outputs), inputs],
        dynamics.system,
        dynamics.lead,
    )

    def after(state: Array, rows: int) -> Array:
        states, buffer = np.array([state]), np.tile(point, (lead + rows, 1))
        lost = kernels.look_ahead(system, dynamics.weights, buffer, lead, rows, states) >= 0
        return np.nan * state if lost else states[0]

    middle = dynamics.resting(point)
    settled = after(middle, _SETTLING_ROWS)
    for guess in (settled, middle) if np.abs(settled).max() < 1e6 else (middle,):
        found = root(lambda state: after(state, 1) - state, guess, tol=1e-12)
        if np.abs(found.fun).max() < 1e-10:
            transition = dynamics.linearize(found.x, inputs).A
            if np.abs(np.linalg.eigvals(transition) - 1).min() > 1e-9:
                return found.x
    return None


def at_rest(model: Model, inputs: Array) -> tuple[Array, Array]:
    """The steady state for inputs in physical units, and its scaled signals."""
    p = model.signals.n_outputs
    scaled = model.scaled(np.empty((0, p)), inputs[None])[0, p:]
    if (state := find_steady_state(model.dynamics, scaled)) is None:
        raise ValueError(
            f"The model has no single steady state at u={inputs.tolist()}: it integrates, or "
            "these inputs are beyond what it can balance. To linearize it there, give y too."
        )
    return state, np.r_[state[:p], scaled]


def linearize_at(dynamics: StateModel, state: Array, point: Array) -> StateSpace:
    """The linear model in physical units, about a state and its scaled signals."""
    p = dynamics.n_outputs
    a, b, c, d = dynamics.linearize(state, point[p:])
    outputs, inputs = dynamics.scale[:p, None], dynamics.scale[p:]
    # A state that is an output keeps that output's unit.
    units = np.resize(outputs, (len(a), 1)) if np.array_equal(c, np.eye(*c.shape)) else 1.0
    return StateSpace(
        units * a / np.transpose(units),
        units * b / inputs,
        outputs * c / np.transpose(units),
        outputs * d / inputs,
    )
