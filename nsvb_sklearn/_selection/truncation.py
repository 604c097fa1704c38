"""A Gaussian posterior cut off at the bounds that the engineer knows, by matching its moments."""

from collections.abc import Sequence

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.predictor import Predictor
from nsvb_sklearn._search.constraints import Bound, Constraints
from nsvb_sklearn._search.problem import StructureProblem

_HALF_NORMAL_MEAN = np.sqrt(2 / np.pi)
_REACH, _POINTS = 6, 400


def off_the_bounds(fit: Fit, constraints: Constraints, problem: StructureProblem) -> Fit:
    """The likeliest gain may lie on its bound. The fit is then moved to the gain's mean."""
    if not (bounds := constraints.central()) or fit.exact:
        return fit
    m, slopes = len(fit.predictor.terms), constraints.slopes(fit.predictor, bounds)
    covariance = infer(fit, fit.predictor.correlation_time).covariance[-m:, -m:]
    stds = np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=1)))
    unbounded = constraints.values(fit.predictor, bounds) + slopes @ fit.step[-m:]
    tighter = []
    for bound, center, std in zip(bounds, unbounded, stds, strict=True):
        mean, near = _moments(center, std, bound)[0], _HALF_NORMAL_MEAN * std
        low, high = min(mean, bound.low + near), max(mean, bound.high - near)
        slack = (high - low < 0.1 * (width := min(bound.high - bound.low, std))) * 0.1 * width
        tighter.append(bound._replace(low=low - slack, high=high + slack))
    return constraints.imposed(fit, problem.most_radius, tighter) or fit


def truncated(
    covariance: Array, predictor: Predictor, constraints: Constraints, bounds: Sequence[Bound]
) -> Array:
    """Each value keeps the mean squared error that its bounds leave it."""
    for bound in bounds:
        (value,), (slopes,) = (
            constraints.values(predictor, [bound]),
            constraints.slopes(predictor, [bound]),
        )
        if (variance := (cross := covariance @ slopes) @ slopes) > 0:
            share = _moments(value, np.sqrt(variance), bound)[1] / variance
            covariance = covariance - max(1 - share, 0) * np.outer(cross, cross) / variance
    return covariance


def _moments(center: float, std: float, bound: Bound) -> tuple[float, float]:
    """The mean, and the mean square about the center. A sum keeps its digits in a narrow range."""
    mode = np.clip(center, bound.low, bound.high)
    first, last = np.clip([mode - _REACH * std, mode + _REACH * std], bound.low, bound.high)
    points = np.linspace(first, last, _POINTS)
    squares = (points - center) ** 2
    weights = np.exp(-0.5 * (squares - squares.min()) / (std**2 + 1e-300))
    return float(np.average(points, weights=weights)), float(np.average(squares, weights=weights))
