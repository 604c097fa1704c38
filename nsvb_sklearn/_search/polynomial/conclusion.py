"""From the chosen structure to equations with a posterior, on all rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._estimation.fit import Fit, with_best_starts
from nsvb_sklearn._estimation.polynomial.kernels import NEWEST
from nsvb_sklearn._estimation.polynomial.predictor import MARGINS, Polynomial, Ranges
from nsvb_sklearn._estimation.polynomial.regression import regress
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.model import Structure
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, depths, monomials
from nsvb_sklearn._search.conclusion import concluded, passes
from nsvb_sklearn._search.extrapolation import distance, on_new_inputs, overall
from nsvb_sklearn._search.guard import Choice
from nsvb_sklearn._search.task import Task


class Equations(NamedTuple):
    """A trial on all rows and outputs, and the covariance of its weights."""

    trial: Polynomial
    covariance: Array


def conclude(task: Task, choices: Sequence[Choice]) -> Equations:
    """Refit each choice under the sparse prior, and put them together."""
    p, terms = task.record.n_outputs, renumbered(choices)
    windows = task.windows(max(1, *depths(terms, task.record.signals.shape[1])), None)
    own = [windows.of_output(j) for j in range(p)] if len(choices) > 1 else [windows]
    trials, covariances = zip(*map(concluded, choices, own, repeat(_on)), strict=True)

    holds = [t.held(_margin(c)).ranges.hold for t, c in zip(trials, choices, strict=True)]
    # An exact fit is the plant's own law, and is trusted everywhere.
    exact = all(choice.fit.exact for choice in choices)
    outputs, inputs = zip(*(np.hsplit(h, [N_ORDERS * p // len(holds)]) for h in holds), strict=True)
    hold = np.hstack([*outputs, min(inputs, key=lambda each: np.diff(each, axis=0).sum())])
    limits, sensor = np.concatenate([_confirmed_limits(trial) for trial in trials], axis=-1)
    ranges = Ranges(unbounded(len(hold.T)) if exact else hold, limits, sensor)
    whole = Polynomial.white(windows, ranges, terms, np.concatenate([t.weights for t in trials]))
    noise = np.hstack([trial.arguments[3] for trial in trials])
    whole = with_best_starts(replace(whole, noise=noise))
    return Equations(whole, block_diag(*covariances))


def _on(trial: Polynomial, windows: Windows) -> Polynomial:
    return with_best_starts(with_best_starts(trial.on(windows)))


def _margin(choice: Choice) -> float:
    """Factors may pass their range for as long as that brings a model much nearer to its peers."""

    def run(fit: Fit[Polynomial], margin: float) -> Array:
        respond = partial(fit.trial.respond, margin=margin)
        return on_new_inputs(choice.problem, respond, fit.trial.sensor, size=1.5)

    allowed, voices = MARGINS[0], np.array([voice for _, voice in choice.peers])
    for margin in MARGINS[1:] if choice.peers else ():
        theirs = np.array([run(fit, margin) for fit, _ in choice.peers])
        before, after = (
            overall(voices * distance(theirs, run(choice.fit, m))).mean() for m in (allowed, margin)
        )
        if not after < before / 2:
            break
        allowed = margin
    return allowed


def regression(task: Task, structure: Structure) -> Equations:
    """The paper's fit of all the terms that some lags and a degree allow."""
    p, s = task.record.n_outputs, task.record.signals.shape[1]
    factors = [Factor(signal, lag) for signal, own in enumerate(structure.lags) for lag in own]
    candidates = [Term(j, each) for j in range(p) for each in monomials(factors, structure.degree)]
    windows = task.windows(max(1, *depths(candidates, s)), None)
    ranges = Ranges(unbounded(N_ORDERS * s), unbounded(p), unbounded(p))
    terms, weights, covariance = regress(windows, ranges, candidates)
    trial = Polynomial.white(windows, ranges, terms, weights)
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


def _confirmed_limits(trial: Polynomial) -> Array:
    """The limits of plant and sensor, where they are true ones."""
    ranges, p = trial.ranges, trial.windows.n_outputs
    if np.isinf(ranges.sensor).all():
        return np.array(ranges[1:])
    free = replace(trial, ranges=ranges._replace(limits=unbounded(p)))
    outputs = free.tape[trial.windows.rows, :p]
    return np.where(passes(outputs, trial), ranges[1:], unbounded(p))
