"""Checks on what the user gives, each with an error that names the cause."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite, check_array

from nsvb_sklearn._regression.linalg import Array
from nsvb_sklearn._regression.summary import Summary

# Beyond this, sums of squares and covariances overflow.
LARGEST_VALUE = 1e100


def check_setting(name: str, value: object, valid: bool, expected: str) -> None:
    if not valid:
        raise ValueError(f"{name} must be {expected}, not {value!r}.")


def check_settings(
    sparsity: object, fit_intercept: object, forgetting: object, max_iter: object, tol: object
) -> None:
    for name, value in (("sparsity", sparsity), ("tol", tol)):
        check_setting(name, value, 0 <= as_number(value) < np.inf, "a finite number, 0 or more")
    check_setting("forgetting", forgetting, 0 < as_number(forgetting) <= 1, "in (0, 1]")
    check_setting(
        "fit_intercept", fit_intercept, isinstance(fit_intercept, bool | np.bool_), "True or False"
    )
    check_count("max_iter", max_iter)


def check_count(name: str, value: object) -> None:
    valid = isinstance(value, Integral) and int(value) >= 1
    check_setting(name, value, valid, "an integer, 1 or more")


def as_number(value: object) -> float:
    """``value`` as a float, or NaN, which fails every comparison, if it is no real number."""
    return float(value) if isinstance(value, Real) else np.nan


def are_plain_arrays(X: object, y: object) -> bool:
    """Whether scikit-learn's conversions, a fifth of a small fit, would have nothing to do."""
    return (
        type(X) is np.ndarray
        and type(y) is np.ndarray
        and X.dtype == y.dtype == np.float64
        and X.ndim == 2
        and X.size > 0
        and y.shape == X.shape[:1]
    )


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> Array | None:
    """One weight for each row, or None if all are 1."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but there are {n_rows} rows.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight is negative in row {weights.argmin()}.")
    return weights


def check_summary(summary: Summary, X: np.ndarray, y: Array) -> None:
    """Refuse values that are not finite, or too large.

    They all show in the summary, which spares good data a pass of its own over ``X``.
    """
    spread = np.abs(summary.root).max(initial=0.0) / np.sqrt(summary.count)
    if spread < LARGEST_VALUE and np.abs(summary.mean).max() < LARGEST_VALUE:
        return
    with np.errstate(invalid="ignore", over="ignore"):
        assert_all_finite(X, input_name="X")
        assert_all_finite(y, input_name="y")
    # Those two pass anything under scikit-learn's assume_finite.
    raise ValueError(f"X or y is not finite, or holds values beyond {LARGEST_VALUE:g} to rescale.")
