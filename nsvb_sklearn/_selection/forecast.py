"""The errors of a model on the rows that follow those it was made of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._estimation.fit import restarted
from nsvb_sklearn._estimation.predictor import FAR, Predictor
from nsvb_sklearn._estimation.windows import lay
from nsvb_sklearn._search.data import SEARCH_READINGS, EstimationData
from nsvb_sklearn._selection.folds import Fold

_PAST_ROWS, _START_ROWS, _MOST_RUNS = 2_000, 50, 100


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
