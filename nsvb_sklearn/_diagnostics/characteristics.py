"""The gain and the times that are read off one step response, with their standard deviations.

A response has ``n`` samples, and its errors (n, k) are those for ``k`` independent standard
normals. Times are in samples.
"""

from collections.abc import Callable

import numpy as np

from nsvb_sklearn._arrays import Array

NAMES = ("gain", "dead_time", "settling_time", "time_constant", "slope")
Figures = dict[str, float]

GROWTH_SAMPLES = 200
"""A response whose slope doubles within so many samples is unstable, and no ramp."""

_SETTLED = 0.02
"""A response has settled once it stays within this share of its peak from its end."""

_STRAIGHT = 0.25
"""A ramp's slope changes by less than this share over the second half of its samples."""

_NOTHING, _DRAWS = 1e-9, 200


def of_settled(response: Array, errors: Array) -> Figures:
    gain = {"gain": response[-1], "gain_std": float(np.linalg.norm(errors[-1]))}
    return gain | _times(response, errors, _times_of_lags)


def of_unsettled_model(response: Array, errors: Array, early: int) -> Figures:
    """One pair of such a model may still settle.

    A ramp is looked for in the ``early`` samples first, as a fitted integrator is seldom exact.
    """
    # An effect that was left out has only its doubt to show which kind it would be.
    shape = response if _moves(response) else np.linalg.norm(errors, axis=1)
    if np.ptp(shape[3 * len(shape) // 4 :]) <= _SETTLED * np.abs(shape).max() + _NOTHING:
        return of_settled(response, errors)
    slopes = np.diff(shape, prepend=0)
    for n in (early, len(shape)):
        slope, later = abs(slopes[n - 1]), np.abs(slopes[n:GROWTH_SAMPLES]).max(initial=0)
        if np.ptp(slopes[n // 2 : n]) < _STRAIGHT * slope and later < 2 * slope:
            return _of_ramp(response[:n], errors[:n])
    return _times(response[:early], errors[:early], lambda drawn: {"dead_time": _wait(drawn)})


def settling_times(responses: Array) -> Array:
    responses = np.nan_to_num(responses)
    band = _SETTLED * np.abs(responses).max(axis=0) + _NOTHING
    outside = np.abs(responses - responses[-1]) > band
    return np.where(outside.any(axis=0), len(responses) - outside[::-1].argmax(axis=0), 0.0)


def _of_ramp(response: Array, errors: Array) -> Figures:
    std = float(np.linalg.norm(errors[-1] - errors[-2]))
    slope = {"slope": response[-1] - response[-2], "slope_std": std}
    return slope | _times(response, errors, _times_of_ramps)


def _moves(response: Array) -> bool:
    return not np.abs(response).max() < _NOTHING


def _times(response: Array, errors: Array, read: Callable[[Array], dict[str, Array]]) -> Figures:
    """Their errors come from responses that are drawn, each a column of what is ``read``."""
    if not (np.isfinite(errors).all() and _moves(response)):
        return {}
    normals = np.random.default_rng(0).standard_normal((errors.shape[1], _DRAWS))
    figures: Figures = {}
    for name, own in read(np.c_[response, response[:, None] + errors @ normals]).items():
        spread = np.diff(np.quantile(own[1:], [0.16, 0.84])).item() / 2
        # No time is known to better than the sample in which it falls.
        figures |= {name: own[0], f"{name}_std": np.hypot(spread, 12**-0.5)}
    return figures


def _times_of_lags(responses: Array) -> dict[str, Array]:
    dead_time = _tangent(responses)
    return {
        "dead_time": dead_time,
        "settling_time": settling_times(responses),
        "time_constant": np.maximum(_risen(responses) - dead_time, 0),
    }


def _times_of_ramps(responses: Array) -> dict[str, Array]:
    """A lag in series with an integrator delays the ramp by its time constant."""
    wait, slopes = _wait(responses), responses[-1] - responses[-2]
    start = len(responses) - 1 - responses[-1] / np.where(slopes == 0, np.inf, slopes)
    return {"dead_time": wait, "time_constant": np.maximum(start - wait, 0)}


def _wait(responses: Array) -> Array:
    """Until each column moves at all. One that grows ever steeper has no steepest tangent."""
    return np.maximum(np.argmax(np.abs(responses) > _NOTHING, axis=0) - 1.0, 0)


def _tangent(responses: Array) -> Array:
    """For each column, where the tangent at its steepest move meets zero.

    Moves count in the direction in which the first ends, as a drawn gain may have either sign.
    They count while the first is rising, as the doubt about a slow mode is none about a dead time.
    """
    rising = -responses if responses[-1, 0] < 0 else responses
    moves = np.diff(rising, axis=0)
    last = 2 * int(max(moves[:, 0].argmax(), _risen(responses[:, :1])[0])) + 2
    k, columns = moves[:last].argmax(axis=0), np.arange(rising.shape[1])
    slope = rising[k + 1, columns] - rising[k, columns]
    return np.clip(k - rising[k, columns] / np.maximum(slope, 1e-300), 0, len(rising))


def _risen(responses: Array) -> Array:
    """When each column first comes 63% of the way to its end.

    Between two samples it is taken to decay exponentially, which is exact for a single lag.
    """
    left = 1 - responses / np.where(responses[-1] == 0, np.inf, responses[-1])
    k, columns = (left <= np.exp(-1)).argmax(axis=0), np.arange(left.shape[1])
    before, after = (-np.log(left[row, columns].clip(1e-300)) for row in (k - 1, k))
    return np.where(k > 0, k - (after - 1) / np.where(k > 0, after - before, 1), 0.0)
