"""Weights that an update has taken out of the known range of a gain, brought back into it."""

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._data.knowledge import Knowledge
from nsvb_sklearn._models.interface import DynamicsT, StateModel, changed

_SETTLED, _RAMPING = 2**16, 2**11
_ROUNDS, _NUDGE, _MARGIN = 10, 1e-7, 1e-3


def within_bounds(dynamics: DynamicsT, knowledge: Knowledge) -> DynamicsT:
    """The gains about the inputs' means, by the likeliest change of the weights."""
    if not (bounded := knowledge.bounded).any():
        return dynamics
    low, high = knowledge.scaled_gains(dynamics.scale)[:, bounded]
    margin = np.minimum(_MARGIN, (high - low) / 2)

    def gains(weights: Array) -> Array:
        return _gains(changed(dynamics, weights=weights), knowledge.integrating)[bounded]

    weights = dynamics.weights
    for _ in range(_ROUNDS):
        values = gains(weights)
        if not (passed := (values < low) | (values > high)).any() or not np.isfinite(values).all():
            break
        nudged = [gains(weights + change) for change in _NUDGE * np.eye(len(weights))]
        slopes = ((nudged - values).T / _NUDGE)[passed]
        excess, cross = (
            values - values.clip(low + margin, high - margin),
            slopes @ dynamics.covariance,
        )
        weights = weights - np.linalg.lstsq(cross @ slopes.T, excess[passed])[0] @ cross
    return changed(dynamics, weights=weights)


def _gains(dynamics: StateModel, integrating: Mask) -> Array:
    """Where each small step ends or, for an output that integrates, its last change."""
    middle = 0 * dynamics.scale
    a, b, c, d = dynamics.linearize(dynamics.resting(middle), middle[dynamics.n_outputs :])
    n, q = b.shape
    step = np.block([[a, b], [np.zeros((q, n)), np.eye(q)]])
    with np.errstate(all="ignore"):
        late = np.linalg.matrix_power(step, _RAMPING if integrating.any() else _SETTLED)[:, n:]
        before, last = (np.hstack([c, d]) @ each for each in (late, step @ late))
        return last - integrating[:, None] * before
