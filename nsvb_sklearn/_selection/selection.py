"""Which paths each family offers, and the choice among their candidates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._data.exceptions import Message
from nsvb_sklearn._search.data import ROWS_PER_TERM
from nsvb_sklearn._search.path import PathFits, linear_models
from nsvb_sklearn._search.process import process_models
from nsvb_sklearn._search.state_space.search import state_space_variants
from nsvb_sklearn._search.workers import parallel_map
from nsvb_sklearn._selection.candidates import BEHIND, ValidatedPath
from nsvb_sklearn._selection.comparison import Candidate, choose
from nsvb_sklearn._selection.folds import Fold, Folds
from nsvb_sklearn._selection.trials import has_false_rest


class Selection(NamedTuple):
    """The ``chosen`` candidate for all outputs, and all ``candidates`` of the family."""

    folds: Folds
    chosen: Candidate
    candidates: list[Candidate]


def process_paths(folds: Folds) -> list[ValidatedPath]:
    """The process model of each output, unless the user has asked for another form."""
    data, given = folds.whole.data, folds.whole.data.settings
    fixed = given.y_lags, given.u_lags, given.order, given.n_curves or None, given.horizon
    if not data.fits_noise or any(each is not None for each in fixed):
        return []
    return ValidatedPath.begun(folds, _process, [(j,) for j in range(data.record.n_outputs)])


def select_polynomial(folds: Folds, process: Sequence[ValidatedPath]) -> Selection:
    """Each output has a path of its own, and another takes them all together."""
    data, p = folds.whole.data, folds.whole.data.record.n_outputs
    settings = data.settings
    # The slowest goes first, so that no worker is left with it at the end.
    groups = [tuple(range(p))] * (p > 1) + [(j,) for j in range(p)]
    paths = ValidatedPath.begun(folds, _polynomial, groups)
    joint, alone = paths[:-p], paths[-p:]
    if settings.degree != 1 and (settings.degree or data.shows_curvature):
        promising = _promising(paths, [*process, *paths])
        growing = [each for each in alone if each in promising]
        for grown in parallel_map(ValidatedPath.grow, growing, settings.n_jobs):
            alone[grown.outputs[0]] = grown
        # A curve may lie in the coupling alone, where no single output's path can show it.
        for each in (each for each in joint if each in promising):
            each.grow()
    found = [c for each in (*process, *alone, *joint) for c in each.candidates]
    return _selected(folds, found + _first_order_curves(folds, [*joint, *alone]))


def _first_order_curves(folds: Folds, paths: Sequence[ValidatedPath]) -> list[Candidate]:
    """Growth is greedy, and products of further lags can imitate a curve on a record of steps.

    They fail on the other moves that a controller makes. So where such a model leads, and a linear
    one of the first order is not far behind the other linear ones, that is grown without them.
    """
    curved = [each for each in paths if each.is_led_by_lagged_curves]
    if folds.whole.data.settings.fixes_lags or not curved:
        return []
    begun = ValidatedPath.begun(folds, _first_order, [each.outputs for each in curved])
    pairs = zip(begun, curved, strict=True)
    growing = [own for own, other in pairs if own.loss < other.linear_loss + BEHIND]
    found = [c for each in growing for c in each.grow().candidates if c.is_nonlinear]
    # With no further lags it needs high powers, and those may make a trap that no clipping mends.
    clipped = [each.submodels[0].fit.predictor.with_clip_margin(0) for each in found]
    return [c for c, own in zip(found, clipped, strict=True) if not has_false_rest(own, folds)]


def select_state_space(folds: Folds, process: Sequence[ValidatedPath]) -> Selection:
    data, settings = folds.whole.data, folds.whole.data.settings
    readings = data.windows(1).counts.sum()
    if readings < (least := ROWS_PER_TERM * ((settings.order or 1) - 1)):
        raise ValueError(
            f"Order {settings.order} needs at least {least} readings, but {readings:.0f} can be "
            "used. Lower the order, or log a longer test."
        )
    (path,) = ValidatedPath.begun(folds, _state_space, [tuple(range(data.record.n_outputs))])
    if settings.n_curves != 0 and (settings.n_curves or data.shows_curvature):
        for each in _promising([path], [*process, path]):
            each.grow(settings.n_curves or 0)
    found = path.candidates
    if settings.n_curves:
        found = [
            c for c in found if c.submodels[0].fit.predictor.form.n_curves == settings.n_curves
        ]
    if not (found := [*(c for each in process for c in each.candidates), *found]):
        _refuse_knowledge(folds)
        what = f"with {settings.n_curves} curves" if settings.n_curves else "of this order"
        raise ValueError(f"The record supports no model {what}. Try a smaller one.")
    return _selected(folds, found)


def _promising(
    paths: Sequence[ValidatedPath], rivals: Sequence[ValidatedPath]
) -> list[ValidatedPath]:
    """Those that are not far behind the best for each of their outputs."""
    least = np.full(len(paths[0].outputs), np.inf)
    for candidate in (candidate for each in rivals for candidate in each.candidates):
        for j in candidate.outputs:
            least[j] = min(least[j], candidate.of_output(j).loss)
    return [each for each in paths if each.loss < least[[*each.outputs]].mean() + BEHIND]


def _selected(folds: Folds, candidates: list[Candidate]) -> Selection:
    """The best for each output alone make one more candidate for them all."""
    p = folds.whole.data.record.n_outputs
    together = [each for each in candidates if len(each.outputs) == p]
    alone = [[each for each in candidates if each.outputs == (j,)] for j in range(p)]
    if p > 1 and all(alone):
        together.insert(0, Candidate.joined([*map(choose, alone)]))
    if not together:
        _refuse_knowledge(folds)
        raise ValueError("No model of this record stays bounded. Log a longer test.")
    return Selection(folds, choose(together), candidates)


def _refuse_knowledge(folds: Folds) -> None:
    if folds.whole.data.knowledge.constrains:
        named = Message.setting
        raise ValueError(
            "No model was found that keeps to what was given as "
            + (named("gains") + ", " + named("dead_times") + " and " + named("integrating"))
            + ". Check those, or leave the lags, the order and the curves to the search."
        )


def _process(fold: Fold, outputs: Sequence[int]) -> PathFits:
    return process_models(fold.data, *outputs)


def _polynomial(fold: Fold, outputs: Sequence[int]) -> PathFits:
    return linear_models(fold.polynomial_searches(outputs))


def _first_order(fold: Fold, outputs: Sequence[int]) -> PathFits:
    searches = fold.polynomial_searches(outputs)
    return linear_models([replace(s, dictionary=s.dictionary.first_order) for s in searches])


def _state_space(fold: Fold, _: Sequence[int]) -> PathFits:
    return linear_models(state_space_variants(fold.data, fold.delays, fold.stability.most_radius))
