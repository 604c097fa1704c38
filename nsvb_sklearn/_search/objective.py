"""The objective that chooses the terms and the noise model: the evidence.

For a structure ``S`` it is ``bound(S) - sum of its terms' prices``, which is the log of its
posterior probability as far as the variational bound (`infer`) tells it.
"""

from abc import ABC, abstractmethod
from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass, field
from math import exp
from operator import attrgetter
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, refine
from nsvb_sklearn._estimation.held_back import HeldBack, hold_back
from nsvb_sklearn._estimation.trial import Kind
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._search.task import Task

WINDOW = np.log(20)
"""Evidence within this many nats is no reason to prefer a model (Madigan and Raftery, 1994)."""


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """Some outputs that are modelled together.

    The poles of their linear part stay within ``most_radius``. A free run is judged over
    ``horizon`` rows at a time, or with None over the whole of each window.
    """

    task: Task
    windows: Windows
    most_radius: float = field(default=np.inf, kw_only=True)
    horizon: int | None = field(default=None, kw_only=True)
    temperature: float = field(default=1.0, kw_only=True)
    _known: MutableMapping[Fit, float] = field(default_factory=WeakKeyDictionary, init=False)
    _held: MutableMapping[Fit, HeldBack] = field(default_factory=WeakKeyDictionary, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """A worker in another process begins with empty caches."""
        return vars(self) | {"_known": {}, "_held": {}}

    @abstractmethod
    def prices(self, trial: Any, terms: Sequence[Any]) -> Array:
        """The log prior odds against each term, in nats. One that is free is never removed."""

    @abstractmethod
    def price_of_form(self, trial: Any) -> float:
        """The log prior odds against all that the terms do not tell, such as dead times."""

    def evidence(self, fit: Fit) -> float:
        if fit not in self._known:
            prices = self.prices(fit.trial, fit.trial.terms).sum() + self.price_of_form(fit.trial)
            value = -np.inf if fit.trial.diverged else infer(fit, self.temperature).bound - prices
            self._known[fit] = -np.inf if np.isnan(value) else value
        return self._known[fit]

    def held_back(self, fit: Fit) -> HeldBack:
        if fit not in self._held:
            self._held[fit] = hold_back(fit, self.horizon)
        return self._held[fit]

    def admits(self, fit: Fit) -> bool:
        return np.isfinite(self.evidence(fit)) and fit.trial.radius < self.most_radius

    def refine(self, trial: Kind, max_steps: int = 20) -> Fit[Kind]:
        return refine(Fit(trial), most_radius=self.most_radius, max_steps=max_steps)

    @property
    def slowest(self) -> float:
        """A pole of up to this size cannot be told from an integrator within a run."""
        return exp(1 / self.task.run_length)

    @property
    def settles(self) -> bool:
        return self.most_radius <= 1

    @property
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
    def trial(self) -> Any:
        return self.fit.trial


own_evidence = attrgetter("own_evidence")


def as_candidates(problem: Problem, twins: list[Fit]) -> list[Candidate]:
    best = max(map(problem.evidence, twins))
    return [Candidate(fit, best, problem.evidence(fit)) for fit in twins if problem.admits(fit)]
