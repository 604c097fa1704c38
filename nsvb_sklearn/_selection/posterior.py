"""The chosen model on all rows, with a covariance that holds its structural variance too.

Four things widen the weights' posterior: errors that are correlated, the effects that were left
out, the other gains of the candidates that forecast nearly as well, and drift that went with moves.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, refine, restarted
from nsvb_sklearn._estimation.noise import CHANCE
from nsvb_sklearn._estimation.predictor import Predictor, WeightEstimate
from nsvb_sklearn._search.constraints import Constraints
from nsvb_sklearn._selection.comparison import Submodel
from nsvb_sklearn._selection.folds import Folds
from nsvb_sklearn._selection.selection import Selection
from nsvb_sklearn._selection.structural import responses
from nsvb_sklearn._selection.truncation import off_the_bounds, truncated

_NUDGE = 1e-7


def estimates(selection: Selection, structural: Array) -> Iterator[WeightEstimate]:
    """One for each submodel of the chosen candidate, given each gain's structural variance."""
    folds, submodels = selection.folds, selection.chosen.submodels
    steps = np.concatenate(
        [responses(submodel.fit.predictor, folds) for submodel in submodels], axis=1
    )
    first_lags = np.argmax(steps.any(axis=1), axis=0).clip(1)
    for submodel in submodels:
        constraints = Constraints(folds.whole.data, submodel.outputs)
        fit = off_the_bounds(_refitted(submodel, folds, constraints), constraints, submodel.problem)
        predictor, covariance, slopes = _with_every_pair(
            fit, first_lags.tolist(), folds, constraints
        )
        covariance = truncated(covariance, predictor, constraints, constraints.on_poles())
        if not fit.exact:
            variances = structural[[*submodel.outputs]] + _confounding(
                selection, submodel.outputs, predictor
            )
            covariance = _widened(covariance, slopes, variances.ravel())
        covariance = truncated(covariance, predictor, constraints, constraints.central())
        yield WeightEstimate(predictor, (covariance + covariance.T) / 2)


def _refitted(submodel: Submodel, folds: Folds, constraints: Constraints) -> Fit:
    """Under the sparse prior, and on all rows if the search saw only some."""
    predictor = submodel.fit.predictor
    windows = folds.whole.data.windows_of(submodel.outputs, predictor.lead, None)
    if windows.counts.sum() > 1.1 * predictor.windows.counts.sum():
        anew = restarted(predictor, windows)
        predictor = anew if np.all(anew.variance < 100 * predictor.variance) else predictor
    fit = Fit(predictor, infer(submodel.fit).precisions, holds_noise=True)
    # On the same rows a long descent could only take curves away from those that were judged.
    if predictor is not submodel.fit.predictor or not (
        predictor.needs_damping and predictor.degree > 1
    ):
        fit = refine(fit, most_radius=submodel.problem.most_radius, max_steps=50, tolerance=1e-5)
    # A smaller promise is within the posterior's spread.
    if not (fit.converged or fit.exact) and fit.expected_decrease > fit.predictor.correlation_time:
        message = "The final fit was still improving when it reached its limit of steps."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return constraints.imposed(fit, submodel.problem.most_radius) or submodel.fit


def _with_every_pair(
    fit: Fit, first_lags: list[int], folds: Folds, constraints: Constraints
) -> tuple[Predictor, Array, Array]:
    """With a weight of zero for each effect that was left out, whose prior is a gain of about 1.

    Returns the predictor, the mean squared error of its weights, and the gains' derivatives.
    """
    predictor = fit.predictor.confined()
    for j, i in np.argwhere(~responses(predictor, folds).any(axis=0)).tolist():
        predictor = constraints.linked(predictor, j, i, first_lags[i])
    gains, m = responses(predictor, folds)[-1].ravel(), len(predictor.terms)
    nudged = (replace(predictor, weights=predictor.weights + each) for each in _NUDGE * np.eye(m))
    slopes = np.transpose([responses(each, folds)[-1].ravel() - gains for each in nudged]) / _NUDGE

    inflation, sizes = predictor.correlation_time, np.sum(slopes**2, axis=0) + 1e-9
    known = dict(zip(fit.predictor.terms, infer(fit, inflation).precisions, strict=True))
    wide = Fit(predictor, inflation * np.array([*map(known.get, predictor.terms, sizes)]))
    covariance = solve(wide.hessian, np.eye(len(wide.hessian)))[-m:, -m:]
    # Were the new weights fitted, all weights would move by this.
    new = [place for place, term in enumerate(predictor.terms) if term not in known]
    shift = covariance[:, new] @ wide.gradient[-m:][new]
    return predictor, inflation * covariance + np.outer(shift, shift), slopes


def _confounding(selection: Selection, outputs: Sequence[int], predictor: Predictor) -> Array:
    """The variance of each gain from slow errors, of which each move meets one.

    A fit hides the drift that went with the moves. The forecasts show how large such a drift is.
    """
    errors = predictor.errors[predictor.windows.rows]
    quick = np.mean(np.diff(errors, axis=0) ** 2, axis=0) / 2 if len(errors) > 1 else 0.0
    slow = np.maximum(selection.chosen.forecasts.variance[[*outputs]] - (1 + CHANCE) * quick, 0)
    moves = selection.folds.whole.data.moves.sum(axis=0)
    return np.outer(np.minimum(slow, 1), 1 / np.maximum(moves, 1))


def _widened(covariance: Array, slopes: Array, variances: Array) -> Array:
    """With at least a variance added to each gain, by the likeliest change that moves it.

    Gains that share a slow pole move together, so each adds only what the others have left.
    The change moves the start of the response too. One that spared it would go far along the poles,
    where the gain is not linear in the weights, and would draw plants that no rival resembles.
    """
    cross = slopes @ covariance
    own = np.sum(cross * slopes, axis=1) + 1e-30
    changes, added = cross.T / own, np.zeros(len(own))
    shares = (slopes @ changes) ** 2
    for gain in np.argsort(-variances / own, kind="stable"):
        added[gain] = max(variances[gain] - shares[gain] @ added, 0)
    return covariance + changes * added @ changes.T
