"""The errors of a model on the rows that follow those it was made of, and on other moves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._cached import varied
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, restarted
from nsvb_sklearn._estimation.predictor import FAR, Predictor
from nsvb_sklearn._estimation.windows import lay
from nsvb_sklearn._search.data import SEARCH_READINGS, EstimationData
from nsvb_sklearn._selection.folds import Fold, Folds

_PAST_ROWS, _START_ROWS, _MOST_RUNS = 2_000, 50, 100
TEST_ROWS, _LEVELS, _NUDGE = 3_000, np.linspace(0.05, 0.95, 6), 1e-7
_LARGER, _DITHER = 1.25, 0.25


def forecast_errors(
    predictor: Predictor,
    outputs: Sequence[int],
    fold: Fold,
    whole: EstimationData,
    horizon: int | None,
) -> Array:
    """Of shape (rows of the record, outputs) in the scale of the ``whole``, or NaN for no forecast.

    The readings before the origin give the state, and in a later run the first few do. From there
    the model runs free. With a ``horizon`` it does so for that many rows at a time, each from a
    start that twice as many readings give. One long run would not do, as a model that is unstable
    may have been fitted with no correction that could bring it back.
    """
    p, n, lead = len(outputs), len(whole.record.signals), predictor.lead
    columns = np.r_[outputs, whole.record.n_outputs : len(whole.scale)]
    stretch, shift = whole.rescaling(fold.data)
    signals = (whole.record.signals * stretch + shift)[:, columns]

    spans, known = [], []
    length, past = (horizon, 2 * horizon + lead) if horizon and horizon > 1 else (n, _PAST_ROWS)
    later, room = np.zeros(n, dtype=bool), SEARCH_READINGS // whole.record.n_outputs
    for start, stop in whole.runs[whole.runs[:, 1] > fold.origin][:_MOST_RUNS].tolist():
        origin = max(fold.origin, start + int(np.clip((stop - start) // 10, 1, _START_ROWS)))
        if (stop := min(stop, origin + room)) > origin:
            first = start + (lead if origin - start > 2 * lead else 1)
            room -= stop - origin
            for begin in range(origin, stop, length + past + lead):
                spans.append((start, max(first, begin - past), end := min(begin + length, stop)))
                known.append((*spans[-1][:2], max(begin, first + 1)))
                later[begin:end] = True

    def without(hidden: Mask) -> Array:
        return np.where(hidden[:, None] & (np.arange(len(columns)) < p), np.nan, signals)

    errors = np.full((n, p), np.nan)
    if not spans:
        return errors
    run = restarted(predictor.confined(), lay(without(later), p, known, lead))
    run = replace(run, windows=lay(without(later & (horizon != 1)), p, spans, lead))
    rows = np.concatenate([np.arange(first, stop) for _, first, stop in spans])
    predicted = FAR if run.diverged else np.clip(run.predicted[run.windows.rows], *run.sensor)
    errors[rows] = (signals[rows, :p] - predicted).clip(-FAR, FAR) / stretch[outputs]
    errors[~later] = np.nan
    return errors


def step_levels(data: EstimationData) -> Array:
    """Six rows of inputs that span the record's, each input in an order of its own."""
    inputs = data.record.signals[:, data.record.n_outputs :]
    return np.random.default_rng(0).permuted(np.nanquantile(inputs, _LEVELS, axis=0), axis=0)


def step_test_variance(fit: Fit, folds: Folds) -> Array:
    """Of each output in a test of six long steps, by the weights' posterior and to first order.

    A forecast tries only the moves that the record has. It cannot fault a slow mode or a curve that
    those leave open, but a plain step would. A plant that cannot run free has no such test.
    """
    data, predictor, m = folds.whole.data, fit.predictor.confined(), len(fit.predictor.terms)
    if folds.horizon or fit.exact:
        return np.zeros(predictor.windows.n_outputs)
    levels = step_levels(data)
    rows = np.repeat(levels, max(min(data.run_length, TEST_ROWS) // len(levels), 1), axis=0)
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
    variances = np.mean(np.sum(slopes * np.tensordot(covariance, slopes, 1), axis=0), axis=0)
    return np.nan_to_num(variances, nan=FAR).clip(0, FAR)


def runaway(fit: Fit, folds: Folds) -> Array:
    """The mean square by which each output goes further than its own range beyond that range.

    The trial has the record's inputs a little larger, forwards and backwards. Large nonlinear terms
    may cancel on the record and cease to do so just outside it, which no forecast of it can show.
    """
    predictor, p = fit.predictor.confined(), fit.predictor.windows.n_outputs
    if folds.horizon or fit.exact or predictor.degree == 1:
        return np.zeros(p)
    signals = predictor.windows.buffer
    low, high = signals[:, :p].min(axis=0), signals[:, :p].max(axis=0)
    trial = _LARGER * signals[:TEST_ROWS]
    outputs = np.vstack([predictor.respond(rows) for rows in (trial, trial[::-1].copy())])
    beyond = outputs - outputs.clip(2 * low - high, 2 * high - low)
    return np.nan_to_num(np.mean(beyond**2, axis=0), nan=FAR).clip(0, FAR)


def rectification(fit: Fit, folds: Folds) -> Array:
    """The square of the shift in each output's mean under a dither, beyond the dither's own size.

    A controller moves in every sample. A plant smooths that out, but products of an input's
    differences can make a large lasting effect of it, which no record of steps would fault. An
    input that is seldom held has had that trial in the record itself, and gets no dither.
    """
    predictor, p = fit.predictor.confined(), fit.predictor.windows.n_outputs
    if folds.horizon or fit.exact or predictor.degree == 1:
        return np.zeros(p)
    rows = predictor.windows.buffer[:TEST_ROWS]
    held = np.mean(np.diff(rows[:, p:], axis=0) == 0, axis=0) > 0.5
    dither = held * np.random.default_rng(0).choice([-_DITHER, _DITHER], rows[:, p:].shape)
    shaken = predictor.respond(rows + np.pad(dither, [(0, 0), (p, 0)]))
    shift = np.abs(np.mean(shaken - predictor.respond(rows.copy()), axis=0))
    return np.nan_to_num((shift - _DITHER).clip(0) ** 2, nan=FAR).clip(0, FAR)
