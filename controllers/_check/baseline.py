"""A PI or thermostats in the controller's place, with the same actuators and the same start."""

from copy import deepcopy

import numpy as np

from controllers._check.episode import Controller, Extras
from controllers._design.design import Design
from controllers._design.draws import own_plant, step_responses
from controllers._design.operating_point import OperatingPoint
from controllers._pi import PIAgent
from controllers._problem.health import Health, HealthCode
from controllers._problem.levels import Rule
from controllers._problem.model import Array

WIDTH = 0.5  # scales from switching on to switching off, and at most a third of the band
FAINT = 0.01  # scales of effect, below which an actuator stays as it is


def check_baseline(baseline: object, design: Design) -> None:
    if not isinstance(baseline, PIAgent):
        raise TypeError(f"baseline must be a PIAgent, got {type(baseline).__name__}.")
    layout, step = design.layout, design.model.sample_time
    shape, read = (len(layout.manipulated), len(layout.outputs)), baseline.feedforward.shape[1]
    if baseline.kp.shape != shape:
        raise ValueError(
            f"The baseline's gains must have the shape {shape}, of the actions by the outputs, "
            f"got {baseline.kp.shape}."
        )
    if read not in (0, len(layout.measured)):
        raise ValueError(
            f"The baseline feeds {read} inputs forward, but {len(layout.measured)} are measured."
        )
    if step and not np.isclose(baseline.dt, step, rtol=0.01, atol=0):
        raise ValueError(f"The baseline has dt={baseline.dt:g}, but the model has {step:g}.")


def start_baseline(baseline: PIAgent, design: Design, point: OperatingPoint) -> Controller:
    """A copy that takes over at ``point`` without a bump. Its reference keeps to the limits."""
    model, layout, settings = design.model, design.layout, design.settings
    agent, action = deepcopy(baseline), model.physical(layout.manipulated, point.action)
    measured = model.center[list(layout.measured)][: agent.feedforward.shape[1]]
    agent.bias = action - agent.feedforward @ measured
    agent.reset()

    def act(reference: Array, observation: Array, extras: Extras) -> tuple[Array, Health]:
        nonlocal action
        if "low_preview" in extras:
            reference = reference.clip(extras["low_preview"][0], extras["high_preview"][0])
        agent.reference = np.minimum(np.maximum(reference, settings.y_min), settings.y_max)
        # As its bounds, the rate limit also stops the integral from winding up.
        agent.u_min = np.maximum(settings.u_min, action - settings.max_move)
        agent.u_max = np.minimum(settings.u_max, action + settings.max_move)
        action = agent.act(observation)
        return action, Health(HealthCode.OK)

    return act


def start_thermostat(design: Design, point: OperatingPoint) -> Controller:
    """Each actuator serves the output that it moves most, and is at its least or its most.

    It switches on half a width inside the limit from which it leads away, or on either side of a
    reference. With no such limit it switches off at the other. It keeps to ``min_hold`` and
    ``max_move``, and sees no preview but the next sample's limits.
    """
    model, layout, settings = design.model, design.layout, design.settings
    p, rules = len(layout.outputs), settings.rules or [Rule()] * len(layout.manipulated)
    time = round(design.tuning.response) + layout.longest_delay + 1
    controlled = (settings.tracked | settings.limited)[:, None]
    gains = step_responses(own_plant(point), point, time)[0] * controlled
    served = np.abs(gains).argmax(axis=0)
    gains = gains[served, range(len(served))]
    sense, scale = np.sign(gains), model.scale[served]
    ends = np.array([[rule.spans[0][0], rule.spans[-1][1]] for rule in rules]).T
    least, most = ends.clip(settings.u_min, settings.u_max)
    max_move = np.where([rule.levels != () for rule in rules], np.inf, settings.max_move)
    holds = np.array([rule.hold for rule in rules])
    action = model.physical(layout.manipulated, point.action)
    on, ages = action > (least + most) / 2, holds.copy()

    def act(reference: Array, observation: Array, extras: Extras) -> tuple[Array, Health]:
        nonlocal action, on, ages
        low, high = extras["low_preview"][0][served], extras["high_preview"][0][served]
        width = np.minimum(WIDTH * scale, (high - low) / 3)
        behind, ahead = np.where(sense > 0, [low, high], [-high, -low])
        middle = np.where(np.isfinite(behind), behind + width, ahead - width)
        middle = np.where(settings.tracked[served], sense * reference[served], middle)
        error = sense * observation[:p][served] - middle
        wish = np.where(np.abs(error) > width / 2, error < 0, on)
        switches = (wish != on) & (ages >= holds)
        on, ages = on ^ switches, np.where(switches, 1, ages + 1)
        wanted = np.where(np.abs(gains) > FAINT, np.where(on, most, least), action)
        action = wanted.clip(action - max_move, action + max_move)
        return action, Health(HealthCode.OK)

    return act
