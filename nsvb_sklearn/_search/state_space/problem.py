"""The search for a state-space model: what its parts cost, and its two noise models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.state_space.modal import canonical
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._estimation.state_space.subspace import as_coloured, as_white
from nsvb_sklearn._models.state_space.form import BEND, GAIN, LEVEL, Entry, Form, Part
from nsvb_sklearn._regression.pruning import strict_penalty
from nsvb_sklearn._search.delays import penalty_of_delays
from nsvb_sklearn._search.problem import MOST_JOINT_WEIGHTS, StructureProblem

StateSpaceFit = Fit[StateSpacePredictor]

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 28, 32)

_ENTRY, _POWER, _PLACE = (strict_penalty(choices, sparsity=1.0) for choices in (1, 3, 60))
"""Penalties in dictionaries as large as the choice of each. A place is a knot's or a curve's."""


@dataclass(frozen=True, eq=False)
class StateSpaceProblem(StructureProblem):
    def penalties(self, predictor: StateSpacePredictor, terms: Sequence[Part]) -> Array:
        return np.array([_penalty(predictor.form, term) for term in terms])

    def penalty_of_form(self, predictor: StateSpacePredictor) -> float:
        form = predictor.form
        return penalty_of_delays(delay + 1 for delay in form.delays) + _PLACE * form.n_curves

    def with_noise(self, predictor: StateSpacePredictor, coloured: bool) -> StateSpacePredictor:
        # The state of a plant that settles in open loop needs no correction to be predicted.
        corrects = not (self.most_radius <= 1 and self.data.open_loop)
        return as_coloured(predictor, corrects=corrects) if coloured else as_white(predictor)

    @property
    def most_order(self) -> int:
        """The order that was given, or else the highest that the record can support."""
        p, s = self.windows.n_outputs, self.windows.buffer.shape[1]
        affordable = min(self.data.most_weights * p / s, MOST_JOINT_WEIGHTS / p / (s + p))
        return self.data.settings.order or int(np.clip(affordable, 1, ORDERS[-1]))

    def settle(self, predictor: StateSpacePredictor, max_steps: int = 20) -> StateSpaceFit:
        """Refine a model in its canonical form."""
        return self.refine(canonical(predictor), max_steps)


def _penalty(form: Form, part: Part) -> float:
    if isinstance(part, Entry):
        stays = max(part) < form.order or part.column == form.shape[1] - 1
        return 0.0 if stays else _ENTRY
    if part.role != GAIN or part.shape == LEVEL:
        return 0.0
    return _PLACE if part.shape >= BEND else _POWER
