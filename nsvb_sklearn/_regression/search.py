"""Climbing the bound over the precisions and the set of terms."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nsvb_sklearn._regression.linalg import Array
from nsvb_sklearn._regression.moves import LEAST_GAIN, changes_of_terms, reestimates
from nsvb_sklearn._regression.posterior import Posterior, update_noise, update_precisions
from nsvb_sklearn._regression.problem import RegressionProblem
from nsvb_sklearn._regression.pruning import (
    LOWEST_PRICE,
    lenient_price,
    objective,
    only_noise_left,
    strict_penalty,
    weak_terms_matter,
)
from nsvb_sklearn._regression.starts import (
    contested_start,
    dense_start,
    significant_terms,
    start_from,
    stepwise_start,
)

# Rival climbs stop at this tolerance, and only the best goes on.
ROUGH_TOL = 1e-2


@dataclass(frozen=True, eq=False)
class Climb:
    """A posterior, the penalty of its terms, and the objective after each iteration so far."""

    posterior: Posterior
    penalty: float
    trace: tuple[float, ...] = ()
    converged: bool = False

    @property
    def bounds(self) -> Array:
        """The trace, with prior odds relative to the final terms: it ends at their bound."""
        return np.array(self.trace) - self.trace[-1] + self.posterior.bound


def search(problem: RegressionProblem, sparsity: float, max_iter: int, tol: float) -> Climb:
    """Find the terms that pay the strict penalty, then lower it if weak terms are left behind."""
    climb_on = partial(ascend, problem, max_iter=max_iter, tol=max(tol, ROUGH_TOL))
    best = _strict_search(problem, strict_penalty(problem.n_terms, sparsity), climb_on)
    if best.converged and weak_terms_matter(problem, best.posterior, sparsity):
        best = _lenient_search(problem, best, sparsity, climb_on)
    return ascend(problem, best, max_iter, tol, exploring=False)


def _strict_search(
    problem: RegressionProblem, penalty: float, climb_on: Callable[[Climb], Climb]
) -> Climb:
    """Climb from ever costlier starts, until one leaves no doubt."""

    def better_of(old: Climb, start: Posterior) -> Climb:
        if set(start.kept) == set(old.posterior.kept):
            return old
        new = climb_on(Climb(start, penalty))
        return new if new.trace[-1] > old.trace[-1] + LEAST_GAIN else old

    significant = significant_terms(problem, penalty)
    start = start_from(problem, significant)
    if problem.n_terms == 0 or problem.count < 3:
        return climb_on(Climb(start, penalty))
    if only_noise_left(problem, start):
        best = climb_on(Climb(start, penalty))
        # No other terms can stand in for significant ones.
        if set(best.posterior.kept) <= set(significant):
            return best

    start = stepwise_start(problem, significant, penalty)
    best = climb_on(Climb(start, penalty))
    if set(best.posterior.kept) == set(start.kept) and only_noise_left(problem, best.posterior):
        return best
    best = better_of(best, contested_start(problem, best.posterior.kept, penalty))
    return better_of(best, stepwise_start(problem, best.posterior.kept, penalty))


def _lenient_search(
    problem: RegressionProblem, best: Climb, sparsity: float, climb_on: Callable[[Climb], Climb]
) -> Climb:
    """Lower the penalty for as long as the terms that it lets in bring it down further."""
    while best.converged:
        penalty = lenient_price(problem, len(best.posterior.kept), sparsity)
        if penalty == LOWEST_PRICE and not problem.crowded:
            dense = climb_on(Climb(dense_start(problem), penalty))
            if objective(dense.posterior, penalty) > objective(best.posterior, penalty):
                return dense
        if penalty > 0.9 * best.penalty:
            break
        best = climb_on(replace(best, penalty=penalty))
        if penalty == LOWEST_PRICE:
            break
    return best


def ascend(
    problem: RegressionProblem, climb: Climb, max_iter: int, tol: float, exploring: bool = True
) -> Climb:
    """Iterate until the paper's updates hold within ``tol`` and no change of terms pays.

    An iteration re-estimates the precisions and may change the terms. No step is taken unless it
    raises the objective. Unless ``exploring``, the terms are only revisited once all else is still.
    """
    posterior, penalty, trace = climb.posterior, climb.penalty, list(climb.trace)
    converged = False
    while not converged and len(trace) < max_iter:
        refined = _first_better(reestimates(problem, posterior), posterior, penalty, 0.0)
        posterior = refined or posterior
        # Only rounding can keep the paper's updates from raising the bound.
        settled = refined is None or _mismatch(problem, posterior) < tol
        if exploring or settled:
            changes = changes_of_terms(problem, posterior, penalty)
            changed = _first_better(changes, posterior, penalty, LEAST_GAIN / 2)
            posterior = changed or posterior
            exploring = changed is not None
            converged = settled and not exploring
        trace.append(objective(posterior, penalty))
    return Climb(posterior, penalty, tuple(trace), converged)


def _first_better(
    proposals: Iterable[Posterior], current: Posterior, penalty: float, margin: float
) -> Posterior | None:
    to_beat = objective(current, penalty) + margin
    return next((new for new in proposals if objective(new, penalty) > to_beat), None)


def _mismatch(problem: RegressionProblem, posterior: Posterior) -> float:
    """The largest relative change that the paper's updates would make to a precision."""
    of_noise = abs(update_noise(problem, posterior) / posterior.noise_precision - 1)
    of_weights = np.abs(update_precisions(posterior) / posterior.precisions - 1)
    return float(of_weights.max(initial=of_noise))
