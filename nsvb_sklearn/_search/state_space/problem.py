"""The search for a state-space model: what its parts cost, and its two noise models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.state_space.modal import canonical
from nsvb_sklearn._estimation.state_space.predictor import StateSpaceTrial
from nsvb_sklearn._estimation.state_space.subspace import as_coloured, as_white
from nsvb_sklearn._models.state_space.form import BEND, GAIN, LEVEL, Entry, Form, Part
from nsvb_sklearn._regression.pruning import strict_price
from nsvb_sklearn._search.delays import price_of_delays
from nsvb_sklearn._search.problem import MOST_JOINT_WEIGHTS, Problem

StateSpaceFit = Fit[StateSpaceTrial]

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 28, 32)

_ENTRY, _POWER, _PLACE = (strict_price(choices, sparsity=1.0) for choices in (1, 3, 60))
"""The prices in dictionaries as large as the choice of each. A place is a knot's or a curve's."""


@dataclass(frozen=True, eq=False)
class StateSpaceProblem(Problem):
    def prices(self, trial: StateSpaceTrial, terms: Sequence[Part]) -> Array:
        return np.array([_price(trial.form, term) for term in terms])

    def price_of_form(self, trial: StateSpaceTrial) -> float:
        form = trial.form
        return price_of_delays(delay + 1 for delay in form.delays) + _PLACE * form.n_curves

    def with_noise(self, trial: StateSpaceTrial, coloured: bool) -> StateSpaceTrial:
        # The state of a plant that settles in open loop needs no correction to be predicted.
        corrects = not (self.most_radius <= 1 and self.task.open_loop)
        return as_coloured(trial, corrects=corrects) if coloured else as_white(trial)

    @property
    def most_order(self) -> int:
        """The order that was given, or else the highest that the record can support."""
        p, s = self.windows.n_outputs, self.windows.tape.shape[1]
        affordable = min(self.task.most_weights * p / s, MOST_JOINT_WEIGHTS / p / (s + p))
        return self.task.settings.order or int(np.clip(affordable, 1, ORDERS[-1]))

    def settle(self, trial: StateSpaceTrial, max_steps: int = 20) -> StateSpaceFit:
        """Refine a model in its canonical form."""
        return self.refine(canonical(trial), max_steps)


def _price(form: Form, part: Part) -> float:
    if isinstance(part, Entry):
        stays = max(part) < form.order or part.column == form.shape[1] - 1
        return 0.0 if stays else _ENTRY
    if part.role != GAIN or part.shape == LEVEL:
        return 0.0
    return _PLACE if part.shape >= BEND else _POWER
