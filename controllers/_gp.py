"""The baseline that the paper compares with: a NARX model made of Gaussian processes."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import eigh
from scipy.linalg.lapack import dpstrf
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import ridge_regression
from sklearn.utils.validation import check_is_fitted

from controllers._problem.arguments import as_numbers, check_count
from controllers._problem.model import Array, Past, PredictionModel
from nsvb_sklearn import make_lagged

_LARGEST = {"y_lags": 20, "u_lags": 20, "n_points": 2000, "n_tuning": 2000}
# In standard deviations. With shorter ones the likelihood of a few hundred noisy rows finds bumps
# that the fuel cell does not have, and a controller then loses the plant in one of them.
_LENGTH_SCALES = (4.0, 100.0)
# A one-step fit cannot tell noise on the equations from noise on the readings. This share of the
# first gave the best control of the fuel cell.
_PROCESS_SHARE = 0.3


class GaussianProcessNARX(BaseEstimator):
    """One Gaussian process for each of ``p`` outputs, on the last readings and inputs.

    The kernel is a squared exponential with a length scale for each regressor, plus white noise.
    scikit-learn fits these by the marginal likelihood of ``n_tuning`` rows, spread evenly over the
    record. The ``n_points`` least alike of those are the inducing points, and their weights are
    fitted to all rows (the subset of regressors), so a long record improves the model and does not
    slow it. If every row is a point, the model is scikit-learn's exact process.

    Parameters
    ----------
    y_lags, u_lags : int
        How many past samples of each output and input it reads. The defaults are the paper's.
    n_points : int
        The kernels that one prediction of one output evaluates.
    n_tuning : int
        At least ``n_points`` rows are taken. The cost grows with the cube.
    increments : bool
        Far from the data, predict the mean of an output's lags and not that of the record.
    sample_time : float, optional
        Seconds. It is carried along to the controller.

    Attributes
    ----------
    processes_ : list of GaussianProcessRegressor
        On the tuning rows of the scaled signals, ``(physical - center_) / scale_``.
    points_, weights_ : ndarray of shapes (p, points, regressors) and (p, points)
    residual_std_ : ndarray of shape (p,)
        Of the one-step errors on the record, in the outputs' units.
    """

    def __init__(
        self,
        y_lags: int = 3,
        u_lags: int = 1,
        *,
        n_points: int = 50,
        n_tuning: int = 250,
        increments: bool = False,
        sample_time: float | None = None,
    ) -> None:
        self.y_lags = y_lags
        self.u_lags = u_lags
        self.n_points = n_points
        self.n_tuning = n_tuning
        self.increments = increments
        self.sample_time = sample_time

    def fit(self, u: pd.DataFrame, y: pd.DataFrame) -> Self:
        """Learn from one run, with a named column for each signal. NaN marks a gap."""
        for name, most in _LARGEST.items():
            check_count(name, getattr(self, name), most)
        if not (isinstance(u, pd.DataFrame) and isinstance(y, pd.DataFrame)):
            raise TypeError("u and y must be DataFrames, whose columns name the signals.")
        lagged, readings = make_lagged(u, y, self.y_lags, self.u_lags)
        signals, p = np.hstack([y, u]).astype(float), y.shape[1]
        spread = np.nanstd(signals, axis=0)
        self.center_ = np.nanmean(signals, axis=0)
        self.scale_ = np.where(spread > 1e-12 * np.abs(self.center_), spread, 1.0)
        self.output_names_, self.input_names_ = tuple(y.columns), tuple(u.columns)
        depths = [self.y_lags] * p + [self.u_lags] * u.shape[1]
        self._columns = tuple((s, lag + 1) for s, n in enumerate(depths) for lag in range(n))
        own_lags = np.array(self._columns)[:, :1] == np.arange(p)
        self._prior_mean = self.increments * own_lags / self.y_lags

        regressors = self._scaled(lagged)
        targets = (readings - self.center_[:p]) / self.scale_[:p] - regressors @ self._prior_mean
        count = min(max(self.n_tuning, self.n_points), len(targets))
        tuning = np.linspace(0, len(targets) - 1, count).astype(int)
        self.processes_ = [_tune(regressors[tuning], target[tuning]) for target in targets.T]
        self.points_ = np.array([_least_alike(gp, self.n_points) for gp in self.processes_])
        parts = zip(self.processes_, self.points_, targets.T, strict=True)
        self.weights_ = np.array([_weigh(gp, at, regressors, target) for gp, at, target in parts])
        self.residual_std_ = np.sqrt(np.mean((readings - self._predict(lagged)) ** 2, axis=0))
        return self

    def predict_ahead(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Each ``y[k]`` (n, p) from the samples before it, and NaN where one of those lacks."""
        signals, n_given = self._record(u, y)
        if n_given != len(signals):
            raise ValueError(f"u has {len(signals)} rows, but y has {n_given}.")
        predicted = np.full((n_given, len(self.output_names_)), np.nan)
        rows = np.arange(self._depth, n_given)
        predicted[rows] = self._predict(self._lagged(signals, rows))
        return predicted

    def simulate(self, u: ArrayLike, y_init: ArrayLike) -> Array:
        """The free run: outputs (n, p) for all rows of ``u``, of which ``y_init`` has the first."""
        (signals, n_given), p = self._record(u, y_init), len(self.output_names_)
        start, inputs = signals[n_given - self._depth : n_given], signals[:, p:]
        if np.isnan(start).any() or np.isnan(inputs).any():
            raise ValueError(f"u and the last {self._depth} rows of y_init must hold no NaN.")
        for row in range(n_given, len(signals)):
            signals[row, :p] = self._predict(self._lagged(signals, np.array([row])))
        return signals[:, :p]

    def prediction_model(self) -> PredictionModel:
        """The posterior mean for `NMPCAgent`. Models of one size share a build."""
        check_is_fitted(self)
        signals = [signal for signal, _ in self._columns]
        parameters = [self.center_[signals], 1 / self.scale_[signals]]
        for j, process in enumerate(self.processes_):
            kernel = process.kernel_.k1
            height, lengths = kernel.k1.constant_value, kernel.k2.length_scale
            points = self.points_[j] / lengths
            parameters += [
                self.center_[[j]],
                self.scale_[j] * self._prior_mean[:, j],
                np.ravel(1 / lengths),
                points.ravel(order="F"),
                np.sum(points**2, axis=1) / 2,
                self.scale_[j] * height * self.weights_[j],
            ]
        return PredictionModel(
            sample_time=self.sample_time,
            equations=_KernelSums(self._columns, *self.weights_.shape),
            output_names=self.output_names_,
            input_names=self.input_names_,
            center=self.center_,
            scale=self.scale_,
            measurement_std=self.residual_std_ * np.sqrt(1 - _PROCESS_SHARE**2),
            process_std=self.residual_std_ * _PROCESS_SHARE,
            parameters=np.concatenate(parameters),
            n_init=self._depth,
        )

    @property
    def _depth(self) -> int:
        return max(lag for _, lag in self._columns)

    def _record(self, u: ArrayLike, y: ArrayLike) -> tuple[Array, int]:
        """The outputs beside the inputs, with NaN after the last row of ``y``; and its length."""
        check_is_fitted(self)
        u, y = _columns_of("u", u, self.input_names_), _columns_of("y", y, self.output_names_)
        if not self._depth <= len(y) <= len(u):
            raise ValueError(f"y needs {self._depth} to {len(u)} rows, as many as u; got {len(y)}.")
        padded = np.pad(y, [(0, len(u) - len(y)), (0, 0)], constant_values=np.nan)
        return np.hstack([padded, u]), len(y)

    def _lagged(self, signals: Array, rows: Any) -> Array:
        columns, lags = np.transpose(self._columns)
        return signals[rows[:, None] - lags, columns]

    def _scaled(self, lagged: Array) -> Array:
        signals = [signal for signal, _ in self._columns]
        return (lagged - self.center_[signals]) / self.scale_[signals]

    def _predict(self, lagged: Array) -> Array:
        regressors, p = self._scaled(lagged), len(self.output_names_)
        parts = zip(self.processes_, self.points_, self.weights_, strict=True)
        means = [gp.kernel_.k1(regressors, points) @ weights for gp, points, weights in parts]
        scaled = regressors @ self._prior_mean + np.column_stack(means)
        return self.center_[:p] + self.scale_[:p] * scaled


def _columns_of(name: str, given: ArrayLike, signals: tuple[str, ...]) -> Array:
    if isinstance(given, pd.DataFrame):
        if missing := [signal for signal in signals if signal not in given]:
            raise ValueError(f"{name} lacks the columns {missing}.")
        given = given[list(signals)]
    values = as_numbers(name, given)
    if values.shape[1:] != (len(signals),):
        raise ValueError(f"{name} needs a column for each of {list(signals)}, got {values.shape}.")
    return values


def _tune(regressors: Array, target: Array) -> GaussianProcessRegressor:
    lengths = RBF(np.full(regressors.shape[1], 5.0), _LENGTH_SCALES)
    kernel = ConstantKernel(1.0, (1e-3, 1e4)) * lengths + WhiteKernel(0.1, (1e-6, 10.0))
    with warnings.catch_warnings():
        # A length scale at its bound is how the kernel drops a regressor.
        warnings.filterwarnings("ignore", "The optimal value found", ConvergenceWarning)
        return GaussianProcessRegressor(kernel).fit(regressors, target)


def _least_alike(process: GaussianProcessRegressor, count: int) -> Array:
    """Its rows, each time the one that those before explain least: a Cholesky factor's pivots."""
    pivots = dpstrf(process.kernel_.k1(process.X_train_))[1] - 1
    return process.X_train_[np.sort(pivots[:count])]


def _weigh(
    process: GaussianProcessRegressor, points: Array, regressors: Array, target: Array
) -> Array:
    """The posterior mean, given all rows, in the span of the kernels at the points."""
    if len(points) == len(regressors):
        return process.alpha_
    kernel = process.kernel_.k1
    # Long length scales leave the points' kernel matrix singular, so whiten by its eigenvectors.
    values, vectors = eigh(kernel(points))
    kept = values > 1e-10 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    features = kernel(regressors, points) @ whitening
    return whitening @ ridge_regression(features, target, process.kernel_.k2.noise_level)


@dataclass(frozen=True)
class _KernelSums:
    """The posterior means on symbols, with parameters in the order of `prediction_model`."""

    columns: tuple[tuple[int, int], ...]
    n_outputs: int
    n_points: int

    def __call__(self, past: Past, parameters: Any) -> list[Any]:
        import casadi as ca  # optional, and present once there is a controller

        d, n = len(self.columns), self.n_points
        sizes = [d, d, *[1, d, d, n * d, n, n] * self.n_outputs]
        parts = iter(ca.vertsplit(parameters, np.cumsum([0, *sizes]).tolist()))
        center, per_scale = next(parts), next(parts)
        regressors = (ca.vertcat(*(past(*column) for column in self.columns)) - center) * per_scale
        outputs = []
        for level, slopes, per_length, points, halves, weights in zip(*[parts] * 6, strict=True):
            # -|z - point|^2 / 2, multiplied out: a third fewer operations for the solver.
            z = regressors * per_length
            exponents = points.reshape((n, d)) @ z - halves - ca.sumsqr(z) / 2
            outputs.append(level + ca.dot(slopes, regressors) + ca.dot(weights, ca.exp(exponents)))
        return outputs
