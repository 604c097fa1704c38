"""A polynomial's equations, compiled. A *buffer* has one row of scaled signals for each sample."""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._compiled import DIVERGED, implements, inlined, kernel, unsigned
from nsvb_sklearn._models import interface
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Term

_UNROLLED = 3


class TermTable(NamedTuple):
    """Terms as arrays. ``f`` distinct factors are read once a sample, then multiplied."""

    factors: Index  # (f, 4): signal, lag, number of taps, column of hold or -1
    taps: Array  # (f, most taps)
    slots: NDArray[np.uint32]  # (m, degree): a term's factors; f stands for the number one
    output: NDArray[np.uint32]  # (m,)
    sums: NDArray[np.uint32]  # the output, the first term and the end of each stretch of its terms


class PolynomialSystem(NamedTuple):
    """The state is the outputs of the last ``depth`` rows, the newest first."""

    table: TermTable
    hold: Array
    limits: Array
    depth: int
    values: Array  # (f + 1,): room for the factors, and the number one
    by_factor: Array  # (p, f + 1): room for the derivatives by them
    slopes: Array  # (p, 1 + depth, p): room for those by the past outputs


# numba unpickles the index of an earlier release's cache before it sees that the cache is stale.
Table, System = TermTable, PolynomialSystem


@lru_cache(maxsize=64)
def tabulate(terms: tuple[Term, ...]) -> TermTable:
    slot: dict[tuple[Any, bool], int] = {}
    slots = [[slot.setdefault((f, len(fs) > 1), len(slot)) for f in fs] for _, fs in terms]
    factors = [(f.signal, f.lag, f.order + 1, f.kind if held else -1) for f, held in slot]
    taps = np.zeros((len(slot), N_ORDERS))
    for row, (factor, _) in zip(taps, slot, strict=True):
        row[: factor.order + 1] = [sign for _, sign in factor.taps]
    degree = max([_UNROLLED, *map(len, slots)])
    padded = [own + [len(slot)] * (degree - len(own)) for own in slots]
    edges = [m for m, term in enumerate(terms) if not m or term.output != terms[m - 1].output]
    sums = [(terms[first].output, first, end) for first, end in pairwise([*edges, len(terms)])]
    return TermTable(
        np.array(factors, dtype=np.int64).reshape(-1, 4),
        taps,
        np.array(padded, dtype=np.uint32).reshape(len(terms), degree),
        np.array([term.output for term in terms], dtype=np.uint32),
        np.array(sums, dtype=np.uint32).reshape(-1, 3),
    )


@inlined
def read(factors: Index, taps: Array, hold: Array, buffer: Array, k: int, values: Array) -> None:
    """The value of each factor for row ``k``."""
    for f in range(len(factors)):
        signal, newest, kind = unsigned(factors[f, 0]), k - factors[f, 1], factors[f, 3]
        low, high = -np.inf, np.inf
        if kind >= 0:
            level = unsigned(N_ORDERS * factors[f, 0])
            low, high = hold[0, level], hold[1, level]
        total = min(max(buffer[unsigned(newest), signal], low), high)
        if factors[f, 2] > 1:
            for i in range(1, N_ORDERS):  # A fixed count lets the compiler unroll the loop.
                if i < factors[f, 2]:
                    total += taps[f, i] * min(max(buffer[unsigned(newest - i), signal], low), high)
            if kind >= 0:
                total = min(max(total, hold[0, unsigned(kind)]), hold[1, unsigned(kind)])
        values[f] = total


@inlined
def product(slots: Index, m: int, values: Array) -> float:
    """The value of term ``m``."""
    total = values[slots[m, 0]] * values[slots[m, 1]] * values[slots[m, 2]]
    for d in range(_UNROLLED, slots.shape[1]):
        total *= values[slots[m, unsigned(d)]]
    return total


@inlined
def sum_terms(
    slots: Index, sums: Index, weights: Array, values: Array, limits: Array, buffer: Array, k: int
) -> bool:
    """Write the outputs to row ``k``, and tell whether they have diverged."""
    for j in range(limits.shape[1]):
        buffer[unsigned(k), j] = 0.0
    for s in range(len(sums)):
        total = other = 0.0  # Two sums take turns, so that no addition waits for the last.
        if slots.shape[1] == _UNROLLED:
            for m in range(unsigned(sums[s, 1]), unsigned(sums[s, 2])):
                term = weights[m] * values[slots[m, 0]] * values[slots[m, 1]] * values[slots[m, 2]]
                total, other = other + term, total
        else:
            for m in range(unsigned(sums[s, 1]), unsigned(sums[s, 2])):
                total, other = other + weights[m] * product(slots, m, values), total
        buffer[unsigned(k), sums[s, 0]] += total + other
    diverged = False
    for j in range(limits.shape[1]):
        diverged |= not abs(buffer[unsigned(k), j]) < DIVERGED
        buffer[unsigned(k), j] = min(max(buffer[unsigned(k), j], limits[0, j]), limits[1, j])
    return diverged


@inlined
def differentiate(
    factors: Index,
    taps: Array,
    slots: Index,
    output: Index,
    weights: Array,
    hold: Array,
    buffer: Array,
    k: int,
    values: Array,
    by_factor: Array,
    slopes: Array,
) -> None:
    """Set ``slopes[j, lag, i]`` to the derivative of output j in row ``k`` by a past signal i.

    ``values`` are those that `read` gave. Signals beyond the last axis of ``slopes`` are left out.
    """
    by_factor.fill(0.0)
    slopes.fill(0.0)
    for m in range(len(weights)):
        a, b, c, j, rest = slots[m, 0], slots[m, 1], slots[m, 2], output[m], weights[m]
        for d in range(_UNROLLED, slots.shape[1]):
            rest *= values[slots[m, unsigned(d)]]
        by_factor[j, a] += rest * values[b] * values[c]
        if b == len(factors):
            continue
        by_factor[j, b] += rest * values[a] * values[c]
        by_factor[j, c] += rest * values[a] * values[b]
        for d in range(_UNROLLED, slots.shape[1]):
            if slots[m, d] < len(factors):
                rest = weights[m]
                for other in range(slots.shape[1]):
                    rest *= values[slots[m, other]] if other != d else 1.0
                by_factor[j, slots[m, d]] += rest
    for f in range(len(factors)):
        signal, lag, kind = factors[f, 0], factors[f, 1], factors[f, 3]
        if signal >= slopes.shape[2] or not (kind < 0 or hold[0, kind] < values[f] < hold[1, kind]):
            continue
        low, high = hold[0, N_ORDERS * signal], hold[1, N_ORDERS * signal]
        for j in range(len(slopes)):
            for i in range(N_ORDERS):
                if i >= factors[f, 2]:
                    break
                if kind < 0 or low < buffer[unsigned(k - lag - i), unsigned(signal)] < high:
                    slopes[j, unsigned(lag + i), unsigned(signal)] += taps[f, i] * by_factor[j, f]


@kernel
def run(
    table: TermTable, weights: Array, hold: Array, limits: Array, buffer: Array, first: int
) -> int:
    """The free run from row ``first``, in the buffer. Returns the row after the last sound one."""
    factors, taps, slots, _, sums = table
    values = np.ones(len(factors) + 1)
    for k in range(first, len(buffer)):
        read(factors, taps, hold, buffer, k, values)
        if sum_terms(slots, sums, weights, values, limits, buffer, k):
            return k
    return len(buffer)


@kernel
def evaluate(table: TermTable, hold: Array, buffer: Array, rows: Index) -> Array:
    """The value of each term in each of some rows, with the buffer as it is."""
    factors, taps, slots, _, _ = table
    values, columns = np.ones(len(factors) + 1), np.empty((len(rows), len(slots)))
    for r in range(len(rows)):
        read(factors, taps, hold, buffer, rows[r], values)
        for m in range(len(slots)):
            columns[r, m] = product(slots, m, values)
    return columns


def _advance(
    system: PolynomialSystem, weights: Array, rows: Array, k: int, state: Array, jacobian: Array
) -> bool:
    (factors, taps, slots, output, sums), hold, limits, depth, values, by_factor, slopes = system
    p = limits.shape[1]
    for lag in range(depth):
        for j in range(p):
            rows[unsigned(k - 1 - lag), j] = state[unsigned(lag * p + j)]
    read(factors, taps, hold, rows, k, values)
    diverged = sum_terms(slots, sums, weights, values, limits, rows, k)
    for lag in range(depth):
        for j in range(p):
            state[unsigned(lag * p + j)] = rows[unsigned(k - lag), j]
    if jacobian.size:
        differentiate(
            factors, taps, slots, output, weights, hold, rows, k, values, by_factor, slopes
        )
        for j in range(p):
            free = limits[0, j] < state[j] < limits[1, j]
            for lag in range(depth):
                for i in range(p):
                    jacobian[j, unsigned(lag * p + i)] = free * slopes[j, unsigned(1 + lag), i]
            for m in range(jacobian.shape[1] - len(state)):
                own = free and output[m] == j
                jacobian[j, len(state) + m] = product(slots, m, values) if own else 0.0
        for a in range(p, depth * p):
            jacobian[a, a - p] = 1.0
    return diverged


@implements(interface.advance)
def _choose(system: Any, weights: Any, rows: Any, k: Any, state: Any, jacobian: Any) -> Any:
    return _advance if system.instance_class is PolynomialSystem else None
