"""A test that is planned ahead, for a plant that cannot be written to: random steps."""

import warnings
from typing import NamedTuple

import numpy as np

from controllers._excite import earlier, fitting
from controllers._excite.actuators import Actuators, Driver
from controllers._excite.course import Task
from controllers._excite.region import AIM
from controllers._excite.settings import Outputs
from controllers._problem.families import Fitted
from controllers._problem.model import Array

_SIZE = 0.2  # of a move, as a share of the range
_FIRST, _GROWING = 0.1, 0.25  # a move grows from this share of its size, over this of the time
_HOLDS = 0.3, 2.5  # response times
_RESPONSES = 40  # in a schedule
_WELL_KNOWN = 0.05  # a relative doubt
_FEWEST_SAMPLES = 20


class Steps(NamedTuple):
    """For each actuator, the size of its moves and the samples that its response takes.

    One whose levels are further apart than that size makes ``pulses`` of at most so many samples.
    """

    sizes: Array
    times: Array
    pulses: Array


def planned_actions(task: Task, outputs: Outputs, n: int | None) -> Array:
    a = task.actuators
    if task.start_from is not None:
        steps = _suited(_model(task, outputs), a, outputs)
        n = n or min(round(_RESPONSES * steps.times.max()), task.max_samples)
    elif n is None:
        raise ValueError("A schedule needs max_samples or start_from, to know the time scale.")
    else:
        steps = Steps(_SIZE * a.spans, np.full(len(a.start), n / _RESPONSES), np.inf * a.spans)
    if n < _FEWEST_SAMPLES:
        raise ValueError(f"A schedule needs max_samples of {_FEWEST_SAMPLES} or more, got {n}.")
    rng = np.random.default_rng(task.seed)
    goals = np.column_stack(
        [_goals(a, i, *own, n, rng) for i, own in enumerate(zip(*steps, strict=True))]
    )
    actions, ending, driver = [a.start], False, Driver(a, locked=True)
    for k in range(1, n):
        ending |= n - k <= a.samples_to_start(actions[-1])
        actions.append(driver.towards(a.start if ending else goals[k]))
    return np.array(actions)


def _goals(
    a: Actuators, i: int, size: float, time: float, pulse: float, n: int, rng: np.random.Generator
) -> Array:
    """To either side in turn. About half go all the way, and the rest show a bend."""
    goals, side, least = np.full(n, a.start[i]), rng.choice([-1, 1]), _least_step(a, i)
    k = int(max(np.ceil(time), a.holds[i]))
    while k < n:
        share = np.interp(k / n, [0, _GROWING], [_FIRST, 1]) * min(rng.uniform(0.3, 1.7), 1)
        goals[k:], side = a.start[i] + side * max(share * size, least), -side
        hold = max(round(time * np.exp(rng.uniform(*np.log(_HOLDS)))), 2, a.holds[i])
        if pulse < np.inf:  # Each must fade before the next.
            goals[k + min(hold, int(pulse)) :] = a.start[i]
            hold += max(round(_HOLDS[1] * time), a.holds[i])
        k += hold
    return goals if least else goals.clip(a.rules[i].least or -np.inf)


def _least_step(a: Actuators, i: int) -> float:
    """An actuator that runs above its ``u_least``, and can vary there, is never switched off."""
    least = a.rules[i].least
    return 0.0 if least and a.start[i] and least < a.bounds[1, i] else a.gaps[i]


def _longest_pulse(a: Actuators, i: int, size: float, response: Array) -> float:
    """That moves no output further than a step of this size would. ``response`` is (rows, p)."""
    if (least := _least_step(a, i)) <= size:
        return np.inf
    travel = np.abs(np.diff(response, axis=0, prepend=0)).cumsum(axis=0)
    for length in range(1, len(travel)):
        if np.any(least * (travel[length:] - travel[:-length]) > size * travel[-1]):
            break
    else:
        return np.inf
    if length <= a.holds[i]:
        raise ValueError(f"By start_from, the shortest pulse of {a.names[i]!r} could pass a limit.")
    return length - 1


def _model(task: Task, outputs: Outputs) -> Fitted:
    if isinstance(task.start_from, Fitted):
        return task.start_from
    a = task.actuators
    log = earlier.as_log(task.start_from, a.inputs, outputs.names)
    outcome = fitting.fit(log[a.inputs], log[outputs.names], a.measured, task.sample_time, None)
    if outcome.model is None:
        raise ValueError(f"start_from gives no model to plan by. {outcome.failure}")
    return outcome.model


def _suited(model: Fitted, a: Actuators, outputs: Outputs) -> Steps:
    """All moves together stay within the limits, even if each gain is at the end of its bar.

    The room goes to the inputs by how little is known of them.
    """
    with warnings.catch_warnings(action="ignore"):
        response = model.step_response()
        if not response.settles:
            raise ValueError("The plant of start_from does not settle, so it cannot be left open.")
        point = response.u.copy()
        point[[*a.manipulated]] = a.start
        rest = model.steady_state(point)
    mean, std = (np.nan_to_num(each[..., a.manipulated]) for each in (response.mean, response.std))
    room = np.minimum(rest - outputs.limits[0], outputs.limits[1] - rest)
    if np.any(room <= 0):
        raise ValueError(f"By start_from, u_start leaves the outputs at {rest}, beyond a limit.")
    worst = np.abs(np.diff(mean, axis=0, prepend=0)).sum(axis=0) + 2 * std.max(axis=0)
    doubts = _WELL_KNOWN + np.mean(std.max(axis=0) / (worst + 1e-300), axis=0)
    shares = doubts / doubts.sum()
    sizes = np.min(AIM * room[:, None] * shares / (worst + 1e-300), axis=0)
    pulses = [_longest_pulse(a, i, size, mean[..., i]) for i, size in enumerate(sizes)]
    sizes = np.minimum(sizes, np.maximum(_SIZE * a.spans, np.abs(response.size[[*a.manipulated]])))
    rises = np.linalg.norm(mean / (np.abs(mean).max(axis=(0, 2))[:, None] + 1e-300), axis=1)
    times = (rises >= 0.63 * rises.max(axis=0)).argmax(axis=0)
    return Steps(
        sizes, np.where(times > 0, times, max(times.max(), 1)).astype(float), np.array(pulses)
    )
