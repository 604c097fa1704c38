"""The linear-quadratic regulator and the Kalman filter, by one Riccati solver."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from controllers._problem.model import Array


class Regulator(NamedTuple):
    """The terminal law ``u = -gain x``, the cost to go ``x' cost x``, and the closed loop."""

    gain: Array
    cost: Array
    closed_loop: Array


def regulate(a: Array, b: Array, residual: Array) -> Regulator:
    """For ``x+ = a x + b u``, at a stage cost of ``|residual z|^2``, where z is x and then u."""
    n, stage = len(a), residual.T @ residual
    # The small addition gives a price to modes that no weighted output shows.
    q, cross, r = stage[:n, :n] + 1e-10 * np.eye(n), stage[:n, n:], stage[n:, n:]
    greedy = np.linalg.solve(r, cross.T)  # measuring the action from this removes the cross term
    cost = solve_riccati(a - b @ greedy, b @ np.linalg.solve(r, b.T), q - cross @ greedy)
    if np.isfinite(cost).all():
        gain = np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a + cross.T).astype(np.float64)
        if spectral_radius(a - b @ gain) < 1:
            return Regulator(gain, cost, a - b @ gain)
    raise ValueError(
        "The manipulated inputs cannot stabilise the model at the reference: its linearisation "
        f"has a pole of size {spectral_radius(a):.6g} and the Riccati equation has no solution. "
        "Check the reference and `manipulated`, or fit the model to a richer record."
    )


def filter_covariance(a: Array, process: Array, reading_variance: Array) -> Array:
    """The steady covariance, before a reading, of a Kalman filter that reads the state's head."""
    reads = np.eye(len(a), len(reading_variance))
    return solve_riccati(a.T, reads / reading_variance @ reads.T, process)


def solve_riccati(a: Array, g: Array, q: Array) -> Array:
    """``P = Q + A' P (I + G P)^-1 A``, where ``G = B R^-1 B'``; NaN if the iteration runs away.

    Each pass doubles the horizon. SciPy's solver gives up on the clusters of poles near 1 that
    models of slow plants have, where this one only takes a few passes more.
    """
    n, identity = len(a), np.eye(len(a))
    with np.errstate(all="ignore"):
        for _pass in range(40):
            # At these sizes, NumPy's own solve spends most of its time around this call.
            *_, both, singular = lapack.dgesv(identity + g @ q, np.concatenate([a, g], axis=1))
            if singular:
                break
            ahead, spread = both[:, :n], both[:, n:]
            gained = a.T @ q @ ahead
            a, g, q = a @ ahead, g + a @ spread @ a.T, q + (gained + gained.T) / 2
            if (np.abs(gained.diagonal()) <= 1e-13 * q.diagonal()).all():
                return q
    return np.full_like(q, np.nan)


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def transfer(a: Array, n_variables: int, time: float) -> Array:
    """From errors in the equations to the variables, at a frequency of ``1 / time``."""
    resolvent = np.linalg.inv(np.exp(1j * min(1 / time, np.pi)) * np.eye(len(a)) - a)
    return resolvent[:n_variables, :n_variables]
