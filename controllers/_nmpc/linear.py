"""The control problem linearised at a point of rest, and its linear-quadratic regulator."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from controllers._acados.routines import Memory, Problem
from controllers._nmpc.layout import Layout
from controllers._nmpc.model import Array


@dataclass(frozen=True, eq=False)
class Linearisation:
    """About ``state`` and ``action``: ``x+ = a x + b u``, at a stage cost of ``|residual z|^2``.

    ``z`` is x followed by u, and ``parameters`` are those of a `Problem`'s stage at that point.
    """

    state: Array
    action: Array
    parameters: Array
    a: Array
    b: Array
    residual: Array


class Regulator(NamedTuple):
    """The terminal law ``u = -gain x``, the cost to go ``x' cost x``, and the closed loop."""

    gain: Array
    cost: Array
    closed_loop: Array


def differentiate(problem: Problem) -> ca.Function:
    """The Jacobians of the dynamics and of the residuals, by the state and then the action."""
    arguments = problem.dynamics.sx_in()
    values = [problem.dynamics(*arguments), problem.residual(*arguments)]
    jacobians = [ca.jacobian(value, ca.vertcat(*arguments[:2])) for value in values]
    return ca.Function("jacobians", arguments, jacobians)


def linearise(jacobians: ca.Function, layout: Layout, memory: Memory) -> Linearisation:
    """At the point of rest that ``memory`` holds, under the measured inputs of its goal."""
    entries = [*memory.rest, *memory.goal[len(layout.outputs) :]]
    values = dict(zip(layout.at_rest + layout.measured, entries, strict=True))
    state = np.array([values[signal] for signal, _ in layout.state])
    action = np.array([values[signal] for signal in layout.manipulated])
    stage = [*state, *action, *(values[signal] for signal, _ in layout.window), 0.0]
    parameters = np.concatenate([stage, memory.data[len(stage) : jacobians.numel_in(2)]])

    dynamics, residual = (value.full() for value in jacobians(state, action, parameters))
    if not np.isfinite(dynamics).all():
        raise ValueError("The model has no finite linearisation at the reference.")
    a, b = np.hsplit(dynamics, [len(state)])
    return Linearisation(state, action, parameters, a, b, residual)


def regulate(point: Linearisation) -> Regulator:
    n, a, b = len(point.state), point.a, point.b
    stage = point.residual.T @ point.residual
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
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(40):
            ahead, spread = np.hsplit(np.linalg.solve(np.eye(len(a)) + g @ q, np.hstack([a, g])), 2)
            gained = a.T @ q @ ahead
            a, g, q = a @ ahead, g + a @ spread @ a.T, q + (gained + gained.T) / 2
            if (np.abs(gained.diagonal()) <= 1e-13 * q.diagonal()).all():
                return q
    return np.full_like(q, np.nan)


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def transfer(a: Array, n_variables: int, time: float) -> Array:
    """From errors in the equations to the variables, at a frequency of ``1 / time``."""
    resolvent = np.linalg.inv(np.exp(1j / time) * np.eye(len(a)) - a)
    return resolvent[:n_variables, :n_variables]
