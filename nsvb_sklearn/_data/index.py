"""What the index of a pandas table says about how its rows belong together."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nsvb_sklearn._arrays import Mask


class Spacing(NamedTuple):
    """The rows that do not follow on from the one before, and whether time passes unevenly."""

    joins: Mask
    uneven: bool = False


def read_index(table: Any, n_rows: int) -> Spacing:
    """A step of over one and a half usual ones is a gap, and so is a step back.

    In a `MultiIndex` the last level is the time, and the others label the runs. An index whose
    steps are mostly unlike each other holds labels or uneven times, and marks no gaps.
    """
    joins, index = np.zeros(n_rows, dtype=bool), getattr(table, "index", None)
    if not isinstance(index, pd.Index) or n_rows < 3:
        return Spacing(joins)
    if isinstance(index, pd.MultiIndex):
        joins[1:] = np.diff(index.codes[:-1]).any(axis=0) if index.nlevels > 1 else False
        index = index.get_level_values(-1)
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    if not (timed or index.dtype.kind in "iuf") or index.hasnans:
        return Spacing(joins)
    if getattr(index, "freq", None):  # Months and working days are even too.
        return Spacing(joins)
    steps = np.diff(index.asi8) if timed else np.diff(index.to_numpy(float))
    if (usual := np.median(steps)) <= 0 or np.mean(np.abs(steps / usual - 1) < 0.5) <= 0.5:
        return Spacing(joins, uneven=timed)
    joins[1:] |= (steps >= 1.5 * usual) | (steps < 0)
    return Spacing(joins)
