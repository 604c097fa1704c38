"""Cross-validation: how a fit runs free over stretches that its weights have not seen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._compiled import DIVERGED
from nsvb_sklearn._estimation.fit import Fit, refine, with_best_starts
from nsvb_sklearn._estimation.trial import Trial

_STRETCHES = 5
_CURVED_STEPS = 3
"""Of a refit, where one damped step would not get far."""

_START_ROWS = 20
"""A free run is given its first rows, so those of each window are never held back."""


class HeldBack(NamedTuple):
    """The mean squared error of each output, and by how much the fit overrates its precision.

    The ``temperature`` is the likelihood that the refits gain, over the half a nat for each weight
    that independent errors would give. It is the number of errors that count as one.
    """

    variance: Array
    temperature: float


def hold_back(fit: Fit, horizon: int | None) -> HeldBack:
    """Refit without each stretch in turn, and run over it.

    The run is free from the start of each window. With a ``horizon`` it is free for that many rows
    at a time, and the readings correct it for twice as many in between.
    """
    trial = fit.trial.trimmed()
    windows = trial.windows
    everywhere = np.arange(len(windows.tape))
    free = everywhere // horizon % 3 == 0 if horizon else everywhere >= 0
    blind = replace(windows, readings=np.where(free[:, None], np.nan, windows.readings))
    parts = [np.arange(a + min(_START_ROWS, (b - a) // 10), b) for a, b in windows.spans.tolist()]
    squares, counts, gain = np.zeros(windows.n_outputs), np.zeros(windows.n_outputs), 0.0
    for rows in np.array_split(np.concatenate(parts), _STRETCHES):
        others = Fit(_without(trial, rows), holds_noise=True)
        refit = refine(others, max_steps=_CURVED_STEPS if trial.curved else 1, tolerance=0)
        gain += np.nan_to_num(others.cost - refit.cost)

        starts = refit.trial.starts[: len(windows.spans)]
        run, rows = replace(refit.trial, windows=blind, starts=starts), rows[free[rows]]
        errors = windows.readings[rows] - np.clip(run.predicted[rows], *run.sensor)
        squares += DIVERGED if run.diverged else np.nansum(errors**2, axis=0)
        counts += windows.scored[rows].sum(axis=0)
    temperature = 2 * gain / len(trial.terms)
    return HeldBack(squares / np.maximum(counts, 1), max(1.0, float(temperature)))


def _without(trial: Trial, rows: Index) -> Trial:
    """The trial with a stretch left out. A predictor that follows readings restarts after it."""
    windows, starts = trial.windows, trial.starts
    scored, readings, spans = windows.scored.copy(), windows.readings.copy(), windows.spans.copy()
    scored[rows] = False
    if not (len(rows) and trial.noise.any()):
        return replace(trial, windows=replace(windows, scored=scored))
    last, after = np.searchsorted(spans[:, 0], rows[-1], side="right") - 1, rows[-1] + 1
    begins = rows[rows >= spans[last, 0]][0]
    if begins + windows.lead <= after < spans[last, 1]:
        spans = np.vstack([spans, [after, spans[last, 1]]])
        spans[last, 1], rows = begins, rows[rows < begins]
        starts = np.vstack([starts, trial.start_before(after)[None]])
    readings[rows] = np.nan
    windows = replace(windows, scored=scored, readings=readings, spans=spans)
    return with_best_starts(replace(trial, windows=windows, starts=starts))
