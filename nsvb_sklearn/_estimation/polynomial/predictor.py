"""A polynomial with a noise model, as a `Predictor`.

The predictor is in innovations form (Ljung, System Identification, section 4.3). With the error
``e[k] = reading[k] - x[k] - d[k]``, each output's lags and its disturbance are corrected::

    x[k]     += newest * e[k]
    x[k - i] += (level - i * slope) * e[k]      for each lag i that the terms read
    d[k + 1]  = pole * d[k] + disturbance * e[k]

All gains zero is the output-error model, ``newest = 1`` the equation-error model, and the last line
alone that of Box and Jenkins. With gains, the predictor of an unstable plant can be stable.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array, Index, Mask, unbounded, widen
from nsvb_sklearn._cached import cached_property, structural_property
from nsvb_sklearn._estimation.algebra import spectral_radius
from nsvb_sklearn._estimation.polynomial import kernels
from nsvb_sklearn._estimation.polynomial.kernels import LEVEL, NEWEST, POLE, SLOPE
from nsvb_sklearn._estimation.polynomial.lanes import LANES
from nsvb_sklearn._estimation.polynomial.sensitivities import sensitivities
from nsvb_sklearn._estimation.predictor import FAR, Predictor, PredictorPass
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.polynomial.kernels import TermTable, run, tabulate
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, depths

_VAGUE = 1e-4
"""The precision of a start that no reading tells, over that of one which a reading does."""

_NOISE_PRECISIONS = np.array([[1.0], [1.0], [1.0], [1.0], [0.1]])
"""Of the Gaussian prior on each output's gains and pole."""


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
class PolynomialPredictor(Predictor):
    """The ``buffer`` has the signals, with the predictor's estimates in place of the readings.

    Attributes
    ----------
    noise : ndarray of shape (5, p)
        Each output's gains ``newest``, ``level``, ``slope`` and ``disturbance``, and the inverse
        hyperbolic tangent of its ``pole``.
    starts : ndarray of shape (windows, 1 + lead, p)
        Each window's first disturbance, and then by how much each leading output with that
        disturbance differs from its reading. Their prior is the noise of a reading.
    """

    terms: tuple[Term, ...]
    ranges: Ranges

    @classmethod
    def white(
        cls, windows: Windows, ranges: Ranges, terms: Sequence[Term], weights: Array
    ) -> "PolynomialPredictor":
        """The output-error model, from the readings before each window."""
        p = windows.n_outputs
        starts = np.zeros((len(windows.spans), 1 + windows.lead, p))
        return cls(windows, tuple(terms), weights, np.zeros((5, p)), False, starts, ranges)

    def on(self, windows: Windows) -> "PolynomialPredictor":
        fresh = PolynomialPredictor.white(windows, self.ranges, self.terms, self.weights)
        return replace(fresh, noise=self.noise, coloured=self.coloured)

    def linked(self, output: int, input: int, lag: int) -> "PolynomialPredictor":
        """It waits as long as the model's other terms of that input do."""
        signal = self.windows.n_outputs + input
        lags = [f.lag for term in self.terms for f in term.factors if f.signal == signal]
        term = Term(output, (Factor(signal, max(min(lags, default=lag), lag)),))
        return self if term in self.terms else self.with_terms([*self.terms, term])

    @structural_property
    def lead(self) -> int:
        return max(1, *depths(self.terms, self.windows.buffer.shape[1]))

    def with_clip_margin(self, margin: float) -> "PolynomialPredictor":
        """With its factors clipped to the range that they cover in it, plus a margin."""
        covered, fitted = factor_ranges(self.buffer, self.windows.spans), self.ranges.hold
        # Where a factor was clipped in the fit, the weights count on that.
        clipped = np.array([covered[0] < fitted[0], covered[1] > fitted[1]])
        hold = np.where(clipped, fitted, widen(covered.clip(*fitted), margin))
        return replace(self, ranges=self.ranges._replace(hold=hold))

    @structural_property
    def layout(self) -> "TermLayout":
        return _layout(self.terms, self.windows.buffer.shape[1], self.noise.shape[1], self.coloured)

    @property
    def run(self) -> PredictorPass:
        return self._pass[0]

    def sensitivities(self, terms: Sequence[Term], block: Array) -> Iterator[Iterator[Array]]:
        (length, p, width), (lags, outputs) = block.shape, self.layout.starts
        table, sources = _with_sources((*self.terms, *terms))
        ring = 1 + max(self.layout.depths.tolist())
        work = np.empty((2 + ring + length, p, -(-width // LANES) * LANES))
        # How each start moves the disturbance (lag 0) and the leading outputs.
        seeds = np.zeros((ring, *work.shape[1:]))
        seeds[lags, outputs, np.arange(len(lags))] = 1.0
        seeds[1:] -= seeds[0]
        buffer, corrects = self._first_rows(), bool(self.coloured or self.noise.any())
        known = sources, self.noise_columns, corrects, self.windows.scored, self.variance**-0.5
        follow = partial(sensitivities, table, *self._arguments, self._pass[1], *known)

        def stretches(first: int, last: int) -> Iterator[Array]:
            work[0], work[2 : 2 + ring] = seeds[0], seeds[(first - np.arange(ring)) % ring]
            for row in range(first, last, length):
                rows = row, min(row + length, last)
                follow(buffer, rows, work.reshape(-1, work.shape[2]), width)
                yield work[2 + ring :][: last - row, :, :width]

        return map(stretches, *self.windows.spans.T.tolist())

    def respond(self, rows: Array, start: Array | float = 0.0) -> Array:
        """The outputs have rested at ``start`` before the first row."""
        lead, (hold, limits, _) = self.lead, self.ranges
        buffer = np.pad(rows, [(lead, 0), (0, 0)])
        buffer[:lead, : self.windows.n_outputs] = start
        buffer[run(tabulate(self.terms), self.weights, hold, limits, buffer, lead) :] = FAR
        return buffer[lead:, : self.windows.n_outputs]

    @property
    def sensor(self) -> Array:
        return self.ranges.sensor

    @cached_property
    def radius(self) -> float:
        p, companion = self.windows.n_outputs, self.layout.companion
        if not companion.size:
            return 0.0
        matrix = np.eye(companion.shape[1], k=-p)
        matrix[:p] = companion @ self.weights
        return spectral_radius(matrix)

    @structural_property
    def degree(self) -> int:
        return max(len(term.factors) for term in self.terms)

    @structural_property
    def sparse(self) -> Mask:
        return np.array([bool(term.factors) for term in self.terms])

    @structural_property
    def noise_precisions(self) -> Array:
        return _NOISE_PRECISIONS * self.layout.fitted

    @property
    def fitted_starts(self) -> tuple[slice, Index, Index]:
        return slice(None), *self.layout.starts

    @property
    def start_precisions(self) -> Array:
        return self._start_weights / self.variance[self.layout.starts[1]]

    @property
    def squares(self) -> Array:
        """The starts count as readings."""
        of_starts = (self._start_weights * self.start_values**2).sum(axis=0)
        return super().squares + np.bincount(self.layout.starts[1], of_starts, self.noise.shape[1])

    @property
    def cost_of_starts(self) -> float:
        return 0.0

    @cached_property
    def active_noise(self) -> Array:
        """The ``noise`` without the gains that these lags cannot use, and with the pole itself."""
        noise = self.noise * (self.layout.fitted if self.coloured else 1.0)
        noise[POLE] = np.tanh(noise[POLE])
        return noise

    @property
    def _arguments(self) -> tuple:
        """Those that follow the table in both kernels."""
        model = self.weights, tuple(self.ranges), self.active_noise
        return *model, self.layout.depths, self.windows.readings

    @structural_property
    def _table(self) -> TermTable:
        return tabulate(self.terms)

    @cached_property
    def _pass(self) -> tuple[PredictorPass, Array]:
        """The run, and the two parts of each prediction."""
        buffer, predicted = self._first_rows(), np.zeros(self.windows.readings.shape)
        parts = np.zeros((2, *predicted.shape))
        starts = self.windows.spans, self._disturbances
        diverged = kernels.predict(self._table, *self._arguments, *starts, buffer, parts, predicted)
        return PredictorPass(buffer, predicted, diverged), parts

    @structural_property
    def _start_weights(self) -> Array:
        """The precisions of the starts, in units of their output's noise."""
        lags, outputs = self.layout.starts
        read = self.windows.readings[self.windows.spans[:, :1] - lags, outputs]
        return np.where((lags == 0) | np.isnan(read), _VAGUE, 1.0)

    @cached_property
    def _disturbances(self) -> Array:
        return self.starts[:, 0] * self.coloured

    def _first_rows(self) -> Array:
        """A new buffer with each window's start in its leading rows."""
        buffer, changes = (
            self.windows.buffer.copy(),
            self.starts[:, 1:] - self._disturbances[:, None],
        )
        buffer.ravel()[self.windows.leading_outputs] += changes
        return buffer


class TermLayout(NamedTuple):
    """What follows from the terms alone."""

    depths: Index  # (p,): the oldest lag of each output
    starts: tuple[Index, Index]  # the lag and the output of each start that is fitted
    fitted: Mask  # (5, p): the entries of the noise model that are
    companion: Array  # (p, states, m): takes the weights to the linear terms' feedback


@lru_cache(maxsize=64)
def _layout(terms: tuple[Term, ...], s: int, p: int, coloured: bool) -> TermLayout:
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
    return TermLayout(oldest, (starts[0], starts[1]), fitted, companion)


@lru_cache(maxsize=64)
def _with_sources(terms: tuple[Term, ...]) -> tuple[TermTable, Index]:
    """Their table, and each signal and lag that they read. A constant alone gets one too."""
    table = tabulate(terms)
    read = {(signal, lag + i) for signal, lag, n, _ in table.factors.tolist() for i in range(n)}
    return table, np.array(sorted(read or {(0, 1)}, key=lambda source: source[::-1]))


def factor_ranges(buffer: Array, spans: Index) -> Array:
    """The range of each signal and of its differences, in the order of `Dynamics.hold`."""
    ranges = -unbounded(N_ORDERS * buffer.shape[1]).reshape(2, -1, N_ORDERS)
    for first, last in spans:
        series = buffer[first - 1 : last].T.copy()
        for order in range(min(N_ORDERS, series.shape[1])):
            ranges[0, :, order] = np.minimum(ranges[0, :, order], series.min(axis=1))
            ranges[1, :, order] = np.maximum(ranges[1, :, order], series.max(axis=1))
            series = np.diff(series)
    return np.nan_to_num(ranges, posinf=0, neginf=0).reshape(2, -1)
