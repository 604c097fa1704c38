"""The choice among the safe pulses, by their information.

That is the first-order fall in the variance of the responses that a controller inverts, for each
sample that the pulse takes (Fedorov 1972).
"""

import numpy as np

from controllers._excite.pulses import (
    MIN_ROOM,
    PART_WAY,
    WEAKEST_GAIN,
    Candidates,
    DesignProblem,
    Pulse,
    safe_candidates,
)
from controllers._excite.regressors import DRIFT_GAINS, N_WEIGHTS
from controllers._excite.running_model import ResponsePosterior
from controllers._excite.trust_region import Mask
from controllers._problem.model import Array

_CONTROL_TIMES = np.array([0.15, 0.4, 1.0, 2.0])  # response times that matter to a controller
_MIN_CHANGE = 0.2  # of the largest pulse that is allowed
_NEARLY_BEST = 0.8  # of the most information
_MEAN_OFFSET = 0.3  # of an output's scale: the chance of a pulse that leads back is in proportion


def next_pulse(problem: DesignProblem, rng: np.random.Generator, gentle: bool) -> Pulse:
    """A ``gentle`` pulse is the one that upsets the plant least, of the nearly most informative."""
    candidates = safe_candidates(problem, rng)
    baseline, durations = candidates.baseline, candidates.durations
    allowed = _preferred(problem, candidates, rng)
    if not allowed.any():
        return Pulse(baseline, int(durations[0]), baseline)
    worth = _information(problem, candidates) / durations[:, None]
    worth = np.where(allowed, worth - worth[allowed].min(initial=0), -1.0)
    # A drawn duration spreads the test over the frequencies.
    chances = worth.max(axis=1).clip(0) + 1e-300 * allowed.any(axis=1)
    d = rng.choice(len(durations), p=chances / chances.sum())
    best = worth[d].argmax()
    if gentle:
        sizes = np.linalg.norm(candidates.effects[d] / problem.region.scales, axis=(1, 2))
        nearly_best = worth[d] >= _NEARLY_BEST * worth[d, best]
        best = np.where(nearly_best, candidates.shares[d] * sizes, np.inf).argmin()
    level = problem.space.rounded(baseline + candidates.steps[d, best])
    return Pulse(level, int(durations[d]), baseline)


def relative_error(problem: DesignProblem) -> float:
    """The root mean square of the relative error of the responses that a controller inverts."""
    weighting, p = _control_weighting(problem), problem.space.n_outputs
    pairs = zip(problem.model.posteriors[:p], problem.region.scales, strict=False)
    squares = sum(np.sum((each.factor.T @ weighting) ** 2) / scale**2 for each, scale in pairs)
    return float(np.sqrt(squares / len(_CONTROL_TIMES) / min(p, problem.space.n_moves)))


def _preferred(problem: DesignProblem, candidates: Candidates, rng: np.random.Generator) -> Mask:
    """The candidates that information may choose from. Each preference yields if none meets it."""
    allowed, steps = candidates.shares > 0, candidates.steps
    if (recovery := _recovery(problem, candidates)).max() > 0:
        allowed &= recovery >= recovery.max() / 2
    # To stay would only lengthen the last pulse.
    changes = np.abs(candidates.baseline + steps - problem.move)
    moving = allowed & np.any(changes > _MIN_CHANGE * np.abs(steps).max(axis=(0, 1)), axis=-1)
    allowed = moving if moving.any() else allowed
    # The model is for the plant where it runs, so the outputs should not stay to one side.
    offsets = problem.region.mean_offsets
    inward = allowed & (candidates.effects.mean(axis=2) / problem.region.scales @ offsets < 0)
    if inward.any() and rng.random() < min(np.linalg.norm(offsets) / _MEAN_OFFSET, 1 - PART_WAY):
        return inward
    return allowed


def _recovery(problem: DesignProblem, candidates: Candidates) -> Array:
    """How much each pulse lessens the free response's excess over its bounds, if that is large."""
    (low, high), errors = problem.region.signal_bounds, problem.time_scales.forecast_errors

    def excess(signals: Array) -> Array:
        return np.abs(signals - signals.clip(low - errors, high + errors)) / problem.region.scales

    if (before := excess(candidates.free_response)).max() < 2 * MIN_ROOM:
        return np.zeros(candidates.shares.shape)
    after = candidates.free_response + candidates.shares[..., None, None] * candidates.effects
    return np.sum(before**2) - np.sum(excess(after) ** 2, axis=(2, 3))


def _control_weighting(problem: DesignProblem) -> Array:
    """Columns that take the weights to the step responses, times the inverse of the gains."""
    model, m, p = problem.model, problem.space.n_moves, problem.space.n_outputs
    times, each = np.outer(problem.time_scales.response_times, _CONTROL_TIMES).clip(1), np.arange(m)
    mean, std = (part[each, :p, each].T for part in model.step_response(times[:, -1]))
    ranges = np.ptp(problem.region.move_bounds, axis=0)
    sizes = ranges / problem.region.scales[:p, None]
    squares = (mean * sizes).T @ (mean * sizes) + np.diag(np.sum((std * sizes) ** 2, axis=0))
    values, vectors = np.linalg.eigh(squares)
    # A controller has no use for the directions that move no output.
    values = values.clip(max(values[-min(m, p)], WEAKEST_GAIN**2 * values[-1], 1e-300))
    inverse = ranges[:, None] * vectors / np.sqrt(values)
    weighting = np.zeros((model.q, N_WEIGHTS, len(_CONTROL_TIMES), m))
    weighting[:m] = np.einsum("itb,ik->ibtk", model.regressors.after_step(times), inverse)
    return weighting.reshape(model.q * N_WEIGHTS, -1)


def _information(problem: DesignProblem, candidates: Candidates) -> Array:
    """What each pulse teaches beyond what the way to the baseline does anyway."""
    model, m, p = problem.model, problem.space.n_moves, problem.space.n_outputs
    steps, times, weighting = candidates.steps, candidates.times, _control_weighting(problem)
    path = problem.path(Pulse.none(candidates.baseline), times[-1])
    free = model.regressors.ahead(path, times) - model.regressors.present()
    information = np.zeros(steps.shape[:2])
    for each, scale in zip(model.posteriors[:p], problem.region.scales, strict=False):
        slopes = each.factor @ (each.factor.T @ weighting) / scale / np.sqrt(each.variance)
        whiten = _whitening(each, times)
        own = whiten @ candidates.regressors @ slopes[: m * N_WEIGHTS].reshape(m, N_WEIGHTS, -1)
        own, anyway = own.reshape(len(steps), m, -1), (whiten @ free @ slopes).ravel()
        information += np.sum(steps * (steps @ (own @ own.mT) + 2 * (own @ anyway)[:, None]), -1)
    return information


def _whitening(posterior: ResponsePosterior, times: Array) -> Array:
    """Takes a response at some times to the part that no drift could be mistaken for."""
    gain, gaps = DRIFT_GAINS[posterior.hyperparameters.drift], np.diff(times, prepend=0)
    fading = np.tril((1 - gain) ** np.abs(times[:, None] - times))
    ramps = fading * (1 - (1 - gain) ** gaps) / (gain * gaps)
    return np.sqrt(gaps)[:, None] * -np.diff(ramps, axis=1, append=0)
