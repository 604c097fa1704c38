"""A model's state through time: running free, or corrected by a Kalman filter. All is scaled."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._models import kernels
from nsvb_sklearn._models.interface import State, StateModel, StatePrior


class Filtered(NamedTuple):
    """A pass of the filter over some rows."""

    end: State
    weights: Array
    states: Array  # (rows, n_states + p): after each row's readings
    means: Array  # (rows, p): of each row's outputs, before its readings
    variances: Array  # (rows, p): likewise


def with_weights(dynamics: StateModel, state: State) -> State:
    """The state joined by the weights, so that the filter carries their uncertainty too."""
    return state._replace(covariance=block_diag(state.covariance, dynamics.covariance))


def run_from(dynamics: StateModel, state: State, rows: Array, first: int = 0) -> Array:
    """The outputs of the rows that follow a state, with no regard to their readings."""
    plant, disturbance = np.split(state.mean, [-dynamics.n_outputs])
    outputs = dynamics.run(plant, np.vstack([state.rows, rows]), len(state.rows))
    if len(outputs) < len(rows):
        raise DivergenceError(len(outputs) + first)
    for j in np.flatnonzero(disturbance * dynamics.disturbance_pole):
        rate = np.log(dynamics.disturbance_pole[j])
        lasts = min(len(rows), int(40 / -rate) + 1)  # What is left after that is rounding.
        outputs[:lasts, j] += disturbance[j] * np.exp(rate * np.arange(1, lasts + 1))
    return outputs


def run_filter(dynamics: StateModel, state: State, rows: Array, first: int = 0) -> Filtered:
    """Filter the rows that follow a state. They begin at row ``first`` of their run."""
    p, buffer = dynamics.n_outputs, np.ascontiguousarray(np.vstack([state.rows, rows]))
    weights, mean, covariance = dynamics.weights.copy(), state.mean.copy(), state.covariance.copy()
    stds = np.array([dynamics.measurement_std, dynamics.disturbance_std])
    noise = np.vstack([stds**2, dynamics.disturbance_pole])
    kicks = dynamics.process_gain * dynamics.process_std
    states, means, variances = out = tuple(np.empty((len(rows), n)) for n in (len(mean), p, p))
    system, readings = dynamics.system, rows[:, :p].copy()
    done = kernels.kalman(
        system,
        weights,
        noise,
        kicks @ kicks.T,
        dynamics.sensor,
        buffer,
        readings,
        mean,
        covariance,
        out,
    )
    if done < len(rows):
        raise DivergenceError(done + first)
    end = State(buffer[len(rows) :].copy(), mean, (covariance + covariance.T) / 2)
    return Filtered(end, weights, states, means, np.maximum(variances, 0))


def estimate(dynamics: StateModel, prior: StatePrior, rows: Array) -> State:
    """The state after some rows of a run, from all of their readings."""
    n = prior.n_rows
    if len(rows) < n:  # The inputs are taken to have stood at their first values.
        earlier = np.repeat(rows[:1], n - len(rows), axis=0)
        earlier[:, : dynamics.n_outputs] = np.nan
        rows = np.vstack([earlier, rows])
    state = prior.about(dynamics, rows).condition(dynamics, rows[:n])
    return run_filter(dynamics, state, rows[n:], n).end if len(rows) > n else state


def free_run_variances(dynamics: StateModel, state: State, rows: Array, first: int = 0) -> Array:
    """Of the outputs of the rows that follow a state: from that, the weights and the noise."""
    unread = rows.copy()
    unread[:, : dynamics.n_outputs] = np.nan
    return run_filter(dynamics, with_weights(dynamics, state), unread, first).variances
