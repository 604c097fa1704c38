"""From a task to a state-space model: the steps of `NLSS.fit`, in order."""

from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._data.readings import find_saturation
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.state_space.predictor import StateSpaceTrial
from nsvb_sklearn._estimation.state_space.subspace import delayed_inputs, kalman_gain
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.model import Model, Outline
from nsvb_sklearn._models.state_space.dynamics import StateSpaceDynamics
from nsvb_sklearn._models.state_space.form import LEVEL, Entry, Piece
from nsvb_sklearn._models.state_space.start import StateSpaceStart
from nsvb_sklearn._search.conclusion import (
    Found,
    concluded,
    horizon_of,
    passes,
    stream_of,
    with_noise,
)
from nsvb_sklearn._search.delays import first_ranges, propose_delays
from nsvb_sklearn._search.state_space.pool import search
from nsvb_sklearn._search.state_space.problem import StateSpaceProblem
from nsvb_sklearn._search.task import Task

_GRID = 2.0**-28
"""Scaled signals are rounded to this. Other units then give the search the very same numbers."""

_LOAD = 1e4
_START_STEPS = 4
_SPARE = 0.05
"""An offset that keeps this share of its prior variance does nothing that others could not."""


def identify_state_space(task: Task) -> Found:
    rounded = replace(task.record, signals=np.round(task.record.signals / _GRID) * _GRID)
    task = replace(task, record=rounded)
    sensor, p = find_saturation(task.record), task.record.n_outputs
    proposed = propose_delays(task, first_ranges(task, sensor))
    windows = task.windows(task.lead(proposed))  # The rows on which a polynomial is judged.
    # A state takes one sample to answer an input. The rest of its earliest lag is dead time.
    delays = [tuple((d.min(axis=0) - 1).clip(0).tolist()) for d in (task.no_delays, proposed)]
    with np.errstate(over="ignore", invalid="ignore"):  # A trial that overflows just loses.
        choice = search(StateSpaceProblem(task, windows, sensor), list(dict.fromkeys(delays)))

    task.report("posterior")
    everywhere = task.windows(max([1, *choice.fit.trial.form.delays]), None)
    trial, covariance = concluded(choice, everywhere, _on)
    trial, covariance = _without_spare_offsets(trial, covariance)
    form, silent = trial.form, np.zeros(p)
    inputs = delayed_inputs(trial.windows, form.delays)[trial.windows.rows]
    signals = np.column_stack([trial.states, trial.curves[1], inputs, np.ones(len(inputs))])
    sensor = np.where(passes(signals @ trial.matrix[-p:].T, trial), sensor, unbounded(p))
    dynamics = StateSpaceDynamics(
        form,
        trial.weights,
        covariance,
        trial.bounds,
        np.quantile(trial.curves[0], np.linspace(0, 1, 101), axis=0),
        np.array([trial.states.mean(axis=0), trial.states.std(axis=0) + 1e-9]),
        kalman_gain(trial.linear, form.order, _LOAD) if form.delays else trial.noise[: form.order],
        task.center,
        task.scale,
        task.seen,
        sensor,
        np.sqrt(trial.variance),
        *[silent] * 4,
    )
    prior = StateSpaceStart.learn(dynamics, trial.states, inputs)
    dynamics = with_noise(task, dynamics, prior, [choice])
    stream = stream_of(task, dynamics, prior, len(inputs))
    outline = Outline(horizon_of(task, dynamics, [choice]))
    return Found(Model(task.signals, outline, dynamics, prior, stream), [choice])


def _on(trial: StateSpaceTrial, windows: Windows) -> StateSpaceTrial:
    """The same model on other windows."""
    middle = np.pad(trial.states.mean(axis=0), (0, windows.n_outputs))
    trial = replace(trial, windows=windows, starts=np.tile(middle, (len(windows.spans), 1)))
    for _ in range(_START_STEPS):
        trial = with_best_starts(trial)
    return trial


def _without_spare_offsets(
    trial: StateSpaceTrial, covariance: Array
) -> tuple[StateSpaceTrial, Array]:
    """With those constants fixed that others can stand in for, and the covariance given them."""
    form, spare = trial.form, []
    levels = [t for t in form.terms if isinstance(t, Piece) and t.shape == LEVEL]
    for term in [*levels, *(Entry(state, form.shape[1] - 1) for state in range(form.order))]:
        if term in form.terms and (own := covariance[m := form.terms.index(term)])[m] > _SPARE:
            covariance = covariance - np.outer(own, own) / own[m]
            spare.append(m)
    fixed = form.fixed + tuple((form.terms[m], float(trial.weights[m])) for m in spare)
    kept = np.delete(np.arange(len(form.terms)), spare)
    trial = replace(trial, form=replace(form, fixed=fixed)).with_terms(
        [form.terms[m] for m in kept]
    )
    return trial, covariance[np.ix_(kept, kept)]
