"""A test that is planned ahead, for a plant that cannot be written to: random steps."""

import warnings
from typing import NamedTuple

import numpy as np

from controllers._excite.fitting import fit_model
from controllers._excite.limiter import ActionLimiter
from controllers._excite.settings import ExcitationSettings, InputSettings, OutputSettings
from controllers._excite.start_from import as_log, is_fitted, is_log
from controllers._excite.trust_region import BACK_OFF
from controllers._problem.families import Fitted
from controllers._problem.model import Array

_STEP_SIZE = 0.2  # of an actuator's range
_FIRST_SIZE, _GROWTH_TIME = 0.1, 0.25  # steps grow from this share, over this share of the time
_HOLDS = 0.3, 2.5  # response times
_RESPONSES = 40  # in a schedule
_WELL_KNOWN = 0.05  # a relative error
_MIN_SAMPLES = 20


class StepPlan(NamedTuple):
    """For each actuator, the size of its steps and the samples that its response takes.

    One whose levels are further apart than that size makes pulses of limited length instead.
    """

    sizes: Array
    response_times: Array
    longest_pulses: Array


def planned_actions(settings: ExcitationSettings, outputs: OutputSettings, n: int | None) -> Array:
    inputs = settings.inputs
    if is_fitted(settings.start_from) or is_log(settings.start_from):
        steps = _plan_from_model(_earlier_model(settings, outputs), inputs, outputs)
        n = n or min(round(_RESPONSES * steps.response_times.max()), settings.max_samples)
    elif n is None:
        raise ValueError("A schedule needs max_samples or start_from, to know the time scale.")
    else:
        times = np.full(len(inputs.start), n / _RESPONSES)
        steps = StepPlan(_STEP_SIZE * inputs.ranges, times, np.inf * times)
    if n < _MIN_SAMPLES:
        raise ValueError(f"A schedule needs max_samples of {_MIN_SAMPLES} or more, got {n}.")
    rng = np.random.default_rng(settings.seed)
    columns = [_random_steps(inputs, i, steps, n, rng) for i in range(len(inputs.start))]
    desired = np.column_stack(columns)
    actions, ending, limiter = [inputs.start], False, ActionLimiter(inputs, just_switched=True)
    for k in range(1, n):
        ending |= n - k <= limiter.samples_to_start()
        actions.append(limiter.limit(inputs.start if ending else desired[k]))
    return np.array(actions)


def _random_steps(
    inputs: InputSettings, i: int, steps: StepPlan, n: int, rng: np.random.Generator
) -> Array:
    """To either side in turn. About half go all the way, and the rest show a curve."""
    size, time, pulse = (each[i] for each in steps)
    desired, least = np.full(n, inputs.start[i]), _smallest_step(inputs, i)
    side = rng.choice([-1, 1])
    k = int(max(np.ceil(time), inputs.min_holds[i]))
    while k < n:
        share = np.interp(k / n, [0, _GROWTH_TIME], [_FIRST_SIZE, 1])
        share *= min(rng.uniform(0.3, 1.7), 1)
        desired[k:], side = inputs.start[i] + side * max(share * size, least), -side
        hold = max(round(time * np.exp(rng.uniform(*np.log(_HOLDS)))), 2, inputs.min_holds[i])
        if pulse < np.inf:  # Each must fade before the next.
            desired[k + min(hold, int(pulse)) :] = inputs.start[i]
            hold += max(round(_HOLDS[1] * time), inputs.min_holds[i])
        k += hold
    return desired if least else desired.clip(inputs.rules[i].least or -np.inf)


def _smallest_step(inputs: InputSettings, i: int) -> float:
    """An actuator that runs above its ``u_least``, and can vary there, is never switched off."""
    least = inputs.rules[i].least
    stays_on = least and inputs.start[i] and least < inputs.bounds[1, i]
    return 0.0 if stays_on else inputs.widest_gaps[i]


def _longest_pulse(inputs: InputSettings, i: int, size: float, response: Array) -> float:
    """That moves no output further than a step of this size would. ``response`` is (rows, p)."""
    if (least := _smallest_step(inputs, i)) <= size:
        return np.inf
    travel = np.abs(np.diff(response, axis=0, prepend=0)).cumsum(axis=0)
    for length in range(1, len(travel)):
        if np.any(least * (travel[length:] - travel[:-length]) > size * travel[-1]):
            break
    else:
        return np.inf
    if length <= inputs.min_holds[i]:
        raise ValueError(
            f"By start_from, the shortest pulse of {inputs.manipulated[i]!r} could pass a limit."
        )
    return length - 1


def _earlier_model(settings: ExcitationSettings, outputs: OutputSettings) -> Fitted:
    if is_fitted(settings.start_from):
        return settings.start_from
    inputs = settings.inputs
    log = as_log(settings.start_from, inputs.names, outputs.names)
    result = fit_model(
        log[inputs.names], log[outputs.names], inputs.measured, settings.sample_time, None
    )
    if result.model is None:
        raise ValueError(f"start_from gives no model to plan by. {result.failure}")
    return result.model


def _plan_from_model(model: Fitted, inputs: InputSettings, outputs: OutputSettings) -> StepPlan:
    """All moves together stay within the limits, even if each gain is at the end of its bar.

    The room goes to the inputs by how little is known of them.
    """
    with warnings.catch_warnings(action="ignore"):
        response = model.step_response()
        if not response.settles:
            raise ValueError("The plant of start_from does not settle, so it cannot be left open.")
        point = response.u.copy()
        point[[*inputs.indices]] = inputs.start
        rest = model.steady_state(point)
    mean, std = (np.nan_to_num(each[..., inputs.indices]) for each in (response.mean, response.std))
    room = np.minimum(rest - outputs.limits[0], outputs.limits[1] - rest)
    if np.any(room <= 0):
        raise ValueError(f"By start_from, u_start leaves the outputs at {rest}, beyond a limit.")
    worst = np.abs(np.diff(mean, axis=0, prepend=0)).sum(axis=0) + 2 * std.max(axis=0)
    errors = _WELL_KNOWN + np.mean(std.max(axis=0) / (worst + 1e-300), axis=0)
    shares = errors / errors.sum()
    sizes = np.min((1 - BACK_OFF) * room[:, None] * shares / (worst + 1e-300), axis=0)
    pulses = [_longest_pulse(inputs, i, size, mean[..., i]) for i, size in enumerate(sizes)]
    sizes = np.minimum(
        sizes, np.maximum(_STEP_SIZE * inputs.ranges, np.abs(response.size[[*inputs.indices]]))
    )
    rises = np.linalg.norm(mean / (np.abs(mean).max(axis=(0, 2))[:, None] + 1e-300), axis=1)
    times = (rises >= 0.63 * rises.max(axis=0)).argmax(axis=0)
    return StepPlan(
        sizes, np.where(times > 0, times, max(times.max(), 1)).astype(float), np.array(pulses)
    )
