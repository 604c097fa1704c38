"""The parts of a polynomial model: from the chosen estimates, or by the paper's regression."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.polynomial.kernels import NEWEST
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor, Ranges
from nsvb_sklearn._estimation.polynomial.regression import regress
from nsvb_sklearn._estimation.predictor import WeightEstimate
from nsvb_sklearn._estimation.process.conversion import as_polynomial
from nsvb_sklearn._estimation.process.predictor import ProcessPredictor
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
from nsvb_sklearn._search.data import EstimationData
from nsvb_sklearn._selection.assembly import ModelParts, model_of, passes
from nsvb_sklearn._selection.clipping import clipped
from nsvb_sklearn._selection.selection import Selection


def polynomial_parts(selection: Selection, estimates: Sequence[WeightEstimate]) -> ModelParts:
    fold, chosen = selection.folds.whole, selection.chosen
    data, p = fold.data, fold.data.record.n_outputs
    variance = np.concatenate([each.predictor.variance for each in estimates])
    predictors, covariances = zip(
        *(_as_polynomial(selection, *e) for e in enumerate(estimates)), strict=True
    )
    terms = _renumbered(predictors)

    error = float(np.sqrt(chosen.forecasts.variance.max()))
    holds = [clipped(predictor, selection.folds, error).ranges.hold for predictor in predictors]
    outputs, inputs = zip(*(np.hsplit(h, [N_ORDERS * p // len(holds)]) for h in holds), strict=True)
    hold = np.hstack([*outputs, max(inputs, key=lambda each: np.diff(each, axis=0).sum())])
    limits, sensor = np.concatenate(
        [_confirmed_limits(predictor) for predictor in predictors], axis=-1
    )
    # An exact fit is the plant's own law, and is trusted everywhere.
    ranges = Ranges(unbounded(len(hold.T)) if chosen.exact else hold, limits, sensor)

    windows = data.windows(max(predictor.lead for predictor in predictors), None)
    whole = PolynomialPredictor.white(
        windows, ranges, terms, np.concatenate([t.weights for t in predictors])
    )
    whole = with_best_starts(replace(whole, noise=np.hstack([t.active_noise for t in predictors])))
    return _parts(data, _structure(data, terms), whole, block_diag(*covariances), variance, 0)


def regression_model(data: EstimationData, selection: Selection | None) -> Model:
    """The paper's fit of all the terms that some lags and a degree allow, given or selected."""
    p, s = data.record.n_outputs, data.record.signals.shape[1]
    predictors = [part.fit.predictor for part in selection.chosen.submodels] if selection else []
    structure = _structure(data, _renumbered(predictors))
    factors = [Factor(signal, lag) for signal, own in enumerate(structure.lags) for lag in own]
    candidates = [Term(j, each) for j in range(p) for each in monomials(factors, structure.degree)]
    windows = data.windows(max(1, *depths(candidates, s)), None)
    ranges = Ranges(unbounded(N_ORDERS * s), unbounded(p), unbounded(p))
    terms, weights, covariance = regress(windows, ranges, candidates)
    predictor = PolynomialPredictor.white(windows, ranges, terms, weights)
    predictor.noise[NEWEST] = 1.0
    return model_of(
        data,
        *_parts(data, replace(structure, horizon=1), predictor, covariance, 0, predictor.variance),
    )


def _as_polynomial(
    selection: Selection, j: int, estimate: WeightEstimate
) -> WeightEstimate[PolynomialPredictor]:
    if not isinstance(estimate.predictor, ProcessPredictor):
        return estimate
    fold = selection.folds.whole
    return as_polynomial(estimate, partial(fold.data.windows_of, [j]), fold.ranges.of_output(j))


def _parts(
    data: EstimationData,
    structure: Structure,
    predictor: PolynomialPredictor,
    covariance: Array,
    measurement: Array | float,
    process: Array | float,
) -> ModelParts:
    """With these variances of the two white noises."""
    silent, rows = np.zeros(data.record.n_outputs), predictor.windows.rows
    dynamics = Dynamics(
        terms=predictor.terms,
        weights=predictor.weights,
        covariance=covariance,
        center=data.center,
        scale=data.scale,
        seen=data.seen,
        **predictor.ranges._asdict(),
        measurement_std=np.sqrt(silent + measurement),
        process_std=np.sqrt(silent + process),
        disturbance_std=silent,
        disturbance_pole=silent,
        misfit_std=silent,
    )
    clean = predictor.buffer if np.all(predictor.variance < 10) else predictor.windows.buffer
    prior = StartPrior.learn(dynamics, structure.n_init, clean, rows[:: len(rows) // 9973 + 1])
    return structure, dynamics, prior


def _renumbered(predictors: Sequence[PolynomialPredictor]) -> list[Term]:
    """The terms of one predictor or of one for each output, with the signals as in the record."""
    if (p := len(predictors)) == 1:
        return list(predictors[0].terms)
    return [
        Term(j, tuple(f._replace(signal=f.signal + p - 1 if f.signal else j) for f in factors))
        for j, predictor in enumerate(predictors)
        for _, factors in predictor.terms
    ]


def _structure(data: EstimationData, terms: Sequence[Term]) -> Structure:
    """The lags and degree that the user gave, or else those that the terms use."""
    settings, p = data.settings, data.record.n_outputs
    used: list[set[int]] = [set() for _ in data.center]
    for factor in (factor for term in terms for factor in term.factors):
        used[factor.signal].update(lag for lag, _ in factor.taps)
    lags = tuple(tuple(sorted(own)) for own in used)
    degree = settings.degree or max(1, *(len(term.factors) for term in terms))
    lags = (settings.y_lags or lags[:p]) + (data.u_lags or lags[p:])
    return Structure(lags, degree, p * count_monomials(sum(map(len, lags)), degree), None)


def _confirmed_limits(predictor: PolynomialPredictor) -> Array:
    """The limits of plant and sensor, where they are true ones."""
    ranges, p = predictor.ranges, predictor.windows.n_outputs
    if np.isinf(ranges.sensor).all():
        return np.array(ranges[1:])
    free = replace(predictor, ranges=ranges._replace(limits=unbounded(p)))
    outputs = free.buffer[predictor.windows.rows, :p]
    return np.where(passes(outputs, predictor), ranges[1:], unbounded(p))
