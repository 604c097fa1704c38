"""Linear models to start from."""

from collections.abc import Sequence

import numpy as np

from nsvb_sklearn._models.polynomial.terms import Factor, Term
from nsvb_sklearn._narx.objective import Ranges, Trial, attempt, linearize, with_terms
from nsvb_sklearn._narx.refine import Fit, refine, restart, solve
from nsvb_sklearn._narx.windows import Windows


def low_pass_filters(windows: Windows, ranges: Ranges) -> list[Trial]:
    """Dynamics from none to slow, to filter the record through before any model is known."""
    terms = [Term(j, (Factor(j, 1),)) for j in range(windows.n_outputs if windows.lead else 0)]
    return [
        attempt(windows, ranges, terms, np.full(len(terms), pole), windows.tape)
        for pole in (0.0, 0.9, 0.99)
    ]


def fit_linear(
    terms: Sequence[Term],
    filters: Sequence[Trial],
    simpler: Trial | None = None,
    max_steps: int = 10,
) -> Fit:
    """Fit terms that are linear in the outputs, from the best of several starts.

    Noise on the lagged outputs biases a plain regression. Filtering both sides through the
    plant's own dynamics removes that bias, so each estimate is the filter for the next. A
    ``simpler`` model, with some of the terms, serves as a filter and as a start.
    """
    windows, ranges = filters[0].windows, filters[0].ranges
    trials = [attempt(windows, ranges, terms, np.zeros(len(terms)), windows.tape)]
    if simpler is not None:
        trials.append(with_terms(simpler, [term for term in terms if term not in simpler.terms]))
    for trial in [*filters, *trials[1:]] if windows.feedback else filters[:1]:
        cost = np.inf
        for _ in range(5 if windows.feedback else 1):
            quadratic = linearize(trial, terms, raw=True)
            trial = restart(windows, ranges, terms, solve(quadratic.hessian, quadratic.gradient))
            trials.append(trial)
            if trial.diverged or trial.cost > cost - 0.005 * windows.counts.sum():
                break
            cost = trial.cost
    return refine(min(trials, key=lambda trial: trial.cost), max_steps=max_steps, tolerance=3e-4)
