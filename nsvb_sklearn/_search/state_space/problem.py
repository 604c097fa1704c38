"""The search for a state-space model: what its parts cost, and its two noise models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.state_space.modal import canonical
from nsvb_sklearn._estimation.state_space.predictor import StateSpaceTrial
from nsvb_sklearn._estimation.state_space.subspace import as_coloured, as_white
from nsvb_sklearn._models.state_space.form import BEND, GAIN, LEVEL, Entry, Form, Part
from nsvb_sklearn._regression.pruning import strict_price
from nsvb_sklearn._search.delays import price_of_delays
from nsvb_sklearn._search.objective import WINDOW, Candidate, Problem, as_candidates

StateSpaceFit = Fit[StateSpaceTrial]

_SLIGHT, _LONG = 0.02, 1_000
"""Beyond so many independent readings, an addition must lower the error by about this share."""

_FEWEST = 100
"""A record counts for at least so many independent readings."""

_ENTRY, _POWER, _PLACE = (strict_price(choices, sparsity=1.0) for choices in (1, 3, 60))
"""The prices in dictionaries as large as the choice of each. A place is a knot's or a curve's."""


@dataclass(frozen=True, eq=False)
class StateSpaceProblem(Problem):
    """The readings saturate at ``sensor``."""

    sensor: Array

    def prices(self, trial: StateSpaceTrial, terms: Sequence[Part]) -> Array:
        return np.array([_price(trial.form, term) for term in terms])

    def price_of_form(self, trial: StateSpaceTrial) -> float:
        form = trial.form
        return price_of_delays(delay + 1 for delay in form.delays) + _PLACE * form.n_curves

    @property
    def worthwhile(self) -> float:
        """The evidence that an addition needs. A long record proves gains too small to matter."""
        return WINDOW + _SLIGHT * max(0, self.windows.counts.sum() / self.temperature - _LONG)

    def tempered(self, fit: StateSpaceFit) -> "StateSpaceProblem":
        return replace(self, temperature=temperature_of(fit.trial))

    def settle(self, trial: StateSpaceTrial, max_steps: int = 20) -> StateSpaceFit:
        """Refine a model in its canonical form."""
        return self.refine(canonical(trial), max_steps)


def temperature_of(trial: StateSpaceTrial) -> float:
    """How many of a trial's errors count as one: the sum of their squared autocorrelations."""
    errors = trial.errors[trial.windows.rows]
    power = np.abs(np.fft.rfft(errors, 2 * len(errors), axis=0)) ** 2 + 1e-300
    # The estimates' own noise doubles this sum, for white errors as for others (Bartlett, 1946).
    squares = np.mean((power / power.mean(axis=0)) ** 2, axis=0) / 2
    return max(1.0, min(float(np.exp(np.log(squares).mean())), len(errors) / _FEWEST))


def _price(form: Form, part: Part) -> float:
    if isinstance(part, Entry):
        stays = max(part) < form.order or part.column == form.shape[1] - 1
        return 0.0 if stays else _ENTRY
    if part.role != GAIN or part.shape == LEVEL:
        return 0.0
    return _PLACE if part.shape >= BEND else _POWER


def assess(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[Candidate]:
    """A fit and its twin with the other noise model: white if it is coloured, and the reverse."""
    if fit.exact or fit.trial.diverged or not problem.fits_noise:
        return as_candidates(problem, [fit])
    # The state of a plant that settles in open loop needs no correction to be predicted.
    corrects = not (problem.settles and problem.task.open_loop)
    twin = as_white(fit.trial) if fit.trial.coloured else as_coloured(fit.trial, corrects=corrects)
    return as_candidates(problem, [fit, problem.refine(twin)])
