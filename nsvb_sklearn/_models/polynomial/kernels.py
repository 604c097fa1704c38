"""The compiled recursions: the free run, its sensitivities and its Kalman filter.

All work on a *tape*, an array with one row of scaled signals per sample. They share one file
because Numba's cache does not notice a change in another.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Term

DIVERGED = 1e12
"""A scaled output beyond this has left any plant behind."""

# Reordering sums lets loops vectorise. The flags that would assume finite values stay off.
_OPTIONS = {"cache": True, "nogil": True, "fastmath": {"contract", "reassoc"}}
_kernel = njit(error_model="numpy", **_OPTIONS)
_inlined = njit(inline="always")
_u = np.uint64  # An unsigned index spares the test for a negative one.
_UNROLLED = 3
_BLOCK = 128


class Table(NamedTuple):
    """Terms as arrays. ``f`` distinct factors are read once a sample, then multiplied."""

    factors: NDArray[np.int64]  # (f, 4): signal, lag, number of taps, column of hold or -1
    taps: Array  # (f, most taps)
    slots: NDArray[np.uint32]  # (m, degree): a term's factors; f stands for the number one
    output: NDArray[np.uint32]  # (m,)


@lru_cache(maxsize=16)
def tabulate(terms: tuple[Term, ...]) -> Table:
    used = sorted({(f, len(term.factors) > 1) for term in terms for f in term.factors})
    slot = {key: index for index, key in enumerate(used)}
    factors = [(f.signal, f.lag, f.order + 1, f.kind if held else -1) for f, held in used]
    taps = np.zeros((len(used), 1 + max((f.order for f, _ in used), default=0)))
    for row, (factor, _) in zip(taps, used, strict=True):
        row[: factor.order + 1] = [sign for _, sign in factor.taps]
    degree = max([_UNROLLED, *(len(term.factors) for term in terms)])
    slots = [
        [slot[f, len(product) > 1] for f in product] + [len(used)] * (degree - len(product))
        for _, product in terms
    ]
    return Table(
        np.array(factors, dtype=np.int64).reshape(-1, 4),
        taps,
        np.array(slots, dtype=np.uint32).reshape(len(terms), degree),
        np.array([term.output for term in terms], dtype=np.uint32),
    )


@_inlined
def _read(factors: Index, taps: Array, hold: Array, tape: Array, k: int, values: Array) -> None:
    for f in range(len(factors)):
        signal, newest, kind = _u(factors[f, 0]), k - factors[f, 1], factors[f, 3]
        total = 0.0
        if kind < 0:
            for i in range(factors[f, 2]):
                total += taps[f, i] * tape[_u(newest - i), signal]
        else:
            level = _u(N_ORDERS * factors[f, 0])
            for i in range(factors[f, 2]):
                value = tape[_u(newest - i), signal]
                total += taps[f, i] * min(max(value, hold[0, level]), hold[1, level])
            total = min(max(total, hold[0, _u(kind)]), hold[1, _u(kind)])
        values[f] = total


@_inlined
def _product(slots: Index, m: int, values: Array) -> float:
    product = values[slots[m, 0]] * values[slots[m, 1]] * values[slots[m, 2]]
    for d in range(_UNROLLED, slots.shape[1]):
        product *= values[slots[m, _u(d)]]
    return product


@_kernel
def run(
    table: Table, weights: Array, hold: Array, limits: Array, tape: Array, spans: Index, out: Array
) -> int:
    """Predict rows ``first`` to ``last`` of each span into ``out``.

    This is a free run if ``out`` is the tape itself, and one step ahead otherwise.
    Returns the row at which it diverged, or -1.
    """
    factors, taps, slots, output = table
    values = np.ones(len(factors) + 1)
    totals = np.zeros(limits.shape[1])
    for span in range(len(spans)):
        for k in range(spans[span, 0], spans[span, 1]):
            _read(factors, taps, hold, tape, k, values)
            total = 0.0
            for m in range(len(weights)):
                total += weights[m] * _product(slots, m, values)
                if m + 1 == len(weights) or output[m + 1] != output[m]:
                    totals[output[m]] += total
                    total = 0.0
            for j in range(len(totals)):
                if not abs(totals[j]) < DIVERGED:
                    return k
                out[_u(k), j] = min(max(totals[j], limits[0, j]), limits[1, j])
                totals[j] = 0.0
    return -1


@_kernel
def differentiate(
    table: Table, weights: Array, hold: Array, tape: Array, first: int, slopes: Array
) -> None:
    """Add to ``slopes[r, j, lag, i]`` the derivative of output j in row ``first + r`` by signal i.

    Signals beyond the last axis of ``slopes`` are left out.
    """
    factors, taps, slots, output = table
    row = np.ones(len(factors) + 1)
    # No row depends on another, so the terms are taken over a block of rows at once.
    size = min(_BLOCK, len(slopes))
    values, by_factor = np.ones((len(row), size)), np.zeros((slopes.shape[1], len(row), size))
    others = np.zeros(size)
    for start in range(0, len(slopes), _BLOCK):
        count = min(size, len(slopes) - start)
        for r in range(count):
            _read(factors, taps, hold, tape, first + start + r, row)
            for f in range(len(factors)):
                values[f, r] = row[f]
        by_factor.fill(0.0)
        for m in range(len(weights)):
            for d in range(slots.shape[1]):
                f = slots[m, d]
                if f == len(factors) or factors[f, 0] >= slopes.shape[3]:
                    continue
                others.fill(weights[m])
                for other in range(slots.shape[1]):
                    if other != d:
                        _multiply(others, values[slots[m, other]])
                _add(by_factor[output[m], f], 1.0, others)
        for f in range(len(factors)):
            signal, lag, kind = factors[f, 0], factors[f, 1], factors[f, 3]
            low, high = hold[0, N_ORDERS * signal], hold[1, N_ORDERS * signal]
            for r in range(count if signal < slopes.shape[3] else 0):
                moves = kind < 0 or hold[0, kind] < values[f, r] < hold[1, kind]
                for i in range(factors[f, 2] if moves else 0):
                    if kind < 0 or low < tape[_u(first + start + r - lag - i), _u(signal)] < high:
                        for j in range(slopes.shape[1]):
                            slope = taps[f, i] * by_factor[j, f, r]
                            slopes[_u(start + r), j, _u(lag + i), _u(signal)] += slope


@_kernel
def evaluate(table: Table, hold: Array, tape: Array, first: int, out: Array, column: int) -> None:
    """Write the value of term m in row ``first + r`` to ``out[r, its output, column + m]``."""
    factors, taps, slots, output = table
    values = np.ones(len(factors) + 1)
    for r in range(len(out)):
        _read(factors, taps, hold, tape, first + r, values)
        for m in range(len(output)):
            out[r, output[m], _u(column + m)] = _product(slots, m, values)


@_kernel
def propagate(
    slopes: Array, free: NDArray[np.bool_], weight: Array, lead: int, columns: Array
) -> None:
    """Turn direct effects into sensitivities: ``S[k] += sum over lags of A[k, lag] S[k - lag]``.

    ``columns`` has shape (windows, rows, p, c), and the first ``lead`` rows of each window hold
    the sensitivities of its start. An output that is not ``free``, being at a limit, has none.
    Each row is multiplied by its ``weight`` once no later row needs it.
    """
    windows, rows, p, _ = columns.shape
    depth = slopes.shape[2] - 1
    for window in range(windows):
        for r in range(rows + depth):
            k = window * rows + r
            for j in range(p if lead <= r < rows else 0):
                for lag in range(1, depth + 1):
                    for i in range(p):
                        slope = slopes[k, j, lag, i]
                        if slope != 0.0:
                            _add(columns[window, r, j], slope, columns[window, r - lag, i])
                if not free[k, j]:
                    _scale(columns[window, r, j], 0.0)
            for j in range(p if r >= depth else 0):
                _scale(columns[window, r - depth, j], weight[k - depth, j])


@_inlined
def _add(target: Array, factor: float, source: Array) -> None:
    for c in range(len(target)):
        target[c] += factor * source[c]


@_inlined
def _multiply(target: Array, source: Array) -> None:
    for c in range(len(target)):
        target[c] *= source[c]


@_inlined
def _scale(target: Array, factor: float) -> None:
    for c in range(len(target)):
        target[c] *= factor


@_kernel
def advance_covariance(rows: Array, n_states: int, noise: Array, covariance: Array) -> None:
    """One sample later: the new outputs come first, with the Jacobian ``rows``, and lags shift.

    Whatever follows the ``n_states`` lagged outputs in the covariance stays as it is.
    """
    p, size = rows.shape
    cross = np.zeros((p, size))
    for j in range(p):
        for a in range(size):
            if rows[j, a] != 0.0:
                for b in range(size):
                    cross[j, b] += rows[j, a] * covariance[a, b]
    for a in range(n_states - 1, -1, -1):
        for b in range(size):
            covariance[a, b] = cross[a, b] if a < p else covariance[a - p, b]
    for a in range(size):
        for j in range(p):
            total = noise[j] if a == j else 0.0
            for b in range(size):
                total += covariance[a, b] * rows[j, b]
            cross[j, 0] = total
        for b in range(n_states - 1, -1, -1):
            covariance[a, b] = cross[b, 0] if b < p else covariance[a, b - p]


@_kernel
def kalman(
    table: Table,
    weights: Array,
    ranges: tuple[Array, Array, Array],
    noise: Array,
    tape: Array,
    first: int,
    readings: Array,
    covariance: Array,
    states: Array,
    variances: Array,
) -> int:
    """An extended Kalman filter from row ``first`` on, correcting by the readings that are not NaN.

    The state is the latest outputs, newest first, which are read from and corrected in the tape.
    If ``covariance`` is larger than that, the weights follow and are corrected too. ``noise``
    holds the process variances over the measurement variances. For each row, ``states`` (rows,
    lags, p) gets the corrected state and ``variances`` (rows, p) that of the prediction.
    Returns the row at which it diverged, or -1.
    """
    hold, limits, sensor = ranges
    _, depth, p = states.shape
    n, size = depth * p, len(covariance)
    span = np.zeros((1, 2), dtype=np.int64)
    slopes, rows = np.zeros((1, p, depth + 1, p)), np.zeros((1, p, size))
    gain = np.zeros(size)
    for r in range(len(readings)):
        k = first + r
        span[0, 0], span[0, 1] = k, k + 1
        if run(table, weights, hold, limits, tape, span, tape) >= 0:
            return k
        slopes.fill(0.0)
        differentiate(table, weights, hold, tape, k, slopes)
        if size > n:
            evaluate(table, hold, tape, k, rows, n)
        for j in range(p):
            for a in range(n):
                rows[0, j, a] = slopes[0, j, 1 + a // p, a % p]
            if not limits[0, j] < tape[k, j] < limits[1, j]:
                rows[0, j].fill(0.0)
        advance_covariance(rows[0], n, noise[0], covariance)
        for j in range(p):
            variances[r, j] = covariance[j, j]
        for j in range(p):
            error, spread = readings[r, j] - tape[k, j], covariance[j, j] + noise[1, j]
            saturated = (
                readings[r, j] >= sensor[1, j] if error < 0 else readings[r, j] <= sensor[0, j]
            )
            if np.isnan(error) or saturated or not spread > 0.0:
                continue
            for a in range(size):
                gain[a] = covariance[j, a] / spread
            for a in range(size):
                if a < n:
                    tape[k - a // p, a % p] += gain[a] * error
                else:
                    weights[a - n] += gain[a] * error
                for b in range(size):
                    covariance[a, b] -= spread * (gain[a] * gain[b])
        for a in range(n):
            states[r, a // p, a % p] = tape[k - a // p, a % p]
    return -1
