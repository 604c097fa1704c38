"""Nonlinear models, grown from a linear one a few terms at a time."""

from collections.abc import Iterator

from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._search.polynomial.problem import PolynomialProblem
from nsvb_sklearn._search.stepwise import nominate, prune
from nsvb_sklearn._search.task import ROWS_PER_TERM

DEGREES = (2, 3, 5)
_MOST_PRODUCTS = 200
"""Of each degree, the full dictionary is offered up to the order at which it has this size."""

_MOST_ROUNDS = 16


def grow(problem: PolynomialProblem, fit: Fit) -> Iterator[Fit]:
    """Ever better fits under one noise model. The degree rises when a round adds little."""
    settings, windows = problem.task.settings, problem.windows
    limit = min(settings.max_terms * windows.n_outputs, windows.counts.sum() // ROWS_PER_TERM + 2)
    most = settings.degree or DEGREES[-1]
    degrees = sorted({min(degree, most) for degree in (*DEGREES, most)})
    for _ in range(_MOST_ROUNDS):
        size = len(fit.trial.terms)
        if fit.exact or not degrees or size > limit:
            return
        problem.task.report(f"degree {degrees[0]}, {size} terms")
        count = int(max(4, min(size // 2, 1.25 * limit - size)))
        added = nominate(problem, fit, _candidates(problem, fit, degrees[0]), count)
        grown = fit
        # Far from the plant, the linearisation holds for the best term alone.
        for some in dict.fromkeys([tuple(added), tuple(added[:1])] if added else []):
            new = problem.refine(fit.trial.with_terms(fit.trial.terms + some), max_steps=10)
            new = prune(problem, new, limit)
            changed = set(new.trial.terms) != set(fit.trial.terms)
            if changed and problem.admits(new) and problem.evidence(new) > problem.evidence(fit):
                yield (grown := new)
                break
        gain = problem.evidence(grown) - problem.evidence(fit)
        if gain <= 0 or (len(degrees) > 1 and gain < 0.1 * windows.counts.sum()):
            degrees.pop(0)
        fit = grown


def _candidates(problem: PolynomialProblem, fit: Fit, degree: int) -> list[Term]:
    dictionary, terms = problem.dictionary, fit.trial.terms
    given = problem.task.settings.fixes_lags
    reach = dictionary.order if given else max(3, dictionary.order_of(terms) + 1)
    found = dict.fromkeys(dictionary.neighbours(terms, reach, degree))
    for each in range(1, degree + 1):
        orders = [n for n in range(1, reach + 1) if dictionary.size(n, each) <= _MOST_PRODUCTS]
        if each <= 2 or (given and problem.task.settings.degree):
            orders.append(reach if given else 1)
        found |= dict.fromkeys(dictionary.terms(max(orders), each) if orders else [])
    taken = set(terms)
    new = [term for term in found if term not in taken and not _follows_noise(problem, term)]
    return [new[index] for index in dictionary.prices(new).argsort(kind="stable")]


def _follows_noise(problem: PolynomialProblem, term: Term) -> bool:
    """Under feedback, quick changes are mostly the sensor's noise on its way round the loop. A
    product of them fits that loop alone, and no run on new inputs would expose it."""
    p = problem.windows.n_outputs
    is_quick = any(f.order > (f.signal < p) for f in term.factors)
    return is_quick and len(term.factors) > 1 and not problem.task.open_loop
