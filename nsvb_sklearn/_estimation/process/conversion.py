"""Process models written as a polynomial or as a state-space model, with their covariance."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor, Ranges
from nsvb_sklearn._estimation.predictor import WeightEstimate
from nsvb_sklearn._estimation.process.predictor import GAIN, ZERO, Pair, Parameter, ProcessPredictor
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.polynomial.terms import Factor, Term
from nsvb_sklearn._models.state_space.form import Entry, Form

Place = TypeVar("Place")

_NUDGE = 1e-5


def as_polynomial(
    estimate: WeightEstimate[ProcessPredictor], windows: Callable[[int], Windows], ranges: Ranges
) -> WeightEstimate[PolynomialPredictor]:
    """Over a common denominator. ``windows`` gives the output's rows for some leading ones."""
    numbers, slopes = _with_slopes(
        [estimate.predictor], lambda predictors: _coefficients(predictors[0])
    )
    lead = max([1, *(factor.lag for term in numbers for factor in term.factors)])
    predictor = PolynomialPredictor.white(
        windows(lead), ranges, [*numbers], np.array([*numbers.values()])
    )
    return WeightEstimate(with_best_starts(predictor), slopes @ estimate.covariance @ slopes.T)


def as_state_space(
    estimates: Sequence[WeightEstimate[ProcessPredictor]],
    windows: Callable[[int], Windows],
    sensor: Array,
) -> WeightEstimate[StateSpacePredictor]:
    """All outputs together. Where an input's dead times differ, states hold its older values."""
    predictors, p = [each.predictor for each in estimates], len(estimates)
    waits: list[list[int]] = [[] for _ in range(predictors[0].windows.buffer.shape[1] - 1)]
    for pair in (pair for predictor in predictors for pair in predictor.pairs):
        waits[pair.input].append(max(pair.delay - 1, 0))
    spans = [range(min(own, default=0), max(own, default=0)) for own in waits]
    numbers, slopes = _with_slopes(predictors, lambda each: _entries(each, spans))

    free, entries, values = (
        np.count_nonzero(slopes, axis=1) > 0,
        [*numbers],
        np.array([*numbers.values()]),
    )
    terms = tuple(entry for entry, is_free in zip(entries, free, strict=True) if is_free)
    fixed = tuple((e, float(numbers[e])) for e in entries if e not in terms and numbers[e])
    order, delays = max(row for row, _ in entries) + 1 - p, tuple(span.start for span in spans)
    form, rows = Form(order, 0, p, delays, terms, fixed), windows(max([1, *delays]))
    noise, starts = np.zeros((order + 2, p)), np.zeros((len(rows.spans), order + p))
    predictor = StateSpacePredictor(rows, terms, values[free], noise, False, starts, form, sensor)
    covariance = block_diag(*(each.covariance for each in estimates))
    return WeightEstimate(with_best_starts(predictor), slopes[free] @ covariance @ slopes[free].T)


def _with_slopes(
    predictors: list[ProcessPredictor],
    convert: Callable[[list[ProcessPredictor]], dict[Place, float]],
) -> tuple[dict[Place, float], Array]:
    """The converted numbers, and their derivatives by all the predictors' weights."""

    def nudged(j: int, change: Array) -> Array:
        own = replace(predictors[j], weights=predictors[j].weights + change)
        return np.array([*convert([*predictors[:j], own, *predictors[j + 1 :]]).values()])

    changes = [(j, c) for j, t in enumerate(predictors) for c in _NUDGE * np.eye(len(t.weights))]
    slopes = [(nudged(j, change) - nudged(j, -change)) / (2 * _NUDGE) for j, change in changes]
    return convert(predictors), np.transpose(slopes)


def _denominator(predictor: ProcessPredictor, lags: Iterable[int]) -> Array:
    return reduce(
        np.convolve, ([1, -np.exp(-1 / predictor.time_of(lag))] for lag in lags), np.ones(1)
    )


def _numerator(predictor: ProcessPredictor, pair: Pair) -> Array:
    gain, zero = (
        predictor.numbers[Parameter(GAIN, pair.input)],
        predictor.numbers.get(Parameter(ZERO, pair.input)),
    )
    taps = [gain] if zero is None else [gain + predictor.time * zero, -predictor.time * zero]
    return _denominator(predictor, pair.lags).sum() * np.array(taps)


def _coefficients(predictor: ProcessPredictor) -> dict[Term, float]:
    common = _denominator(predictor, predictor.times)
    rate, integrator = (1 / predictor.time, [1, -1]) if predictor.integrates else (1.0, [1])
    found = {Term(0): rate * predictor.weights[0] * common.sum()}
    for lag, weight in enumerate(np.convolve(common, integrator)[1:], 1):
        found[Term(0, (Factor(0, lag),))] = -weight
    for pair in sorted(predictor.pairs):
        others = _denominator(predictor, predictor.times.keys() - set(pair.lags))
        for lag, weight in enumerate(np.convolve(_numerator(predictor, pair), others), pair.delay):
            found[Term(0, (Factor(1 + pair.input, lag),))] = rate * weight
    return found


def _entries(predictors: list[ProcessPredictor], spans: list[range]) -> dict[Entry, float]:
    """The matrix of a `Form`. Until the order is known, its rows and columns go by names."""
    rows: dict[tuple, dict[tuple, float]] = {}

    def waited(i: int, samples: int) -> tuple:
        return ("input", i) if samples == spans[i].start else ("held", i, samples)

    outputs = []
    for j, predictor in enumerate(predictors):
        output: dict[tuple, float] = {("one",): predictor.weights[0]}
        for pair in predictor.pairs:
            source = waited(pair.input, max(pair.delay - 1, 0))
            output |= _add_pair(rows, predictor, pair, (j, pair.lags), source)
        if predictor.integrates:
            output = {name: value / predictor.time for name, value in output.items()} | {(j,): 1.0}
            rows[j,] = output
        outputs.append(output)
    for i, span in enumerate(spans):
        rows |= {waited(i, samples + 1): {waited(i, samples): 1.0} for samples in span}
    rows = rows or {(): {}}  # A form has at least one state.
    names = [*rows, *(("input", i) for i in range(len(spans))), ("one",)]
    column = {name: place for place, name in enumerate(names)}
    numbered = enumerate([*rows.values(), *outputs])
    return {Entry(r, column[name]): value for r, row in numbered for name, value in row.items()}


def _add_pair(
    rows: dict[tuple, dict[tuple, float]],
    predictor: ProcessPredictor,
    pair: Pair,
    name: tuple,
    source: tuple,
) -> dict[tuple, float]:
    """Drive two states in series, which pairs with the same lags share. Returns what is read."""
    taps, denominator, output = _numerator(predictor, pair), _denominator(predictor, pair.lags), {}
    if not pair.delay:
        size, output[source] = max(len(taps), len(denominator)), taps[0]
        taps = (np.pad(taps, (0, size - len(taps))) - taps[0] * np.r_[denominator, 0][:size])[1:]
    if not len(taps):
        return output
    last, first = (*(np.exp(-1 / predictor.time_of(lag)) for lag in pair.lags), 0.0, 0.0)[:2]
    row = rows.setdefault((*name, 1), {(*name, 1): last})
    row[source] = taps[0]
    if len(taps) > 1 or len(pair.lags) > 1:
        row[*name, 0] = 1 - last
        drive = (taps[1:].sum() + first * taps[0]) / (1 - last)
        rows.setdefault((*name, 0), {(*name, 0): first})[source] = drive
    return output | {(*name, 1): 1.0}
