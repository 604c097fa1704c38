"""The equations of a `Form` and their derivatives, compiled.

``signals`` are the matrix's columns at one time, and ``results`` its rows.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._compiled import DIVERGED, implements, inlined, kernel, unsigned
from nsvb_sklearn._models import interface
from nsvb_sklearn._models.state_space.form import (
    BEND,
    CUBE,
    GAIN,
    LEVEL,
    LINE,
    SHIFT,
    SQUARE,
    STRETCH,
    Entry,
    Form,
    Piece,
)

Places = NDArray[np.uint32]


class FormTable(NamedTuple):
    """A form as arrays. A *slot* is a place among the weights, the fixed numbers and a zero."""

    entries: Places  # (e, 3): row, column, slot
    n_first: int  # the entries of z, which come first
    pieces: Places  # (a, 5): curve, shape, and the slots of gain, shift and stretch
    places: Array  # (a, 2): centre, width
    delays: Index
    fixed: Array
    shape: tuple[int, int]


class StateSpaceSystem(NamedTuple):
    """The state is the outputs of a row, and then the ``x`` of the next row."""

    table: FormTable
    bounds: Array


# numba unpickles the index of an earlier release's cache before it sees that the cache is stale.
Table, System = FormTable, StateSpaceSystem


@lru_cache(maxsize=64)
def tabulate(form: Form) -> FormTable:
    slot = {part: index for index, part in enumerate(form.parts)}
    is_first = range(form.order, form.n_inner).__contains__
    entries = [(*part, slot[part]) for part in slot if isinstance(part, Entry)]
    entries.sort(key=lambda entry: not is_first(entry[0]))
    gains = [part for part in slot if isinstance(part, Piece) and part.role == GAIN]
    roles = GAIN, SHIFT, STRETCH
    pieces = [[*g[:2], *[slot.get(Piece(*g[:4], r), len(slot)) for r in roles]] for g in gains]
    return FormTable(
        np.array(entries, dtype=np.uint32).reshape(-1, 3),
        sum(is_first(row) for row, *_ in entries),
        np.array(pieces, dtype=np.uint32).reshape(-1, 5),
        np.array([gain[2:4] for gain in gains], dtype=float).reshape(-1, 2),
        np.array(form.delays, dtype=np.int64),
        np.array([*(number for _, number in form.fixed), 0.0]),
        form.shape,
    )


@inlined
def room(table: FormTable, n_weights: int) -> tuple[Array, Array, Array, Array, Array]:
    """The ``numbers``, ``shapes``, ``signals``, ``results`` and ``partials`` of `evaluate`."""
    (rows, columns), n_pieces = table.shape, len(table.pieces)
    numbers, shapes = np.empty(n_weights + len(table.fixed)), np.empty((n_pieces, 4))
    return numbers, shapes, np.ones(columns), np.empty(rows), np.empty((n_pieces + rows, 3))


@inlined
def resolve(table: FormTable, weights: Array, numbers: Array, shapes: Array) -> None:
    """Each slot's number, and each piece's gain, factor on that, centre and inverse width."""
    for m in range(len(numbers)):
        numbers[m] = weights[m] if m < len(weights) else table.fixed[m - len(weights)]
    pieces, places = table.pieces, table.places
    for a in range(len(pieces)):
        factor = np.exp(numbers[pieces[a, 4]])
        shapes[a, 0] = numbers[pieces[a, 2]]
        shapes[a, 1] = factor if pieces[a, 1] == BEND else 1.0
        shapes[a, 2] = places[a, 0] + numbers[pieces[a, 3]] * abs(places[a, 1])
        shapes[a, 3] = 1 / (places[a, 1] * factor)


@inlined
def _shape(shape: int, s: float) -> tuple[float, float]:
    """`shape_of`, and its slope."""
    c = min(max(s, -1.0), 1.0)
    left = 1 - abs(c)
    if shape == LEVEL:
        return 1.0, 0.0
    if shape == LINE:
        return s, 1.0
    if shape == SQUARE:
        return c * (2 * s - c), 2 * c
    if shape == CUBE:
        return c * c * (3 * s - 2 * c), 3 * c * c
    if shape == BEND:
        return max(s, 0.0) + left**3 / 6, 1 - left * left / 2 if s > 0 else left * left / 2
    return c * (1 + left), 2 * left


@inlined
def evaluate(
    entries: Places,
    n_first: int,
    pieces: Places,
    n: int,
    bounds: Array,
    numbers: Array,
    shapes: Array,
    signals: Array,
    results: Array,
    partials: Array,
) -> None:
    """From ``x`` and ``v`` in the signals, ``w`` and the results.

    ``partials`` gets each curve's derivatives by its pieces' numbers, and then by its ``z``.
    """
    for row in range(len(results)):
        results[row] = 0.0
    for e in range(n_first):
        results[entries[e, 0]] += numbers[entries[e, 2]] * signals[entries[e, 1]]
    for c in range(bounds.shape[1]):
        z = results[unsigned(n + c)]
        beyond = z - min(max(z, bounds[0, c]), bounds[1, c])
        signals[unsigned(n + c)] = bounds[2, c] * beyond
        partials[len(pieces) + c, 0] = bounds[2, c] if beyond else 0.0
    for a in range(len(pieces)):
        c, place = pieces[a, 0], unsigned(n + pieces[a, 0])
        held = min(max(results[place], bounds[0, c]), bounds[1, c])
        s, gain = (held - shapes[a, 2]) * shapes[a, 3], shapes[a, 0] * shapes[a, 1]
        value, slope = _shape(pieces[a, 1], s)
        signals[place] += gain * value
        partials[a, GAIN] = shapes[a, 1] * value
        partials[a, SHIFT] = -gain * slope * shapes[a, 3]
        partials[a, STRETCH] = gain * ((pieces[a, 1] == BEND) * value - slope * s)
        if held == results[place]:
            partials[unsigned(len(pieces) + c), 0] -= partials[a, SHIFT]
    for e in range(n_first, len(entries)):
        results[entries[e, 0]] += numbers[entries[e, 2]] * signals[entries[e, 1]]


@inlined
def derive(
    entries: Places,
    n_first: int,
    pieces: Places,
    places: Array,
    n: int,
    numbers: Array,
    signals: Array,
    partials: Array,
    offset: int,
    count: int,
    by_inner: Array,
    by_result: Array,
) -> None:
    """After `evaluate`, the results' derivatives from those of ``x`` in ``by_inner``.

    The first ``count`` weights have the columns from ``offset`` on.
    """
    width = by_inner.shape[1]
    by_result.fill(0.0)
    for e in range(len(entries)):
        if e == n_first:
            for i in range(n, len(by_inner)):
                slope = partials[len(pieces) + i - n, 0]
                for c in range(width):
                    by_inner[i, c] = slope * by_result[i, c]
            for a in range(len(pieces)):
                for role in range(3):
                    own, unit = pieces[a, 2 + role], abs(places[a, 1]) if role == SHIFT else 1.0
                    if own < count:
                        by_inner[n + pieces[a, 0], offset + own] += unit * partials[a, role]
        row, column, slot = entries[e, 0], entries[e, 1], entries[e, 2]
        number = numbers[slot]
        if column < len(by_inner) and number != 0.0:
            for c in range(width):
                by_result[row, c] += number * by_inner[column, c]
        if slot < count:
            by_result[row, unsigned(offset + slot)] += signals[column]


@inlined
def read_inputs(delays: Index, rows: Array, k: int, signals: Array) -> None:
    for i in range(len(delays)):
        back = len(delays) - i
        signals[unsigned(len(signals) - 1 - back)] = rows[
            unsigned(k - delays[i]), unsigned(rows.shape[1] - back)
        ]


@kernel
def run(
    system: StateSpaceSystem, weights: Array, x: Array, rows: Array, first: int, outputs: Array
) -> int:
    """The free run from ``x`` at row ``first``. Returns how many rows of ``outputs`` are sound."""
    table, bounds = system
    numbers, shapes, signals, results, partials = room(table, len(weights))
    entries, n_first, pieces, _, delays = table[:5]
    resolve(table, weights, numbers, shapes)
    n, p = len(x), outputs.shape[1]
    for i in range(n):
        results[i] = x[i]
    for r in range(len(outputs)):
        for i in range(n):
            signals[i] = results[i]
        read_inputs(delays, rows, first + r, signals)
        evaluate(entries, n_first, pieces, n, bounds, numbers, shapes, signals, results, partials)
        for j in range(p):
            outputs[r, j] = results[len(results) - p + j]
            if not abs(outputs[r, j]) < DIVERGED:
                return r
    return len(outputs)


def _advance(
    system: StateSpaceSystem, weights: Array, rows: Array, k: int, state: Array, jacobian: Array
) -> bool:
    table, bounds = system
    numbers, shapes, signals, results, partials = room(table, len(weights))
    entries, n_first, pieces, places, delays = table[:5]
    inner = len(signals) - len(delays) - 1
    n, p, diverged = inner - bounds.shape[1], len(results) - inner, False
    resolve(table, weights, numbers, shapes)
    for i in range(n):
        signals[i] = state[p + i]
    read_inputs(delays, rows, k, signals)
    evaluate(entries, n_first, pieces, n, bounds, numbers, shapes, signals, results, partials)
    for a in range(p + n):
        state[a] = results[inner + a if a < p else a - p]
        diverged |= not abs(state[a]) < DIVERGED
    if jacobian.size:
        width = jacobian.shape[1]
        by_inner, by_result = np.zeros((inner, width)), np.empty((len(results), width))
        for i in range(n):
            by_inner[i, p + i] = 1.0
        known = entries, n_first, pieces, places, n, numbers, signals, partials
        derive(*known, len(state), width - len(state), by_inner, by_result)
        for a in range(p + n):
            for c in range(width):
                jacobian[a, c] = by_result[inner + a if a < p else a - p, c]
    return diverged


@implements(interface.advance)
def _choose(system: Any, weights: Any, rows: Any, k: Any, state: Any, jacobian: Any) -> Any:
    return _advance if system.instance_class is StateSpaceSystem else None
