"""Learning from rows as they arrive: a Kalman filter over the state and the weights together."""

from dataclasses import dataclass, replace

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.filtering import estimate, run_filter, with_weights
from nsvb_sklearn._models.interface import DynamicsT, State, StateModel, StatePrior, changed

_FORGET_EVERY = 0.02
"""Forgetting is applied in steps of this share of the memory."""

_MOST_DOUBT = 3.0
"""The ceiling of the weights' covariance, over that of a fit to as many rows as are remembered.

Higher follows a drift sooner, and lets the noise of a quiet stretch move the weights further.
"""


@dataclass(frozen=True, eq=False)
class Stream:
    """Where the record stands, so that the next rows can continue it.

    Attributes
    ----------
    rows : ndarray of shape (at most n_init, s)
        The latest rows of the current run.
    state, covariance : ndarray or None
        As in `State`, the weights included. None until the run has enough rows for a state.
    row_covariance : ndarray of shape (m, m)
        The weights' covariance after the fit, times its rows: what one such row leaves unknown.
    n_rows : int
        How many rows have been learned from.
    """

    rows: Array
    state: Array | None
    covariance: Array | None
    row_covariance: Array
    n_rows: int

    def ended(self) -> "Stream":
        return replace(self, rows=self.rows[:0], state=None, covariance=None)


def absorb_record(
    dynamics: DynamicsT, prior: StatePrior, stream: Stream, rows: Array, forgetting: float
) -> tuple[DynamicsT, Stream]:
    """The model and the stream after scaled rows. A missing input ends the run."""
    gaps = np.flatnonzero(np.isnan(rows[:, dynamics.n_outputs :]).any(axis=1))
    for index, part in enumerate(np.split(rows, gaps)):
        stream, part = (stream.ended(), part[1:]) if index else (stream, part)
        dynamics, stream = _absorb(dynamics, prior, stream, part, forgetting)
    return dynamics, stream


def _absorb(
    dynamics: DynamicsT, prior: StatePrior, stream: Stream, rows: Array, forgetting: float
) -> tuple[DynamicsT, Stream]:
    """The model and the stream after scaled rows that continue the current run."""
    if stream.state is not None and stream.covariance is not None:
        state = State(stream.rows, stream.state, stream.covariance)
    elif len(rows := np.vstack([stream.rows, rows])) < prior.n_rows:
        return dynamics, replace(stream, rows=rows)
    else:
        state = with_weights(dynamics, estimate(dynamics, prior, rows[: prior.n_rows]))
        rows = rows[prior.n_rows :]

    both = np.vstack([dynamics.seen, rows])
    seen = np.array([np.nanmin(both, axis=0), np.nanmax(both, axis=0)])
    dynamics = dynamics if np.array_equal(seen, dynamics.seen) else dynamics.covering(seen)
    period = max(1, round(_FORGET_EVERY / (1 - forgetting))) if forgetting < 1 else 10_000
    count, m = stream.n_rows, len(dynamics.weights)
    for part in np.split(rows, range(period - count % period, len(rows), period)):
        state, weights, *_ = run_filter(dynamics, state, part, count - stream.n_rows)
        count += len(part)
        if forgetting < 1 and len(part) and count % period == 0:
            ceiling = _MOST_DOUBT * stream.row_covariance * max(1 - forgetting, 1 / count)
            state.covariance[-m:, -m:] += _doubt(
                state.covariance[-m:, -m:], ceiling, forgetting**period
            )
        dynamics = changed(dynamics, weights=weights, covariance=state.covariance[-m:, -m:].copy())
    return dynamics, Stream(*state, stream.row_covariance, count)


def _doubt(covariance: Array, ceiling: Array, kept: float) -> Array:
    """What forgetting adds to the weights' covariance.

    Information decays towards a floor and not to nothing. Otherwise the covariance would grow
    without bound in a quiet stretch, and the first noise after it would throw the weights.
    """
    size = np.sqrt(np.diag(ceiling))
    blend = (kept * ceiling + (1 - kept) * covariance) / np.outer(size, size)
    unit = covariance / np.outer(size, size)
    blend += 1e-12 * np.eye(len(size))
    added = (1 - kept) * (unit - unit @ np.linalg.solve(blend, unit)) / kept
    return (added + added.T) / 2 * np.outer(size, size)


def from_format_1(
    dynamics: StateModel, rows: Array, covariance: Array | None, row_covariance: Array, n_rows: int
) -> Stream:
    """A stream whose state stood in its rows, and had no disturbance."""
    if covariance is None:
        return Stream(rows, None, None, row_covariance, n_rows)
    n, p = dynamics.n_states, dynamics.n_outputs
    state = np.pad(rows[::-1, :p].ravel()[:n], (0, p))
    for axis in (0, 1):
        covariance = np.insert(covariance, [n] * p, 0.0, axis)
    return Stream(rows, state, covariance, row_covariance, n_rows)
