"""A process model of one output with a noise model, as a `Predictor`.

Each input waits out a dead time, passes at most two lags of unit gain, and gives ``w``. It adds
``gain * w[k] + zero * (w[k] - w[k-1])`` to the output or, if that integrates, to its rate. The zero
stands for a lead, an inverse response, or a part of a sample of dead time. The noise model is that
of Box and Jenkins, with the error ``e[k] = reading[k] - y[k] - d[k]``::

    d[k + 1] = pole * d[k] + v[k] + disturbance * e[k]
    v[k + 1] = trend_pole * v[k] + trend * e[k]
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import exp
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._cached import cached_property, structural_property
from nsvb_sklearn._estimation.predictor import Predictor, PredictorPass
from nsvb_sklearn._estimation.process import kernels
from nsvb_sklearn._estimation.process.kernels import LOG_SPREAD, LONGEST_POWER
from nsvb_sklearn._estimation.windows import Windows

LEVEL, GAIN, ZERO, LAG = range(4)

_PRECISIONS = np.array([1.0, 0.1, 0.0, 1.0])
"""The least of each role's prior. A plant's gain is seldom over a few in scaled signals."""

_NOISE_PRECISIONS = np.array([[1.0], [0.1], [1.0], [0.1]])
_START_PRECISIONS = 16.0, 0.25, 1.0
"""Of the disturbance, of the integrator, and of each lag about rest."""


class Parameter(NamedTuple):
    """A weight: the level, the gain or the zero of input ``number``, or that lag."""

    role: int
    number: int = 0


class Pair(NamedTuple):
    """The way from an input to the output. Pairs may share their ``lags``."""

    input: int
    delay: int
    lags: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class ProcessPredictor(Predictor):
    """The ``buffer`` has the output without its disturbance.

    Attributes
    ----------
    noise : ndarray of shape (4, 1)
        ``disturbance``, ``pole``, ``trend`` and ``trend_pole``, the poles as inverse hyperbolic
        tangents. A trend of zero is not fitted.
    starts : ndarray of shape (windows, 2 + 2 * inputs)
        The disturbance, the integrator, and by how much each input's two lags are off rest.
    pairs : tuple of Pair
        Of the inputs that have an effect.
    time : float
        The prior's median time constant in samples. It is also the unit of zeros and of rates.
    saturation : ndarray of shape (2, 1)
    rested : bool
        Whether the lags are at rest before each window.
    inflation : float
        How many errors count as one. The priors weigh so much more.
    """

    needs_damping = True

    terms: tuple[Parameter, ...]
    pairs: tuple[Pair, ...]
    integrates: bool
    time: float
    saturation: Array
    rested: bool = True
    inflation: float = 1.0

    @classmethod
    def white(cls, windows: Windows, time: float, saturation: Array) -> "ProcessPredictor":
        """The model in which no input has an effect."""
        starts = np.zeros((len(windows.spans), 2 * windows.buffer.shape[1]))
        rest = np.zeros(1), np.zeros((4, 1)), False, starts
        return cls(windows, (Parameter(LEVEL),), *rest, (), False, time, saturation)

    @cached_property
    def numbers(self) -> dict[Parameter, float]:
        return dict(zip(self.terms, self.weights.tolist(), strict=True))

    def with_pairs(
        self, pairs: Sequence[Pair], changes: Mapping[Parameter, float]
    ) -> "ProcessPredictor":
        """With the weights that these pairs need. A zero that is changed to 0 is left out."""
        numbers = self.numbers | dict(changes)
        terms = [Parameter(LEVEL), *(Parameter(GAIN, pair.input) for pair in pairs)]
        terms += [t for pair in pairs if numbers.get(t := Parameter(ZERO, pair.input))]
        terms += sorted({Parameter(LAG, lag) for pair in pairs for lag in pair.lags})
        weights = np.array([numbers[term] for term in terms])
        return replace(self, terms=tuple(terms), weights=weights, pairs=tuple(pairs))

    def time_of(self, lag: int) -> float:
        """A lag's time constant in samples."""
        power = LOG_SPREAD * self.numbers[Parameter(LAG, lag)]
        return self.time * exp(min(max(power, -LONGEST_POWER), LONGEST_POWER))

    def weight_for(self, time: float) -> float:
        return float(np.log(time / self.time)) / LOG_SPREAD

    @cached_property
    def times(self) -> dict[int, float]:
        return {term.number: self.time_of(term.number) for term in self.terms if term.role == LAG}

    def on(self, windows: Windows) -> "ProcessPredictor":
        starts = np.zeros((len(windows.spans), self.starts.shape[1]))
        return replace(self, windows=windows, starts=starts)

    def linked(self, output: int, input: int, lag: int) -> "ProcessPredictor":
        """Through the lags of the strongest pair."""
        if any(pair.input == input for pair in self.pairs):
            return self
        like = max(
            self.pairs, key=lambda p: abs(self.numbers[Parameter(GAIN, p.input)]), default=None
        )
        new = (
            like._replace(input=input, delay=max(like.delay, lag)) if like else Pair(input, lag, ())
        )
        return self.with_pairs([*self.pairs, new], {Parameter(GAIN, input): 0.0})

    @cached_property
    def run(self) -> PredictorPass:
        buffer, predicted = np.zeros((2, len(self.windows.buffer)))
        diverged, nothing = False, np.zeros((0, 0))
        for (first, last), start in zip(self.windows.spans.tolist(), self.starts, strict=True):
            rows = self.windows.buffer[first - self.windows.lead : last]
            buffer[first:last] = predicted[first:last] = self._free(
                rows, last - first, start, nothing
            )
            diverged |= self._predict(first, last, start, predicted[first:last], nothing)
        return PredictorPass(buffer[:, None], predicted[:, None], diverged)

    def sensitivities(self, terms: Sequence[Parameter], block: Array) -> Iterator[Iterator[Array]]:
        spare = self._columns.level + len(self.terms)
        wanted = [*range(self._columns.level + len(terms)), spare + 1]
        for (first, last), start in zip(self.windows.spans.tolist(), self.starts, strict=True):
            rows = self.windows.buffer[first - self.windows.lead : last]
            columns = np.zeros((last - first, spare + 2))
            outputs = self._free(rows, last - first, start, columns)
            self._predict(first, last, start, outputs, columns)
            yield iter([columns.take(wanted, axis=1) * self.variance**-0.5])

    def respond(self, rows: Array) -> Array:
        return self._free(rows, len(rows), 0 * self.starts[0], np.zeros((0, 0)))[:, None]

    @property
    def sensor(self) -> Array:
        return self.saturation

    @property
    def radius(self) -> float:
        return 1.0 if self.integrates else exp(-1 / max([1e-3, *self.times.values()]))

    @property
    def degree(self) -> int:
        return 1

    @structural_property
    def sparse(self) -> Mask:
        return np.array([term.role in (GAIN, ZERO) for term in self.terms])

    @structural_property
    def least_precisions(self) -> Array:
        return self.inflation * _PRECISIONS[[term.role for term in self.terms]]

    @structural_property
    def noise_precisions(self) -> Array:
        return _NOISE_PRECISIONS * (np.arange(4)[:, None] < self._n_noise)

    @property
    def fitted_starts(self) -> tuple[slice, Index]:
        return slice(None), self._columns.fitted

    @structural_property
    def start_precisions(self) -> Array:
        own = np.take(_START_PRECISIONS, self._columns.fitted, mode="clip")
        return np.full((len(self.starts), len(own)), self.inflation * own)

    @property
    def _n_noise(self) -> int:
        return self.coloured * (4 if self.noise[2, 0] else 2)

    @structural_property
    def _columns(self) -> "_Columns":
        return _columns(self.terms, self.pairs, self.integrates, self.rested, self._n_noise)

    def _free(self, rows: Array, n: int, start: Array, columns: Array) -> Array:
        """The outputs of the last ``n`` rows. Their derivatives go into any ``columns``."""
        time, pairs, off_rest = self.time, self._columns.pairs, start * (not self.rested)
        outputs = kernels.respond(rows, pairs, self.weights, time, off_rest, n, columns)
        if columns.size:
            columns[:, self._columns.level] = 1.0
        if self.integrates:
            outputs = start[1] + np.cumsum(outputs) / time
            if columns.size:
                columns[:] = np.cumsum(columns, axis=0) / time
                columns[:, int(self.coloured)] = 1.0
        return outputs

    def _predict(self, first: int, last: int, start: Array, outputs: Array, columns: Array) -> bool:
        windows = self.windows
        record = windows.readings[first:last].ravel(), windows.scored[first:last].ravel()
        known = self.noise.flatten(), start[0] * self.coloured, self.saturation.flatten(), *record
        return kernels.predict(*known, outputs, self._columns.noise, columns)


class _Columns(NamedTuple):
    """Where each derivative goes. Those that are not fitted share a spare column."""

    fitted: Index  # the starts that come first
    noise: Index  # of the noise model, and of the disturbance's start
    level: int  # of the first weight
    pairs: Index  # as `kernels.respond` takes them


@lru_cache(maxsize=256)
def _columns(
    terms: tuple[Parameter, ...],
    pairs: tuple[Pair, ...],
    integrates: bool,
    rested: bool,
    n_noise: int,
) -> _Columns:
    fitted = [0] * bool(n_noise) + [1] * integrates
    if not rested:
        fitted += [2 + 2 * i + stage for i, _, lags in pairs for stage in range(len(lags))]
    level = len(fitted) + n_noise
    place, spare = {term: m for m, term in enumerate(terms, level)}, level + len(terms)
    rows = []
    for i, delay, lags in pairs:
        own = [Parameter(GAIN, i), Parameter(ZERO, i), *(Parameter(LAG, lag) for lag in lags)]
        columns = [place.get(term, spare) for term in own] + [spare] * (2 - len(lags))
        weights = [-1 if column == spare else column - level for column in columns]
        starts = [fitted.index(s) if s in fitted else spare for s in (2 + 2 * i, 3 + 2 * i)]
        rows.append([i, delay, *weights, *columns, *starts])
    noise = [*range(len(fitted), level), *[spare] * (4 - n_noise), 0 if n_noise else spare]
    table = np.array(rows, dtype=np.int64).reshape(-1, 12)
    return _Columns(np.array(fitted, dtype=np.int64), np.array(noise), level, table)
