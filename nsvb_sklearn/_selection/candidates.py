"""Each family's candidates: every path is made on every fold, and grown while forecasts improve."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._search.constraints import Constraints
from nsvb_sklearn._search.path import LINEAR, Earlier, Fits, Proposals, Recipe, grow
from nsvb_sklearn._search.problem import Problem
from nsvb_sklearn._search.workers import side_by_side
from nsvb_sklearn._selection.comparison import Candidate, Forecasts, Part
from nsvb_sklearn._selection.folds import Fold, Folds
from nsvb_sklearn._selection.forecast import forecast_errors, step_test_variance

Errors = dict[Recipe, Array]
Tried = tuple[Fits, Errors]

BEHIND = 0.35
"""A path is not grown while its loss is so far behind that of another for the same outputs."""

_MOST_STAGES, _SLIGHT, _PLAIN = 12, 1e-3, 0.5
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
        self.candidates += self._judged([(proposals.fits, errors) for proposals, errors in found])
        return self

    def grow(self, least_stages: int = 0) -> None:
        """Under each noise model, for as long as that helps and for so many stages at least."""
        noises = sorted({each.parts[0].recipe.coloured for each in self.candidates})
        losses = dict.fromkeys(noises, self.loss)
        for stage in range(LINEAR + 1, LINEAR + _MOST_STAGES + 1):
            losses = self._add_stage(stage, losses, LINEAR + least_stages)

    @property
    def loss(self) -> float:
        return min((each.loss for each in self.candidates), default=np.inf)

    def _add_stage(self, stage: int, losses: dict[bool, float], least: int) -> dict[bool, float]:
        """Takes the last loss of each noise model that grows, and gives those that go on."""
        n_prefixes, looped = len(self.folds.prefixes), not self.folds.whole.task.open_loop
        found = self._grown(stage, [*losses], range(n_prefixes))
        # A stage that forecasts far worse than the last is not worth making of all rows.
        leeway = np.inf if stage <= least else BEHIND
        reached = {coloured: _least_loss(own) for coloured, own in found.items()}
        reached = {c: loss for c, loss in reached.items() if loss < losses[c] + leeway}
        last, misfit = range(n_prefixes, len(self.proposals)), self._misfit
        for coloured, own in self._grown(stage, [*reached], last).items():
            self.candidates += self._judged(found[coloured] + own)
        # Under feedback the choice rests on the error in one step, so that counts as well. A plain
        # gain there counts in open loop too, as the prefixes may have missed what all rows showed.
        if stage < least or self._misfit < misfit - (_SLIGHT if looped else _PLAIN):
            return reached
        most = self.loss + BEHIND
        return {c: loss for c, loss in reached.items() if loss < min(losses[c] - _PROGRESS, most)}

    def _grown(self, stage: int, noises: list[bool], places: range) -> dict[bool, list[Tried]]:
        """For each noise model, a stage on each of some folds."""
        jobs = [
            (self.folds.searched[i], self.proposals[i], c, self._earlier(i, Recipe(stage, c, c)))
            for c in noises
            for i in places
        ]
        work = partial(_grown, self.folds, self.outputs, stage)
        results = iter([*side_by_side(work, jobs, self._n_jobs)])
        found = {coloured: [next(results) for _ in places] for coloured in noises}
        for own in found.values():
            for i, (fits, _) in zip(places, own, strict=True):
                self.proposals[i].fits.update(fits)
        return found

    def _earlier(self, place: int, recipe: Recipe) -> list[Earlier]:
        """For the search on all rows: what those on the prefixes have newly found."""
        prefixes = self.proposals[:place] if place == len(self.folds.prefixes) else []
        before = recipe._replace(stage=recipe.stage - 1)
        return [
            Earlier(problem, fits[recipe])
            for problem, fits in prefixes
            if recipe in fits and fits[recipe] is not fits.get(before)
        ]

    def _judged(self, found: Sequence[Tried]) -> Iterator[Candidate]:
        """A recipe is a candidate if it gave a model on every fold.

        Its search on all rows may have gone astray. So it gets no more credit than that fit earns
        on the same forecasts, whose rows it has seen.
        """
        whole, prefixes = self.folds.whole.task, self.folds.prefixes
        errors, fits = [own for _, own in found[: len(prefixes)]], found[-1][0]
        fits = {recipe: fit for recipe, fit in fits.items() if all(recipe in e for e in errors)}
        seen = [_errors(self.folds, self.outputs, Fold(whole, p.origin), fits) for p in prefixes]
        spreads = {fit: step_test_variance(fit, self.folds) for fit in set(fits.values())}
        for recipe, fit in fits.items():
            part = Part(self.outputs, recipe, self.proposals[-1].problem, fit)
            both = (
                Candidate.of(part, [e[recipe] for e in each], spreads[fit])
                for each in (errors, seen)
            )
            yield max(both, key=lambda each: each.loss)

    @property
    def _misfit(self) -> float:
        return min(each.misfit for each in self.candidates)

    @property
    def _n_jobs(self) -> int | None:
        return self.folds.whole.task.settings.n_jobs


def _least_loss(prefixes: Sequence[Tried]) -> float:
    recipes = set.intersection(*(set(errors) for _, errors in prefixes))
    losses = (Forecasts.of([own[recipe] for _, own in prefixes]).loss for recipe in recipes)
    return min(losses, default=np.inf)


def _begun(
    propose: Callable[[Fold], Proposals], folds: Folds, outputs: Sequence[int], fold: Fold
) -> tuple[Proposals, Errors]:
    problem, fits = propose(fold)
    proposals = Proposals(problem, _admitted(fits, problem, outputs))
    return proposals, _errors(folds, outputs, fold, proposals.fits)


def _grown(
    folds: Folds,
    outputs: Sequence[int],
    stage: int,
    job: tuple[Fold, Proposals, bool, list[Earlier]],
) -> Tried:
    fold, proposals, coloured, earlier = job
    fits = _admitted(grow(proposals, stage, coloured, earlier), proposals.problem, outputs)
    return fits, _errors(folds, outputs, fold, fits)


def _admitted(fits: Fits, problem: Problem, outputs: Sequence[int]) -> Fits:
    """Each as near as the engineer's knowledge allows, if it allows any."""
    constraints = Constraints(problem.task, outputs)
    held = {fit: constraints.imposed(fit, problem.most_radius) for fit in set(fits.values())}
    return {recipe: own for recipe, fit in fits.items() if (own := held[fit])}


def _errors(folds: Folds, outputs: Sequence[int], fold: Fold, fits: Fits) -> Errors:
    if fold.origin not in [prefix.origin for prefix in folds.prefixes]:
        return {}
    known = [*outputs], fold, folds.whole.task, folds.horizon
    errors = {fit: forecast_errors(fit.trial, *known) for fit in set(fits.values())}
    return {recipe: errors[fit] for recipe, fit in fits.items()}
