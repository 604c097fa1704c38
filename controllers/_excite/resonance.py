"""The pole of a resonance, by variable projection (Golub and Pereyra 1973).

Each complex pole of a grid is scored by the share that it explains of what five real poles leave.
"""

from collections.abc import Sequence

import numpy as np

from controllers._excite.regressors import first_order_lag
from controllers._problem.model import Array

_REAL_POLES = np.exp(-1 / np.array([0.3, 1.5, 4, 12, 50]))
_DECAY_RATES = 0.01, 0.03, 0.09  # per sample
_MAX_FREQUENCY, _MAX_DAMPING = 2.0, 0.2  # radians per sample, and decay per radian
_GRID = np.concatenate(
    [-rate + 1j * np.arange(rate / _MAX_DAMPING, _MAX_FREQUENCY, 2 * rate) for rate in _DECAY_RATES]
)
_MIN_EXPLAINED = 0.6
_SPARE_ROWS = 20
_SLOW_SPAN = 4  # rows: noise can hide a slow resonance in the changes over one


def find_pole(runs: Sequence[Array], q: int) -> complex:
    """It is 0 if there is none. A row has the ``q`` inputs that led up to it, and the outputs."""
    return _find_pole(runs, q, 1) or _find_pole(runs, q, _SLOW_SPAN)


def _find_pole(runs: Sequence[Array], q: int, span: int) -> complex:
    """In the changes over ``span`` rows, in which a drift has little part."""
    moving = np.flatnonzero(np.vstack(runs)[:, :q].any(axis=0))
    outputs = _changes([run[:, q:] for run in runs], span)
    seen = np.isfinite(outputs).all(axis=1)
    if not len(moving) or seen.sum() < (len(_REAL_POLES) + 2) * len(moving) + span * _SPARE_ROWS:
        return 0

    def regressors(poles: Array) -> Array:
        """Of shape (rows, poles, inputs)."""
        each = ([first_order_lag(run[:, moving], pole) for pole in poles] for run in runs)
        return _changes([np.stack(lagged, axis=1) for lagged in each], span)[seen]

    real_basis = np.linalg.qr(regressors(_REAL_POLES).reshape(seen.sum(), -1))[0]
    residuals = outputs[seen] - real_basis @ (real_basis.T @ outputs[seen])
    residuals /= np.linalg.norm(residuals, axis=0) + 1e-300

    def best(continuous_poles: Array) -> tuple[complex, float]:
        modes = regressors(np.exp(continuous_poles)).swapaxes(0, 1)
        modes = np.concatenate([modes.real, modes.imag], axis=2)
        bases = np.linalg.qr(modes - real_basis @ (real_basis.T @ modes))[0]
        shares = np.sum((bases.mT @ residuals) ** 2, axis=1).max(axis=1)
        return continuous_poles[shares.argmax()], shares.max()

    s, explained = best(_GRID[_GRID.imag * span < _MAX_FREQUENCY])
    if explained < _MIN_EXPLAINED / 2:
        return 0
    for width in (1, 1 / 3, 1 / 9):
        steps = width * np.linspace(-1, 1, 5)
        around = s.real * 2 ** steps[:, None] + 1j * (s.imag + s.real * steps)
        s, explained = best(around.ravel())
    is_resonant = explained > _MIN_EXPLAINED and -s.real < _MAX_DAMPING * s.imag
    return complex(np.exp(s)) if is_resonant else 0


def _changes(runs: Sequence[Array], span: int) -> Array:
    return np.concatenate([run[span:] - run[:-span] for run in runs])
