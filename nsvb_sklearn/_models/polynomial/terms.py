"""The table of terms: the one description of a model's structure.

The vocabulary, on an example with the output ``y`` (signal 0) and the input ``u`` (signal 1)::

    y[k] = w0 + w1 y[k-1] + w2 u[k-2] (y[k-1] - y[k-2])

It has three *terms*, each with a *weight*. The last is a product of two *factors*:
``Factor(signal=1, lag=2)`` and the difference ``Factor(signal=0, lag=1, order=1)``.
Signals are numbered outputs first, then inputs.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations_with_replacement, product
from math import comb, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

N_ORDERS = 4
"""A factor is a signal, or its first, second or third difference."""


class Factor(NamedTuple):
    """A signal at time ``k - lag``, differenced backwards ``order`` times."""

    signal: int
    lag: int
    order: int = 0

    @property
    def kind(self) -> int:
        """A number shared by the factors that differ in their lag alone."""
        return N_ORDERS * self.signal + self.order

    @property
    def taps(self) -> list[tuple[int, int]]:
        """The factor written out, as pairs of a lag and its coefficient."""
        return [(self.lag + i, (-1) ** i * comb(self.order, i)) for i in range(self.order + 1)]


class Term(NamedTuple):
    """A product in one output's equation.

    Attributes
    ----------
    output : int
        Its number, from 0.
    factors : tuple of (signal, lag, order)
        Sorted. Each is a signal at time ``k - lag``, differenced backwards ``order`` times. The
        outputs are numbered first. With no factor the term is the constant.
    """

    output: int
    factors: tuple[Factor, ...] = ()


def depths(terms: Iterable[Term], n_signals: int) -> list[int]:
    """The oldest lag of each signal that the terms read, or 0."""
    oldest = [0] * n_signals
    for term in terms:
        for signal, lag, order in term.factors:
            oldest[signal] = max(oldest[signal], lag + order)
    return oldest


def count_monomials(n_factors: int, degree: int) -> int:
    """How many products `monomials` gives, the constant included."""
    return comb(n_factors + degree, degree)


def monomials(factors: Sequence[Factor], degree: int) -> list[tuple[Factor, ...]]:
    """Every product of at most ``degree`` factors, the lowest degrees first."""
    ordered = sorted(factors)
    return [
        chosen
        for size in range(degree + 1)
        for chosen in combinations_with_replacement(ordered, size)
    ]


def substitute(
    terms: Sequence[Term], affine: Callable[[Term, Factor], tuple[float, float]]
) -> tuple[list[Term], NDArray[np.float64]]:
    """Multiply out the terms after writing each factor as ``slope * factor + offset``.

    Returns the new terms, and the matrix that takes the old weights to theirs.
    """
    rows: dict[Term, NDArray[np.float64]] = defaultdict(lambda: np.zeros(len(terms)))
    for index, term in enumerate(terms):
        choices = []
        for factor in term.factors:
            slope, offset = affine(term, factor)
            choices.append([((factor,), slope), *[((), offset)] * bool(offset)])
        for choice in product(*choices):
            factors = tuple(factor for kept, _ in choice for factor in kept)
            rows[Term(term.output, factors)][index] += prod(gain for _, gain in choice)
    ordered = sorted(rows, key=reading_order)
    return ordered, np.array([rows[term] for term in ordered])


def reading_order(term: Term) -> tuple[int, int, tuple[Factor, ...]]:
    return term.output, len(term.factors), term.factors
