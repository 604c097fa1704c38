"""Learning from rows as they arrive: a Kalman filter over the state and the weights together."""

from dataclasses import dataclass, replace

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.filtering import StartPrior, State, run_filter, with_weights
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.terms import N_ORDERS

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
    covariance : ndarray or None
        Of the state and the weights. None until the run has enough rows for a state.
    row_covariance : ndarray of shape (m, m)
        The weights' covariance after the fit, times its rows: what one such row leaves unknown.
    n_rows : int
        How many rows have been learned from.
    """

    rows: Array
    covariance: Array | None
    row_covariance: Array
    n_rows: int

    def ended(self) -> "Stream":
        return replace(self, rows=self.rows[:0], covariance=None)


def absorb_record(
    dynamics: Dynamics, prior: StartPrior, stream: Stream, rows: Array, forgetting: float
) -> tuple[Dynamics, Stream]:
    """The model and the stream after scaled rows. A missing input ends the run."""
    gaps = np.flatnonzero(np.isnan(rows[:, dynamics.n_outputs :]).any(axis=1))
    for index, part in enumerate(np.split(rows, gaps)):
        stream, part = (stream.ended(), part[1:]) if index else (stream, part)
        dynamics, stream = _absorb(dynamics, prior, stream, part, forgetting)
    return dynamics, stream


def _absorb(
    dynamics: Dynamics, prior: StartPrior, stream: Stream, rows: Array, forgetting: float
) -> tuple[Dynamics, Stream]:
    """The model and the stream after scaled rows that continue the current run."""
    if stream.covariance is not None:
        state = State(stream.rows, stream.covariance)
    elif len(rows := np.vstack([stream.rows, rows])) < prior.n_rows:
        return dynamics, replace(stream, rows=rows)
    else:
        state = with_weights(dynamics, prior.condition(dynamics, rows[: prior.n_rows]))
        rows = rows[prior.n_rows :]

    dynamics = _cover(dynamics, rows)
    period = max(1, round(_FORGET_EVERY / (1 - forgetting))) if forgetting < 1 else 10_000
    count, m = stream.n_rows, len(dynamics.terms)
    for part in np.split(rows, range(period - count % period, len(rows), period)):
        state, weights, *_ = run_filter(dynamics, state, part, count - stream.n_rows)
        count += len(part)
        if forgetting < 1 and len(part) and count % period == 0:
            ceiling = _MOST_DOUBT * stream.row_covariance * max(1 - forgetting, 1 / count)
            state.covariance[-m:, -m:] += _doubt(
                state.covariance[-m:, -m:], ceiling, forgetting**period
            )
        dynamics = replace(dynamics, weights=weights, covariance=state.covariance[-m:, -m:].copy())
    return dynamics, Stream(state.rows, state.covariance, stream.row_covariance, count)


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


def _cover(dynamics: Dynamics, rows: Array) -> Dynamics:
    """Extend the training range, and the range that signals are held to, over new rows."""
    both = np.vstack([dynamics.seen, rows])
    seen = np.array([np.nanmin(both, axis=0), np.nanmax(both, axis=0)])
    if np.array_equal(seen, dynamics.seen):
        return dynamics
    hold = dynamics.hold.copy()
    hold[0, ::N_ORDERS] = np.minimum(hold[0, ::N_ORDERS], seen[0])
    hold[1, ::N_ORDERS] = np.maximum(hold[1, ::N_ORDERS], seen[1])
    return replace(dynamics, seen=seen, hold=hold)
