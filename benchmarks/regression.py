"""`NSVBRegressor` beside its peers: terms kept, error bars, prediction and speed."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from fastrvm import RVR
from numpy.typing import NDArray
from scipy import stats
from scipy.linalg import cholesky, toeplitz
from scipy.signal import lfilter
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.datasets import load_diabetes, make_friedman1, make_regression
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ARDRegression, LassoCV, OrthogonalMatchingPursuitCV
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import PolynomialFeatures, scale

from benchmarks._tables import best_time, peak_megabytes, report
from nsvb_sklearn import NSVBRegressor

Array = NDArray[np.float64]
NEW_ROWS = 1000


class FastRVM(RegressorMixin, BaseEstimator):
    """fastrvm choosing among the columns of X.

    It only takes a square kernel, so X is padded with zeros. That rules out large or wide data.
    """

    def fit(self, X: Array, y: Array) -> Self:
        self.center_ = X.mean(axis=0)
        square = np.pad(X - self.center_, ((0, 0), (0, len(X) - X.shape[1])))
        self.level_ = y.mean()
        self.rvr_ = RVR(kernel="precomputed").fit(square, y - self.level_)
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[self.rvr_.relevance_] = self.rvr_.dual_coef_[0]
        return self

    def predict(self, X: Array, return_std: bool = False) -> Any:
        mean = self.level_ + (X - self.center_) @ self.coef_
        kept = (X - self.center_)[:, self.rvr_.relevance_]
        variance = 1 / self.rvr_.beta_ + np.sum(kept @ self.rvr_.covariance_ * kept, axis=1)
        return (mean, np.sqrt(variance)) if return_std else mean


def models_for(n_rows: int, n_terms: int) -> dict[str, Any]:
    """Every model that can take data of this shape, with its default settings."""
    models = {
        "NSVBRegressor": NSVBRegressor(),
        "ARDRegression": ARDRegression(),
        "LassoCV": LassoCV(),
        # Its default stops at a tenth of the terms, which may be fewer than the true ones.
        "OMP CV": OrthogonalMatchingPursuitCV(max_iter=min(n_terms, n_rows // 2, 50)),
    }
    return models | ({"fastrvm": FastRVM()} if n_terms <= n_rows <= 2000 else {})


def correlated(rng: np.random.Generator, n_rows: int, n_terms: int) -> Array:
    """Standard normal terms; those ``d`` columns apart have a correlation of ``0.7 ** d``."""
    return rng.normal(size=(n_rows, n_terms)) @ cholesky(toeplitz(0.7 ** np.arange(n_terms)))


def lagged(rng: np.random.Generator, n_rows: int, n_terms: int) -> Array:
    """Standardised monomials of a smooth input's and a response's lags: 44 or 285."""
    n_lags, degree = {44: (4, 2), 285: (5, 3)}[n_terms]
    u = scale(lfilter([1], np.poly([0.5, 0.5]), rng.normal(size=n_rows + n_lags)))
    y = scale(lfilter([1], [1, -0.9], np.tanh(u) + rng.normal(scale=0.1, size=len(u))))
    lags = np.column_stack([signal[k : k + n_rows] for signal in (u, y) for k in range(n_lags)])
    return scale(PolynomialFeatures(degree, include_bias=False).fit_transform(lags))


def respond(rng: np.random.Generator, X: Array, n_true: int, noise: float) -> tuple[Array, Array]:
    """A target and its true weights, which have random places, signs and sizes from 0.5 to 2."""
    weights = np.zeros(X.shape[1])
    places = rng.choice(X.shape[1], n_true, replace=False)
    weights[places] = rng.uniform(0.5, 2, n_true) * rng.choice([-1, 1], n_true)
    return X @ weights + rng.normal(scale=noise, size=len(X)), weights


def cover(model: Any, X: Array, y: Array) -> float:
    """The share of ``y`` inside the model's 95% interval, if it has one."""
    if isinstance(model, NSVBRegressor):
        lower, upper = model.predict_interval(X)
    elif isinstance(model, ARDRegression | FastRVM):
        lower, upper = stats.norm.interval(0.95, *model.predict(X, return_std=True))
    else:
        return np.nan
    return float(np.mean((lower <= y) & (y <= upper)))


def recovery(
    make_terms: Callable[..., Array], shape: tuple[int, int], n_true: int, noise: float, draws: int
) -> pd.DataFrame:
    """Means over the draws of the terms kept, and of the scores on new rows."""
    records = []
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        X = make_terms(rng, shape[0] + NEW_ROWS, shape[1])
        y, weights = respond(rng, X, n_true, noise)
        X_new, y_new = X[-NEW_ROWS:], y[-NEW_ROWS:]
        for name, model in models_for(*shape).items():
            kept = model.fit(X[:-NEW_ROWS], y[:-NEW_ROWS]).coef_ != 0
            records.append(
                {
                    "model": name,
                    "exact terms, %": 100 * np.array_equal(kept, weights != 0),
                    "false terms": np.sum(kept & (weights == 0)),
                    "missed terms": np.sum(~kept & (weights != 0)),
                    "cover, %": 100 * cover(model, X_new, y_new),
                    "RMSE / noise": np.sqrt(np.mean((model.predict(X_new) - y_new) ** 2)) / noise,
                }
            )
    return pd.DataFrame(records).groupby("model", sort=False).mean()


def dense_prediction(folds: int) -> pd.DataFrame:
    """Cross-validated R^2 where most terms matter, or none is the true one."""
    X, y = make_friedman1(300, noise=1, random_state=0)
    problems = {
        "diabetes": load_diabetes(return_X_y=True),
        "dense 200 x 50": make_regression(200, 50, n_informative=50, noise=150, random_state=0),
        "Friedman 1, quadratic": (PolynomialFeatures(include_bias=False).fit_transform(X), y),
    }
    return pd.DataFrame(
        {
            problem: {
                name: cross_val_score(m, X, y, cv=folds).mean()
                for name, m in models_for(*X.shape).items()
            }
            for problem, (X, y) in problems.items()
        }
    )


def fit_times(X: Array, y: Array, rounds: int) -> dict[str, float]:
    """Milliseconds, best of the rounds. Rivals take turns, so that a busy spell hits them alike."""
    calls = {"X.T @ X": partial(np.matmul, X.T, X)}
    calls |= {name: partial(model.fit, X, y) for name, model in models_for(*X.shape).items()}
    times = {name: best_time(call, 1) for name, call in calls.items()}
    for _ in range(rounds - 1):
        for name in ("X.T @ X", "NSVBRegressor", "ARDRegression"):
            times[name] = min(times[name], best_time(calls[name], 1))
    return {name: 1e3 * seconds for name, seconds in times.items()}


def speed(n_tall: int, draws: int, rounds: int) -> pd.DataFrame:
    """Milliseconds a fit, with 8 true terms: the median over the draws."""
    records = []
    for n_rows, n_terms, n_draws in [(1000, 44, draws), (n_tall, 285, 1)]:
        for make_terms, noise in [(correlated, 1.0), (lagged, 0.1)]:
            for seed in range(n_draws):
                rng = np.random.default_rng(seed)
                X = make_terms(rng, n_rows, n_terms)
                y, _ = respond(rng, X, 8, noise)
                data = f"{n_rows:,} x {n_terms}, {make_terms.__name__}"
                records.append({"data": data, **fit_times(X, y, rounds)})
    return pd.DataFrame(records).groupby("data", sort=False).median()


def growth(n_rows: int) -> pd.DataFrame:
    """Time, and memory beyond the data, as the rows of 285 independent terms grow."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 285))
    y, _ = respond(rng, X, 8, 1.0)
    records = []
    for n in (n_rows // 10, n_rows // 2, n_rows):
        fit = partial(NSVBRegressor().fit, X[:n], y[:n])
        seconds = best_time(fit, 2)
        peak = peak_megabytes(fit)
        records.append((f"{n:,}", seconds, 1e6 * seconds / n, X[:n].nbytes / 1e6, peak))
    return pd.DataFrame(records, columns=["rows", "fit, s", "us a row", "X, MB", "extra, MB"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws and rows, as a smoke test")
    quick = parser.parse_args().quick
    # The peers run with their defaults, and some of those give up early on collinear terms.
    warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn")
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")

    many, few = (1, 1) if quick else (200, 40)
    report("regression-sparse", recovery(correlated, (400, 100), 8, 1.0, many), ".2f")
    report("regression-wide", recovery(correlated, (30, 300), 3, 0.1, few), ".2f")
    report("regression-lagged", recovery(lagged, (1000, 44), 6, 0.1, few), ".2f")
    report("regression-weak", recovery(correlated, (200, 50), 50, 5.0, few), ".2f")
    report("regression-dense", dense_prediction(2 if quick else 5), ".3f")
    report("regression-speed", speed(2500, 1, 1) if quick else speed(100_000, 9, 9), ".1f")
    report("regression-growth", growth(20_000 if quick else 1_000_000), ".2f")


if __name__ == "__main__":
    main()
