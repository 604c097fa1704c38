"""A fitted model as plain data, for simulation, saving and control."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.polynomial.terms import Factor, Term


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The equations of a fitted `NARX` model with their uncertainty.

    There are ``p`` outputs, ``s`` signals (the outputs, then the inputs) and ``m`` terms. All but
    ``center`` and ``scale`` refer to scaled signals, ``(physical - center) / scale``. A range has
    the lower bounds in row 0 and the upper bounds in row 1, and may be infinite.

    Attributes
    ----------
    terms : tuple of Term, length m
    weights : ndarray of shape (m,)
        Posterior mean.
    covariance : ndarray of shape (m, m)
        Posterior covariance of the weights.
    center, scale : ndarray of shape (s,)
    seen : ndarray of shape (2, s)
        The range of the training data.
    hold : ndarray of shape (2, 4 s)
        Terms of two or more factors clip each to the range in column ``factor.kind``, so that
        they stay bounded far from the data. A difference is taken of the clipped signal.
    limits : ndarray of shape (2, p)
        The outputs themselves are clipped to this range, as the level in a tank that overflows.
    sensor : ndarray of shape (2, p)
        Readings saturate at this range, while the outputs go on beyond it.
    measurement_std : ndarray of shape (p,)
        White noise on the readings. It is zero where the readings are the state, as in the paper.
    process_std : ndarray of shape (p,)
        White noise added to each equation. It also stands for what the terms fail to explain.
    """

    terms: tuple[Term, ...]
    weights: Array
    covariance: Array
    center: Array
    scale: Array
    seen: Array
    hold: Array
    limits: Array
    sensor: Array
    measurement_std: Array
    process_std: Array

    @property
    def n_outputs(self) -> int:
        return self.limits.shape[1]


def next_outputs(
    terms: Sequence[Term],
    past: Callable[[int, int], Any],
    weights: Any,
    hold: Any,
    limits: Any,
    clip: Callable[[Any, Any, Any], Any] = np.clip,
) -> list[Any]:
    """The scaled outputs at time ``k``, in any arithmetic: numbers, arrays or symbols.

    ``past(signal, lag)`` gives a scaled signal at time ``k - lag``. ``weights``, ``hold`` and
    ``limits`` are indexed as in `Dynamics`, and ``clip(value, low, high)`` suits their type.
    """

    def plain(factor: Factor) -> Any:
        return sum(sign * past(factor.signal, lag) for lag, sign in factor.taps)

    def held(factor: Factor) -> Any:
        low, high = (hold[side, Factor(factor.signal, 0).kind] for side in (0, 1))
        value = sum(sign * clip(past(factor.signal, lag), low, high) for lag, sign in factor.taps)
        return clip(value, hold[0, factor.kind], hold[1, factor.kind]) if factor.order else value

    totals: list[Any] = [0.0] * limits.shape[1]
    for index, (output, factors) in enumerate(terms):
        values = map(held if len(factors) > 1 else plain, factors)
        totals[output] = totals[output] + weights[index] * prod(values)
    return [clip(total, limits[0, j], limits[1, j]) for j, total in enumerate(totals)]
