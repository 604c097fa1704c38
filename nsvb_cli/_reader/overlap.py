"""Rows that two exports of one test share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nsvb_cli._reader.sampling import SampledRows
from nsvb_cli._reader.table import Array, Mask

_WINDOW = 8
_AGREEING = 0.9
_DISTINCT = 5
"""Fewer different rows than this, as of a plant at rest, may be the same by chance."""


def find_shared(earlier: SampledRows, later: SampledRows) -> Mask:
    """The rows of ``later`` that ``earlier`` has too, known by their values and not their times."""
    own, other = later.original or later, earlier.original or earlier
    rows = _align(_fingerprints(other.values), _fingerprints(own.values))
    shared = np.zeros(len(later.lines), dtype=bool)
    if later.original is None:
        shared[rows] = True
    elif len(times := own.time[rows]):
        shared = (later.time >= times[0]) & (later.time <= times[-1])
    return shared


def without(samples: SampledRows, rows: Mask) -> SampledRows:
    runs, kept = samples.runs + np.cumsum(np.diff(rows, prepend=True) & rows), ~rows
    parts = {name: getattr(samples, name)[kept] for name in ("values", "lines", "time")}
    return replace(samples, runs=runs[kept], **parts)


def _fingerprints(values: Array) -> np.ndarray:
    """In single precision, as a copy may have been written with fewer digits."""
    rounded = pd.DataFrame(values.astype(np.float32) + 0)
    return pd.util.hash_pandas_object(rounded, index=False).to_numpy()


def _align(earlier: np.ndarray, later: np.ndarray) -> slice:
    """The shift at which most windows recur, if the two then agree wherever both have rows."""
    if min(len(earlier), len(later)) < _WINDOW:
        return slice(0)
    weights = np.arange(1, 2 * _WINDOW, 2, dtype=np.uint64) ** np.uint64(7)
    old, new = (np.convolve(rows, weights, "valid") for rows in (earlier, later))
    _, there, here = np.intersect1d(old, new, return_indices=True)
    if not len(here):
        return slice(0)
    shifts, votes = np.unique(there - here, return_counts=True)
    shift = int(shifts[votes.argmax()])
    first, last = max(0, -shift), min(len(later), len(earlier) - shift)
    same = later[first:last] == earlier[first + shift : last + shift]
    certain = same.mean() >= _AGREEING and len(np.unique(later[first:last][same])) >= _DISTINCT
    return slice(first, last) if certain else slice(0)
