"""Each family's candidates: every path is made on every fold, and grown while forecasts improve."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._search.constraints import Constraints
from nsvb_sklearn._search.path import LINEAR, Fits, ModelSpec, PathFits, PrefixFit, grow
from nsvb_sklearn._search.problem import StructureProblem
from nsvb_sklearn._search.workers import parallel_map
from nsvb_sklearn._selection.comparison import Candidate, ForecastErrors, Submodel
from nsvb_sklearn._selection.folds import Fold, Folds
from nsvb_sklearn._selection.forecast import forecast_errors
from nsvb_sklearn._selection.trials import trial_variances

Propose = Callable[[Fold, Sequence[int]], PathFits]
Errors = dict[ModelSpec, Array]
Tried = tuple[Fits, Errors]
"""The fits of one fold, and the errors of their forecasts if it is a prefix."""

BEHIND = 0.35
"""A path is not grown while its loss is so far behind that of another for the same outputs."""

_MOST_STAGES, _SLIGHT, _PLAIN = 12, 1e-3, 0.5
_PROGRESS = 0.025
"""A stage of growth must lower the error of the forecasts by this share for another to follow."""


@dataclass(eq=False)
class ValidatedPath:
    """The path of some ``outputs``, made anew on each fold, and the candidates that it gives."""

    folds: Folds
    outputs: tuple[int, ...]
    paths: list[PathFits]
    candidates: list[Candidate] = field(default_factory=list)

    @classmethod
    def begun(
        cls, folds: Folds, propose: Propose, groups: Sequence[tuple[int, ...]]
    ) -> list["ValidatedPath"]:
        """For each group of outputs, with the linear stages that ``propose`` gives on each fold."""
        jobs, n_jobs = [*product(groups, folds.searched)], folds.whole.data.settings.n_jobs
        results = parallel_map(partial(_begun, propose, folds), jobs, n_jobs)
        begun = []
        for outputs in groups:
            found = [next(results) for _ in folds.searched]
            self = cls(folds, outputs, [path for path, _ in found])
            self.candidates += self._judged([(path.fits, errors) for path, errors in found])
            begun.append(self)
        return begun

    def grow(self, least_stages: int = 0) -> "ValidatedPath":
        """Add nonlinear stages under each noise model while they help, and so many at least.

        It returns the path itself, since a worker in another process grows a copy.
        """
        noises = sorted({each.submodels[0].spec.coloured for each in self.candidates})
        growing = dict.fromkeys(noises, self.loss)  # By noise model, with the last loss of each.
        for count in range(1, _MOST_STAGES + 1):
            leeway, bic = np.inf if count <= least_stages else BEHIND, self._bic
            most_losses = {coloured: loss + leeway for coloured, loss in growing.items()}
            reached = self._add_stage(LINEAR + count, most_losses)
            all_go_on = count < least_stages or self._predicts_better(bic)
            growing = {
                coloured: loss
                for coloured, loss in reached.items()
                if all_go_on or loss < min(growing[coloured] - _PROGRESS, self.loss + BEHIND)
            }
        return self

    @property
    def loss(self) -> float:
        return min((each.loss for each in self.candidates), default=np.inf)

    @property
    def linear_loss(self) -> float:
        return min((each.loss for each in self.candidates if not each.is_nonlinear), default=np.inf)

    @property
    def is_led_by_lagged_curves(self) -> bool:
        """Whether a nonlinear stage above the first order forecasts best."""
        return any(each.has_lagged_curves and each.loss == self.loss for each in self.candidates)

    def _add_stage(self, stage: int, most_losses: dict[bool, float]) -> dict[bool, float]:
        """Under some noise models, first on the prefixes and then on all rows.

        A stage whose loss on the prefixes passes its limit is dropped. Returns the others' losses.
        """
        n_prefixes = len(self.folds.prefixes)
        early = self._on_folds(stage, [*most_losses], range(n_prefixes))
        losses = {coloured: _least_loss(own) for coloured, own in early.items()}
        losses = {c: loss for c, loss in losses.items() if loss < most_losses[c]}
        whole = self._on_folds(stage, [*losses], range(n_prefixes, len(self.paths)))
        for coloured, own in whole.items():
            self.candidates += self._judged(early[coloured] + own)
        return losses

    def _predicts_better(self, bic: float) -> bool:
        """Whether the error in one step has fallen from a ``bic`` by enough to go on growing.

        Under feedback the choice rests on that error, so any gain counts. In open loop a plain gain
        does, as the prefixes may have missed what all rows showed.
        """
        return self._bic < bic - (_PLAIN if self.folds.whole.data.open_loop else _SLIGHT)

    def _on_folds(self, stage: int, noises: list[bool], places: range) -> dict[bool, list[Tried]]:
        """For each noise model, a stage on each of some folds."""
        jobs = [
            (self.folds.searched[i], self.paths[i], c, self._earlier(i, ModelSpec(stage, c, c)))
            for c in noises
            for i in places
        ]
        work = partial(_grown, self.folds, self.outputs, stage)
        results = iter([*parallel_map(work, jobs, self._n_jobs)])
        found = {coloured: [next(results) for _ in places] for coloured in noises}
        for own in found.values():
            for i, (fits, _) in zip(places, own, strict=True):
                self.paths[i].fits.update(fits)
        return found

    def _earlier(self, place: int, spec: ModelSpec) -> list[PrefixFit]:
        """For the search on all rows: what those on the prefixes have newly found."""
        prefixes = self.paths[:place] if place == len(self.folds.prefixes) else []
        before = spec._replace(stage=spec.stage - 1)
        return [
            PrefixFit(problem, fits[spec])
            for problem, fits in prefixes
            if spec in fits and fits[spec] is not fits.get(before)
        ]

    def _judged(self, found: Sequence[Tried]) -> Iterator[Candidate]:
        """A stage is a candidate if it gave a model on every fold.

        Its search on all rows may have gone astray. So it gets no more credit than that fit earns
        on the same forecasts, whose rows it has seen.
        """
        whole, prefixes = self.folds.whole.data, self.folds.prefixes
        held_out, fits = [errors for _, errors in found[: len(prefixes)]], found[-1][0]
        fits = {spec: fit for spec, fit in fits.items() if all(spec in e for e in held_out)}
        in_sample = [
            errors
            if prefix.data is whole
            else _errors(self.folds, self.outputs, Fold(whole, prefix.origin), fits)
            for prefix, errors in zip(prefixes, held_out, strict=True)
        ]
        variances = {fit: trial_variances(fit, self.folds) for fit in set(fits.values())}
        for spec, fit in fits.items():
            submodel = Submodel(self.outputs, spec, self.paths[-1].problem, fit)
            both = (
                Candidate.of(submodel, [errors[spec] for errors in by_origin], variances[fit])
                for by_origin in (held_out, in_sample)
            )
            yield max(both, key=lambda each: each.loss)

    @property
    def _bic(self) -> float:
        return min(each.bic for each in self.candidates)

    @property
    def _n_jobs(self) -> int | None:
        return self.folds.whole.data.settings.n_jobs


def _least_loss(prefixes: Sequence[Tried]) -> float:
    specs = set.intersection(*(set(errors) for _, errors in prefixes))
    losses = (ForecastErrors.of([own[spec] for _, own in prefixes]).loss for spec in specs)
    return min(losses, default=np.inf)


def _begun(
    propose: Propose, folds: Folds, job: tuple[Sequence[int], Fold]
) -> tuple[PathFits, Errors]:
    outputs, fold = job
    problem, fits = propose(fold, outputs)
    path = PathFits(problem, _admitted(fits, problem, outputs))
    return path, _errors(folds, outputs, fold, path.fits)


def _grown(
    folds: Folds,
    outputs: Sequence[int],
    stage: int,
    job: tuple[Fold, PathFits, bool, list[PrefixFit]],
) -> Tried:
    fold, path, coloured, earlier = job
    fits = _admitted(grow(path, stage, coloured, earlier), path.problem, outputs)
    return fits, _errors(folds, outputs, fold, fits)


def _admitted(fits: Fits, problem: StructureProblem, outputs: Sequence[int]) -> Fits:
    """Each as near as the engineer's knowledge allows, if it allows any."""
    constraints = Constraints(problem.data, outputs)
    constrained = {fit: constraints.imposed(fit, problem.most_radius) for fit in set(fits.values())}
    return {spec: own for spec, fit in fits.items() if (own := constrained[fit])}


def _errors(folds: Folds, outputs: Sequence[int], fold: Fold, fits: Fits) -> Errors:
    if fold.origin not in [prefix.origin for prefix in folds.prefixes]:
        return {}
    known = [*outputs], fold, folds.whole.data, folds.horizon
    errors = {fit: forecast_errors(fit.predictor, *known) for fit in set(fits.values())}
    return {spec: errors[fit] for spec, fit in fits.items()}
