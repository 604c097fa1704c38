"""The parts of a state-space model, from the chosen estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._estimation.process.conversion import as_state_space
from nsvb_sklearn._estimation.process.predictor import Process
from nsvb_sklearn._estimation.state_space.predictor import StateSpaceTrial
from nsvb_sklearn._estimation.state_space.subspace import delayed_inputs, kalman_gain
from nsvb_sklearn._estimation.trial import Estimate
from nsvb_sklearn._models.model import Outline
from nsvb_sklearn._models.state_space.dynamics import StateSpaceDynamics
from nsvb_sklearn._models.state_space.form import LEVEL, Entry, Piece
from nsvb_sklearn._models.state_space.start import StateSpaceStart
from nsvb_sklearn._selection.assembly import Parts, passes
from nsvb_sklearn._selection.selection import Selection

_LOAD = 1e4
_SPARE = 0.05
"""An offset that keeps this share of its prior variance does nothing that others could not."""


def state_space_parts(selection: Selection, estimates: Sequence[Estimate]) -> Parts:
    task, variance = selection.folds.whole.task, [each.trial.variance for each in estimates]
    if isinstance(estimates[0].trial, Process):
        trial, covariance = as_state_space(estimates, task.windows, task.sensor)
    else:
        trial, covariance = _without_spare_offsets(*estimates[0])
    form, p, spread = trial.form, task.record.n_outputs, trial.states.std(axis=0)
    inputs = delayed_inputs(trial.windows, form.delays)[trial.windows.rows]
    signals = np.column_stack([trial.states, trial.curves[1], inputs, np.ones(len(inputs))])
    dynamics = StateSpaceDynamics(
        form,
        trial.weights,
        covariance,
        trial.bounds,
        np.quantile(trial.curves[0], np.linspace(0, 1, 101), axis=0),
        np.array([trial.states.mean(axis=0), np.where(spread > 1e-9, spread, 1.0)]),
        kalman_gain(trial.linear, form.order, _LOAD) if form.delays else trial.noise[: form.order],
        task.center,
        task.scale,
        task.seen,
        np.where(passes(signals @ trial.matrix[-p:].T, trial), task.sensor, unbounded(p)),
        np.sqrt(np.concatenate(variance)),
        *[np.zeros(p)] * 4,
    )
    return Outline(None), dynamics, StateSpaceStart.learn(dynamics, trial.states, inputs)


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
