"""By how much a new run lies above the record: the room was warmer, or a sensor's zero has moved.

The offset is constant through the run. The Kalman filter's errors on the run's first rows are
linear in it, which gives its likelihood (de Jong, The diffuse Kalman filter, 1991).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.filtering import estimate, run_filter
from nsvb_sklearn._models.interface import State
from nsvb_sklearn._models.model import Model

USUAL_OFFSET = 0.1
"""As a share of an output's spread in the record."""

_SIZES, _CHANCES = np.array([[0.0], [1.0], [5.0]]), np.array([0.8, 0.15, 0.05])
"""Most runs have no offset, some a usual one, and a few a large one."""

_TAILS = 4
"""The errors' degrees of freedom, as a new run may be noisier than the record."""

_LEAST_ROWS = 10
"""In fewer, one odd reading would pass for an offset."""

_NUDGE = 1e-5


class RunStart(NamedTuple):
    """The state after a run's first rows, the offset of its readings, and that one's variance."""

    state: State
    offset: Array
    variance: Array


def start_of_run(model: Model, rows: Array) -> RunStart:
    """From the scaled rows that are given. Those that a state needs tell nothing of an offset."""
    dynamics, n, p = model.dynamics, model.prior.n_rows, model.signals.n_outputs
    if len(rows) < max(n + 1, _LEAST_ROWS) or not model.offset_std:
        return RunStart(estimate(dynamics, model.prior, rows), np.zeros(p), np.zeros(p))
    prior, readings = model.prior.about(dynamics, rows), rows[n:, :p]
    told = (dynamics.sensor[0] < readings) & (readings < dynamics.sensor[1])

    def filtered(offset: Array) -> tuple[State, Array]:
        lower = rows.copy()
        lower[:, :p] -= offset
        found = run_filter(dynamics, prior.condition(dynamics, lower[:n]), lower[n:], n)
        spread = np.sqrt(found.variances + dynamics.measurement_std**2)
        return found.end, ((lower[n:, :p] - found.means) / spread)[told]

    state, errors = filtered(np.zeros(p))
    nudged = [filtered(_NUDGE * unit) for unit in np.eye(p)]
    slopes = np.array([errors - own for _, own in nudged]) / _NUDGE
    offset, variance = _posterior(errors, slopes, model.offset_std * _SIZES, dynamics.misfit_std)
    moves = np.array([end.mean - state.mean for end, _ in nudged]) / _NUDGE
    return RunStart(state._replace(mean=state.mean + offset @ moves), offset, variance)


def _posterior(errors: Array, slopes: Array, stds: Array, misfit: Array) -> tuple[Array, Array]:
    """The offset under a mixture of Gaussian priors, and its mean squared error.

    It is the posterior mean, or zero if there is more likely no offset at all.
    The model's own ``misfit`` at the level where the run begins looks the same, and does not last.
    """
    both = np.hypot(stds, misfit)
    precisions = both[:, :, None] * (slopes @ slopes.T) * both[:, None] + np.eye(len(slopes))
    scores = both * (slopes @ errors)
    units = np.linalg.solve(precisions, scores[..., None])[..., 0]
    left = np.maximum(errors @ errors - np.sum(units * scores, axis=1), 0)
    costs = np.linalg.slogdet(precisions)[1] + (len(errors) + _TAILS) * np.log1p(left / _TAILS)
    chances = softmax(np.log(_CHANCES) - costs / 2)
    shares = stds**2 / (both + 1e-300)
    offset = (chances[0] < 0.5) * chances @ (units * shares)
    told = 1 - np.linalg.inv(precisions).diagonal(axis1=1, axis2=2)
    return offset, chances @ (stds**2 - shares**2 * told + (units * shares - offset) ** 2)
