"""A polynomial with a noise model, its prediction errors, and their Gauss-Newton approximation.

The predictor is in innovations form (Ljung, System Identification, section 4.3). With the error
``e[k] = reading[k] - x[k] - d[k]``, each output's lags and its disturbance are corrected::

    x[k]     += newest * e[k]
    x[k - i] += (level - i * slope) * e[k]      for each lag i that the terms read
    d[k + 1]  = pole * d[k] + disturbance * e[k]

All gains zero is the output-error model, ``newest = 1`` the equation-error model, and the last line
alone that of Box and Jenkins. With gains, the predictor of an unstable plant can be stable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._estimation import kernels
from nsvb_sklearn._estimation.kernels import LEVEL, NEWEST, POLE, SLOPE
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.polynomial.kernels import tabulate
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Term, depths

LEAST_VARIANCE = 1e-18
"""Scaled errors below this are rounding."""

_VAGUE = 1e-4
"""The precision of a start that no reading tells, over that of one which a reading does."""

_BLOCK_CELLS = 100_000


class Ranges(NamedTuple):
    """Where signals are clipped; see `Dynamics`."""

    hold: Array
    limits: Array
    sensor: Array

    def of_output(self, j: int) -> "Ranges":
        """For one output and the inputs."""
        kinds = np.r_[
            N_ORDERS * j : N_ORDERS * (j + 1), N_ORDERS * len(self.limits.T) : len(self.hold.T)
        ]
        return Ranges(
            *(np.ascontiguousarray(a[:, i]) for a, i in zip(self, (kinds, [j], [j]), strict=True))
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """A model under trial on some windows.

    Attributes
    ----------
    noise : ndarray of shape (5, p)
        Each output's gains ``newest``, ``level``, ``slope`` and ``disturbance``, and the inverse
        hyperbolic tangent of its ``pole``.
    coloured : bool
        Whether ``noise`` is fitted. Otherwise it stays as it is given.
    starts : ndarray of shape (windows, 1 + lead, p)
        Each window's first disturbance, and then by how much each leading output with that
        disturbance differs from its reading. Their prior is the noise of a reading.
    """

    windows: Windows
    ranges: Ranges
    terms: tuple[Term, ...]
    weights: Array
    noise: Array
    coloured: bool
    starts: Array

    @classmethod
    def white(
        cls, windows: Windows, ranges: Ranges, terms: Sequence[Term], weights: Array
    ) -> "Trial":
        """The output-error model, from the readings before each window."""
        p = windows.n_outputs
        starts = np.zeros((len(windows.spans), 1 + windows.lead, p))
        return cls(windows, ranges, tuple(terms), weights, np.zeros((5, p)), False, starts)

    def on(self, windows: Windows) -> "Trial":
        """The same model on other windows."""
        fresh = Trial.white(windows, self.ranges, self.terms, self.weights)
        return replace(fresh, noise=self.noise, coloured=self.coloured)

    @cached_property
    def layout(self) -> "Layout":
        return _layout(self.terms, self.windows.tape.shape[1], self.noise.shape[1], self.coloured)

    @cached_property
    def _run(self) -> tuple[Array, Array, bool]:
        tape, predicted = self.first_rows(), np.zeros_like(self.windows.readings)
        diverged = kernels.predict(
            *self.arguments, self.windows.spans, self.disturbances, tape, predicted
        )
        return tape, predicted, diverged

    @property
    def tape(self) -> Array:
        """The signals, with the predictor's estimates in place of the readings."""
        return self._run[0]

    @property
    def predicted(self) -> Array:
        return self._run[1]

    @property
    def diverged(self) -> bool:
        return self._run[2]

    @cached_property
    def errors(self) -> Array:
        """Readings less predictions, and zero where they are not scored."""
        return np.where(self.windows.scored, self.windows.readings - self.predicted, 0.0)

    @cached_property
    def variance(self) -> Array:
        """Of each output's errors."""
        if self.diverged:
            return np.full(self.windows.n_outputs, np.inf)
        squares = np.einsum("kj,kj->j", self.errors, self.errors)
        lags, outputs = self.layout.starts
        of_starts = np.sum(self.start_precisions * self.starts[:, lags, outputs] ** 2, axis=0)
        squares += np.bincount(outputs, of_starts, len(squares))
        return squares / self.windows.counts + LEAST_VARIANCE

    @cached_property
    def cost(self) -> float:
        """The negative log likelihood at the best variances, less a constant."""
        return 0.5 * float(self.windows.counts @ np.log(self.variance))

    @cached_property
    def radius(self) -> float:
        """Of the linear terms' poles. Below 1, every bounded input gives a bounded output."""
        p, companion = self.windows.n_outputs, self.layout.companion
        if not companion.size:
            return 0.0
        matrix = np.eye(companion.shape[1], k=-p)
        matrix[:p] = companion @ self.weights
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    @cached_property
    def start_precisions(self) -> Array:
        """Of the starts that are fitted, in units of their output's noise: (windows, starts)."""
        lags, outputs = self.layout.starts
        read = self.windows.readings[self.windows.spans[:, :1] - lags, outputs]
        return np.where((lags == 0) | np.isnan(read), _VAGUE, 1.0)

    @property
    def disturbances(self) -> Array:
        return self.starts[:, 0] * self.coloured

    @cached_property
    def arguments(self) -> tuple:
        """The first arguments of both kernels."""
        noise = self.noise * (self.layout.fitted if self.coloured else 1.0)
        noise[POLE] = np.tanh(noise[POLE])
        model = tabulate(self.terms), self.weights, tuple(self.ranges)
        return *model, noise, self.layout.depths, self.windows.readings

    def first_rows(self) -> Array:
        """A new tape with each window's start in its leading rows."""
        tape, p = self.windows.tape.copy(), self.windows.n_outputs
        tape[self.windows.leading, :p] += self.starts[:, 1:] - self.disturbances[:, None]
        return tape


class Layout(NamedTuple):
    """What follows from the terms alone."""

    depths: Index  # (p,): the oldest lag of each output
    starts: tuple[Index, Index]  # the lag and the output of each start that is fitted
    fitted: Mask  # (5, p): the entries of the noise model that are
    companion: Array  # (p, states, m): takes the weights to the linear terms' feedback


@lru_cache(maxsize=64)
def _layout(terms: tuple[Term, ...], s: int, p: int, coloured: bool) -> Layout:
    oldest = np.array(depths(terms, s)[:p])
    lags = np.arange(1 + oldest.max())[:, None]
    starts = np.nonzero((lags <= oldest) & (coloured | (lags > 0)))
    fitted = np.full((5, p), coloured)
    for needed, gain in enumerate((NEWEST, LEVEL, SLOPE), 1):
        fitted[gain] &= oldest >= needed
    companion = np.zeros((p, p * oldest.max(), len(terms)))
    for m, (j, factors) in enumerate(terms):
        if len(factors) == 1 and factors[0].signal < p:
            for lag, sign in factors[0].taps:
                companion[j, (lag - 1) * p + factors[0].signal, m] = sign
    return Layout(oldest, (starts[0], starts[1]), fitted, companion)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The errors as a linear function of noise model and weights, each start following them.

    With ``J`` the sensitivities and ``e`` the errors, both in units of each output's noise,
    ``gram`` is ``[J e]' [J e]``. ``follow`` (windows, starts, columns) is the fit of ``[J e]`` by
    the starts, and ``occam`` the log evidence that it costs to fit those.
    """

    gram: Array
    follow: Array
    occam: float


def linearize(trial: Trial, terms: Sequence[Term] | None = None) -> Quadratic:
    """The quadratic model, for the weights of ``terms`` if they are not the trial's own."""
    windows, layout, p = trial.windows, trial.layout, trial.windows.n_outputs
    wanted = tabulate(trial.terms if terms is None else tuple(terms))
    (lags, outputs), n_noise = layout.starts, int(layout.fitted.sum())
    n, ring = len(lags), 1 + int(layout.depths.max())
    width = n + n_noise + len(wanted.output) + 1
    noise_columns = np.full(layout.fitted.shape, -1)
    noise_columns[layout.fitted] = n + np.arange(n_noise)
    # How each start moves the disturbance (lag 0) and the leading outputs.
    seeds = np.zeros((ring, p, width))
    seeds[lags, outputs, np.arange(n)] = 1.0
    seeds[1:] -= seeds[0]

    tape, scale = trial.first_rows(), trial.variance**-0.5
    precisions = trial.start_precisions * scale[outputs] ** 2
    block = np.empty((max(_BLOCK_CELLS // (p * width), width), p, width))
    total, follows, occam = np.zeros((width - n, width - n)), [], 0.0
    for window, (first, last) in enumerate(windows.spans.tolist()):
        by_state = seeds[(first - np.arange(ring)) % ring]
        carried = by_state, seeds[0].copy(), windows.scored, scale
        disturbance, gram = trial.disturbances[window], np.zeros((width, width))
        for row in range(first, last, len(block)):
            columns = block[: last - row]
            kernels.sensitivities(
                *trial.arguments, disturbance, tape, row, wanted, noise_columns, *carried, columns
            )
            with np.errstate(over="ignore", invalid="ignore"):
                gram += (flat := columns.reshape(-1, width)).T @ flat
        # Sensitivities that explode, as in a chaotic run, say nothing about a step of any size.
        if not gram.max() < 1e100:
            gram, occam = np.zeros_like(gram), np.inf
        follow, cost = _eliminate(gram, precisions[window], trial.starts[window, lags, outputs])
        total += gram[n:, n:] - gram[n:, :n] @ follow
        follows.append(follow)
        occam += cost
    return Quadratic(total, np.array(follows), occam)


def _eliminate(gram: Array, precisions: Array, starts: Array) -> tuple[Array, float]:
    """Add the starts' prior to a window's Gram matrix, and solve for them."""
    if not (n := len(starts)):
        return gram[:0], 0.0
    gram[:n, -1] -= precisions * starts
    gram[-1, :n] = gram[:n, -1]
    gram[-1, -1] += precisions @ starts**2
    own = gram[:n, :n] + np.diag(precisions + 1e-13 * gram.diagonal()[:n])
    root, follow, _ = lapack.dposv(own, gram[:n, n:])
    return follow, float(np.log(np.abs(root.diagonal()) / np.sqrt(precisions)).sum())


def moved(trial: Trial, quadratic: Quadratic, step: Array, share: float = 1.0) -> Trial:
    """The trial after a share of a step of noise model and weights, and of the starts with it."""
    layout, noise, starts = trial.layout, trial.noise.copy(), trial.starts.copy()
    n_noise = len(step) - len(trial.weights)
    noise[layout.fitted] += share * step[:n_noise]
    starts[:, *layout.starts] += share * (quadratic.follow @ np.append(-step, 1.0))
    return replace(
        trial, weights=trial.weights + share * step[n_noise:], noise=noise, starts=starts
    )


def with_terms(trial: Trial, terms: Sequence[Term]) -> Trial:
    """The trial with other terms, of which the new ones have no weight."""
    known = dict(zip(trial.terms, trial.weights, strict=True))
    weights = np.array([known.get(term, 0.0) for term in terms])
    return replace(trial, terms=tuple(terms), weights=weights)
