"""After the search, for any family: the final fit, the noises, and the end of the record."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, refine
from nsvb_sklearn._estimation.noise import fit_noise, with_misfit
from nsvb_sklearn._estimation.trial import Kind, Trial
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.filtering import estimate, with_weights
from nsvb_sklearn._models.interface import Family, StatePrior
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.streaming import Stream
from nsvb_sklearn._search.guard import Choice
from nsvb_sklearn._search.task import Task

_NOISE_READINGS = 10_000
_STATE_ROWS = 2_000


class Found(NamedTuple):
    """A model, and the choices that it came from: one for each output, or one for all."""

    model: Model
    choices: list[Choice]


def concluded(
    choice: Choice, windows: Windows, move: Callable[[Kind, Windows], Kind]
) -> tuple[Kind, Array]:
    """A choice refitted under the sparse prior, and the covariance of its weights.

    If these windows hold more rows than the search saw, ``move`` takes the trial to them.
    """
    trial = choice.fit.trial
    if windows.counts.sum() > 1.1 * trial.windows.counts.sum():
        anew = move(trial, windows)
        trial = anew if np.all(anew.variance < 100 * trial.variance) else trial
    fit, m = Fit(trial, infer(choice.fit).precisions, holds_noise=True), len(trial.terms)
    # On the same rows a long descent could only take curves away from what the guard has seen.
    if trial is not choice.fit.trial or not (trial.curved and trial.degree > 1):
        fit = refine(fit, most_radius=choice.problem.most_radius, max_steps=50, tolerance=1e-5)
    if not fit.converged and fit.promise > 1:  # Less is within the posterior's spread.
        message = "The final fit was still improving when it reached its limit of steps."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    covariance = infer(fit, choice.held_back.temperature).covariance[-m:, -m:]
    return fit.trial, (covariance + covariance.T) / 2


def passes(outputs: Array, trial: Trial) -> Mask:
    """Which of the sensor's limits a model's unclipped outputs clearly pass, of shape (2, p).

    At a true limit the model means to go further. At others a coarse sensor saw the plant settle.
    """
    beyond = np.array([trial.sensor[0] - outputs.min(0), outputs.max(0) - trial.sensor[1]])
    return beyond > 3 * np.sqrt(trial.variance) + 0.01


def with_noise(
    task: Task, dynamics: Family, prior: StatePrior, choices: Sequence[Choice]
) -> Family:
    task.report("noise")
    runs = task.windows(prior.n_rows, _NOISE_READINGS).runs()
    errors = np.concatenate([choice.held_back.variance for choice in choices])
    dynamics = fit_noise(dynamics, prior, runs, dynamics.measurement_std**2, errors)
    doubt = np.concatenate([choice.doubt for choice in choices])
    free = np.concatenate([[c.problem.horizon is None] * len(c.risk) for c in choices])
    return with_misfit(dynamics, prior, runs, errors * free, doubt)


def horizon_of(task: Task, dynamics: Family, choices: Sequence[Choice]) -> int | None:
    """``horizon_``: that of the search, or else about how long the filter keeps its state."""
    if horizons := [c.problem.horizon for c in choices if c.problem.horizon]:
        return min(horizons)
    memory = np.min(dynamics.measurement_std / dynamics.process_std)
    coloured = any(choice.fit.trial.coloured for choice in choices)
    return max(1, round(memory)) if coloured and memory < task.run_length else None


def stream_of(task: Task, dynamics: Family, prior: StatePrior, n_rows: int) -> Stream:
    """The end of the record, for `partial_fit` to continue."""
    start, stop = task.record.runs(bridge=True)[-1]
    rows = task.record.signals[max(start, stop - _STATE_ROWS - prior.n_rows) : stop]
    stream = Stream(rows, None, None, n_rows * dynamics.covariance, n_rows)
    if stop < len(task.record.signals):
        return stream.ended()
    if len(rows) < prior.n_rows:
        return stream
    try:
        state = with_weights(dynamics, estimate(dynamics, prior, rows))
    except DivergenceError:
        return stream.ended()
    return Stream(*state, stream.row_covariance, n_rows)
