"""From a record to a model: the steps of `NARX.fit`, in order."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._data.feedback import is_open_loop
from nsvb_sklearn._data.readings import find_saturation
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.settings import Settings
from nsvb_sklearn._estimation.noise import fit_noise, with_misfit
from nsvb_sklearn._models.filtering import estimate, with_weights
from nsvb_sklearn._models.model import Model, Signals, Structure
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.start import StartPrior
from nsvb_sklearn._models.polynomial.terms import Term, count_monomials
from nsvb_sklearn._models.streaming import Stream
from nsvb_sklearn._search.conclusion import conclude, regression, renumbered
from nsvb_sklearn._search.guard import Choice
from nsvb_sklearn._search.structure import find_structure
from nsvb_sklearn._search.task import Task

_NOISE_READINGS = 10_000
_STATE_ROWS = 2_000


@threadpool_limits.wrap(limits=1, user_api="blas")  # The matrices are small: threads only cost.
def identify(record: Record, settings: Settings, report: Callable[[str], None]) -> Model[Dynamics]:
    signals, p = Signals.of(record), record.n_outputs
    record.require_fittable(signals.names)
    center, scale = _center_and_scale(record.signals)
    scaled = replace(record, signals=(record.signals - center) / scale)
    task = Task(scaled, settings, is_open_loop(scaled, feedthrough=settings.feedthrough), report)

    one_step = settings.method == "one_step"
    fixed = one_step and settings.fixes_lags and settings.degree
    sensor = unbounded(p) if one_step else find_saturation(scaled)
    choices = [] if fixed else find_structure(task, sensor)
    structure = _describe(settings, renumbered(choices), p, len(center))
    report("posterior")
    trial, covariance = regression(task, structure) if one_step else conclude(task, choices)

    fits = [trial] if one_step else [choice.fit.trial for choice in choices]
    spread, silent = np.sqrt(np.concatenate([fit.variance for fit in fits])), np.zeros(p)
    seen = np.array([np.nanmin(scaled.signals, axis=0), np.nanmax(scaled.signals, axis=0)])
    measurement, process = (silent, spread) if one_step else (spread, silent)
    equations = trial.terms, trial.weights, covariance, center, scale, seen, *trial.ranges
    dynamics = Dynamics(*equations, measurement, process, silent, silent, silent)
    rows = trial.windows.rows
    clean = trial.tape if np.all(trial.variance < 10) else trial.windows.tape
    prior = StartPrior.learn(dynamics, structure.n_init, clean, rows[:: len(rows) // 9973 + 1])
    if not one_step:
        report("noise")
        dynamics = _with_noise(task, dynamics, prior, choices)
    structure = replace(structure, horizon=1 if one_step else _horizon(task, dynamics, choices))
    return Model(signals, structure, dynamics, prior, _stream(task, dynamics, prior, len(rows)))


def _center_and_scale(signals: Array) -> tuple[Array, Array]:
    low, high = np.nanmin(signals, axis=0), np.nanmax(signals, axis=0)
    center = np.where(high > low, np.nanmean(signals, axis=0), low)
    return center, np.where(high > low, np.nanstd(signals, axis=0), np.where(low, abs(low), 1.0))


def _with_noise(
    task: Task, dynamics: Dynamics, prior: StartPrior, choices: Sequence[Choice]
) -> Dynamics:
    runs = task.windows(prior.n_rows, _NOISE_READINGS).runs()
    errors = np.concatenate([choice.held_back.variance for choice in choices])
    dynamics = fit_noise(dynamics, prior, runs, dynamics.measurement_std**2, errors)
    doubt = np.concatenate([choice.doubt for choice in choices])
    free = np.concatenate([[c.problem.horizon is None] * len(c.risk) for c in choices])
    return with_misfit(dynamics, prior, runs, errors * free, doubt)


def _horizon(task: Task, dynamics: Dynamics, choices: Sequence[Choice]) -> int | None:
    """`NARX.horizon_`: that of the search, or else about how long the filter keeps its state."""
    if horizons := [c.problem.horizon for c in choices if c.problem.horizon]:
        return min(horizons)
    memory = np.min(dynamics.measurement_std / dynamics.process_std)
    coloured = any(choice.fit.trial.coloured for choice in choices)
    return max(1, round(memory)) if coloured and memory < task.run_length else None


def _describe(settings: Settings, terms: Sequence[Term], p: int, s: int) -> Structure:
    """The lags and degree that the user gave, or else those that the terms use."""
    used: list[set[int]] = [set() for _ in range(s)]
    for factor in (factor for term in terms for factor in term.factors):
        used[factor.signal].update(lag for lag, _ in factor.taps)
    lags = tuple(tuple(sorted(own)) for own in used)
    degree = settings.degree or max(1, *(len(term.factors) for term in terms))
    lags = (settings.y_lags or lags[:p]) + (settings.u_lags or lags[p:])
    return Structure(lags, degree, p * count_monomials(sum(map(len, lags)), degree), None)


def _stream(task: Task, dynamics: Dynamics, prior: StartPrior, n_rows: int) -> Stream:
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
