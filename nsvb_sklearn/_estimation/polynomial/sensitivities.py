"""The derivatives of a polynomial's predictions, compiled.

They go a chunk of rows at a time. With the predictor's outputs known, the terms and their slopes
are loops over time, and only the chain rule is a recursion, on all columns at once.
"""

import numpy as np

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._compiled import kernel, part, unsigned
from nsvb_sklearn._estimation.polynomial.kernels import (
    DISTURBANCE,
    LEVEL,
    NEWEST,
    POLE,
    SLOPE,
    gain_of,
)
from nsvb_sklearn._estimation.polynomial.lanes import blend
from nsvb_sklearn._models.polynomial.kernels import TermTable
from nsvb_sklearn._models.polynomial.terms import N_ORDERS

_CHUNK = 112
_ERROR, _COUNTS, _FREE, _DISTURBED = range(4)
"""What is noted of each output in each row."""


@kernel
def sensitivities(
    table: TermTable,
    weights: Array,
    ranges: tuple[Array, Array, Array],
    noise: Array,
    depths: Index,
    readings: Array,
    parts: Array,
    sources: Index,
    noise_columns: Index,
    corrects: bool,
    scored: Mask,
    scale: Array,
    buffer: Array,
    rows: tuple[int, int],
    work: Array,
    width: int,
) -> None:
    """Follow the predictor, which gave the ``parts``, over the next ``rows`` of a window.

    The ``table`` has a term for each weight, and then those whose columns are wanted. ``sources``
    are the signals and lags that they read, the oldest last.
    ``noise_columns`` tells the column of each entry of ``noise``, or -1. Unless the predictor
    ``corrects``, it has no noise model.

    ``work`` holds rows of derivatives, p at a time: the disturbances', room for the errors', a ring
    of the outputs' with time k at ``k % (1 + largest depth)``, and then the results. Those are
    times the output's ``scale`` where a reading is scored. Their last of ``width`` columns is the
    error, and the wanted terms come just before it.
    """
    factors, taps, slots, output, _ = table
    p, ring, n_own, no_place = len(depths), 1, len(weights), slots.shape[1]
    for j in range(p):
        ring = max(ring, 1 + depths[j])
    past = np.empty((buffer.shape[1], 1 + sources[-1, 1], _CHUNK))
    notes, values = np.empty((p, 4, _CHUNK)), np.ones((len(factors) + 1, _CHUNK))
    by_factor, slopes = np.empty((len(factors), _CHUNK)), np.empty((p, p, ring, _CHUNK))
    product = np.empty(_CHUNK)
    for first in range(rows[0], rows[1], _CHUNK):
        n, results = min(_CHUNK, rows[1] - first), (2 + ring + first - rows[0]) * p
        _replay(
            ranges,
            noise,
            depths,
            readings,
            parts,
            sources,
            buffer,
            first,
            n,
            past,
            notes,
        )
        _read(factors, taps, ranges[0], past, n, values)
        for j in range(p):
            by_factor.fill(0.0)
            for m in range(n_own):
                for d in range(slots.shape[1] if output[m] == j else 0):
                    f = slots[m, d]
                    if f < len(factors) and factors[f, 0] < p:
                        _multiply(slots, m, d, weights[m], values, n, product)
                        for r in range(n):
                            by_factor[f, r] += product[r]
            _slopes(factors, taps, ranges[0], past, values, by_factor, n, slopes[j])
        work[results : results + n * p].fill(0.0)
        for m in range(n_own, len(slots)):
            _multiply(slots, m, no_place, 1.0, values, n, product)
            row, column = results + output[m], unsigned(width - 1 - len(slots) + m)
            for r in range(n):
                work[unsigned(row + r * p), column] = product[r]
        _chain(
            noise,
            depths,
            noise_columns,
            corrects,
            scored,
            scale,
            slopes,
            notes,
            first,
            n,
            work,
            results,
            width,
        )


@part
def _replay(
    ranges: tuple[Array, Array, Array],
    noise: Array,
    depths: Index,
    readings: Array,
    parts: Array,
    sources: Index,
    buffer: Array,
    first: int,
    n: int,
    past: Array,
    notes: Array,
) -> None:
    """Note the ``past`` (signal, lag, row) as each prediction saw it, before later corrections."""
    _, limits, sensor = ranges
    for r in range(n):
        k = first + r
        for q in range(len(sources)):
            signal, lag = unsigned(sources[q, 0]), sources[q, 1]
            past[signal, unsigned(lag), r] = buffer[unsigned(k - lag), signal]
        for j in range(len(depths)):
            # Neither part can be computed anew: given the other, its recursion may be unstable.
            value, disturbance = parts[0, unsigned(k), j], parts[1, unsigned(k), j]
            reading = readings[unsigned(k), j]
            error = reading - (value + disturbance)
            saturated = reading >= sensor[1, j] if error < 0 else reading <= sensor[0, j]
            counts = not (np.isnan(error) or saturated)
            error = error if counts else 0.0
            notes[j, _ERROR, r], notes[j, _COUNTS, r] = error, counts
            notes[j, _FREE, r] = limits[0, j] < value < limits[1, j]
            notes[j, _DISTURBED, r] = disturbance
            buffer[unsigned(k), j] = value
            for lag in range(depths[j]):
                buffer[unsigned(k - lag), j] += gain_of(noise, j, lag) * error


@part
def _read(factors: Index, taps: Array, hold: Array, past: Array, n: int, values: Array) -> None:
    for f in range(len(factors)):
        signal, lag, n_taps, kind = factors[f, 0], factors[f, 1], factors[f, 2], factors[f, 3]
        low, high = _range(hold, N_ORDERS * signal, kind)
        value = values[f]
        value.fill(0.0)
        for i in range(n_taps):
            tap, source = taps[f, i], past[signal, lag + i]
            for r in range(n):
                value[r] += tap * min(max(source[r], low), high)
        if kind >= 0 and n_taps > 1:
            low, high = _range(hold, kind, kind)
            for r in range(n):
                value[r] = min(max(value[r], low), high)


@part
def _range(hold: Array, column: int, kind: int) -> tuple[float, float]:
    """The factor of a linear term, whose kind is -1, is not clipped."""
    return (hold[0, column], hold[1, column]) if kind >= 0 else (-np.inf, np.inf)


@part
def _multiply(
    slots: Index, m: int, skipped: int, weight: float, values: Array, n: int, product: Array
) -> None:
    """Term ``m`` times a weight, without the factor at one place."""
    one = len(values) - 1
    a = unsigned(one if skipped == 0 else slots[m, 0])
    b = unsigned(one if skipped == 1 else slots[m, 1])
    c = unsigned(one if skipped == 2 else slots[m, 2])
    for r in range(n):
        product[r] = weight * values[a, r] * values[b, r] * values[c, r]
    for d in range(3, slots.shape[1]):
        f = slots[m, d]
        for r in range(n if d != skipped and f < one else 0):
            product[r] *= values[f, r]


@part
def _slopes(
    factors: Index,
    taps: Array,
    hold: Array,
    past: Array,
    values: Array,
    by_factor: Array,
    n: int,
    slopes: Array,
) -> None:
    """One output's ``slopes`` (output, lag, row) by the past outputs. A clipped value has none."""
    slopes.fill(0.0)
    for f in range(len(factors)):
        signal, lag, n_taps, kind = factors[f, 0], factors[f, 1], factors[f, 2], factors[f, 3]
        if signal >= len(slopes) or lag + n_taps > slopes.shape[1]:
            continue
        (low, high), (least, most) = _range(hold, N_ORDERS * signal, kind), _range(hold, kind, kind)
        value, effect = values[f], by_factor[f]
        for i in range(n_taps):
            tap, source, slope = taps[f, i], past[signal, lag + i], slopes[signal, lag + i]
            for r in range(n):
                inside = (low < source[r]) & (source[r] < high)
                inside &= (least < value[r]) & (value[r] < most)
                slope[r] += tap * effect[r] * inside


@part
def _chain(
    noise: Array,
    depths: Index,
    noise_columns: Index,
    corrects: bool,
    scored: Mask,
    scale: Array,
    slopes: Array,
    notes: Array,
    first: int,
    n: int,
    work: Array,
    results: int,
    width: int,
) -> None:
    """Turn the terms' values in the results into derivatives, by the chain rule through time."""
    p, ring = len(depths), slopes.shape[2]
    now = (first - 1) % ring
    for r in range(n):
        now = now + 1 if now + 1 < ring else 0
        for j in range(p):
            state, total = (2 + now) * p + j, results + r * p + j
            for i in range(p):
                for lag in range(1, depths[i] + 1):
                    slope = slopes[j, i, unsigned(lag), r]
                    if slope != 0.0:
                        blend(work, state, 1.0, total, slope, _before(now, lag, ring) * p + i)
                        total = state
            if total != state or not notes[j, _FREE, r]:
                blend(work, state, notes[j, _FREE, r], total, 0.0, j)

        for j in range(p):
            state, result = (2 + now) * p + j, results + r * p + j
            error, counts = notes[j, _ERROR, r], notes[j, _COUNTS, r]
            weight = scale[j] * scored[unsigned(first + r), j]
            blend(work, result, weight * counts, state, weight * counts, j)
            work[unsigned(result), unsigned(width - 1)] = weight * error
            if not corrects:
                continue
            pole, by_error = noise[POLE, j], p + j
            blend(work, by_error, counts, state, counts, j)
            blend(work, j, pole, j, -noise[DISTURBANCE, j], by_error)
            if noise_columns[POLE, j] >= 0:
                work[j, unsigned(noise_columns[POLE, j])] += (1 - pole**2) * notes[j, _DISTURBED, r]
                work[j, unsigned(noise_columns[DISTURBANCE, j])] += error
            for lag in range(depths[j]):
                then = _before(now, lag, ring) * p + j
                blend(work, then, 1.0, then, -gain_of(noise, j, lag), by_error)
                if noise_columns[NEWEST, j] >= 0 and lag == 0:
                    work[unsigned(then), unsigned(noise_columns[NEWEST, j])] += error
                if noise_columns[LEVEL, j] >= 0:
                    work[unsigned(then), unsigned(noise_columns[LEVEL, j])] += error
                if noise_columns[SLOPE, j] >= 0:
                    work[unsigned(then), unsigned(noise_columns[SLOPE, j])] -= lag * error


@part
def _before(now: int, lag: int, ring: int) -> int:
    """The place in ``work``, in blocks of p rows, of the outputs so many samples ago."""
    return 2 + now - lag + ring * (lag > now)
