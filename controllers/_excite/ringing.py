"""The pole of a ringing, by variable projection (Golub and Pereyra 1973).

Each pole of a grid is scored by the share that it explains of what some plain lags leave.
"""

from collections.abc import Sequence

import numpy as np

from controllers._excite.history import lagged
from controllers._problem.model import Array

_PLAIN = np.exp(-1 / np.array([0.3, 1.5, 4, 12, 50]))  # the poles of those lags
_DECAYS = 0.01, 0.03, 0.09  # in a sample
_QUICKEST, _DAMPING = 2.0, 0.2  # the most radians in a sample, and decay in a radian
_GRID = np.concatenate(
    [-decay + 1j * np.arange(decay / _DAMPING, _QUICKEST, 2 * decay) for decay in _DECAYS]
)
_EXPLAINED = 0.6
_SPARE_ROWS = 20


def find_pole(runs: Sequence[Array], q: int) -> complex:
    """Or 0, if nothing rings. A row has the ``q`` inputs that led up to it, and the outputs."""
    moving = np.flatnonzero(np.vstack(runs)[:, :q].any(axis=0))
    outputs = _changes([run[:, q:] for run in runs])
    seen = np.isfinite(outputs).all(axis=1)
    if not len(moving) or seen.sum() < (len(_PLAIN) + 2) * len(moving) + _SPARE_ROWS:
        return 0

    def regressors(poles: Array) -> Array:
        """Of shape (rows, poles, inputs)."""
        each = ([lagged(run[:, moving], pole) for pole in poles] for run in runs)
        return _changes([np.stack(own, axis=1) for own in each])[seen]

    plain = np.linalg.qr(regressors(_PLAIN).reshape(seen.sum(), -1))[0]
    left = outputs[seen] - plain @ (plain.T @ outputs[seen])
    left /= np.linalg.norm(left, axis=0) + 1e-300

    def best(rates: Array) -> tuple[complex, float]:
        modes = regressors(np.exp(rates)).swapaxes(0, 1)
        modes = np.concatenate([modes.real, modes.imag], axis=2)
        own = np.linalg.qr(modes - plain @ (plain.T @ modes))[0]
        shares = np.sum((own.mT @ left) ** 2, axis=1).max(axis=1)
        return rates[shares.argmax()], shares.max()

    rate, share = best(_GRID)
    if share < _EXPLAINED / 2:
        return 0
    for width in (1, 1 / 3, 1 / 9):
        steps = width * np.linspace(-1, 1, 5)
        around = rate.real * 2 ** steps[:, None] + 1j * (rate.imag + rate.real * steps)
        rate, share = best(around.ravel())
    rings = share > _EXPLAINED and -rate.real < _DAMPING * rate.imag
    return complex(np.exp(rate)) if rings else 0


def _changes(runs: Sequence[Array]) -> Array:
    """A drift has little part in them."""
    return np.concatenate([np.diff(run, axis=0) for run in runs])
