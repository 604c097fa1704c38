"""Dead times: the first lag at which each input moves each output."""

from collections.abc import Iterable
from itertools import chain
from math import log

import numpy as np

from nsvb_sklearn._arrays import Array, Index, unbounded, widen
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.fit import with_best_starts
from nsvb_sklearn._estimation.polynomial.initial import (
    PREFILTERS,
    as_coloured,
    filtered_gram,
    regressors,
    steiglitz_mcbride,
)
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor, Ranges, factor_ranges
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.polynomial.terms import Factor, Term
from nsvb_sklearn._search.data import LONGEST_DELAY, ROWS_PER_TERM, EstimationData

_ROWS = 5_000
_ROOM = 0.1
"""While a model is fitted, its factors may pass the range of the readings by this share of it."""


def first_ranges(data: EstimationData) -> Ranges:
    whole, p = data.windows(1, None), data.record.n_outputs
    return Ranges(widen(factor_ranges(whole.buffer, whole.spans), _ROOM), unbounded(p), data.sensor)


def propose_delays(data: EstimationData, ranges: Ranges) -> Index:
    """The first lag of each input in each output's equation, of shape (outputs, inputs)."""
    lead = min(LONGEST_DELAY + 1, data.run_length // ROWS_PER_TERM)
    if data.settings.u_lags is not None or not data.record.n_inputs or lead < 4:
        return data.earliest_lags
    data.report("dead times")
    lags = [data.first_lags(j, lead - 1) for j in range(data.record.n_outputs)]
    lead = max(each.stop for own in lags for each in own)
    windows = data.windows(lead, _ROWS * data.record.n_outputs)
    scans = (_Scan(windows.of_output(j), ranges.of_output(j), own) for j, own in enumerate(lags))
    return np.array([scan.best() for scan in scans])


class _Scan:
    """One output as a second-order model of delayed inputs, and of their squares."""

    def __init__(self, windows: Windows, ranges: Ranges, lags: list[range]) -> None:
        self.windows, self.ranges, self.lags = windows, ranges, lags
        self.n_inputs = windows.buffer.shape[1] - 1
        every = sorted({lag for own in lags for lag in own})
        terms = dict.fromkeys(term for lag in every for term in _terms([lag] * self.n_inputs))
        place = {term: index for index, term in enumerate(terms)}
        self.common = [place[term] for term in _terms([])]
        self.places = [
            {lag: [place[term] for term in _of_input(signal, lag)] for lag in every}
            for signal in range(1, self.n_inputs + 1)
        ]
        self.columns = regressors(windows, ranges, list(terms), 0)

    def best(self) -> list[int]:
        """Try every delay on a filtered regression, whose model is then the next filter."""
        found: list[tuple[float, list[int]]] = []
        for denominator in PREFILTERS:
            for _ in range(2):
                delays = self._descend(filtered_gram(self.columns, denominator))
                terms = _terms(delays)
                own = self.columns[:, self._index(delays)]
                *_, (weights, denominator) = steiglitz_mcbride(own, terms, denominator)
                predictor = with_best_starts(
                    PolynomialPredictor.white(self.windows, self.ranges, terms, weights)
                )
                found.append((as_coloured(predictor).cost + penalty_of_delays(delays), delays))
        return min(found)[1]

    def _index(self, delays: list[int]) -> list[int]:
        """The columns of the terms, and of the output."""
        own = (places[delay] for places, delay in zip(self.places, delays, strict=True))
        return [*chain(self.common, *own), -1]

    def _cost(self, whole: Array, delays: list[int]) -> float:
        gram = whole.take(index := self._index(delays), axis=0).take(index, axis=1)
        weights = solve(gram[:-1, :-1], gram[-1, :-1])
        error = abs(gram[-1, -1] - gram[-1, :-1] @ weights) + 1e-10 * gram[-1, -1] + 1e-300
        return 0.5 * self.windows.counts[0] * log(error) + penalty_of_delays(delays)

    def _descend(self, gram: Array) -> list[int]:
        """Move one input's delay at a time to where the filtered regression fits best."""
        delays = [own[0] for own in self.lags]
        for i in [*range(self.n_inputs)] * min(self.n_inputs, 2):
            options = [[*delays[:i], lag, *delays[i + 1 :]] for lag in self.lags[i]]
            delays = min(options, key=lambda option: self._cost(gram, option))
        return delays


def _terms(delays: list[int]) -> list[Term]:
    common = [Term(0), Term(0, (Factor(0, 1),)), Term(0, (Factor(0, 1, 1),))]
    return [*chain(common, *(_of_input(*each) for each in enumerate(delays, 1)))]


def _of_input(signal: int, delay: int) -> list[Term]:
    first, second = Factor(signal, delay), Factor(signal, delay + 1)
    return [Term(0, (first,)), Term(0, (second,)), Term(0, (first, first))]


def penalty_of_delays(delays: Iterable[int]) -> float:
    """A first lag of n has a prior probability in proportion to 1 / n**2."""
    return sum(2 * log(max(delay, 1)) for delay in delays)
