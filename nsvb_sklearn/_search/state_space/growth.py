"""Nonlinear models, grown from a linear one: a curve, and then the states and dead times for it."""

from collections.abc import Callable

from nsvb_sklearn._search.problem import WINDOW
from nsvb_sklearn._search.state_space.curves import with_fewer_curves, with_more_curves
from nsvb_sklearn._search.state_space.order import (
    with_fewer_states,
    with_more_states,
    with_other_delays,
)
from nsvb_sklearn._search.state_space.parts import polished
from nsvb_sklearn._search.state_space.problem import StateSpaceFit, StateSpaceProblem

Move = Callable[[StateSpaceProblem, StateSpaceFit], list[StateSpaceFit]]

_MOST_CURVES, _MOST_MOVES = 6, 200
_MOST_TERMS = 80
"""A model with so many weights for each output gains no further curve."""


def grown(problem: StateSpaceProblem, fit: StateSpaceFit) -> StateSpaceFit:
    """The fit with one more curve, or as it is if the evidence is against that."""
    given, count = problem.data.settings.n_curves, fit.predictor.form.n_curves
    most_terms = min(problem.data.most_weights, _MOST_TERMS) * problem.windows.n_outputs
    if count >= (given or _MOST_CURVES) or (not given and len(fit.predictor.terms) > most_terms):
        return fit
    problem.data.report(f"curve {count + 1}")
    if not (first := _best(problem, fit, with_more_curves)):
        return fit
    # A curve may show its worth only once the linear part has been made to suit it.
    found = _resized(problem, first), first
    return next((new for new in found if given or _is_better(problem, new, fit)), fit)


def _resized(problem: StateSpaceProblem, fit: StateSpaceFit) -> StateSpaceFit:
    moves: list[Move] = [with_other_delays]
    if not problem.data.settings.n_curves:
        moves += [with_fewer_curves]
    if not problem.data.settings.order:
        moves += [with_fewer_states, with_more_states]
    idle = 0
    for _ in range(_MOST_MOVES):  # The inflation moves too, so the evidence need not end a cycle.
        if idle == len(moves) or fit.exact:
            break
        problem.data.report(
            f"curve {fit.predictor.form.n_curves}, order {fit.predictor.form.order}"
        )
        new = _best(problem, fit, moves[0], hopeful=False)
        fit, idle = (new, 0) if new and _is_better(problem, new, fit) else (fit, idle + 1)
        moves = [*moves[1:], moves[0]]
    return fit


def _best(
    problem: StateSpaceProblem, fit: StateSpaceFit, move: Move, *, hopeful: bool = True
) -> StateSpaceFit | None:
    """The best fit that a move leads to. Unless it is ``hopeful``, that must pay at once."""
    problem = problem.inflated(fit)
    found = max(filter(problem.admits, move(problem, fit)), key=problem.evidence, default=None)
    if not found or not (hopeful or problem.evidence(found) > problem.evidence(fit) - 3 * WINDOW):
        return None
    return polished(problem, found)


def _is_better(problem: StateSpaceProblem, new: StateSpaceFit, old: StateSpaceFit) -> bool:
    """A larger model must be worth its while, and a smaller one may lose half as much."""
    judge = problem.inflated(new, old)
    gain = judge.evidence(new) - judge.evidence(old)
    form, size = new.predictor.form, old.predictor.form.n_inner
    if form.n_inner < size:
        least = (WINDOW - judge.worthwhile) / 2
    else:
        least = judge.worthwhile if form.n_inner > size else judge.worthwhile / 4
    return len(form.bent) == form.n_curves and gain > least
