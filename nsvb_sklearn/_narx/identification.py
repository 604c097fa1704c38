"""From a record to a model: the steps of `NARX.fit`, in order."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._data.exceptions import DataWarning, DivergenceError
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._models.filtering import StartPrior, estimate, with_weights
from nsvb_sklearn._models.model import Model, Signals, Structure
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.kernels import tabulate
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Term
from nsvb_sklearn._models.streaming import Stream
from nsvb_sklearn._narx.bounds import loosen_hold, with_hold
from nsvb_sklearn._narx.calibration import overconfidence
from nsvb_sklearn._narx.dictionary import Dictionary
from nsvb_sklearn._narx.objective import Ranges, attempt
from nsvb_sklearn._narx.posterior import infer_noise, infer_weights
from nsvb_sklearn._narx.readings import confirm_saturation, drop_wild, find_saturation
from nsvb_sklearn._narx.refine import Fit, refine, restart
from nsvb_sklearn._narx.search import Outcome, search_one_step, search_simulation
from nsvb_sklearn._narx.settings import Settings
from nsvb_sklearn._narx.task import Task
from nsvb_sklearn._regression import NSVBRegressor

_STATE_ROWS = 2_000
_WILD_ROUNDS = 3


@threadpool_limits.wrap(limits=1, user_api="blas")  # The matrices are small: threads only cost.
def identify(record: Record, settings: Settings, report: Callable[[str], None]) -> Model:
    """Fit a model, and fit again without the wild readings that it reveals."""
    model, given = _fit(record, settings, report), record.signals
    for _ in range(_WILD_ROUNDS if settings.method == "simulation" else 0):
        if (tamed := drop_wild(model, record)) is None:
            break
        record, model = tamed, _fit(tamed, settings, report)
    for name, wild in zip(
        model.signals.names, (np.isnan(record.signals) > np.isnan(given)).T, strict=True
    ):
        if rows := np.flatnonzero(wild).tolist():
            listed = ", ".join(map(str, rows[:10])) + ", ..." * (len(rows) > 10)
            message = f"Wild readings of {name!r} were left out of the fit, in rows {listed}."
            warnings.warn(message, DataWarning, stacklevel=4)
    return model


def _fit(
    record: Record, settings: Settings, report: Callable[[str], None], *, calibrate: bool = True
) -> Model:
    p, s = record.n_outputs, record.signals.shape[1]
    signals = Signals(p, s - p, record.output_names, record.input_names, record.flat)
    record.require_rows(record.runs(bridge=True), 1)
    if (unread := np.isnan(record.signals).all(axis=0)).any():
        raise ValueError(f"{signals.names[np.argmax(unread)]!r} is NaN in every row.")
    low, high = np.nanmin(record.signals, axis=0), np.nanmax(record.signals, axis=0)
    center = np.where(high > low, np.nanmean(record.signals, axis=0), low)
    scale = np.where(high > low, np.nanstd(record.signals, axis=0), np.where(low, abs(low), 1.0))
    scaled = replace(record, signals=(record.signals - center) / scale)
    ranges = Ranges(unbounded(N_ORDERS * s), unbounded(p), unbounded(p))
    task = Task(scaled, ranges, settings, report)

    if settings.method == "one_step":
        fixed = settings.fixes_lags and settings.degree
        found = task.dictionary(1, 1) if fixed else search_one_step(task).dictionary
        dictionary = task.declared(found)
        fit, covariance = _regress(task, dictionary)
        horizon: int | None = 1
    else:
        sensor = find_saturation(scaled)
        outcome = search_simulation(replace(task, ranges=ranges._replace(sensor=sensor)))
        report("posterior")
        dictionary, horizon = task.declared(outcome.dictionary), outcome.horizon
        fit, covariance = _conclude(task, outcome)

    trial = fit.trial
    structure = _describe(settings, dictionary, trial.terms, horizon)
    if calibrate and settings.method == "simulation" and not fit.exact:
        report("error bars")
        within = _within(settings, structure, p)
        covariance *= overconfidence(
            record, lambda part: _fit(part, within, report, calibrate=False)
        )
    seen = (np.array([low, high]) - center) / scale
    silent = np.zeros(p)
    dynamics = Dynamics(
        trial.terms, trial.weights, covariance, center, scale, seen, *trial.ranges, silent, silent
    )
    dynamics = infer_noise(dynamics, fit)
    rows = np.flatnonzero(~np.isnan(trial.windows.readings).all(axis=1))
    prior = StartPrior.learn(dynamics, structure.n_init, trial.tape, rows[:: len(rows) // 9973 + 1])
    return Model(signals, structure, dynamics, prior, _stream(task, dynamics, prior, len(rows)))


def _regress(task: Task, dictionary: Dictionary) -> tuple[Fit, Array]:
    """The paper's fit: each output regressed on all candidates, computed from the readings."""
    windows = task.windows(max(1, dictionary.depth), 1, most_rows=None)
    terms: list[Term] = []
    weights, covariances = [], []
    for output, readings in enumerate(windows.readings[windows.lead :].T):
        candidates = [term for term in dictionary.terms if term.output == output]
        table = tabulate(tuple(Term(0, term.factors) for term in candidates))
        regressor = NSVBRegressor()
        step = max(1, 20_000_000 // len(candidates))
        for first in range(0, len(readings), step):
            target = readings[first : first + step]
            columns = np.zeros((len(target), 1, len(candidates)))
            kernels.evaluate(
                table, task.ranges.hold, windows.tape, windows.lead + first, columns, 0
            )
            known = ~np.isnan(target)
            regressor.partial_fit(columns[known, 0], target[known])
        # The first candidate is the constant, which the regressor treats as its intercept.
        kept = np.flatnonzero(regressor.coef_[1:]) + 1
        terms += [candidates[index] for index in [0, *kept]]
        weights += [regressor.intercept_, *regressor.coef_[kept]]
        covariances.append(regressor.covariance_[np.ix_([0, *kept + 1], [0, *kept + 1])])
    trial = attempt(windows, task.ranges, terms, np.array(weights), windows.tape)
    return refine(trial, max_steps=0), block_diag(*covariances)


def _conclude(task: Task, outcome: Outcome) -> tuple[Fit, Array]:
    """Refit the chosen terms on the whole record, and settle how far they may extrapolate."""
    trial = outcome.fit.trial
    windows = task.windows(max(1, outcome.dictionary.depth), outcome.horizon, most_rows=None)
    trial = restart(windows, trial.ranges, trial.terms, trial.weights)
    # An exact fit is the plant's own law, and is trusted everywhere.
    exact = outcome.fit.exact
    fit, covariance = infer_weights(refine(trial if exact else with_hold(trial)))
    if not fit.converged:
        warnings.warn(
            "The final fit was still improving when it reached its limit of steps.",
            ConvergenceWarning,
            stacklevel=6,
        )
    trial = loosen_hold(fit.trial, outcome.probe) if outcome.probe and not exact else fit.trial
    return replace(fit, trial=confirm_saturation(trial)), covariance


def _describe(
    settings: Settings, dictionary: Dictionary, terms: Sequence[Term], horizon: int | None
) -> Structure:
    """The lags and degree that the user gave, or else those that the terms use."""
    p = len(dictionary.lags)
    used: list[set[int]] = [set() for _ in dictionary.union]
    for factor in (factor for term in terms for factor in term.factors):
        used[factor.signal].update(lag for lag, _ in factor.taps)
    lags = tuple(tuple(sorted(own)) for own in used)
    degree = settings.degree or max(1, *(len(term.factors) for term in terms))
    lags = (settings.y_lags or lags[:p]) + (settings.u_lags or lags[p:])
    return Structure(lags, degree, dictionary.size, horizon)


def _within(settings: Settings, structure: Structure, n_outputs: int) -> Settings:
    """Settings for a quicker search, no further than the lags and degree already found."""
    y_lags = tuple(tuple(range(1, max(own, default=1) + 1)) for own in structure.lags[:n_outputs])
    u_lags = tuple(own or (1,) for own in structure.lags[n_outputs:])
    return replace(
        settings,
        y_lags=settings.y_lags or y_lags,
        u_lags=settings.u_lags or u_lags,
        degree=structure.degree,
    )


def _stream(task: Task, dynamics: Dynamics, prior: StartPrior, n_rows: int) -> Stream:
    """The end of the record, for `partial_fit` to continue."""
    start, stop = task.record.runs(bridge=True)[-1]
    rows = task.record.signals[max(start, stop - _STATE_ROWS - prior.n_rows) : stop]
    stream = Stream(rows, None, n_rows * dynamics.covariance, n_rows)
    if stop < len(task.record.signals):
        return stream.ended()
    if len(rows) < prior.n_rows:
        return stream
    try:
        state = with_weights(dynamics, estimate(dynamics, prior, rows))
    except DivergenceError:
        return stream.ended()
    return replace(stream, rows=state.rows, covariance=state.covariance)
