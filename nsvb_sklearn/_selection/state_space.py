"""The parts of a state-space model, from the chosen estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._estimation.predictor import WeightEstimate
from nsvb_sklearn._estimation.process.conversion import as_state_space
from nsvb_sklearn._estimation.process.predictor import ProcessPredictor
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._estimation.state_space.subspace import delayed_inputs, kalman_gain
from nsvb_sklearn._models.model import StateSpaceStructure
from nsvb_sklearn._models.state_space.dynamics import StateSpaceDynamics
from nsvb_sklearn._models.state_space.form import LEVEL, Entry, Piece
from nsvb_sklearn._models.state_space.start import StateSpaceStart
from nsvb_sklearn._selection.assembly import ModelParts, passes
from nsvb_sklearn._selection.selection import Selection

_LOAD = 1e4
_SPARE = 0.05
"""An offset that keeps this share of its prior variance does nothing that others could not."""


def state_space_parts(selection: Selection, estimates: Sequence[WeightEstimate]) -> ModelParts:
    data, variance = selection.folds.whole.data, [each.predictor.variance for each in estimates]
    if isinstance(estimates[0].predictor, ProcessPredictor):
        predictor, covariance = as_state_space(estimates, data.windows, data.sensor)
    else:
        predictor, covariance = _without_spare_offsets(*estimates[0])
    form, p, spread = predictor.form, data.record.n_outputs, predictor.states.std(axis=0)
    inputs = delayed_inputs(predictor.windows, form.delays)[predictor.windows.rows]
    signals = np.column_stack([predictor.states, predictor.curves[1], inputs, np.ones(len(inputs))])
    dynamics = StateSpaceDynamics(
        form,
        predictor.weights,
        covariance,
        predictor.bounds,
        np.quantile(predictor.curves[0], np.linspace(0, 1, 101), axis=0),
        np.array([predictor.states.mean(axis=0), np.where(spread > 1e-9, spread, 1.0)]),
        kalman_gain(predictor.linear, form.order, _LOAD)
        if form.delays
        else predictor.noise[: form.order],
        data.center,
        data.scale,
        data.seen,
        np.where(passes(signals @ predictor.matrix[-p:].T, predictor), data.sensor, unbounded(p)),
        np.sqrt(np.concatenate(variance)),
        *[np.zeros(p)] * 4,
    )
    return (
        StateSpaceStructure(None),
        dynamics,
        StateSpaceStart.learn(dynamics, predictor.states, inputs),
    )


def _without_spare_offsets(
    predictor: StateSpacePredictor, covariance: Array
) -> tuple[StateSpacePredictor, Array]:
    """With those constants fixed that others can stand in for, and the covariance given them."""
    form, spare = predictor.form, []
    levels = [t for t in form.terms if isinstance(t, Piece) and t.shape == LEVEL]
    for term in [*levels, *(Entry(state, form.shape[1] - 1) for state in range(form.order))]:
        if term in form.terms and (own := covariance[m := form.terms.index(term)])[m] > _SPARE:
            covariance = covariance - np.outer(own, own) / own[m]
            spare.append(m)
    fixed = form.fixed + tuple((form.terms[m], float(predictor.weights[m])) for m in spare)
    kept = np.delete(np.arange(len(form.terms)), spare)
    predictor = replace(predictor, form=replace(form, fixed=fixed)).with_terms(
        [form.terms[m] for m in kept]
    )
    return predictor, covariance[np.ix_(kept, kept)]
