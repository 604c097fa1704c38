"""From the chosen structure to equations with a posterior, on all rows."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, refine, with_best_starts
from nsvb_sklearn._estimation.kernels import NEWEST
from nsvb_sklearn._estimation.predictor import Ranges, Trial
from nsvb_sklearn._estimation.regression import regress
from nsvb_sklearn._models.model import Structure
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, depths, monomials
from nsvb_sklearn._search.extrapolation import with_hold
from nsvb_sklearn._search.guard import Choice
from nsvb_sklearn._search.task import Task


class Equations(NamedTuple):
    """A trial on all rows and outputs, and the covariance of its weights."""

    trial: Trial
    covariance: Array


def conclude(task: Task, choices: Sequence[Choice]) -> Equations:
    """Refit each choice under the sparse prior, and put them together."""
    p, terms = task.record.n_outputs, renumbered(choices)
    windows = task.windows(max(1, *depths(terms, task.record.signals.shape[1])), None)
    trials, covariances = [], []
    for j, choice in enumerate(choices):
        trial, own = choice.fit.trial, windows.of_output(j) if len(choices) > 1 else windows
        if own.counts.sum() > 1.1 * trial.windows.counts.sum():
            anew = with_best_starts(with_best_starts(trial.on(own)))
            trial = anew if np.all(anew.variance < 100 * trial.variance) else trial
        temperature, m = choice.held_back.temperature, len(trial.terms)
        fit = Fit(trial, infer(choice.fit).precisions, holds_noise=True)
        fit = refine(fit, most_radius=choice.problem.most_radius, max_steps=50, tolerance=1e-5)
        if not fit.converged and fit.promise > 1:  # Less is within the posterior's spread.
            message = "The final fit was still improving when it reached its limit of steps."
            warnings.warn(message, ConvergenceWarning, stacklevel=6)
        covariances.append(infer(fit, temperature).covariance[-m:, -m:])
        trials.append(fit.trial)

    holds = [with_hold(t, c.margin).ranges.hold for t, c in zip(trials, choices, strict=True)]
    # An exact fit is the plant's own law, and is trusted everywhere.
    exact = all(choice.fit.exact for choice in choices)
    outputs, inputs = zip(*(np.hsplit(h, [N_ORDERS * p // len(holds)]) for h in holds), strict=True)
    hold = np.hstack([*outputs, min(inputs, key=lambda each: np.diff(each, axis=0).sum())])
    limits, sensor = np.concatenate([_confirmed_limits(trial) for trial in trials], axis=-1)
    ranges = Ranges(unbounded(len(hold.T)) if exact else hold, limits, sensor)
    whole = Trial.white(windows, ranges, terms, np.concatenate([t.weights for t in trials]))
    noise = np.hstack([trial.arguments[3] for trial in trials])
    whole = with_best_starts(replace(whole, noise=noise))
    covariance = block_diag(*covariances)
    return Equations(whole, (covariance + covariance.T) / 2)


def regression(task: Task, structure: Structure) -> Equations:
    """The paper's fit of all the terms that some lags and a degree allow."""
    p, s = task.record.n_outputs, task.record.signals.shape[1]
    factors = [Factor(signal, lag) for signal, own in enumerate(structure.lags) for lag in own]
    candidates = [Term(j, each) for j in range(p) for each in monomials(factors, structure.degree)]
    windows = task.windows(max(1, *depths(candidates, s)), None)
    ranges = Ranges(unbounded(N_ORDERS * s), unbounded(p), unbounded(p))
    terms, weights, covariance = regress(windows, ranges, candidates)
    trial = Trial.white(windows, ranges, terms, weights)
    trial.noise[NEWEST] = 1.0
    return Equations(trial, covariance)


def renumbered(choices: Sequence[Choice]) -> list[Term]:
    """The terms of all choices, with the signals numbered as in the record."""
    if (p := len(choices)) == 1:
        return list(choices[0].fit.trial.terms)
    return [
        Term(j, tuple(f._replace(signal=f.signal + p - 1 if f.signal else j) for f in factors))
        for j, choice in enumerate(choices)
        for _, factors in choice.fit.trial.terms
    ]


def _confirmed_limits(trial: Trial) -> Array:
    """The limits of plant and sensor, but for those where a coarse sensor saw the plant settle.

    At a true limit, the model means to go further.
    """
    ranges, p = trial.ranges, trial.windows.n_outputs
    if np.isinf(ranges.sensor).all():
        return np.array(ranges[1:])
    free = replace(trial, ranges=ranges._replace(limits=unbounded(p)))
    outputs = free.tape[trial.windows.rows, :p]
    beyond = np.array([ranges.sensor[0] - outputs.min(0), outputs.max(0) - ranges.sensor[1]])
    return np.where(beyond > 3 * np.sqrt(trial.variance) + 0.01, ranges[1:], unbounded(p))
