"""The search for a polynomial: its first guesses, and its growth by a few terms at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._cached import cached_property
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.polynomial.initial import (
    PREFILTERS,
    as_coloured,
    as_white,
    linear_starts,
)
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor, Ranges
from nsvb_sklearn._models.polynomial.terms import Factor, Term
from nsvb_sklearn._search.data import MAX_LINEAR, ORDERS, EstimationData
from nsvb_sklearn._search.dictionary import Dictionary
from nsvb_sklearn._search.path import LINEAR, LOW_ORDER, Fits, ModelSpec, StructureSearch
from nsvb_sklearn._search.problem import MOST_JOINT_WEIGHTS
from nsvb_sklearn._search.stepwise import nominate

_DEGREES = (2, 3, 5)
_ROWS, _BLOCKS = 5_000, 20
_WILD = 2.0
"""A step of growth is wild if it widens the outputs' spread by this factor."""

_MOST_PRODUCTS = 200
"""Of each degree, the full dictionary is offered up to the order at which it has this size."""


@dataclass(frozen=True, eq=False)
class PolynomialSearch(StructureSearch):
    ranges: Ranges
    dictionary: Dictionary

    def penalties(self, predictor: PolynomialPredictor, terms: Sequence[Term]) -> Array:
        return self.dictionary.penalties(terms)

    def penalty_of_form(self, predictor: PolynomialPredictor) -> float:
        return self.dictionary.penalty_of_delays

    def with_noise(self, predictor: PolynomialPredictor, coloured: bool) -> PolynomialPredictor:
        """With no noise model: the free run, unless the user has set a horizon."""
        horizon = self.data.settings.horizon if self.data.fits_noise else 1
        return as_coloured(predictor) if coloured else as_white(predictor, horizon)

    def is_first_order(self, predictor: PolynomialPredictor) -> bool:
        return self.dictionary.order_of(predictor.terms) == 1

    @property
    def orders(self) -> list[int]:
        most = self.dictionary.order
        first, *others = sorted({min(order, most) for order in (*ORDERS, most)})
        joint = self.windows.n_outputs > 1 and not self.given_order
        limit = MOST_JOINT_WEIGHTS / self.windows.n_outputs if joint else MAX_LINEAR
        return [first, *(order for order in others if self.dictionary.size(order, 1) <= limit)]

    @property
    def given_order(self) -> bool:
        return self.data.settings.fixes_lags

    def guesses(self, order: int, coloured: bool) -> list[PolynomialPredictor]:
        known = self.windows, self.ranges, self.dictionary.terms(order, 1)
        n_filters = len(PREFILTERS) if order <= 2 and not coloured else 1
        found = [*linear_starts(*known, n_filters)]
        if coloured:
            found[1:] = [*linear_starts(*known, 1, drift=True)][-1:]
        return [self.with_noise(predictor, coloured) for predictor in found]

    def enlarged(self, fit: Fit, order: int) -> list[PolynomialPredictor]:
        return [fit.predictor.with_terms(self.dictionary.terms(order, 1))]

    def settle(self, predictor: PolynomialPredictor, max_steps: int = 20) -> Fit:
        return self.refine(predictor, max_steps)

    def pruned(self, fit: Fit, most_terms: float = np.inf) -> Fit:
        """An input keeps its level beside its differences, or its gain would be surely zero."""
        fit, p = super().pruned(fit, most_terms), self.windows.n_outputs
        read = [(j, f) for j, factors in fit.predictor.terms for f in factors if f.signal >= p]
        levels = {(j, f.signal) for j, f in read if not f.order}
        missing = {(j, f.signal): f.lag for j, f in read if (j, f.signal) not in levels}
        if not missing or fit.exact:
            return fit
        added = (Term(j, (Factor(signal, lag),)) for (j, signal), lag in missing.items())
        return self.refine(fit.predictor.with_terms([*fit.predictor.terms, *added]))

    def seed(self, fits: Fits, coloured: bool) -> Fit | None:
        """Growth is greedy, and further lags can imitate a curve. So one begins at a low order."""
        if coloured or not (low := fits.get(ModelSpec(LOW_ORDER, False, False))) or low.exact:
            return fits.get(ModelSpec(LINEAR, coloured, coloured))
        starts, order = [low.predictor], min(2, self.dictionary.order)
        # Under feedback, a fit with no noise model spends its second lags on imitating one.
        unbiased = None if self.data.open_loop else fits.get(ModelSpec(LOW_ORDER, True, True))
        if unbiased and self.is_first_order(unbiased.predictor):
            starts, order = [*self.guesses(1, False), self.with_noise(unbiased.predictor, False)], 1
        # A lag that a linear model can spare may be needed beside a product.
        found = (self.refine(each.with_terms(self.dictionary.terms(order, 1))) for each in starts)
        return min(filter(self.admits, found), key=lambda fit: fit.cost, default=low)

    def grown(self, fit: Fit) -> Fit:
        """By half as many terms again, in rounds. The degree rises when a round adds little."""
        most = self.data.settings.degree or _DEGREES[-1]
        degrees = sorted({min(max(d, fit.predictor.degree), most) for d in (*_DEGREES, most)})
        size, enough = len(fit.predictor.terms), 0.1 * self.windows.counts.sum()
        while degrees and not fit.exact:
            new = self._after_round(fit, degrees[0])
            if self.evidence(new) - self.evidence(fit) < enough:
                degrees.pop(0)
            fit = new
            if len(fit.predictor.terms) >= max(1.5 * size, size + 3):
                break
        return fit

    def runs_wild(self, new: Fit, old: Fit) -> bool:
        """If its outputs spread far more once the inputs are shuffled. No forecast can show that.

        Inputs that answered a controller make sense only in their own order.
        """
        if new is old or new.exact or not self.data.open_loop:
            return False
        if self.most_radius > 1 and new.predictor.degree > 1 and not new.predictor.coloured:
            return True  # An integrator sums its loads, and with no noise model products fit those.
        spread, before = (fit.predictor.respond(self._shuffled).std(axis=0) for fit in (new, old))
        return not np.all(spread < _WILD * np.maximum(before, 1))

    @cached_property
    def _shuffled(self) -> Array:
        blocks = np.array_split(self.windows.buffer[:_ROWS], _BLOCKS)
        return np.vstack([blocks[i] for i in np.random.default_rng(0).permutation(_BLOCKS)])

    def _after_round(self, fit: Fit, degree: int) -> Fit:
        size, data = len(fit.predictor.terms), self.data
        limit = min(data.settings.max_terms, data.most_weights) * self.windows.n_outputs
        if size > limit:
            return fit
        data.report(f"degree {degree}, {size} terms")
        count = int(max(4, min(size // 2, 1.25 * limit - size)))
        added = nominate(self, fit, self._candidates(fit, degree), count)
        # Far from the plant, the linearisation holds for the best term alone.
        for some in dict.fromkeys([tuple(added), tuple(added[:1])] if added else []):
            new = self.refine(fit.predictor.with_terms(fit.predictor.terms + some), max_steps=10)
            new = self.pruned(new, limit)
            changed = set(new.predictor.terms) != set(fit.predictor.terms)
            better = changed and self.admits(new) and self.evidence(new) > self.evidence(fit)
            if better and not self.runs_wild(new, fit):
                return new
        return fit

    def _candidates(self, fit: Fit, degree: int) -> list[Term]:
        dictionary, terms, given = self.dictionary, fit.predictor.terms, self.given_order
        reach = dictionary.order if given else max(3, dictionary.order_of(terms) + 1)
        found = dict.fromkeys(dictionary.neighbours(terms, reach, degree))
        for each in range(1, degree + 1):
            orders = [n for n in range(1, reach + 1) if dictionary.size(n, each) <= _MOST_PRODUCTS]
            if each <= 2 or (given and self.data.settings.degree):
                orders.append(reach if given else 1)
            found |= dict.fromkeys(dictionary.terms(max(orders), each) if orders else [])
        taken = set(terms)
        new = [term for term in found if term not in taken and not self._follows_noise(term)]
        # A fit that began at the first order, so as not to imitate the noise, stays there.
        if not (self.data.open_loop or fit.predictor.coloured) and self.is_first_order(
            fit.predictor
        ):
            new = [term for term in new if dictionary.order_of([term]) == 1]
        return [new[index] for index in dictionary.penalties(new).argsort(kind="stable")]

    def _follows_noise(self, term: Term) -> bool:
        """An output's higher differences are mostly the sensor's noise, and under feedback so are
        an input's. A product of them fits that noise, and can swing for good on another record."""
        p, looped = self.windows.n_outputs, not self.data.open_loop
        is_quick = any(f.order > 1 if f.signal < p else f.order and looped for f in term.factors)
        return is_quick and len(term.factors) > 1


def polynomial_variants(
    data: EstimationData, outputs: Sequence[int], ranges: Ranges, delays: Index
) -> list[PolynomialSearch]:
    """With the dead times and without, and with the plant or only the sensor saturating."""
    own = ranges.of_output(outputs[0]) if len(outputs) < data.record.n_outputs else ranges
    limited = [own._replace(limits=own.sensor)] * bool(np.isfinite(own.sensor).any())
    dictionaries = dict.fromkeys(data.dictionary(outputs, d) for d in (data.earliest_lags, delays))
    windows = data.windows_of(outputs, data.lead(delays))
    return [
        PolynomialSearch(data, windows, each, dictionary)
        for each, dictionary in product([*limited, own], dictionaries)
    ]
