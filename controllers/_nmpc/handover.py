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
    *("running", "action", "bias", "spread", "surprises", "ignored", "disturbance"),
    *("goal", "targets", "tightened", "actions", "warm", "iterations", "solve_time"),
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

    # The disturbance takes up the models' difference at the target, which therefore stays put.
    difference = _after_rest(old, before) - _after_rest(new, before)
    draft.estimate[len(new.layout.lags) :][: len(difference)] += difference
    draft.disturbance[0] += difference
    return draft


def _after_rest(loop: "Loop", where: Memory) -> Array:
    """The scaled outputs that the loop's model predicts after a rest at the target of ``where``."""
    layout, model, p = loop.layout, loop.model, len(loop.layout.outputs)
    signals = layout.at_rest + layout.measured
    values = model.physical(signals, np.concatenate([where.targets[0], where.goal[p:]]))
    past = [values[signals.index(signal)] for signal, _ in layout.read]
    predicted = loop.program.equations(past, model.parameters).full().ravel()
    return model.scaled(layout.outputs, predicted[:p])


def _nearest(slots: list[Slot], among: list[Slot]) -> list[int]:
    """For each slot, the place of the same one or else of that signal's oldest."""
    return [
        max(place for place, old in enumerate(among) if old[0] == signal and old[1] <= age)
        for signal, age in slots
    ]
