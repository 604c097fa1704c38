"""A family's path from simple models to complex ones, under each noise model.

The evidence chooses the model at each stage. Which stage to stop at is left to the forecasts.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from nsvb_sklearn._estimation.evidence import with_radius
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._search.problem import StructureProblem
from nsvb_sklearn._search.stepwise import prune

ONE_LAG, TWO_LAGS, LOW_ORDER, LINEAR = range(4)
"""The first stages. Each further one is a step of nonlinear growth."""

_LOW = 2
_FIRST_ORDERS, _PATIENCE = 2, 2
_UNEXPLAINED, _WHITE = 0.1, 1.3
_AS_MANY = 0.9
_cost = attrgetter("cost")


class ModelSpec(NamedTuple):
    """How a model was made, so that the same can be made of other rows.

    Its terms were chosen under one noise model, and its weights fitted under that or the other.
    """

    stage: int
    chosen_coloured: bool
    coloured: bool


Fits = dict[ModelSpec, Fit]


class PathFits(NamedTuple):
    problem: StructureProblem
    fits: Fits


class PrefixFit(NamedTuple):
    """The fit of a search on a prefix of the record."""

    problem: StructureProblem
    fit: Fit


@dataclass(frozen=True, eq=False)
class StructureSearch(StructureProblem):
    """What a family must offer for a path to be made of it.

    ``unbounded_fits`` are those of each order that a search with no bound on the poles has found.
    A copy with a bound shares them, and takes over those that keep to it.
    """

    unbounded_fits: dict[int, dict[bool, Fit]] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def orders(self) -> Sequence[int]:
        """Those that a linear model may have, rising."""

    @property
    @abstractmethod
    def given_order(self) -> bool:
        """Whether the user has asked for the last of them."""

    @abstractmethod
    def guesses(self, order: int, coloured: bool) -> list[Any]:
        """Linear predictors of an order, from the rows alone."""

    @abstractmethod
    def enlarged(self, fit: Fit, order: int) -> list[Any]:
        """Linear predictors of an order, from a fit of a lower one."""

    @abstractmethod
    def settle(self, predictor: Any, max_steps: int = 20) -> Fit:
        """Refine a linear predictor."""

    @abstractmethod
    def grown(self, fit: Fit) -> Fit:
        """The next nonlinear fit under the same noise model, or the same if there is none."""

    @abstractmethod
    def seed(self, fits: Fits, coloured: bool) -> Fit | None:
        """The linear fit to grow from."""

    def pruned(self, fit: Fit, most_terms: float = np.inf) -> Fit:
        return prune(self, fit, most_terms)

    def carried(self, earlier: PrefixFit) -> Fit | None:
        """An earlier fit, refitted on these rows, if the family can do that."""
        return None

    def runs_wild(self, new: Fit, old: Fit) -> bool:
        """Whether a fit that grew from another cannot be trusted on moves that the record lacks."""
        return False

    @property
    def noises(self) -> Sequence[bool]:
        return (False, True) if self.data.fits_noise else (False,)


def linear_models(variants: Sequence[StructureSearch]) -> PathFits:
    """The best model of a low order, and of any. The first orders tell which variant holds."""
    searches = [order_search(variant) for variant in variants]
    first = [[*islice(search, _FIRST_ORDERS)] for search in searches]
    evidences = [
        max((problem.evidence(fit) for _, best in own for fit in best.values()), default=-np.inf)
        for problem, own in zip(variants, first, strict=True)
    ]
    fits: Fits = {}
    for order, best in [*first[index := int(np.argmax(evidences))], *searches[index]]:
        for stage in (LOW_ORDER, LINEAR) if order <= _LOW else (LINEAR,):
            fits |= {ModelSpec(stage, coloured, coloured): fit for coloured, fit in best.items()}
    if not fits and variants[index].most_radius < np.inf:
        return linear_models([replace(variants[index], most_radius=np.inf)])
    return PathFits(variants[index], fits | _with_noise_models(variants[index], fits))


def _with_noise_models(problem: StructureSearch, fits: Fits) -> Fits:
    """A noise model can take a slow mode for drift. These keep the terms chosen without one."""
    white = {r: fit for r, fit in fits.items() if problem.data.fits_noise and not r.coloured}
    refits = {fit: problem.with_other_noise(fit) for fit in set(white.values()) if not fit.exact}
    sound = {fit: refit for fit, refit in refits.items() if problem.admits(refit)}
    return {spec._replace(coloured=True): sound.get(fit, fit) for spec, fit in white.items()}


def order_search(problem: StructureSearch) -> Iterator[tuple[int, dict[bool, Fit]]]:
    """After each order the best fit so far for each noise model, until higher ones stop helping."""
    full: dict[bool, Fit] = {}
    best: dict[bool, Fit] = {}
    misses = 0
    for order in problem.orders:
        problem.data.report(f"linear models of order {order}")
        full, misses = _of_order(problem, order, full), misses + 1
        if problem.most_radius == np.inf:
            problem.unbounded_fits[order] = full
        for coloured, fit in full.items():
            lean = problem.inflated(fit).pruned(fit)
            if problem.admits(lean) and (
                coloured not in best or _gains(problem, lean, best[coloured])
            ):
                best[coloured], misses = lean, 0
        yield order, dict(best)
        hopeful = problem.given_order or _leaves_much(problem, full[problem.noises[0]])
        if any(fit.exact for fit in best.values()) or (misses >= _PATIENCE and not hopeful):
            return


def _leaves_much(problem: StructureProblem, fit: Fit) -> bool:
    """A resonant plant can gain nothing for several orders and then much.

    But what smooth inputs cause is smooth too, so errors that are white are then only noise.
    """
    inputs = problem.data.smooth[problem.data.record.n_outputs :]
    if fit.predictor.diverged or not np.any(fit.predictor.variance > _UNEXPLAINED):
        return fit.predictor.diverged
    return not (inputs and all(inputs) and fit.predictor.variance_inflation < _WHITE)


def _of_order(problem: StructureSearch, order: int, lower: dict[bool, Fit]) -> dict[bool, Fit]:
    """Plant and noise can trade their slow poles, so each fit descends from several starts."""
    unbounded = problem.unbounded_fits.get(order, {})
    if unbounded and all(map(problem.admits, unbounded.values())):
        return unbounded
    fits: dict[bool, Fit] = {}
    for coloured in problem.noises:
        starts = problem.guesses(order, coloured)
        starts += [problem.with_noise(fit.predictor, coloured) for fit in fits.values()]
        starts += problem.enlarged(lower[coloured], order) if coloured in lower else []
        # An integrator's fit often has its pole just beyond 1, where no bounded descent leads.
        if coloured in unbounded and 1 < problem.most_radius < unbounded[coloured].predictor.radius:
            starts.append(with_radius(unbounded[coloured], 1.0))
        begun = [problem.settle(predictor, 2) for predictor in sorted(starts, key=_cost)[:3]]
        start = min(begun, key=lambda fit: (not problem.admits(fit), fit.cost))
        fits[coloured] = problem.settle(start.predictor)
        if fits[coloured].exact:
            return fits
    if len(fits) > 1:
        white = problem.with_noise(fits[True].predictor, False)
        if white.cost < fits[False].predictor.cost:
            fits[False] = problem.settle(white)
    return fits


def _gains(problem: StructureProblem, new: Fit, old: Fit) -> bool:
    judge = problem.inflated(new, old)
    return judge.evidence(new) - judge.evidence(old) > judge.worthwhile


def grow(path: PathFits, stage: int, coloured: bool, earlier: Sequence[PrefixFit]) -> Fits:
    """A stage of growth under one noise model, and refitted under the other.

    With no growth it repeats the last stage.
    """
    problem, fits = path
    assert isinstance(problem, StructureSearch)
    last = fits.get(ModelSpec(stage - 1, coloured, coloured))
    if (start := last if stage > LINEAR + 1 else problem.seed(fits, coloured)) is None:
        return {}
    new = start if start.exact else _best_growth(problem, start, earlier)
    new = start if problem.runs_wild(new, start) else new
    found = {ModelSpec(stage, coloured, coloured): new}
    if problem.data.fits_noise:
        refit = fits.get(ModelSpec(stage - 1, coloured, not coloured)) if new is last else None
        refit = new if new.exact else refit or problem.with_other_noise(new)
        sound = problem.admits(refit) and not problem.runs_wild(refit, start)
        found[ModelSpec(stage, coloured, not coloured)] = refit if sound else new
    return found


def _best_growth(problem: StructureSearch, start: Fit, earlier: Sequence[PrefixFit]) -> Fit:
    """Growth is greedy and often ends in a poor valley, so each earlier fit is a further start.

    If that of a long record has seen as many readings as this search would, it replaces the search.
    """
    found = [fit for each in earlier if (fit := problem.carried(each)) and problem.admits(fit)]
    readings = max((each.problem.windows.counts.sum() for each in earlier), default=0)
    if not found or readings < _AS_MANY * problem.windows.counts.sum():
        found.insert(0, problem.grown(start))
    return max(found, key=problem.inflated(*found).evidence)
