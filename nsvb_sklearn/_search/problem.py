"""The objective by which every family orders its candidates: the evidence.

For a structure ``S`` it is ``bound(S) - sum of its terms' penalties``, which is the log of its
posterior probability as far as the variational bound (`infer`) tells it.
"""

from abc import ABC, abstractmethod
from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.evidence import infer
from nsvb_sklearn._estimation.fit import Fit, refine
from nsvb_sklearn._estimation.predictor import PredictorT
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._search.data import EstimationData

WINDOW = np.log(20)
"""Evidence within this many nats is no reason to prefer a model (Madigan and Raftery, 1994)."""

DECISIVE = 10.0
"""Most plants settle. It takes this much evidence, in nats, to believe that one does not."""

MOST_JOINT_WEIGHTS = 800
"""Of a linear model, times its outputs. Its time grows with those, and with the weights' square."""

_SLIGHT, _LONG = 0.02, 1_000
"""Beyond so many independent readings, an addition must lower the error by about this share."""

_FEWEST = 100
"""A record counts for at least so many independent readings."""


@dataclass(frozen=True, eq=False)
class StructureProblem(ABC):
    """Some outputs that are modelled together.

    The poles of their linear part stay within ``most_radius``. So many readings as the
    ``inflation`` tells count as one.
    """

    data: EstimationData
    windows: Windows
    most_radius: float = field(default=np.inf, kw_only=True)
    inflation: float = field(default=1.0, kw_only=True)
    _known: MutableMapping[Fit, float] = field(default_factory=WeakKeyDictionary, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """A worker in another process begins with an empty cache."""
        return vars(self) | {"_known": {}}

    @abstractmethod
    def penalties(self, predictor: Any, terms: Sequence[Any]) -> Array:
        """The log prior odds against each term, in nats. One that is free is never removed."""

    @abstractmethod
    def penalty_of_form(self, predictor: Any) -> float:
        """The log prior odds against all that the terms do not tell, such as dead times."""

    @abstractmethod
    def with_noise(self, predictor: Any, coloured: bool) -> Any:
        """The same weights with no noise model, or with a first guess at one."""

    def is_first_order(self, predictor: Any) -> bool:
        """Whether the last readings are its whole state."""
        return False

    def evidence(self, fit: Fit) -> float:
        if fit not in self._known:
            penalties = self.penalties(
                fit.predictor, fit.predictor.terms
            ).sum() + self.penalty_of_form(fit.predictor)
            value = (
                -np.inf if fit.predictor.diverged else infer(fit, self.inflation).bound - penalties
            )
            self._known[fit] = -np.inf if np.isnan(value) else value
        return self._known[fit]

    def inflated(self, *fits: Fit) -> Self:
        """For comparing these fits, whose errors may be correlated."""
        most = max(1.0, len(self.windows.rows) / _FEWEST)
        own = [
            most if fit.predictor.diverged else min(fit.predictor.variance_inflation, most)
            for fit in fits
        ]
        return replace(self, inflation=prod(own) ** (1 / len(own)))

    @property
    def worthwhile(self) -> float:
        """The evidence that an addition needs. A long record proves gains too small to matter."""
        return WINDOW + _SLIGHT * max(0, self.windows.counts.sum() / self.inflation - _LONG)

    def admits(self, fit: Fit) -> bool:
        return np.isfinite(self.evidence(fit)) and fit.predictor.radius < self.most_radius + 1e-9

    def refine(self, predictor: PredictorT, max_steps: int = 20) -> Fit[PredictorT]:
        return refine(Fit(predictor), most_radius=self.most_radius, max_steps=max_steps)

    def with_other_noise(self, fit: Fit) -> Fit:
        """The same terms under the other noise model."""
        return self.refine(self.with_noise(fit.predictor, not fit.predictor.coloured))
