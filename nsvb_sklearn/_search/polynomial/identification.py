"""From a task to a polynomial model: the steps of `NARX.fit`, in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import unbounded
from nsvb_sklearn._data.readings import find_saturation
from nsvb_sklearn._data.settings import Settings
from nsvb_sklearn._models.model import Model, Structure
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.start import StartPrior
from nsvb_sklearn._models.polynomial.terms import Term, count_monomials
from nsvb_sklearn._search.conclusion import Found, horizon_of, stream_of, with_noise
from nsvb_sklearn._search.polynomial.conclusion import conclude, regression, renumbered
from nsvb_sklearn._search.polynomial.structure import find_structure
from nsvb_sklearn._search.task import Task


def identify_polynomial(task: Task) -> Found:
    settings, scaled, p = task.settings, task.record, task.record.n_outputs
    one_step = settings.method == "one_step"
    fixed = one_step and settings.fixes_lags and settings.degree
    sensor = unbounded(p) if one_step else find_saturation(scaled)
    choices = [] if fixed else find_structure(task, sensor)
    structure = _describe(settings, renumbered(choices), p, len(task.center))
    task.report("posterior")
    trial, covariance = regression(task, structure) if one_step else conclude(task, choices)

    fits = [trial] if one_step else [choice.fit.trial for choice in choices]
    spread, silent = np.sqrt(np.concatenate([fit.variance for fit in fits])), np.zeros(p)
    measurement, process = (silent, spread) if one_step else (spread, silent)
    equations = trial.terms, trial.weights, covariance, task.center, task.scale, task.seen
    dynamics = Dynamics(*equations, *trial.ranges, measurement, process, silent, silent, silent)
    rows = trial.windows.rows
    clean = trial.tape if np.all(trial.variance < 10) else trial.windows.tape
    prior = StartPrior.learn(dynamics, structure.n_init, clean, rows[:: len(rows) // 9973 + 1])
    if not one_step:
        dynamics = with_noise(task, dynamics, prior, choices)
    structure = replace(structure, horizon=1 if one_step else horizon_of(task, dynamics, choices))
    stream = stream_of(task, dynamics, prior, len(rows))
    return Found(Model(task.signals, structure, dynamics, prior, stream), choices)


def _describe(settings: Settings, terms: Sequence[Term], p: int, s: int) -> Structure:
    """The lags and degree that the user gave, or else those that the terms use."""
    used: list[set[int]] = [set() for _ in range(s)]
    for factor in (factor for term in terms for factor in term.factors):
        used[factor.signal].update(lag for lag, _ in factor.taps)
    lags = tuple(tuple(sorted(own)) for own in used)
    degree = settings.degree or max(1, *(len(term.factors) for term in terms))
    lags = (settings.y_lags or lags[:p]) + (settings.u_lags or lags[p:])
    return Structure(lags, degree, p * count_monomials(sum(map(len, lags)), degree), None)
