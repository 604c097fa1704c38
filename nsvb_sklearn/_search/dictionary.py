"""The candidate terms, and the prior odds against each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import log

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.lags import Lags
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, count_monomials, monomials
from nsvb_sklearn._regression.pruning import strict_penalty


@dataclass(frozen=True)
class Dictionary:
    """The factors that each equation may read.

    A factor's *rank* is the place of its oldest lag among those of its signal, from 1. A model of
    *order* n has the factors of rank n or less. Lag 0 shares the rank of lag 1.

    Attributes
    ----------
    lags : tuple of Lags
        For each output, the lags of each signal.
    smooth : tuple of bool
        For each signal, whether consecutive lags are given as differences of rising order. Those
        span the same models, but where neighbouring samples are nearly equal far fewer are needed.
    """

    lags: tuple[Lags, ...]
    smooth: tuple[bool, ...]

    @cached_property
    def _ranks(self) -> list[dict[Factor, int]]:
        """For each output, every factor with its rank: the basis, and the plain lags."""
        ranks: list[dict[Factor, int]] = []
        for output, lags in enumerate(self.lags):
            plain = [Factor(signal, lag) for signal, own in enumerate(lags) for lag in own]
            ranks.append({f: self._rank(output, f) for f in [*self._basis[output], *plain]})
        return ranks

    def _rank(self, output: int, f: Factor) -> int:
        """Also of a factor that is not on offer, such as one that a known gain has brought in."""
        return max(1, sum(0 < lag <= f.lag + f.order for lag in self.lags[output][f.signal]))

    @cached_property
    def _basis(self) -> list[list[Factor]]:
        return [
            [f for s, own in enumerate(lags) for f in _factors(s, own, self.smooth[s])]
            for lags in self.lags
        ]

    @property
    def order(self) -> int:
        return max([1, *(rank for ranks in self._ranks for rank in ranks.values())])

    @property
    def first_order(self) -> "Dictionary":
        """With only the lags of rank 1."""
        lags = (tuple(own[: 1 + (0 in own)] for own in each) for each in self.lags)
        return Dictionary(tuple(lags), self.smooth)

    def order_of(self, terms: Sequence[Term]) -> int:
        return max([1, *(self._rank(j, f) for j, factors in terms for f in factors)])

    def _up_to(self, order: int) -> list[list[Factor]]:
        pairs = zip(self._basis, self._ranks, strict=True)
        return [[f for f in basis if ranks[f] <= order] for basis, ranks in pairs]

    def size(self, order: int, degree: int) -> int:
        return sum(count_monomials(len(factors), degree) for factors in self._up_to(order))

    def terms(self, order: int, degree: int) -> list[Term]:
        """Every product of at most ``degree`` factors, for each output."""
        factors = self._up_to(order)
        return [Term(j, own) for j, each in enumerate(factors) for own in monomials(each, degree)]

    def neighbours(self, terms: Sequence[Term], order: int, degree: int) -> Iterator[Term]:
        """The terms with one factor more, one fewer or one exchanged, or moved by one lag."""
        for j, factors in terms:
            ranks = self._ranks[j]
            others = [f for f, rank in ranks.items() if rank <= order]
            products = [(*factors, f) for f in others if len(factors) < degree]
            for i, old in enumerate(factors):
                rest = factors[:i] + factors[i + 1 :]
                products += [rest, *((*rest, f) for f in others if f.signal == old.signal)]
            for shift in (-1, 1):
                products.append(tuple(f._replace(lag=f.lag + shift) for f in factors))
            yield from (Term(j, tuple(sorted(own))) for own in products if ranks.keys() >= set(own))

    def penalties(self, terms: Sequence[Term]) -> Array:
        """The log prior odds against each term, in nats. Constants are free.

        It is the penalty that `NSVBRegressor` asks in the smallest dictionary that holds the term.
        """
        return np.array([self._penalty(term) if term.factors else 0.0 for term in terms])

    def _penalty(self, term: Term) -> float:
        ranks = self._ranks[term.output]
        order = max(ranks.get(f) or self._rank(term.output, f) for f in term.factors)
        return _penalty(order * len(self.smooth), len(term.factors))

    @property
    def penalty_of_delays(self) -> float:
        """A first lag of n has a prior probability in proportion to 1 / n**2."""
        return sum(2 * log(max(own[0], 1)) for lags in self.lags for own in lags if own)


@cache
def _penalty(n_factors: int, degree: int) -> float:
    return strict_penalty(count_monomials(n_factors, degree), sparsity=1.0)


def _factors(signal: int, lags: Sequence[int], smooth: bool) -> list[Factor]:
    factors: list[Factor] = []
    for lag in lags:
        # Differences start from lag 1, so that allowing lag 0 only adds a factor.
        if smooth and lag > 1 and lag - 1 in lags:
            order = min(factors[-1].order + 1, N_ORDERS - 1)
            factors.append(Factor(signal, lag - order, order))
        else:
            factors.append(Factor(signal, lag, int(smooth and lag == 0 and 1 in lags)))
    return factors
