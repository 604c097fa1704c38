"""A fitted scikit-learn pipeline on `make_lagged` columns, turned into a model."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from sklearn import preprocessing
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._data.lags import LagArgument, Lags, count_signals, parse_lags
from nsvb_sklearn._models.model import Model, Signals, Structure
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.start import StartPrior
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, substitute
from nsvb_sklearn._models.streaming import Stream
from nsvb_sklearn._regression import NSVBRegressor

_SCALERS = (
    preprocessing.StandardScaler,
    preprocessing.MinMaxScaler,
    preprocessing.MaxAbsScaler,
    preprocessing.RobustScaler,
)


def convert(pipeline: Any, y_lags: LagArgument, u_lags: LagArgument, feedthrough: bool) -> Model:
    """The model that predicts one step ahead exactly as the pipeline does."""
    before, powers, after, regressor = _dissect(pipeline)
    coef, intercept = np.atleast_2d(regressor.coef_), np.atleast_1d(regressor.intercept_)
    p = len(coef)
    lags = _column_lags(powers.shape[1], p, y_lags, u_lags, feedthrough)
    factors = [Factor(signal, lag) for signal, own in enumerate(lags) for lag in own]

    # Each signal takes the centre and scale of its first column.
    slope, offset = _affine(before, len(factors))
    center, scale = np.zeros(len(lags)), np.ones(len(lags))
    for column, (signal, *_) in reversed(list(enumerate(factors))):
        center[signal], scale[signal] = -offset[column] / slope[column], 1 / slope[column]

    def affine(_: Term, factor: Factor) -> tuple[float, float]:
        i = factors.index(factor)
        shift = slope[i] * center[factor.signal] + offset[i]
        return slope[i] * scale[factor.signal], shift if abs(shift) > 1e-14 else 0.0

    gain, shift = _affine(after, len(powers))
    covariances = np.reshape(regressor.covariance_, (p, 1 + len(powers), -1))
    terms, weights, blocks = [], [], []
    for j in range(p):
        kept = np.flatnonzero(coef[j])
        products = [
            tuple(factors[i] for i in np.repeat(range(len(factors)), n)) for n in powers[kept]
        ]
        own, matrix = substitute([Term(j, product) for product in [(), *products]], affine)
        unscale = np.diag(np.r_[1, gain[kept]])
        unscale[0, 1:] = shift[kept]
        matrix = matrix @ unscale / scale[j]
        terms += own
        weights += list(matrix @ np.r_[intercept[j] - center[j], coef[j, kept]])
        blocks.append(matrix @ covariances[j][np.ix_([0, *kept + 1], [0, *kept + 1])] @ matrix.T)

    s = len(lags)
    ranges = unbounded(s), unbounded(N_ORDERS * s), unbounded(p), unbounded(p)
    noise = np.atleast_1d(regressor.noise_std_) / scale[:p]
    dynamics = Dynamics(
        tuple(terms),
        np.array(weights),
        block_diag(*blocks),
        center,
        scale,
        *ranges,
        0 * noise,
        noise,
        *np.zeros((3, p)),
    )
    structure = Structure(lags, int(powers.sum(axis=1).max()), p * len(powers), horizon=1)
    prior = StartPrior(structure.n_init, np.eye(dynamics.n_states // p * s))
    n_rows = max(1, round(float(np.min(regressor.degrees_of_freedom_))))
    stream = Stream(np.zeros((0, s)), None, None, n_rows * dynamics.covariance, n_rows)
    signals = Signals(p, s - p, None, None, flat=np.ndim(regressor.coef_) == 1)
    return Model(signals, structure, dynamics, prior, stream)


def _dissect(pipeline: Any) -> tuple[list[Any], Array, list[Any], NSVBRegressor]:
    """The scalers before the polynomial, its powers, the scalers after it, and the regressor."""
    steps = [step for _, step in pipeline.steps] if isinstance(pipeline, Pipeline) else [pipeline]
    *steps, regressor = (step for step in steps if step not in (None, "passthrough"))
    if not isinstance(regressor, NSVBRegressor):
        raise ValueError(f"The pipeline must end in an NSVBRegressor, not {regressor!r}.")
    check_is_fitted(regressor)
    others = [s for s in steps if not isinstance(s, _SCALERS) or getattr(s, "clip", False)]
    if not others:
        return steps, np.eye(regressor.n_features_in_, dtype=int), [], regressor
    if len(others) > 1 or not isinstance(others[0], preprocessing.PolynomialFeatures):
        raise ValueError(
            "Before the regressor a pipeline can hold scalers and one PolynomialFeatures, "
            f"but this one has {others}."
        )
    at = steps.index(others[0])
    return steps[:at], others[0].powers_, steps[at + 1 :], regressor


def _affine(scalers: list[Any], width: int) -> tuple[Array, Array]:
    """The slope and offset by which a chain of scalers maps each column."""
    slope, offset = np.ones(width), np.zeros(width)
    for scaler in scalers:
        if isinstance(scaler, preprocessing.MinMaxScaler):
            slope, offset = slope * scaler.scale_, offset * scaler.scale_ + scaler.min_
            continue
        center = (
            scaler.mean_
            if getattr(scaler, "with_mean", False)
            else getattr(scaler, "center_", None)
        )
        scale = 1.0 if scaler.scale_ is None else scaler.scale_
        slope, offset = slope / scale, (offset - (0.0 if center is None else center)) / scale
    return slope, offset


def _column_lags(
    n_columns: int, p: int, y_lags: LagArgument, u_lags: LagArgument, feedthrough: bool
) -> Lags:
    """The lags of each signal. The number of inputs follows from the number of columns."""
    lags = parse_lags("y_lags", y_lags, p)
    q = count_signals(u_lags)
    if q is None:
        each = len(parse_lags("u_lags", u_lags, 1, with_zero=feedthrough)[0])
        q = max(0, n_columns - sum(map(len, lags))) // each if each else 0
    lags += parse_lags("u_lags", u_lags, q, with_zero=feedthrough)
    if sum(map(len, lags)) != n_columns:
        raise ValueError(
            f"The pipeline was fitted on {n_columns} columns, which y_lags={y_lags!r} and "
            f"u_lags={u_lags!r} cannot give. Pass the lags that make_lagged was given."
        )
    return lags
