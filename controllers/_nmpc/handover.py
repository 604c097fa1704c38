"""Carrying a running loop's state over to a loop on another model, with no bump."""

import copy
from typing import TYPE_CHECKING

import numpy as np

from controllers._acados.routines import Memory
from controllers._nmpc.layout import Slot
from controllers._nmpc.model import Array

if TYPE_CHECKING:
    from controllers._nmpc.loop import Loop

_SAME_SHAPE = (
    *("running", "action", "bias", "spread", "innovation", "jitter", "surprises", "ignored"),
    *("disturbance", "goal", "targets", "tightened", "actions", "warm", "iterations", "solve_time"),
)


def take_over(new: "Loop", old: "Loop") -> Memory:
    """The memory of ``new`` with the estimate, the history and the plan of ``old``."""
    draft, before = copy.deepcopy(new.memory), old.memory
    for field in _SAME_SHAPE:
        setattr(draft, field, getattr(before, field))
    disturbances = range(len(old.layout.lags), len(before.estimate))
    kept = [*_nearest(new.layout.lags, old.layout.lags), *disturbances]
    draft.estimate, draft.withheld = before.estimate[kept], before.withheld[kept]
    draft.covariance = before.covariance[np.ix_(kept, kept)]
    draft.history = before.history[_nearest(new.layout.history, old.layout.history)]
    draft.states = before.states[:, _nearest(new.layout.state, old.layout.state)]

    if new.settings.estimator:
        change = _difference(new, old)
        draft.estimate[len(new.layout.lags) :] += change.ravel()
        draft.disturbance += change
    return draft


def _difference(new: "Loop", old: "Loop") -> Array:
    """What to add to the disturbance so that the new model agrees with what has been learned.

    At the target the models must agree, or it would jump. Along a measured input they need to only
    as far as the filter has learned the slope; for the rest, the new model is the better guess.
    """
    p, now = len(old.layout.outputs), old.memory

    def gap(rest: Array, goal: Array) -> Array:
        return _after_rest(old, rest, goal[p:]) - _after_rest(new, rest, goal[p:])

    def gap_at_rest(goal: Array) -> Array:
        trial = copy.deepcopy(now)
        trial.goal = goal
        old.program.settle(trial)
        return gap(trial.rest, goal)

    slopes = np.zeros((len(old.layout.measured), p))
    for i, nudge in enumerate(0.5 * np.eye(len(now.goal))[p:]):
        slopes[i] = gap_at_rest(now.goal + nudge) - gap_at_rest(now.goal - nudge)
    first = len(old.layout.lags) + p
    unlearned = now.covariance.diagonal()[first:] / (old.prior.diagonal()[first:] + 1e-300)
    slopes = np.nan_to_num(slopes) * (1 - unlearned).clip(0, 1).reshape(slopes.shape)
    return np.vstack([gap(now.targets[0], now.goal) - now.goal[p:] @ slopes, slopes])


def _after_rest(loop: "Loop", rest: Array, measured: Array) -> Array:
    """The scaled outputs that the loop's model alone predicts after a rest at this point."""
    layout, model = loop.layout, loop.model
    signals = layout.at_rest + layout.measured
    values = model.physical(signals, np.concatenate([rest, measured]))
    past = [values[signals.index(signal)] for signal, _ in layout.read]
    predicted = loop.program.equations(past, model.parameters).full().ravel()
    return model.scaled(layout.outputs, predicted[: len(layout.outputs)])


def _nearest(slots: list[Slot], among: list[Slot]) -> list[int]:
    """For each slot, the place of the same one or else of that signal's oldest."""
    return [
        max(place for place, old in enumerate(among) if old[0] == signal and old[1] <= age)
        for signal, age in slots
    ]
