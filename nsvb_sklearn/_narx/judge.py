"""Which of several fits is the better model: by evidence, and by held-back stretches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import log, log2

import numpy as np
from scipy.special import binom

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._narx.refine import Fit

_ENOUGH_ROWS = 6_000
"""No record counts as more independent rows than this, or trifling terms would pass."""


@cache
def _log_odds(term: Term, n_signals: int) -> float:
    """Against a term: the more rivals of its degree and depth it has, the less likely it is."""
    degree, depth = len(term.factors), max(f.lag + f.order for f in term.factors)
    rough = max(sum(factor.order > 0 for factor in term.factors) - 1, 0)
    n_factors = n_signals * (1 + 1.5 * log2(max(depth, 1)))
    return log(binom(n_factors + degree - 1, degree) / 3) + max(degree - 2, 0) + rough


def _count_delays(terms: Sequence[Term], n_outputs: int) -> int:
    first: dict[tuple[int, int], int] = {}
    for output, factors in terms:
        for signal, lag, _ in factors:
            first[output, signal] = min(lag, first.get((output, signal), lag))
    return sum(signal >= n_outputs and lag > 2 for (_, signal), lag in first.items())


@dataclass(frozen=True)
class Judge:
    """Compares fits on the same windows. ``redundancy`` of their ``n_rows`` rows count as one."""

    redundancy: float
    n_rows: float
    n_signals: int

    @classmethod
    def of(cls, fits: Sequence[Fit]) -> "Judge":
        """The judge that trusts the errors of the best fit, which hold the least misfit."""
        best = min(fits, key=lambda fit: fit.held_back_cost)
        rows, signals = best.trial.windows.counts.mean(), best.trial.tape.shape[1]
        # The final fit has the rows that the search leaves out, and so can afford more terms.
        redundancy = best.redundancy * best.trial.windows.share
        return cls(max(redundancy, 1, rows / _ENOUGH_ROWS), rows, signals)

    @property
    def lenient(self) -> "Judge":
        """For unfinished models, whose errors are mostly misfit and so overstate the redundancy."""
        return replace(self, redundancy=self.redundancy**0.5)

    @property
    def occam(self) -> float:
        """The cost of one more weight under the sparse prior, which grows with the record."""
        return 0.5 * self.redundancy * log(4 + self.n_rows / self.redundancy)

    def prices(self, terms: Sequence[Term]) -> Array:
        """The log likelihood that each term must gain to be worth keeping. Constants are free."""
        odds = [_log_odds(term, self.n_signals) if term.factors else 0 for term in terms]
        prices = np.maximum(self.occam + self.redundancy * np.array(odds), 0.5)
        return prices * [bool(term.factors) for term in terms]

    def price(self, fit: Fit) -> float:
        """The price of a model's terms, and of whatever else was fitted to the record."""
        trial = fit.trial
        n_windows = len(trial.windows.spans)
        per_start = replace(self, n_rows=self.n_rows / n_windows).occam
        # Most plants settle. Modes that do not can imitate any trend in a short record.
        drifts = trial.windows.feedback and not trial.settles(2 * round(self.n_rows))
        # A start on an unstable mode must be tuned ever more finely, and so foresees the readings.
        foresight = self.redundancy * self.n_rows * trial.growth
        return float(
            self.prices(trial.terms).sum()
            + per_start * n_windows * len(trial.states)
            + foresight
            + 2 * self.occam * (_count_delays(trial.terms, trial.windows.n_outputs) + drifts)
        )

    def loss(self, fit: Fit) -> float:
        """Evidence and held-back error each see overfitting, so each gets half a vote."""
        return (fit.trial.cost + fit.held_back_cost) / 2 + self.price(fit)


def best(fits: Sequence[Fit]) -> Fit:
    return min(fits, key=Judge.of(fits).loss)


def clearly_better(fit: Fit, other: Fit) -> bool:
    judge = Judge.of([fit, other])
    return judge.loss(fit) < judge.loss(other) - 0.7 * judge.occam
