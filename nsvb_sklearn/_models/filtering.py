"""A model's state through time: running free, or corrected by a Kalman filter. All is scaled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.kernels import tabulate
from nsvb_sklearn._models.polynomial.terms import depths

_WIDER = 4.0
"""A new run may start less usually than anything in training."""

_MOST_START_VALUES = 64


class State(NamedTuple):
    """The rows that the next prediction reads, and the covariance of their latest outputs.

    The covariance has the newest outputs first. Where it is larger, the weights follow them.
    """

    rows: Array
    covariance: Array


class Filtered(NamedTuple):
    """A pass of the filter over some rows."""

    end: State
    weights: Array
    states: Array  # (rows, lags, p): the latest outputs after each row's readings, newest first
    variances: Array  # (rows, p): of each row's outputs, before its readings


def state_depth(dynamics: Dynamics) -> int:
    """How many past samples of the outputs make up the state."""
    return max(1, *depths(dynamics.terms, len(dynamics.scale))[: dynamics.n_outputs])


@dataclass(frozen=True, eq=False)
class StartPrior:
    """How consecutive rows of signals vary together, newest first, about a mean of zero.

    Two noisy readings of a slow plant suggest a slope that it never has. This prior lets the first
    ``n_rows`` rows of a run give a sound start.
    """

    n_rows: int
    covariance: Array

    @classmethod
    def learn(
        cls, dynamics: Dynamics, n_rows: int, tape: Array, rows: kernels.Index
    ) -> "StartPrior":
        """From the signals that lead up to ``rows`` of a tape."""
        p, s = dynamics.n_outputs, tape.shape[1]
        depth = max(state_depth(dynamics), min(n_rows, _MOST_START_VALUES // s))
        lagged = tape[np.maximum(rows[:, None] - np.arange(depth), 0)].reshape(len(rows), -1)
        jitter = np.r_[dynamics.process_std**2 + 1e-10, np.full(s - p, 1e-4)]
        return cls(n_rows, _WIDER * lagged.T @ lagged / len(rows) + np.diag(np.tile(jitter, depth)))

    def condition(self, dynamics: Dynamics, rows: Array) -> State:
        """The state after the first ``n_rows`` rows of a run."""
        p, s = dynamics.n_outputs, rows.shape[1]
        depth = len(self.covariance) // s
        values = rows[::-1][:depth].ravel()
        noise = np.tile(np.pad(dynamics.measurement_std**2, (0, s - p)), depth)
        known = ~np.isnan(values)
        cross = self.covariance[known]
        gain = np.linalg.solve(cross[:, known] + np.diag(noise[known]), cross).T
        mean = np.where(known & (noise == 0), values, gain @ values[known])
        state = np.flatnonzero(np.arange(state_depth(dynamics) * s) % s < p)
        covariance = (self.covariance - gain @ cross)[np.ix_(state, state)]
        rows = rows.copy()
        rows[::-1][:depth] = mean.reshape(depth, s)
        return State(rows, (covariance + covariance.T) / 2)


def with_weights(dynamics: Dynamics, state: State) -> State:
    """The state joined by the weights, so that the filter carries their uncertainty too."""
    return State(state.rows, block_diag(state.covariance, dynamics.covariance))


def run_from(dynamics: Dynamics, start: Array, rows: Array, offset: int = 0) -> Array:
    """The outputs of the rows that follow ``start``, with no regard to their readings."""
    tape = np.ascontiguousarray(np.concatenate([start, rows]))
    table, span = tabulate(dynamics.terms), np.array([[len(start), len(tape)]])
    stopped = kernels.run(table, dynamics.weights, dynamics.hold, dynamics.limits, tape, span, tape)
    if stopped >= 0:
        raise DivergenceError(stopped - len(start) + offset)
    return tape[len(start) :, : dynamics.n_outputs]


def run_filter(dynamics: Dynamics, state: State, rows: Array, offset: int = 0) -> Filtered:
    """Filter the rows that follow a state. The first has the number ``offset`` in its run."""
    p, lead = dynamics.n_outputs, len(state.rows)
    tape = np.ascontiguousarray(np.vstack([state.rows, rows]))
    weights, covariance = dynamics.weights.copy(), state.covariance.copy()
    states, variances = np.empty((len(rows), state_depth(dynamics), p)), np.empty((len(rows), p))
    stopped = kernels.kalman(
        tabulate(dynamics.terms),
        weights,
        (dynamics.hold, dynamics.limits, dynamics.sensor),
        np.array([dynamics.process_std, dynamics.measurement_std]) ** 2,
        tape,
        lead,
        rows[:, :p].copy(),
        covariance,
        states,
        variances,
    )
    if stopped >= 0:
        raise DivergenceError(stopped - lead + offset)
    end = State(tape[len(rows) :].copy(), (covariance + covariance.T) / 2)
    return Filtered(end, weights, states, np.maximum(variances, 0))


def estimate(dynamics: Dynamics, prior: StartPrior, rows: Array) -> State:
    """The state after some rows of a run, from all of their readings."""
    n = prior.n_rows
    state = prior.condition(dynamics, rows[:n])
    return run_filter(dynamics, state, rows[n:], n).end if len(rows) > n else state
