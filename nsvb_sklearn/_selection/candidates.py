"""Each family's candidates: every path is made on every fold, and grown while forecasts improve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._search.path import LINEAR, Fits, Proposals, Recipe, grow
from nsvb_sklearn._search.workers import side_by_side
from nsvb_sklearn._selection.comparison import Candidate, Forecasts, Part
from nsvb_sklearn._selection.folds import Fold, Folds
from nsvb_sklearn._selection.forecast import forecast_errors

Errors = dict[Recipe, Array]

_MOST_STAGES = 12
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
        for stage in count(LINEAR + 1):
            if not losses or stage > LINEAR + _MOST_STAGES:
                return
            pairs = [*zip(self.folds.searched, self.proposals, strict=True)]
            jobs = [(*pair, coloured) for coloured in losses for pair in pairs]
            found = side_by_side(partial(_grown, self.folds, self.outputs, stage), jobs, self._n_jobs)
            for coloured, before in [*losses.items()]:
                own = [next(found) for _ in pairs]
                for proposals, (fits, _) in zip(self.proposals, own, strict=True):
                    proposals.fits.update(fits)
                losses[coloured] = loss = min((c.loss for c in self._gather(own)), default=np.inf)
                if loss > before - _PROGRESS and stage >= LINEAR + least_stages:
                    del losses[coloured]

    @property
    def loss(self) -> float:
        return min((each.loss for each in self.candidates), default=np.inf)

    @property
    def _n_jobs(self) -> int | None:
        return self.folds.whole.task.settings.n_jobs

    def _gather(self, found: Sequence[tuple[Fits, Errors]]) -> list[Candidate]:
        """A recipe is a candidate if it gave a model on every fold."""
        errors = [own for _, own in found[: len(self.folds.prefixes)]]
        new = [
            Candidate(
                (Part(self.outputs, recipe, self.proposals[-1].problem, fit),),
                Forecasts.of([own[recipe][0] for own in errors]),
                Forecasts.of([own[recipe][1] for own in errors], horizons=()),
            )
            for recipe, fit in found[-1][0].items()
            if all(recipe in own for own in errors)
        ]
        self.candidates += new
        return new


def _begun(
    propose: Callable[[Fold], Proposals], folds: Folds, outputs: Sequence[int], fold: Fold
) -> tuple[Proposals, Errors]:
    proposals = propose(fold)
    return proposals, _errors(folds, outputs, fold, proposals.fits)


def _grown(
    folds: Folds, outputs: Sequence[int], stage: int, job: tuple[Fold, Proposals, bool]
) -> tuple[Fits, Errors]:
    fold, proposals, coloured = job
    fits = grow(proposals, stage, coloured)
    return fits, _errors(folds, outputs, fold, fits)


def _errors(folds: Folds, outputs: Sequence[int], fold: Fold, fits: Fits) -> Errors:
    if fold.origin not in [prefix.origin for prefix in folds.prefixes]:
        return {}
    known = [*outputs], fold, folds.whole.task, folds.horizon
    errors = {fit: forecast_errors(fit.trial, *known) for fit in set(fits.values())}
    return {recipe: errors[fit] for recipe, fit in fits.items()}
