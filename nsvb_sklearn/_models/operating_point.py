"""Steady states, and the linear model about a point."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import root

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._models.filtering import run_from
from nsvb_sklearn._models.interface import State, StateModel
from nsvb_sklearn._models.model import Model

_SETTLING_ROWS = 5_000


class StateSpace(NamedTuple):
    """``x[k+1] = A x[k] + B u[k]`` and ``y[k] = C x[k] + D u[k]``, in deviations from a point."""

    A: Array
    B: Array
    C: Array
    D: Array


def resting(dynamics: StateModel, point: Array) -> State:
    """The state, known exactly, after the scaled signals have stood at a point."""
    p, lead = dynamics.n_outputs, dynamics.slopes(point).shape[1] - 1
    mean = np.pad(dynamics.resting(point[:p]), (0, p))
    return State(np.tile(point, (lead, 1)), mean, np.zeros((len(mean), len(mean))))


def _advance(dynamics: StateModel, point: Array, rows: int) -> Array:
    """The outputs after some rows under constant inputs, or NaN if they diverge."""
    try:
        return run_from(dynamics, resting(dynamics, point), np.tile(point, (rows, 1)))[-1]
    except DivergenceError:
        return np.full(dynamics.n_outputs, np.nan)


def find_steady_state(dynamics: StateModel, inputs: Array) -> Array | None:
    """The scaled outputs at rest under scaled inputs, or None if there is no single answer.

    Of several, this is the one that the model settles to from the middle of its training data.
    """
    p = dynamics.n_outputs
    settled = _advance(dynamics, np.r_[np.zeros(p), inputs], _SETTLING_ROWS)
    for guess in (settled, np.zeros(p)) if np.abs(settled).max() < 1e6 else (np.zeros(p),):
        found = root(lambda y: _advance(dynamics, np.r_[y, inputs], 1) - y, guess, tol=1e-12)
        restoring = np.eye(p) - dynamics.slopes(np.r_[found.x, inputs])[:, :, :p].sum(axis=1)
        if np.abs(found.fun).max() < 1e-10 and np.linalg.matrix_rank(restoring, tol=1e-9) == p:
            return found.x
    return None


def at_rest(model: Model, inputs: Array) -> Array:
    """The scaled signals at the steady state for inputs in physical units."""
    p = model.signals.n_outputs
    point = model.scaled(np.empty((0, p)), inputs[None])[0]
    outputs = find_steady_state(model.dynamics, point[p:])
    if outputs is None:
        raise ValueError(
            f"The model has no single steady state at u={inputs.tolist()}: it integrates, or "
            "these inputs are beyond what it can balance."
        )
    return np.r_[outputs, point[p:]]


def linearize_at(dynamics: StateModel, point: Array) -> StateSpace:
    """The linear model in physical units about a point of scaled signals, in observer form."""
    p, scale = dynamics.n_outputs, dynamics.scale
    slopes = dynamics.slopes(point) * scale[:p, None, None] / scale
    by_lag = slopes[:, 1:].transpose(1, 0, 2).reshape(-1, len(point))
    direct = slopes[:, 0, p:]
    transition = np.eye(len(by_lag), k=p)
    transition[:, :p] = by_lag[:, :p]
    return StateSpace(
        transition, by_lag[:, p:] + by_lag[:, :p] @ direct, np.eye(p, len(by_lag)), direct
    )
