"""The state of a state-space model after the first rows of a run."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._models.filtering import run_filter
from nsvb_sklearn._models.interface import State
from nsvb_sklearn._models.state_space import kernels
from nsvb_sklearn._models.state_space.dynamics import StateSpaceDynamics

N_EXAMPLES = 32
_WIDER = 4.0
"""A new run may start less usually than anything in training."""

_MOST_ROWS = 100
_DESCENTS = 4
_HINT = 0.04
"""The share of what the first readings tell that is kept, as the filter will read them again."""


@dataclass(frozen=True, eq=False)
class StateSpaceStart:
    """How ``x`` and the delayed inputs of one row vary together, and some ``examples`` of ``x``.

    The state is sought for the first row whose delayed inputs are all known.
    """

    n_rows: int
    mean: Array
    covariance: Array
    examples: Array

    @classmethod
    def learn(cls, dynamics: StateSpaceDynamics, states: Array, inputs: Array) -> "StateSpaceStart":
        both, form = np.hstack([states, inputs]), dynamics.form
        spread = both - both.mean(axis=0)
        jitter = np.r_[np.full(form.order, 1e-6), np.full(len(form.delays), 1e-2)]
        covariance = _WIDER * spread.T @ spread / len(both) + np.diag(jitter)
        examples = states[np.linspace(0, len(states) - 1, N_EXAMPLES).astype(int)]
        n_rows = max([0, *form.delays]) + ceil(form.order / form.n_outputs)
        return cls(n_rows, both.mean(axis=0), covariance, examples)

    def about(self, dynamics: Any, rows: Array) -> "StateSpaceStart":
        """A filter must linearise the curves near the truth, or it grows sure of a wrong state.

        So the likeliest state is found first, by descents from the examples that fit best.
        """
        form, p = dynamics.form, dynamics.n_outputs
        if not form.n_curves:
            return self
        first, (mean, covariance) = max([0, *form.delays]), self._given_inputs(dynamics, rows)
        buffer = np.ascontiguousarray(rows[: first + _MOST_ROWS])
        root, system, readings = np.linalg.cholesky(covariance), dynamics.system, buffer[first:, :p]
        known, outputs = ~np.isnan(readings), np.empty_like(readings)
        stds = dynamics.measurement_std, dynamics.process_std, dynamics.disturbance_std
        noise = np.linalg.norm([*stds, dynamics.misfit_std], axis=0) + 1e-9

        def errors(unit: Array) -> Array:
            sound = kernels.run(
                system, dynamics.weights, mean + root @ unit, buffer, first, outputs
            )
            outputs[sound:] = 1e6
            return np.append(((outputs.clip(*dynamics.sensor) - readings) / noise)[known], unit)

        units = np.linalg.solve(root, (self.examples - mean).T).T
        nearest = sorted(units, key=lambda unit: np.sum(errors(unit) ** 2))[: _DESCENTS - 1]
        descents = (least_squares(errors, u, ftol=1e-3, max_nfev=15) for u in [0 * mean, *nearest])
        best = min(descents, key=lambda descent: descent.cost)
        _, sizes, turn = np.linalg.svd(best.jac, full_matrices=False)
        half = root @ turn.T / np.sqrt(1 + _HINT * sizes**2)
        return replace(self, mean=mean + root @ best.x, covariance=half @ half.T)

    def condition(self, dynamics: Any, rows: Array) -> State:
        """The state after the first ``n_rows`` rows of a run, in which readings may be NaN."""
        first, p = max([0, *dynamics.form.delays]), dynamics.n_outputs
        mean, covariance = self._given_inputs(dynamics, rows)
        joint = block_diag(np.zeros((p, p)), covariance, np.diag(dynamics.disturbance_std**2))
        start = State(rows[:first], np.pad(mean, p), joint)
        try:
            return run_filter(dynamics, start, rows[first:], first).end._replace(rows=rows.copy())
        except DivergenceError:
            return start._replace(rows=rows.copy())

    def _given_inputs(self, dynamics: StateSpaceDynamics, rows: Array) -> tuple[Array, Array]:
        n, delays = dynamics.form.order, np.array(dynamics.form.delays, dtype=int)
        if len(self.mean) == n:
            return self.mean, self.covariance
        inputs = rows[delays.max() - delays, dynamics.n_outputs + np.arange(len(delays))]
        gain = np.linalg.solve(self.covariance[n:, n:], self.covariance[n:, :n]).T
        left = self.covariance[:n, :n] - gain @ self.covariance[n:, :n]
        return self.mean[:n] + gain @ (inputs - self.mean[n:]), (left + left.T) / 2
