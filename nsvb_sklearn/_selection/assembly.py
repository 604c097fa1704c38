"""From a selection to a model, for any family: the noises, the bands and the end of the record."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._data.slow import held_between
from nsvb_sklearn._estimation.noise import fit_noise, with_misfit
from nsvb_sklearn._estimation.predictor import Predictor, WeightEstimate
from nsvb_sklearn._models.filtering import estimate, with_weights
from nsvb_sklearn._models.interface import DynamicsT, StatePrior
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.offset import USUAL_OFFSET
from nsvb_sklearn._models.streaming import Stream
from nsvb_sklearn._models.support import Support, variogram
from nsvb_sklearn._search.data import EstimationData
from nsvb_sklearn._selection.posterior import estimates
from nsvb_sklearn._selection.selection import Selection
from nsvb_sklearn._selection.structural import structural_variance

ModelParts = tuple[Any, Any, StatePrior]
"""A model's structure, its dynamics with the noise of one step alone, and its state's prior."""

_NOISE_READINGS = 10_000
_STATE_ROWS = 2_000


def assemble(
    selection: Selection, build: Callable[[Selection, Sequence[WeightEstimate]], ModelParts]
) -> Model:
    data, errors = selection.folds.whole.data, selection.chosen.forecasts.variance
    data.report("posterior")
    structural = structural_variance(selection)
    structure, dynamics, prior = build(selection, [*estimates(selection, structural[-1])])

    data.report("noise")
    runs = data.windows(prior.n_rows, _NOISE_READINGS).runs()
    dynamics = fit_noise(dynamics, prior, runs, dynamics.measurement_std**2, errors)
    horizon, offset_std = selection.folds.horizon, 0.0
    if not horizon and not selection.chosen.exact:
        # The weights carry the variance of the gains. This is the rest, of the way to them.
        transient = np.maximum(structural - structural[-1], 0).mean(axis=0).sum(axis=1)
        dynamics = with_misfit(dynamics, prior, runs, errors, transient, data.moves.sum())
        memory = np.min(dynamics.measurement_std / dynamics.process_std)
        horizon = max(1, round(memory)) if memory < data.run_length else None
        offset_std = USUAL_OFFSET
    model = model_of(data, replace(structure, horizon=horizon), dynamics, prior)
    return replace(model, offset_std=offset_std, support=_support(selection))


def model_of(data: EstimationData, structure: Any, dynamics: DynamicsT, prior: StatePrior) -> Model:
    stream = _stream(data, dynamics, prior)
    model = Model(data.signals, structure, dynamics, prior, stream, given=data.knowledge)
    intervals = data.record.reading_intervals
    return replace(model, reading_interval=intervals) if intervals.max() > 1 else model


def passes(outputs: Array, predictor: Predictor) -> Mask:
    """Which of the sensor's limits a model's unclipped outputs clearly pass, of shape (2, p).

    At a true limit the model means to go further. At others a coarse sensor saw the plant settle.
    """
    beyond = np.array([predictor.sensor[0] - outputs.min(0), outputs.max(0) - predictor.sensor[1]])
    return beyond > 3 * np.sqrt(predictor.variance) + 0.01


def _support(selection: Selection) -> Support:
    data, errors = selection.folds.whole.data, selection.chosen.errors
    record, first = data.record, selection.folds.prefixes[0].origin
    if not first:  # The record was too short to spare any rows.
        return Support.untested(record.n_outputs, record.n_inputs)
    errors, readings = (
        held_between(each, record.reading_intervals)
        for each in (errors, record.signals[:, : record.n_outputs])
    )
    changes = variogram(readings, record.joins)
    return Support(variogram(errors, record.joins), changes, data.moves[first:].sum(0, float))


def _stream(data: EstimationData, dynamics: DynamicsT, prior: StatePrior) -> Stream:
    """The end of the record, for `partial_fit` to continue."""
    n_rows = max(1, int(np.sum(np.maximum(np.diff(data.runs) - prior.n_rows, 0))))
    start, stop = data.record.runs(bridge=True)[-1]
    rows = data.record.signals[max(start, stop - _STATE_ROWS - prior.n_rows) : stop]
    stream = Stream(rows, None, None, n_rows * dynamics.covariance, n_rows)
    if stop < len(data.record.signals):
        return stream.ended()
    if len(rows) < prior.n_rows:
        return stream
    try:
        state = with_weights(dynamics, estimate(dynamics, prior, rows))
    except DivergenceError:
        return stream.ended()
    return Stream(*state, stream.row_covariance, n_rows)
