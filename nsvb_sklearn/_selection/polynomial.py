"""The parts of a polynomial model: from the chosen estimates, or by the paper's regression."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.polynomial.kernels import NEWEST
from nsvb_sklearn._estimation.polynomial.predictor import Polynomial, Ranges
from nsvb_sklearn._estimation.polynomial.regression import regress
from nsvb_sklearn._estimation.process.conversion import as_polynomial
from nsvb_sklearn._estimation.process.predictor import Process
from nsvb_sklearn._estimation.trial import Estimate
from nsvb_sklearn._models.model import Model, Structure
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.start import StartPrior
from nsvb_sklearn._models.polynomial.terms import (
    N_ORDERS,
    Factor,
    Term,
    count_monomials,
    depths,
    monomials,
)
from nsvb_sklearn._search.task import Task
from nsvb_sklearn._selection.assembly import Parts, model_of, passes
from nsvb_sklearn._selection.selection import Selection

_TRUST, _MARGINS = 0.01, (0.05, 1.0)
"""Factors may pass their range by a share of it: the first over the error of the forecasts."""


def polynomial_parts(selection: Selection, estimates: Sequence[Estimate]) -> Parts:
    fold, chosen = selection.folds.whole, selection.chosen
    task, p = fold.task, fold.task.record.n_outputs
    variance = np.concatenate([each.trial.variance for each in estimates])
    trials, covariances = zip(
        *(_as_polynomial(selection, *e) for e in enumerate(estimates)), strict=True
    )
    terms = _renumbered(trials)

    margin = float(np.clip(_TRUST / np.sqrt(chosen.forecasts.variance.max()), *_MARGINS))
    holds = [trial.held(margin).ranges.hold for trial in trials]
    outputs, inputs = zip(*(np.hsplit(h, [N_ORDERS * p // len(holds)]) for h in holds), strict=True)
    hold = np.hstack([*outputs, max(inputs, key=lambda each: np.diff(each, axis=0).sum())])
    limits, sensor = np.concatenate([_confirmed_limits(trial) for trial in trials], axis=-1)
    # An exact fit is the plant's own law, and is trusted everywhere.
    ranges = Ranges(unbounded(len(hold.T)) if chosen.exact else hold, limits, sensor)

    windows = task.windows(max(trial.lead for trial in trials), None)
    whole = Polynomial.white(windows, ranges, terms, np.concatenate([t.weights for t in trials]))
    whole = with_best_starts(replace(whole, noise=np.hstack([t.arguments[3] for t in trials])))
    return _parts(task, _structure(task, terms), whole, block_diag(*covariances), variance, 0)


def regression_model(task: Task, selection: Selection | None) -> Model:
    """The paper's fit of all the terms that some lags and a degree allow, given or selected."""
    p, s = task.record.n_outputs, task.record.signals.shape[1]
    trials = [part.fit.trial for part in selection.chosen.parts] if selection else []
    structure = _structure(task, _renumbered(trials))
    factors = [Factor(signal, lag) for signal, own in enumerate(structure.lags) for lag in own]
    candidates = [Term(j, each) for j in range(p) for each in monomials(factors, structure.degree)]
    windows = task.windows(max(1, *depths(candidates, s)), None)
    ranges = Ranges(unbounded(N_ORDERS * s), unbounded(p), unbounded(p))
    terms, weights, covariance = regress(windows, ranges, candidates)
    trial = Polynomial.white(windows, ranges, terms, weights)
    trial.noise[NEWEST] = 1.0
    return model_of(
        task, *_parts(task, replace(structure, horizon=1), trial, covariance, 0, trial.variance)
    )


def _as_polynomial(selection: Selection, j: int, estimate: Estimate) -> Estimate[Polynomial]:
    if not isinstance(estimate.trial, Process):
        return estimate
    fold = selection.folds.whole
    return as_polynomial(estimate, partial(fold.task.windows_of, [j]), fold.ranges.of_output(j))


def _parts(
    task: Task,
    structure: Structure,
    trial: Polynomial,
    covariance: Array,
    measurement: Array | float,
    process: Array | float,
) -> Parts:
    """With these variances of the two white noises."""
    silent, rows = np.zeros(task.record.n_outputs), trial.windows.rows
    noises = np.sqrt(silent + measurement), np.sqrt(silent + process), silent, silent, silent
    equations = trial.terms, trial.weights, covariance, task.center, task.scale, task.seen
    dynamics = Dynamics(*equations, *trial.ranges, *noises)
    clean = trial.tape if np.all(trial.variance < 10) else trial.windows.tape
    prior = StartPrior.learn(dynamics, structure.n_init, clean, rows[:: len(rows) // 9973 + 1])
    return structure, dynamics, prior


def _renumbered(trials: Sequence[Polynomial]) -> list[Term]:
    """The terms of one trial or of one for each output, with the signals as in the record."""
    if (p := len(trials)) == 1:
        return list(trials[0].terms)
    return [
        Term(j, tuple(f._replace(signal=f.signal + p - 1 if f.signal else j) for f in factors))
        for j, trial in enumerate(trials)
        for _, factors in trial.terms
    ]


def _structure(task: Task, terms: Sequence[Term]) -> Structure:
    """The lags and degree that the user gave, or else those that the terms use."""
    settings, p = task.settings, task.record.n_outputs
    used: list[set[int]] = [set() for _ in task.center]
    for factor in (factor for term in terms for factor in term.factors):
        used[factor.signal].update(lag for lag, _ in factor.taps)
    lags = tuple(tuple(sorted(own)) for own in used)
    degree = settings.degree or max(1, *(len(term.factors) for term in terms))
    lags = (settings.y_lags or lags[:p]) + (task.u_lags or lags[p:])
    return Structure(lags, degree, p * count_monomials(sum(map(len, lags)), degree), None)


def _confirmed_limits(trial: Polynomial) -> Array:
    """The limits of plant and sensor, where they are true ones."""
    ranges, p = trial.ranges, trial.windows.n_outputs
    if np.isinf(ranges.sensor).all():
        return np.array(ranges[1:])
    free = replace(trial, ranges=ranges._replace(limits=unbounded(p)))
    outputs = free.tape[trial.windows.rows, :p]
    return np.where(passes(outputs, trial), ranges[1:], unbounded(p))
