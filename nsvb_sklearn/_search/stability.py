"""Whether a plant settles, integrates or is unstable, as linear models of low order tell."""

from itertools import islice
from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._estimation.evidence import radius_std
from nsvb_sklearn._search.path import StructureSearch, order_search
from nsvb_sklearn._search.problem import DECISIVE

_ORDERS = 3
_SETTLING = 5
"""A run shows a mode well if it lasts so many of its time constants."""


class Stability(NamedTuple):
    """The bound on a model's poles, and the factor by which an error grows in a sample."""

    most_radius: float
    growth: float = 1.0


def stability_of(problem: StructureSearch, known_bounded: bool, integrates: bool) -> Stability:
    """By the model whose slowest mode is quickest, of those that the evidence allows."""
    # A pole within this factor of 1 cannot be told from an integrator within a run.
    edge = exp(1 / problem.data.run_length)
    if integrates:
        return Stability(edge)
    fits = [fit for _, best in islice(order_search(problem), _ORDERS) for fit in best.values()]
    least = max(map(problem.evidence, fits), default=-np.inf) - DECISIVE
    credible = [fit for fit in fits if problem.evidence(fit) >= least]
    calmest = min(credible, key=lambda fit: fit.predictor.radius, default=None)
    radius = calmest.predictor.radius if calmest else 1.0
    if radius < 1 / edge:  # A mode that is slower than it need be would serve to imitate a drift.
        return Stability(max(sqrt(radius), edge**-_SETTLING))
    if calmest and not known_bounded and radius - sqrt(2 * DECISIVE) * radius_std(calmest) > edge:
        return Stability(np.inf, radius)
    return Stability(edge)
