"""The candidate terms for given lags and a degree."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nsvb_sklearn._data.lags import Lags
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, count_monomials, monomials


@dataclass(frozen=True)
class Dictionary:
    """Every product of at most ``degree`` factors, for each output.

    Attributes
    ----------
    lags : tuple of Lags
        For each output, the lags that its equation may read.
    degree : int
    smooth : tuple of int
        Signals whose consecutive lags are given as differences of rising order. Those span the
        same models, but where neighbouring samples are nearly equal far fewer terms are needed.
    """

    lags: tuple[Lags, ...]
    degree: int
    smooth: tuple[int, ...] = ()

    def factors(self, output: int) -> list[Factor]:
        return [
            factor
            for signal, lags in enumerate(self.lags[output])
            for factor in _factors(signal, lags, signal in self.smooth)
        ]

    @property
    def size(self) -> int:
        return sum(count_monomials(sum(map(len, lags)), self.degree) for lags in self.lags)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(
            Term(output, product)
            for output in range(len(self.lags))
            for product in monomials(self.factors(output), self.degree)
        )

    @property
    def union(self) -> Lags:
        """The lags of each signal that any output may read."""
        return tuple(tuple(sorted(set().union(*lags))) for lags in zip(*self.lags, strict=True))

    @property
    def order(self) -> int:
        """The most lags of any one signal, lag 0 aside."""
        return max([1, *(sum(map(bool, own)) for lags in self.lags for own in lags)])

    @property
    def delays(self) -> NDArray[np.int64]:
        """The first lag of each input in each output's equation."""
        inputs = [lags[len(self.lags) :] for lags in self.lags]
        return np.array([[min(own, default=1) for own in lags] for lags in inputs], dtype=np.int64)

    @property
    def depth(self) -> int:
        return max((lag for lags in self.union for lag in lags), default=0)


def _factors(signal: int, lags: Sequence[int], smooth: bool) -> list[Factor]:
    factors: list[Factor] = []
    for lag in lags:
        if smooth and lag - 1 in lags:
            order = min(factors[-1].order + 1, N_ORDERS - 1)
            factors.append(Factor(signal, lag - order, order))
        else:
            factors.append(Factor(signal, lag))
    return factors
