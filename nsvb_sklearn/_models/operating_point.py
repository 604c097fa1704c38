"""Steady states, and the linear model about a point."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import root

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._models.filtering import run_from
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.kernels import tabulate
from nsvb_sklearn._models.polynomial.terms import depths

_SETTLING_ROWS = 5_000


class StateSpace(NamedTuple):
    """``x[k+1] = A x[k] + B u[k]`` and ``y[k] = C x[k] + D u[k]``, in deviations from a point."""

    A: Array
    B: Array
    C: Array
    D: Array


def _held(dynamics: Dynamics, point: Array, rows: int) -> tuple[Array, int]:
    """A tape that rests at a point, with ``rows`` rows after those that the lags read."""
    lead = max(1, *depths(dynamics.terms, len(point)))
    return np.tile(point, (lead + rows, 1)), lead


def _advance(dynamics: Dynamics, point: Array, rows: int) -> Array:
    """The outputs after some rows under constant inputs, or NaN if they diverge."""
    tape, lead = _held(dynamics, point, rows)
    try:
        return run_from(dynamics, tape[:lead], tape[lead:])[-1]
    except DivergenceError:
        return np.full(dynamics.n_outputs, np.nan)


def _slopes(dynamics: Dynamics, point: Array) -> Array:
    """The derivative of each output by each lag of each signal, of shape (p, lags, s)."""
    tape, lead = _held(dynamics, point, 1)
    slopes = np.zeros((1, dynamics.n_outputs, lead + 1, len(point)))
    kernels.differentiate(
        tabulate(dynamics.terms), dynamics.weights, dynamics.hold, tape, lead, slopes
    )
    return slopes[0]


def find_steady_state(dynamics: Dynamics, inputs: Array) -> Array | None:
    """The scaled outputs at rest under scaled inputs, or None if there is no single answer.

    Of several, this is the one that the model settles to from the middle of its training data.
    """
    p = dynamics.n_outputs
    settled = _advance(dynamics, np.r_[np.zeros(p), inputs], _SETTLING_ROWS)
    for guess in (settled, np.zeros(p)) if np.abs(settled).max() < 1e6 else (np.zeros(p),):
        found = root(lambda y: _advance(dynamics, np.r_[y, inputs], 1) - y, guess, tol=1e-12)
        restoring = np.eye(p) - _slopes(dynamics, np.r_[found.x, inputs])[:, :, :p].sum(axis=1)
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


def linearize_at(dynamics: Dynamics, point: Array) -> StateSpace:
    """The linear model in physical units about a point of scaled signals, in observer form."""
    p, scale = dynamics.n_outputs, dynamics.scale
    slopes = _slopes(dynamics, point) * scale[:p, None, None] / scale
    by_lag = slopes[:, 1:].transpose(1, 0, 2).reshape(-1, len(point))
    direct = slopes[:, 0, p:]
    transition = np.eye(len(by_lag), k=p)
    transition[:, :p] = by_lag[:, :p]
    return StateSpace(
        transition, by_lag[:, p:] + by_lag[:, :p] @ direct, np.eye(p, len(by_lag)), direct
    )
