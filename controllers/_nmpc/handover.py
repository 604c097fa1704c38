"""Carrying a running loop over to another model, with no bump."""

import math
from dataclasses import replace

import numpy as np

from controllers._design.schedule import GainSchedule
from controllers._nmpc.runner import Runner
from controllers._problem.layout import Slot, lay_out
from controllers._problem.model import Array, PredictionModel
from controllers._step.equations import HANDED_OVER, trace
from controllers._step.structs import named

SAME_TIME = 0.01  # share by which the sample times of two logs of one clock may differ

_OF_ANY_MODEL = {"sensor_state", "positions", "innovations", "switches"}
_OF_ANY_MODEL |= {"performance", "health", "command"}
_TRACKING = 50  # samples


def hand_over(old: Runner, model: PredictionModel) -> Runner:
    """A runner on ``model`` that goes on from where ``old`` is, in the same scaled signals."""
    before = old.design
    model = _successor(before.model, model)
    same_build, known = model.equations == before.model.equations, len(model.names)
    same_states = same_build or len(model.center) == len(before.model.center) == known
    center, scale = (
        np.append(getattr(before.model, name)[:known], getattr(own, name)[known:])
        for own in [before.model if same_states else model]
        for name in ("center", "scale")
    )
    model = replace(model, center=center, scale=scale)
    layout = lay_out(model, before.settings, trace(model.equations, len(model.parameters))[0])
    horizons = before.layout.horizon, before.layout.control_horizon
    layout = replace(layout, horizon=horizons[0], control_horizon=horizons[1])
    schedule = GainSchedule(replace(before, model=model, layout=layout))
    new = Runner(schedule, old.library if same_build else None)
    if not same_states:
        new.state.progress.started[...] = HANDED_OVER * bool(old.state.progress.started)
        if old.state.progress.running:
            _track(new, old)
        _copy_signals(new, old)
        return new
    if old.state.progress.started:
        _copy_state(new, old)
    if old.state.progress.running and before.settings.estimator:
        change = _difference(new, old)
        new.state.estimate.mean[len(layout.lags) :] += change.ravel()
        new.state.setpoints.target_problem.disturbance[:] += change
    return new


def _successor(old: PredictionModel, new: PredictionModel) -> PredictionModel:
    """The new model at the old one's sample time. One of other signals or times is refused."""
    if (old.output_names, old.input_names) != (new.output_names, new.input_names):
        raise ValueError(
            f"The model must keep the outputs {old.output_names} and the inputs "
            f"{old.input_names}, got {new.output_names} and {new.input_names}."
        )
    times = old.sample_time or new.sample_time, new.sample_time or old.sample_time
    if times[0] and times[1] and not math.isclose(times[0], times[1], rel_tol=SAME_TIME):
        raise ValueError(
            f"The model must keep the sample time of {times[0]:g} s, got {times[1]:g} s."
        )
    return replace(new, sample_time=times[0])


def _track(new: Runner, old: Runner) -> None:
    """Let a new filter settle at the old one's outputs, as it would in manual mode.

    A fresh filter would pass the next readings' noise on to the actions.
    """
    model, layout = old.design.model, old.program.layout
    observed = old.state.sensor_state.trusted.copy()
    observed[: len(layout.outputs)] = old.state.estimate.mean[: len(layout.outputs)]
    for _ in range(_TRACKING):
        _copy_signals(new, old)
        new.act(model.physical(layout.observed, observed), {"applied": old.state.command.physical})


def _copy_signals(new: Runner, old: Runner) -> None:
    """All of the state that means the same under any model."""
    to = named(new.state)
    for name, value in named(old.state).items():
        if name.partition(".")[0] in _OF_ANY_MODEL:
            to[name][...] = value
    new.state.progress.outcome[...] = old.state.progress.outcome


def _copy_state(new: Runner, old: Runner) -> None:
    """What depends on the lags is picked by its slots, or is made anew by the next step."""
    to, known = named(new.state), named(old.state)
    for name, value in known.items():
        if value.shape == to[name].shape:
            to[name][...] = value
    now, then = new.program.layout, old.program.layout
    kept = [*_nearest(now.lags, then.lags), *range(len(then.lags), then.sizes["estimate"])]
    estimate, before = new.state.estimate, old.state.estimate
    estimate.mean[:], estimate.pending[:] = before.mean[kept], before.pending[kept]
    estimate.covariance[:] = before.covariance[np.ix_(kept, kept)]
    estimate.history[:] = before.history[_nearest(now.history, then.history)]
    new.state.plan.states[:] = old.state.plan.states[:, _nearest(now.state, then.state)]


def _difference(new: Runner, old: Runner) -> Array:
    """What to add to the disturbance so that the new model agrees with what has been learned.

    At the target the models must agree, or it would jump. Along a measured input they need to only
    as far as the filter has learned the slope; for the rest, the new model is the better guess.
    """
    layout, constants = old.program.layout, old.constants
    problem, p = old.state.setpoints.target_problem, len(layout.outputs)

    def gap(point: Array, goal: Array) -> Array:
        return _after_rest(old, point, goal[p:]) - _after_rest(new, point, goal[p:])

    def gap_at_rest(goal: Array) -> Array:
        search = constants.model, constants.target_cost, replace(problem, goal=goal)
        return gap(old.program.find_equilibrium(*search).point, goal)

    slopes = np.zeros((len(layout.measured), p))
    for i, nudge in enumerate(0.5 * np.eye(len(problem.goal))[p:]):
        slopes[i] = gap_at_rest(problem.goal + nudge) - gap_at_rest(problem.goal - nudge)
    now, prior = (
        c.diagonal()[layout.sizes["core"] :]
        for c in (old.state.estimate.covariance, constants.filter.prior)
    )
    slopes = np.nan_to_num(slopes) * (1 - now / (prior + 1e-300)).clip(0, 1).reshape(slopes.shape)
    at_target = gap(old.state.setpoints.targets[0], problem.goal)
    return np.vstack([at_target - problem.goal[p:] @ slopes, slopes])


def _after_rest(runner: Runner, point: Array, measured: Array) -> Array:
    """The scaled outputs that the runner's model alone predicts after a rest at this point."""
    layout, model = runner.program.layout, runner.design.model
    signals = layout.at_rest + layout.measured
    values = model.physical(signals, np.concatenate([point, measured]))
    past = [values[signals.index(signal)] for signal, _ in layout.read]
    predicted = runner.program.equations.function(past, model.parameters).full().ravel()
    return model.scaled(layout.outputs, predicted[: len(layout.outputs)])


def _nearest(slots: list[Slot], among: list[Slot]) -> list[int]:
    """For each slot, the place of the same one or else of that signal's oldest."""
    return [
        max(place for place, old in enumerate(among) if old[0] == signal and old[1] <= age)
        for signal, age in slots
    ]
