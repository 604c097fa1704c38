"""Where the descent begins: linear models by a subspace method, and simple noise models.

The method is predictor-based (Chiuso, 2007), so feedback does not bias it. A long ARX model tells
what the past predicts of the future, and the largest singular directions of that are the states.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._cached import cached_property
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.state_space.form import Form

_DISTURBANCES = [(0.02, 2.3), (0.2, 2.0), (0.9, 1.5), (0.5, 0.5)]
"""Gains and poles, as in a predictor's noise."""

_LOADS = (1e-3, 1e-1, 1e1, 1e4)
"""Of noise at the inputs over that of the sensors, from a slow filter to a quick one."""


def delayed_inputs(windows: Windows, delays: Sequence[int]) -> Array:
    inputs = windows.buffer[:, windows.n_outputs :]
    rows = np.arange(len(inputs))[:, None] - np.array(delays, dtype=int)
    return inputs[rows.clip(0), np.arange(len(delays))]


@dataclass(frozen=True, eq=False)
class Subspace:
    """From the ``past`` rows before each. The ``direct`` inputs may act within their row."""

    windows: Windows
    sensor: Array
    delays: tuple[int, ...]
    direct: Mask
    past: int

    @cached_property
    def _signals(self) -> Array:
        windows = self.windows
        outputs = windows.buffer[:, : windows.n_outputs]
        return np.hstack([outputs, delayed_inputs(windows, self.delays)])

    @cached_property
    def _states(self) -> Array:
        """In each predicted row, the strongest first."""
        p, rows, signals = self.windows.n_outputs, self.windows.rows, self._signals
        firsts = np.repeat(self.windows.spans[:, 0], np.diff(self.windows.spans).ravel())
        earlier = rows[:, None] - np.arange(1, self.past + 1)
        lagged = signals[np.maximum(earlier, firsts[:, None] - self.windows.lead)]
        lagged = lagged.reshape(len(rows), -1)
        lagged -= lagged.mean(axis=0)
        weights = _regress(np.hstack([lagged, self._direct]), signals[rows, :p]).T
        size, s = lagged.shape[1], signals.shape[1]
        later = [np.pad(weights[:, i * s : size], [(0, 0), (0, i * s)]) for i in range(self.past)]
        # The same for the plant itself, in which slow modes weigh more than in its predictor.
        for i in range(1, self.past):
            later[i] += sum(weights[:, j * s : j * s + p] @ later[i - 1 - j] for j in range(i))
        future = np.vstack(later)
        directions = np.linalg.eigh(future @ (lagged.T @ lagged) @ future.T)[1][:, ::-1]
        states = lagged @ (future.T @ directions)
        return states / (states.std(axis=0) + 1e-150)

    @cached_property
    def _direct(self) -> Array:
        """What acts on the outputs of its own row."""
        inputs = self._signals[self.windows.rows, self.windows.n_outputs :]
        return np.column_stack([inputs * self.direct, np.ones(len(inputs))])

    def predictor(self, order: int) -> StateSpacePredictor:
        """With the gain ``K`` of its innovations."""
        windows, p, rows = self.windows, self.windows.n_outputs, self.windows.rows
        x = self._states[:, :order]
        x = np.pad(x, [(0, 0), (0, order - x.shape[1])])
        readings, inputs = np.hsplit(self._signals[rows], [p])
        reading = _regress(known := np.hstack([x, self._direct]), readings)
        drivers = np.column_stack([x, inputs, np.ones(len(x)), readings - known @ reading])
        joined = np.flatnonzero(np.diff(rows) == 1)
        moving = _regress(drivers[joined], x[joined + 1])
        matrix = np.vstack([moving[:-p].T, reading.T])
        # The constants of the states go into their levels, unless a state has none.
        level = np.linalg.pinv(np.eye(order) - matrix[:order, :order], 1e-3) @ matrix[:order, -1]
        matrix[:, -1] += matrix[:, :order] @ level
        matrix[:order, -1] = 0
        starts = np.pad(x[np.searchsorted(rows, windows.spans[:, 0])] - level, [(0, 0), (0, p)])
        noise, frame = np.pad(moving[-p:].T, [(0, 2), (0, 0)]), Form(0, 0, p, self.delays, (), ())
        like = StateSpacePredictor(
            windows, (), np.zeros(0), noise, True, starts, frame, self.sensor
        )
        free = matrix != 0
        free[:order, :order] = free[order:, -1] = True
        return Draft(like, order, matrix, free, {}, frozenset(), noise, starts).predictor()


def _regress(columns: Array, targets: Array) -> Array:
    return solve(columns.T @ columns, columns.T @ targets, 1e-11)


def stabilised(predictor: StateSpacePredictor, most_radius: float) -> StateSpacePredictor:
    """With the poles of ``A`` that are beyond a radius mirrored in it."""
    draft, n = Draft.of(predictor), predictor.form.order
    poles, right = np.linalg.eig(draft.matrix[:n, :n])
    if np.abs(poles).max() <= most_radius:
        return predictor
    poles /= np.maximum(np.abs(poles) / most_radius, 1) ** 2
    draft.matrix[:n, :n] = (right * poles @ np.linalg.pinv(right)).real
    return draft.predictor()


def as_white(predictor: StateSpacePredictor) -> StateSpacePredictor:
    """The same weights as an output-error model."""
    return with_best_starts(replace(predictor, noise=0 * predictor.noise, coloured=False))


def as_coloured(predictor: StateSpacePredictor, *, corrects: bool) -> StateSpacePredictor:
    """The same weights with the best of some simple noise models."""
    n, p = predictor.form.order, predictor.form.n_outputs
    noises = [np.pad(np.outer(row, np.ones(p)), [(n, 0), (0, 0)]) for row in _DISTURBANCES]
    for load in _LOADS * corrects:
        rest = np.outer([0.0, 1.5], np.ones(p))
        noises.append(np.vstack([kalman_gain(predictor.linear, n, load), rest]))
    return min(
        (replace(predictor, noise=noise, coloured=True) for noise in noises), key=lambda t: t.cost
    )


def kalman_gain(linear: Array, order: int, load: float) -> Array:
    """The predictor's ``K`` for a linear part, with noise of variance ``load`` at its inputs."""
    a, b, c = linear[:order, :order], linear[:order, order:-1], linear[order:, :order]
    noise = b @ b.T + (1e-6 * np.sum(b**2) or 1.0) * np.eye(order)
    try:
        covariance = solve_discrete_are(a.T, c.T, load * noise, np.eye(len(c)))
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros((order, len(c)))
    return a @ np.linalg.solve(c @ covariance @ c.T + np.eye(len(c)), c @ covariance).T
