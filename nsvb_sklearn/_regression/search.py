"""Climbing the bound over the precisions and the set of terms."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from nsvb_sklearn._regression.linalg import Array
from nsvb_sklearn._regression.moves import LEAST_GAIN, changes_of_terms, reestimates
from nsvb_sklearn._regression.posterior import Posterior, update_noise, update_precisions
from nsvb_sklearn._regression.problem import Problem
from nsvb_sklearn._regression.pruning import (
    lenient_price,
    objective,
    signal_remains,
    strict_price,
)
from nsvb_sklearn._regression.starts import significant_terms, start_from, stepwise_terms


@dataclass(frozen=True, eq=False)
class Climb:
    """A posterior, the price of its terms, and the objective after each iteration so far."""

    posterior: Posterior
    price: float
    trace: tuple[float, ...] = ()
    converged: bool = False

    @property
    def bounds(self) -> Array:
        """The trace, with prior odds relative to the final terms: it ends at their bound."""
        return np.array(self.trace) - self.trace[-1] + self.posterior.bound


def search(problem: Problem, sparsity: float, max_iter: int, tol: float) -> Climb:
    """Find the terms that pay the strict price, then lower it if signal is left behind."""
    price = strict_price(problem.n_terms, sparsity)
    climbs = []
    significant = significant_terms(problem, price)
    if significant is not None:
        first = ascend(problem, Climb(start_from(problem, significant), price), max_iter, tol)
        # Terms that no others can stand in for, and that leave only noise, cannot be bettered.
        irreplaceable = set(first.posterior.kept) <= set(significant)
        if irreplaceable and not signal_remains(problem, first.posterior, sparsity):
            return first
        climbs.append(first)
    stepwise = start_from(problem, stepwise_terms(problem, price))
    climbs.append(ascend(problem, Climb(stepwise, price), max_iter, tol))

    climb = climbs[-1] if climbs[-1].trace[-1] > climbs[0].trace[-1] - LEAST_GAIN else climbs[0]
    if climb.converged and signal_remains(problem, climb.posterior, sparsity):
        while climb.converged:
            price = lenient_price(problem, len(climb.posterior.kept), sparsity)
            if price > 0.9 * climb.price:
                break
            climb = ascend(problem, replace(climb, price=price), max_iter, tol)
    return climb


def ascend(problem: Problem, climb: Climb, max_iter: int, tol: float) -> Climb:
    """Iterate until the paper's updates hold within ``tol`` and no change of terms pays.

    An iteration re-estimates the precisions and may change the terms. No step is taken unless it
    raises the objective.
    """
    posterior, price, trace = climb.posterior, climb.price, list(climb.trace)
    exploring, converged = True, False
    while not converged and len(trace) < max_iter:
        refined = _first_better(reestimates(problem, posterior), posterior, price, 0.0)
        posterior = refined or posterior
        # Only rounding can keep the paper's updates from raising the bound.
        settled = refined is None or _mismatch(problem, posterior) < tol
        if exploring or settled:
            changes = changes_of_terms(problem, posterior, price)
            changed = _first_better(changes, posterior, price, LEAST_GAIN / 2)
            posterior = changed or posterior
            exploring = changed is not None
            converged = settled and not exploring
        trace.append(objective(posterior, price))
    return Climb(posterior, price, tuple(trace), converged)


def _first_better(
    proposals: Iterable[Posterior], current: Posterior, price: float, margin: float
) -> Posterior | None:
    to_beat = objective(current, price) + margin
    return next((new for new in proposals if objective(new, price) > to_beat), None)


def _mismatch(problem: Problem, posterior: Posterior) -> float:
    """The largest relative change that the paper's updates would make to a precision."""
    of_noise = abs(update_noise(problem, posterior) / posterior.noise_precision - 1)
    of_weights = np.abs(update_precisions(posterior) / posterior.precisions - 1)
    return float(of_weights.max(initial=of_noise))
