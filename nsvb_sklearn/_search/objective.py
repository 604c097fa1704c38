"""The objective that chooses lags, degree, terms and noise model: the evidence.

For a structure ``S`` it is ``bound(S) - sum of its terms' prices``, which is the log of its
posterior probability as far as the variational bound (`infer`) tells it.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, refine
from nsvb_sklearn._estimation.initial import as_coloured, as_white
from nsvb_sklearn._estimation.predictor import Ranges, Trial, with_terms
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._search.dictionary import Dictionary
from nsvb_sklearn._search.task import Task

WINDOW = np.log(20)
"""Evidence within this many nats is no reason to prefer a model (Madigan and Raftery, 1994)."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Some outputs that are modelled together.

    The poles of their linear terms stay within ``most_radius``. A free run is judged over
    ``horizon`` rows at a time, or with None over the whole of each window.
    """

    task: Task
    windows: Windows
    ranges: Ranges
    dictionary: Dictionary
    most_radius: float = np.inf
    horizon: int | None = None
    _known: dict[Fit, float] = field(default_factory=dict, init=False)

    def evidence(self, fit: Fit) -> float:
        if fit not in self._known:
            prices = self.dictionary.prices(fit.trial.terms).sum() + self.dictionary.price_of_delays
            value = -np.inf if fit.trial.diverged else infer(fit).bound - prices
            self._known[fit] = -np.inf if np.isnan(value) else value
        return self._known[fit]

    def admits(self, fit: Fit) -> bool:
        return np.isfinite(self.evidence(fit)) and fit.trial.radius < self.most_radius

    def refine(self, trial: Trial, max_steps: int = 20) -> Fit:
        return refine(Fit(trial), most_radius=self.most_radius, max_steps=max_steps)

    def white(self, trial: Trial) -> Trial:
        """With no noise model to fit: the free run, unless the user has set a horizon."""
        return as_white(trial, self.task.settings.horizon if self.fits_noise else 1)

    @property
    def settles(self) -> bool:
        return self.most_radius <= 1

    @cached_property
    def fits_noise(self) -> bool:
        """With no inputs, nothing tells the plant from a noise model."""
        return self.task.settings.method != "one_step" and self.task.record.n_inputs > 0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit, and the evidence for its terms under the noise model that suits them best."""

    fit: Fit
    evidence: float
    own_evidence: float

    @property
    def trial(self) -> Trial:
        return self.fit.trial

    @property
    def degree(self) -> int:
        return max(len(term.factors) for term in self.trial.terms)


def assess(problem: Problem, fit: Fit, known: list[Trial]) -> list[Candidate]:
    """A fit and its twin with the other noise model: white if it is coloured, and the reverse.

    The twin's descent may begin from the weights or noise models of those ``known``.
    """
    fits = [fit]
    if problem.fits_noise and not (fit.exact or fit.trial.diverged):
        if fit.trial.coloured:
            whites = [with_terms(each, fit.trial.terms) for each in known if not each.coloured]
            twin = min([problem.white(fit.trial), *whites], key=lambda each: each.cost)
        else:
            twin = as_coloured(fit.trial, [each for each in known if each.coloured])
        fits.append(problem.refine(twin))
    return as_candidates(problem, fits)


def as_candidates(problem: Problem, twins: list[Fit]) -> list[Candidate]:
    best = max(map(problem.evidence, twins))
    return [Candidate(fit, best, problem.evidence(fit)) for fit in twins if problem.admits(fit)]
