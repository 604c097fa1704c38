"""How well a model explains a record."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import correlate
from scipy.stats import norm

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._data.moves import find_moves
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._models import simulation
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.support import Support, variogram

_START_ROWS = 50
"""The readings that a free run starts from at most, where nobody says."""

_MOST_LAGS = 25
_CONFIDENCE = 0.99


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of ``validate``, for ``n`` rows, ``p`` outputs and ``q`` inputs.

    Residuals are the errors of the prediction one step ahead. If the model has left nothing to
    explain, 99% of their correlations lie within the bounds, those with themselves at lag 0 aside.

    Attributes
    ----------
    scores : DataFrame with a row for each output
        Of the free run: ``rmse`` in the output's unit, ``r2``, ``fit`` (100% less the error in
        per cent of the output's spread), and ``cover``, the share of readings within the 95% band.
    input_names : list of str
    measured, simulated, std : ndarray of shape (n, p)
        The readings, the free run and its standard deviation. The last two are NaN in gaps and
        in the rows that start each run.
    autocorrelation : ndarray of shape (lags, p)
        Of the residuals, from lag 0.
    autocorrelation_bound : ndarray of shape (p,)
    cross_correlation : ndarray of shape (lags, p, q)
        Of the residuals with earlier inputs, from lag 0.
    cross_correlation_bound : ndarray of shape (p, q)
    """

    scores: pd.DataFrame
    input_names: list[str]
    measured: Array
    simulated: Array
    std: Array
    autocorrelation: Array
    autocorrelation_bound: Array
    cross_correlation: Array
    cross_correlation_bound: Array


def split_runs(
    model: Model, record: Record, n_start: int | None, *, bridge: bool = False
) -> list[tuple[slice, Array, int]]:
    """Each run that can be simulated: its place, its scaled rows, and how many start it."""
    p, least = record.n_outputs, model.prior.n_rows
    runs = record.driven_runs() if bridge else record.runs(bridge=True)
    record.require_rows(runs, n_start or least)
    rows = model.scaled(record.signals[:, :p], record.signals[:, p:])
    return [
        (slice(first, last), rows[first:last], given)
        for first, last in runs.tolist()
        if (given := n_start or max(least, min(_START_ROWS, (last - first) // 10))) < last - first
    ]


def simulate_runs(model: Model, record: Record, n_start: int | None = None) -> Array:
    """The free run of each run from its first rows, with NaN where there is none."""
    simulated = np.full((len(record.signals), record.n_outputs), np.nan)
    for place, rows, given in split_runs(model, record, n_start):
        try:
            simulated[place][given:] = model.readings(simulation.free_run(model, rows, given))
        except DivergenceError as error:
            raise DivergenceError(place.start + error.step) from None
    return simulated


def predict_runs(model: Model, record: Record, steps: int, *, bridge: bool = False) -> Array:
    """The prediction ``steps`` ahead within each run, with NaN where there is none.

    With ``bridge``, no missing reading ends a run.
    """
    predicted = np.full((len(record.signals), record.n_outputs), np.nan)
    for place, rows, _ in split_runs(model, record, model.prior.n_rows, bridge=bridge):
        predicted[place] = model.readings(simulation.predict_ahead(model, rows, steps))
    return predicted


def r2_scores(measured: Array, simulated: Array, weights: Array | None = None) -> Array:
    """Of each output, over the rows that have both. A constant output scores 1 if met, else 0."""
    both = np.ma.masked_invalid(measured + 0 * simulated)
    weights = np.ones(len(both)) if weights is None else weights  # NumPy 2.3 warns without them.

    def mean(values: Array) -> Array:
        return np.ma.filled(np.ma.average(values, axis=0, weights=weights), np.nan)

    error, spread = mean((both - simulated) ** 2), mean((both - mean(both)) ** 2)
    return 1 - np.divide(error, spread, out=np.sign(error), where=spread > 0)


def validate(model: Model, record: Record, n_start: int | None) -> Validation:
    p = record.n_outputs
    measured, inputs = record.signals[:, :p], record.signals[:, p:]
    simulated = simulate_runs(model, record, n_start)
    std = np.full_like(simulated, np.nan)
    for place, rows, given in split_runs(model, record, n_start):
        std[place][given:] = simulation.free_run_std(model, rows, given)
    errors = np.ma.masked_invalid(measured - simulated)
    r2 = r2_scores(measured, simulated)
    scores = {
        "rmse": np.sqrt(np.mean(errors**2, axis=0)).filled(np.nan),
        "r2": r2,
        "fit": 100 * (1 - np.sqrt(1 - r2)),
        "cover": np.mean(abs(errors) <= norm.ppf(0.975) * std, axis=0).filled(np.nan),
    }

    residuals = np.where(errors.mask, np.nan, measured - predict_runs(model, record, 1))
    counts = np.maximum(np.isfinite(residuals).sum(axis=0), 1)
    n_lags = min(_MOST_LAGS, len(measured) // 4) + 1
    auto = np.einsum("ljj->lj", _correlations(residuals, residuals, n_lags))
    # Bartlett's formula: series that both change slowly correlate more by chance.
    own = np.einsum("lii->li", _correlations(inputs, inputs, n_lags))
    variance_inflation = np.maximum(2 * auto.T @ own - 1, 1)
    z = norm.ppf((1 + _CONFIDENCE) / 2)
    return Validation(
        pd.DataFrame(scores, index=pd.Index(model.signals.outputs, name="output")),
        model.signals.inputs,
        measured,
        simulated,
        std,
        auto,
        z / np.sqrt(counts),
        _correlations(residuals, inputs, n_lags),
        np.minimum(z * np.sqrt(variance_inflation / counts[:, None]), 1),
    )


def with_second_test(model: Model, record: Record, validation: Validation) -> Model:
    """With the errors of a validation in its support, for the outputs that it missed by more."""
    scale, p = model.dynamics.scale[: record.n_outputs], record.n_outputs
    errors = variogram((validation.measured - validation.simulated) / scale, record.joins)
    changes = variogram(validation.measured / scale, record.joins)
    # A move counts by the range of the first record, so that jitter is none.
    inputs = model.scaled(*np.hsplit(record.signals, [p]))[:, p:]
    moves = find_moves(inputs, np.ptp(model.dynamics.seen[:, p:], axis=0)).sum(0, float)
    old = model.support or Support.untested(p, record.n_inputs)
    # Each test's errors count beside its own changes, which those of a calm one say nothing of.
    with np.errstate(all="ignore"):
        ratios = [
            (e - e[0]) / (c - e[0]) for e, c in [(errors, changes), (old.errors, old.changes)]
        ]
        worse = (np.nansum((ratios[0] - ratios[1])[1:].clip(-1, 1), axis=0) > 0) & moves.any()
    worse |= np.isnan(old.errors).all(axis=0)
    both = np.where(worse, errors, old.errors), np.where(worse, changes, old.changes)
    return replace(model, support=Support(*both, old.tested + moves, old.findings))


def _correlations(later: Array, earlier: Array, n_lags: int) -> Array:
    """Of ``later[k, j]`` with ``earlier[k - lag, i]``, of shape (lags, j, i). NaN is left out."""

    def unit(columns: Array) -> Array:
        centred = np.ma.masked_invalid(columns).anom(axis=0).filled(0)
        return centred / (np.linalg.norm(centred, axis=0) + 1e-300)

    found = np.zeros((n_lags, later.shape[1], earlier.shape[1]))
    for j, a in enumerate(unit(later).T):
        for i, b in enumerate(unit(earlier).T):
            found[:, j, i] = correlate(a, b)[len(b) - 1 :][:n_lags]
    return found
