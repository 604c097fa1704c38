"""Structural variance: how far the other candidates' step responses lie from the chosen one's."""

import numpy as np
from scipy.stats import norm

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.predictor import FAR, Predictor
from nsvb_sklearn._search.path import LINEAR
from nsvb_sklearn._selection.comparison import feedback_bias, z_scores
from nsvb_sklearn._selection.folds import Folds
from nsvb_sklearn._selection.selection import Selection

_LONGEST_STEP, _TIMES = 2_000, 12
_CLEARLY = 3.0
"""A candidate that is so many standard errors behind has no say."""

_ONE_STEP, _SHARP = 0.5, 0.1
"""The weight of those with a noise model whose error in one step is this near the least."""


def responses(predictor: Predictor, folds: Folds) -> Array:
    """Of shape (rows, outputs, inputs): to a step of each input across its mean, for each unit."""
    data, p = folds.whole.data, predictor.windows.n_outputs
    n = min(data.run_length, _LONGEST_STEP, folds.horizon or _LONGEST_STEP)
    rest = n * (predictor.degree > 1 and not folds.horizon)
    found = np.zeros((n, p, data.record.n_inputs))
    for i, seen in enumerate(data.seen[:, data.record.n_outputs :].T):
        low, high = np.clip([-1, 1], *seen) if np.ptp(seen) else (-1, 1)
        rows = np.zeros((rest + n + 1, predictor.windows.buffer.shape[1]))
        rows[:, p + i] = low
        still = predictor.respond(rows.copy())
        rows[rest + 1 :, p + i] = high
        found[:, :, i] = (predictor.respond(rows) - still)[rest + 1 :] / (high - low)
    return found.clip(-FAR, FAR)


def structural_variance(selection: Selection) -> Array:
    """Mean squared distances of shape (times, outputs, inputs), from the step to its end."""
    folds, chosen = selection.folds, selection.chosen
    own = np.concatenate(
        [responses(submodel.fit.predictor, folds) for submodel in chosen.submodels], axis=1
    )
    times = np.geomspace(1, len(own), _TIMES).round().astype(int) - 1
    squares = np.zeros_like(own[times])
    for j in range(own.shape[1] * (not chosen.exact)):
        covering = [c.of_output(j) for c in selection.candidates if j in c.outputs]
        # Each counts by the chance that it forecasts no worse than the best. Its own variance and
        # evidence, which tell against it in the choice, are no reasons to rule it out.
        distances = z_scores(covering, feedback_bias(covering) + [each.loss for each in covering])
        weights = norm.sf(distances) * (distances < _CLEARLY)
        # A load that goes with an input misleads all forecasts alike, but no good noise model.
        bics = np.array([each.bic for each in covering])
        # A model that grew further than the chosen one differs from it by its needless terms.
        specs = [each.submodels[0].spec for each in covering]
        last = max(LINEAR, *(own.spec.stage for own in chosen.submodels if j in own.outputs))
        sharp = (bics <= bics.min() + _SHARP) & [s.coloured and s.stage <= last for s in specs]
        weights = weights / weights.sum() + _ONE_STEP * sharp / max(sharp.sum(), 1)
        for index in np.flatnonzero(weights).tolist():
            (submodel,) = covering[index].submodels
            theirs = responses(submodel.fit.predictor, folds)[times, submodel.outputs.index(j)]
            # One that runs wild tells no more than one that has thrice the gain.
            most = 4 * np.maximum(own[times, j] ** 2, 1)
            squares[:, j] += weights[index] * np.minimum((theirs - own[times, j]) ** 2, most)
    return squares
