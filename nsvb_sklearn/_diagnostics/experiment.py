"""The test to log next, in words that someone can follow."""

from math import ceil

import numpy as np

from nsvb_sklearn._diagnostics.effects import Effects
from nsvb_sklearn._models.model import Model

_FEWEST_STEPS, _MOST_STEPS = 20, 300
_SHORTEST_HOLD, _QUICK_STEPS, _LOST = 5, 20, 0.5
_AIM = 0.08
"""The doubt about an effect that the test should leave."""

_FAINT = 0.3
"""An effect below this share of the strongest need not be known better than one of that size."""

_USED = 0.8
"""The share of a two-level test's variance that is left when some steps end between the levels."""


def experiment(effects: Effects, sample_time: float | None) -> str:
    """Steps over the logged range."""
    model, names = effects.model, effects.model.signals.names
    moves = [f"{names[s]!r} {between(model, s)}" for s in model.signals.n_outputs + effects.inputs]
    if loops := effects.runs_away:  # Such a plant cannot be left alone.
        spare = ["each actuator that no loop holds"] * (len(moves) > len(loops))
        moves = [f"the reference of {names[j]!r} {between(model, j)}" for j in loops] + spare
    how = ", each at its own times" * (len(moves) > 1) + ", under feedback" * bool(loops)
    count, hold = _steps(effects)
    held, whole = (duration(samples, sample_time) for samples in (hold, count * hold))
    text = (
        f"Log {count} steps of {', and of '.join(moves)}{how}. Hold each for about {held}, which "
        f"takes {whole}. Most should go to the ends of that range, and some in between if possible."
    )
    further = " Steps this small tell little, so go further if the plant allows."
    return text + further * (count == _MOST_STEPS)


def _steps(effects: Effects) -> tuple[int, int]:
    """How many, and how long. A doubt falls with the root of the steps' energy."""
    n_rows, shown = effects.model.stream.n_rows, effects.relative_stds <= _LOST
    # If no effect shows, the response time is a guess, and drift hides slow steps.
    quick = min(2 * effects.response_time, n_rows // _QUICK_STEPS)
    hold = int(2 * effects.response_times[shown].max()) if shown.any() else quick
    hold = max(hold, _SHORTEST_HOLD)
    power = _USED * np.maximum(np.ptp(effects.ranges[:, effects.inputs], axis=0) ** 2 / 4, 1)
    sizes = np.maximum(effects.sizes, _FAINT * effects.sizes.max() + 1e-12)
    relative_stds = np.maximum(
        np.minimum(effects.stds / sizes, 2), min(effects.joint_relative_std / 2, 2)
    )
    rows = n_rows * np.max((relative_stds / _AIM) ** 2 / power)
    return 10 * ceil(np.clip(rows / hold, _FEWEST_STEPS, _MOST_STEPS) / 10), hold


def between(model: Model, s: int) -> str:
    """A signal's logged range, rounded inwards."""
    dynamics = model.dynamics
    low, high = dynamics.center[s] + dynamics.scale[s] * dynamics.seen[:, s]
    if not 1e-9 * max(abs(low), abs(high)) < high - low < np.inf:
        return "as large as the plant allows"
    unit = 10.0 ** np.floor(np.log10(high - low) - 2)
    low, high = np.ceil(low / unit - 1e-3) * unit + 0.0, np.floor(high / unit + 1e-3) * unit
    return f"between {low:.12g} and {high:.12g}"


def duration(samples: float, sample_time: float | None) -> str:
    if not sample_time:
        return f"{round(samples)} rows"
    return f"{np.format_float_positional(samples * sample_time, 2, fractional=False, trim='-')} s"
