"""Trials of a model on moves that its record may lack.

A forecast tries only the moves that the record has. It cannot fault a slow mode or a curve that
those leave open, but a plain step would. A plant that cannot run free has none of these trials.
"""

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._cached import varied
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor
from nsvb_sklearn._estimation.predictor import FAR
from nsvb_sklearn._search.data import EstimationData
from nsvb_sklearn._selection.folds import Folds

_ROWS, _LEVELS, _NUDGE = 3_000, np.linspace(0.05, 0.95, 6), 1e-7
_LARGER, _DITHER = 1.25, 0.25

_STILL = _DITHER / 10
"""An input whose median move in one sample is under so many scales is mostly held still."""

_APART = 0.1
"""Scales between two points of rest that are not the same."""


def trial_variances(fit: Fit, folds: Folds) -> Array:
    """The mean square by which each output is in doubt, summed over the trials."""
    if folds.horizon or fit.exact:
        return np.zeros(fit.predictor.windows.n_outputs)
    squares = [step_test_variance(fit, folds.whole.data)]
    if fit.predictor.degree > 1:
        squares += [runaway(fit), rectification(fit)]
    return np.nan_to_num(squares, nan=FAR).clip(0, FAR).sum(axis=0)


def _step_levels(data: EstimationData) -> Array:
    """Six rows of inputs that span the record's, each input in an order of its own."""
    inputs = data.record.signals[:, data.record.n_outputs :]
    return np.random.default_rng(0).permuted(np.nanquantile(inputs, _LEVELS, axis=0), axis=0)


def step_test_variance(fit: Fit, data: EstimationData) -> Array:
    """Of each output in a test of six long steps, by the weights' posterior and to first order."""
    predictor, m, levels = fit.predictor.confined(), len(fit.predictor.terms), _step_levels(data)
    rows = np.repeat(levels, max(min(data.run_length, _ROWS) // len(levels), 1), axis=0)
    rows = np.pad(rows, [(0, 0), (predictor.windows.n_outputs, 0)])
    runs = [
        varied(predictor, weights=predictor.weights + change).respond(rows.copy())[
            :: len(rows) // 60 + 1
        ]
        for change in _NUDGE * np.eye(m + 1, m)
    ]
    slopes = (np.array(runs[:-1]) - runs[-1]) / _NUDGE
    slopes -= slopes.mean(axis=1, keepdims=True)
    covariance = infer(fit, fit.predictor.correlation_time).covariance[-m:, -m:]
    return np.mean(np.sum(slopes * np.tensordot(covariance, slopes, 1), axis=0), axis=0)


def runaway(fit: Fit) -> Array:
    """The mean square by which each output goes further than its own range beyond that range.

    The trial has the record's inputs a little larger, forwards and backwards. Large nonlinear terms
    may cancel on the record and cease to do so just outside it, which no forecast of it can show.
    """
    predictor, p = fit.predictor.confined(), fit.predictor.windows.n_outputs
    signals = predictor.windows.buffer
    low, high = signals[:, :p].min(axis=0), signals[:, :p].max(axis=0)
    trial = _LARGER * signals[:_ROWS]
    outputs = np.vstack([predictor.respond(rows) for rows in (trial, trial[::-1].copy())])
    beyond = outputs - outputs.clip(2 * low - high, 2 * high - low)
    return np.mean(beyond**2, axis=0)


def rectification(fit: Fit) -> Array:
    """The square of the shift in each output's mean under a dither, beyond the dither's own size.

    A controller moves in every sample. A plant smooths that out, but products of an input's
    differences can make a large lasting effect of it, which no record of steps would fault. An
    input that is seldom held has had that trial in the record itself, and gets no dither.
    """
    predictor, p = fit.predictor.confined(), fit.predictor.windows.n_outputs
    rows = predictor.windows.buffer[:_ROWS]
    still = np.median(np.abs(np.diff(rows[:, p:], axis=0)), axis=0) < _STILL
    dither = still * np.random.default_rng(0).choice([-_DITHER, _DITHER], rows[:, p:].shape)
    shaken = predictor.respond(rows + np.pad(dither, [(0, 0), (p, 0)]))
    shift = np.abs(np.mean(shaken - predictor.respond(rows.copy()), axis=0))
    return (shift - _DITHER).clip(0) ** 2


def has_false_rest(predictor: PolynomialPredictor, folds: Folds) -> bool:
    """Whether some constant inputs give it a second point of rest, outside the record's range."""
    if predictor.degree == 1 or folds.horizon:
        return False
    data, p = folds.whole.data, predictor.windows.n_outputs
    readings = predictor.windows.buffer[:, :p]
    low, high = readings.min(axis=0), readings.max(axis=0)
    sides = np.unique(np.vstack([np.ones(p), np.eye(p)]), axis=0)
    starts = np.vstack([sides * (2 * low - high), sides * (2 * high - low)])
    for level in _step_levels(data):
        rows = np.tile(np.r_[np.zeros(p), level], (min(data.run_length, _ROWS), 1))
        usual = predictor.respond(rows)[-1]
        ends = np.array([predictor.respond(rows, start)[-1] for start in starts])
        if np.any(((ends < low) | (ends > high)) & (np.abs(ends - usual) > _APART)):
            return True
    return False
