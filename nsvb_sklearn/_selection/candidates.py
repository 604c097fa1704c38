"""Each family's candidates: every path is made on every fold, and grown while forecasts improve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._search.path import LINEAR, Fits, Proposals, Recipe, grow
from nsvb_sklearn._search.workers import side_by_side
from nsvb_sklearn._selection.comparison import Candidate, Forecasts, Part
from nsvb_sklearn._selection.folds import Fold, Folds
from nsvb_sklearn._selection.forecast import forecast_errors

Errors = dict[Recipe, Array]
Tried = tuple[Fits, Errors]

BEHIND = 0.35
"""A path is not grown while its loss is so far behind that of another for the same outputs."""

_MOST_STAGES, _SLIGHT, _ASTRAY = 12, 1e-3, 3.0
_PROGRESS = 0.025
"""A stage of growth must lower the error of the forecasts by this share for another to follow."""


@dataclass(eq=False)
class Paths:
    """One path of some ``outputs`` on each fold that is searched."""

    folds: Folds
    outputs: tuple[int, ...]
    proposals: list[Proposals] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)

    def begin(self, propose: Callable[[Fold], Proposals]) -> "Paths":
        jobs = partial(_begun, propose, self.folds, self.outputs)
        found = [*side_by_side(jobs, self.folds.searched, self._n_jobs)]
        self.proposals = [proposals for proposals, _ in found]
        self._gather([(proposals.fits, errors) for proposals, errors in found])
        return self

    def grow(self, least_stages: int = 0) -> None:
        """Under each noise model, for as long as that helps and for so many stages at least."""
        noises = sorted({each.parts[0].recipe.coloured for each in self.candidates})
        losses = dict.fromkeys(noises, self.loss)
        n_prefixes, looped = len(self.folds.prefixes), not self.folds.whole.task.open_loop
        for stage in range(LINEAR + 1, LINEAR + _MOST_STAGES + 1):
            asked = stage <= LINEAR + least_stages
            found = self._grown(stage, [*losses], range(n_prefixes))
            gains = {
                coloured: losses[coloured] - _least_loss(own) for coloured, own in found.items()
            }
            # A stage that forecasts worse than the last is not worth making of all rows.
            useful = [
                c for c, gain in gains.items() if asked or gain > -(BEHIND if looped else _PROGRESS)
            ]
            last, misfit = range(n_prefixes, len(self.proposals)), self._misfit
            for coloured, own in self._grown(stage, useful, last).items():
                self._gather(found[coloured] + own)
            # Under feedback the choice rests on the error in one step, so that counts as well.
            goes_on = stage < LINEAR + least_stages or (looped and self._misfit < misfit - _SLIGHT)
            reached = {coloured: losses[coloured] - gains[coloured] for coloured in useful}
            losses = {
                coloured: loss
                for coloured, loss in reached.items()
                if goes_on or (gains[coloured] > _PROGRESS and loss < self.loss + BEHIND)
            }

    @property
    def _misfit(self) -> float:
        return min(each.misfit for each in self.candidates)

    def _grown(self, stage: int, noises: list[bool], places: range) -> dict[bool, list[Tried]]:
        """For each noise model, a stage on each of some folds."""
        jobs = [(self.folds.searched[i], self.proposals[i], c) for c in noises for i in places]
        work = partial(_grown, self.folds, self.outputs, stage)
        results = iter([*side_by_side(work, jobs, self._n_jobs)])
        found = {coloured: [next(results) for _ in places] for coloured in noises}
        for own in found.values():
            for i, (fits, _) in zip(places, own, strict=True):
                self.proposals[i].fits.update(fits)
        return found

    @property
    def loss(self) -> float:
        return min((each.loss for each in self.candidates), default=np.inf)

    @property
    def _n_jobs(self) -> int | None:
        return self.folds.whole.task.settings.n_jobs

    def _gather(self, found: Sequence[Tried]) -> None:
        """A recipe is a candidate if it gave a model on every fold."""
        errors = [own for _, own in found[: len(self.folds.prefixes)]]
        new = [
            Candidate.of(
                Part(self.outputs, recipe, self.proposals[-1].problem, fit),
                Forecasts.of([own[recipe] for own in errors]),
            )
            for recipe, fit in found[-1][0].items()
            if all(recipe in own for own in errors)
        ]
        asked = self.folds.whole.task.settings.n_curves
        self.candidates += [each for each in new if asked or not _went_astray(each)]


def _went_astray(candidate: Candidate) -> bool:
    """Whether growth on all rows ended in a fit that errs far more than the recipe's forecasts."""
    ((_, recipe, _, fit),) = candidate.parts
    return recipe.stage > LINEAR and bool(
        np.any(fit.trial.variance > _ASTRAY * candidate.forecasts.variance)
    )


def _least_loss(prefixes: Sequence[Tried]) -> float:
    recipes = set.intersection(*(set(errors) for _, errors in prefixes))
    losses = (Forecasts.of([own[recipe] for _, own in prefixes]).loss for recipe in recipes)
    return min(losses, default=np.inf)


def _begun(
    propose: Callable[[Fold], Proposals], folds: Folds, outputs: Sequence[int], fold: Fold
) -> tuple[Proposals, Errors]:
    proposals = propose(fold)
    return proposals, _errors(folds, outputs, fold, proposals.fits)


def _grown(
    folds: Folds, outputs: Sequence[int], stage: int, job: tuple[Fold, Proposals, bool]
) -> Tried:
    fold, proposals, coloured = job
    fits = grow(proposals, stage, coloured)
    return fits, _errors(folds, outputs, fold, fits)


def _errors(folds: Folds, outputs: Sequence[int], fold: Fold, fits: Fits) -> Errors:
    if fold.origin not in [prefix.origin for prefix in folds.prefixes]:
        return {}
    known = [*outputs], fold, folds.whole.task, folds.horizon
    errors = {fit: forecast_errors(fit.trial, *known) for fit in set(fits.values())}
    return {recipe: errors[fit] for recipe, fit in fits.items()}
