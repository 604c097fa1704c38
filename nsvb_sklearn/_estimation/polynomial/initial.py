"""Where the descent begins: weights by filtered regression, and simple noise models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._cached import varied
from nsvb_sklearn._estimation.algebra import solve, spectral_radius
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.polynomial.kernels import NEWEST
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor, Ranges
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.polynomial.kernels import evaluate, tabulate
from nsvb_sklearn._models.polynomial.terms import Term

PREFILTERS = [
    np.atleast_1d(np.poly(poles)).astype(float) for poles in ([], [0.8, 0.8], [0.98, 0.9])
]
"""Denominators from no dynamics to slow ones, to filter a record by before any model is known."""

_ITERATIONS = 4
_DRIFT = 0.98
_NOISE_MODELS = np.array(
    [  # newest, level, slope, disturbance, pole
        [0, 0, 0, 0.02, 2.3],
        [0, 0, 0, 0.2, 2.0],
        [0, 0, 0, 0.9, 1.5],
        [0, 0, 0, 0.5, 0.5],
        [1, 0, 0, 0.0, 0.5],
        [0, 0.3, 0.03, 0.0, 1.5],
    ]
)


def regressors(windows: Windows, ranges: Ranges, terms: Sequence[Term], output: int) -> Array:
    """The terms and then one output, from the readings: zero in rows that tell no equation."""
    rows, (low, high) = windows.rows, ranges.sensor[:, output]
    target = windows.buffer[rows, output]
    columns = evaluate(tabulate(tuple(terms)), ranges.hold, windows.buffer, rows)
    usable = windows.scored[rows, output] & (low < target) & (target < high)
    return np.column_stack([columns, target]) * usable[:, None]


def filtered_gram(columns: Array, denominator: Array) -> Array:
    filtered = lfilter([1.0], denominator, columns, axis=0) if len(denominator) > 1 else columns
    return filtered.T @ filtered


def _denominator(terms: Sequence[Term], weights: Array) -> Array:
    """The polynomial of one equation in its own output, with unstable roots mirrored."""
    own = [(t.factors[0], w) for t, w in zip(terms, weights, strict=True) if _feeds_back(t)]
    polynomial = np.eye(1 + max((f.lag + f.order for f, _ in own), default=0))[0]
    for factor, weight in own:
        for lag, sign in factor.taps:
            polynomial[lag] -= sign * weight
    companion = np.eye(len(polynomial) - 1, k=-1)
    companion[:1] = -polynomial[1:]
    if not own or spectral_radius(companion) <= 1:
        return polynomial
    roots = np.roots(polynomial)
    return np.poly(roots / np.maximum(np.abs(roots), 1) ** 2).real.astype(float)


def _feeds_back(term: Term) -> bool:
    return len(term.factors) == 1 and term.factors[0].signal == term.output


def steiglitz_mcbride(
    columns: Array, terms: Sequence[Term], denominator: Array
) -> Iterator[tuple[Array, Array]]:
    """Ever better weights for one equation, each with its denominator.

    Noise on the lagged outputs biases a plain regression. Filtering both sides through the
    plant's own dynamics removes that bias, so each estimate is the filter for the next.
    """
    for _ in range(_ITERATIONS):
        gram = filtered_gram(columns, denominator)
        weights = solve(gram[:-1, :-1], gram[:-1, -1])
        yield weights, (denominator := _denominator(terms, weights))


def linear_starts(
    windows: Windows, ranges: Ranges, terms: Sequence[Term], n_filters: int, *, drift: bool = False
) -> Iterator[PolynomialPredictor]:
    """Plain least squares first, and then an estimate from each of the first few `PREFILTERS`.

    With ``drift`` both sides are differenced too, which removes the bias from a slow disturbance.
    """
    found: list[list[Array]] = []
    for j in range(windows.n_outputs):
        own = [term for term in terms if term.output == j]
        columns = regressors(windows, ranges, own, j)
        estimates: list[Array] = []
        if drift:
            columns = (columns[1:] - _DRIFT * columns[:-1]) * (columns[1:, :1] * columns[:-1, :1])
        for denominator in PREFILTERS[:n_filters]:
            first, *_, last = steiglitz_mcbride(columns, own, denominator)
            estimates += [first[0]] * (not estimates) + [last[0]]
        found.append(estimates)
    for weights in zip(*found, strict=True):
        yield PolynomialPredictor.white(windows, ranges, terms, np.concatenate(weights))


def as_white(predictor: PolynomialPredictor, horizon: int | None = None) -> PolynomialPredictor:
    """The same weights as an output-error model, which forgets its state after ``horizon``."""
    noise = np.zeros_like(predictor.noise)
    if horizon is not None:
        noise[NEWEST if horizon == 1 else NEWEST + 1] = 1 / horizon
    return with_best_starts(replace(predictor, noise=noise, coloured=False))


def as_coloured(
    predictor: PolynomialPredictor, known: Sequence[PolynomialPredictor] = ()
) -> PolynomialPredictor:
    """The same weights with the best of some simple noise models, and of those ``known``."""
    simple = _NOISE_MODELS[:, :, None].repeat(predictor.windows.n_outputs, axis=2)
    option, options, variances = replace(predictor, coloured=True), [], []
    for noise in [*simple, *(each.noise for each in known)]:
        # A predictor that follows the readings also starts from them.
        option = varied(option, noise=noise, starts=predictor.starts * (noise[NEWEST] < 0.5))
        options.append(option)
        variances.append(option.variance)
    best = np.argmin(variances, axis=0)
    if len(best) == 1:
        return options[best[0]]
    mixed = varied(
        option,
        noise=np.column_stack([options[i].noise[:, j] for j, i in enumerate(best)]),
        starts=np.stack([options[i].starts[..., j] for j, i in enumerate(best)], axis=-1),
    )
    return min(mixed, *options, key=lambda option: option.cost)
