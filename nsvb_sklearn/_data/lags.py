"""Lag arguments, and the matrix of lagged signals."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import Message
from nsvb_sklearn._data.record import read_record

Lags = tuple[tuple[int, ...], ...]
"""The sorted lags of each signal."""

LagArgument = int | Sequence[int] | Sequence[Sequence[int]]

MAX_LAG = 10_000


def parse_lags(name: str, value: Any, n_signals: int, *, with_zero: bool = False) -> Lags:
    """The lags of each signal from a count, a list of lags, or one such list per signal."""
    if is_whole(value) and 0 <= value <= MAX_LAG:
        value = range(1, value + 1)
    if not _is_list(value):
        raise ValueError(
            Message.setting(name)
            + f" must be a count from 0 to {MAX_LAG}, a list of lags, or one list per "
            f"signal; got {value!r}."
        )
    nested = count_signals(value) is not None
    if nested and len(value) != n_signals:
        raise ValueError(f"{name} has {len(value)} lists of lags for {n_signals} signals.")
    lists = value if nested else [value] * n_signals
    for lag in (lag for lags in lists for lag in lags):
        if not (is_whole(lag) and (0 if with_zero else 1) <= lag <= MAX_LAG):
            raise ValueError(
                f"{name} holds {lag!r}, but a lag is a whole number from 1 to {MAX_LAG}. "
                "Only inputs can have lag 0, with feedthrough=True."
            )
    return tuple(tuple(sorted({*map(int, lags), *[0] * with_zero})) for lags in lists)


def count_signals(value: Any) -> int | None:
    """How many signals a lag argument is for, if it has one list for each."""
    return len(value) if _is_list(value) and len(value) and all(map(_is_list, value)) else None


def is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def make_lagged(
    u: ArrayLike,
    y: ArrayLike,
    y_lags: LagArgument = 1,
    u_lags: LagArgument = 1,
    *,
    feedthrough: bool = False,
    groups: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Turn a record into a regression problem for any scikit-learn estimator.

    Parameters
    ----------
    u : array-like of shape (n,) or (n, n_inputs)
        Row k holds the inputs applied from time k to k+1.
    y : array-like of shape (n,) or (n, n_outputs)
        Row k holds the outputs measured at time k.
    y_lags, u_lags : int, list of int, or one list of int per signal, default=1
        A count of 3 means lags 1, 2 and 3.
    feedthrough : bool, default=False
        Whether every input also has lag 0.
    groups : array-like of shape (n,), default=None
        A run label for each row. No lag crosses into another run or over a row with NaN.

    Returns
    -------
    Z : ndarray of shape (rows, lags)
        The lags of the first output from the newest, then those of the other outputs, then
        those of each input.
    target : ndarray of shape (rows,) or (rows, n_outputs)
        ``y[k]`` for each row of ``Z``.

    Examples
    --------
    >>> Z, target = make_lagged([1, 2, 3, 4], [10, 20, 30, 40], y_lags=2, u_lags=1)
    >>> Z
    array([[20., 10.,  2.],
           [30., 20.,  3.]])
    >>> target
    array([30., 40.])
    """
    record = read_record(u, y, groups)
    p = record.n_outputs
    lags = parse_lags("y_lags", y_lags, p) + parse_lags(
        "u_lags", u_lags, record.n_inputs, with_zero=feedthrough
    )
    pairs = [(signal, lag) for signal, own in enumerate(lags) for lag in own]
    signals, shifts = np.array(pairs, dtype=int).reshape(-1, 2).T
    depth = int(shifts.max(initial=0))
    runs = record.runs()
    record.require_rows(runs, depth)
    rows = np.concatenate([np.arange(start + depth, stop) for start, stop in runs])
    target = record.signals[rows, :p]
    return record.signals[rows[:, None] - shifts, signals], target[:, 0] if record.flat else target
