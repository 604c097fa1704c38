"""The search for a polynomial: its dictionary, and its two noise models."""

from collections.abc import Sequence
from dataclasses import dataclass

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.polynomial.initial import as_coloured, as_white
from nsvb_sklearn._estimation.polynomial.predictor import Polynomial, Ranges
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._search.dictionary import Dictionary
from nsvb_sklearn._search.objective import Candidate, Problem, as_candidates


@dataclass(frozen=True, eq=False)
class PolynomialProblem(Problem):
    ranges: Ranges
    dictionary: Dictionary

    def prices(self, trial: Polynomial, terms: Sequence[Term]) -> Array:
        return self.dictionary.prices(terms)

    def price_of_form(self, trial: Polynomial) -> float:
        return self.dictionary.price_of_delays

    def white(self, trial: Polynomial) -> Polynomial:
        """With no noise model to fit: the free run, unless the user has set a horizon."""
        return as_white(trial, self.task.settings.horizon if self.fits_noise else 1)


def assess(problem: PolynomialProblem, fit: Fit, known: list[Polynomial]) -> list[Candidate]:
    """A fit and its twin with the other noise model: white if it is coloured, and the reverse.

    The twin's descent may begin from the weights or noise models of those ``known``.
    """
    fits = [fit]
    if problem.fits_noise and not (fit.exact or fit.trial.diverged):
        if fit.trial.coloured:
            whites = [each.with_terms(fit.trial.terms) for each in known if not each.coloured]
            twin = min([problem.white(fit.trial), *whites], key=lambda each: each.cost)
        else:
            twin = as_coloured(fit.trial, [each for each in known if each.coloured])
        fits.append(problem.refine(twin))
    return as_candidates(problem, fits)
