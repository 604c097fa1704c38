"""A PI in the controller's place, with the same actuators and the same start."""

from copy import deepcopy

import numpy as np

from controllers._check.episode import Controller, Told
from controllers._design.blueprint import Blueprint
from controllers._design.point import Point
from controllers._pi import PIAgent
from controllers._problem.health import Health, HealthCode
from controllers._problem.model import Array


def check_baseline(baseline: object, blueprint: Blueprint) -> None:
    if not isinstance(baseline, PIAgent):
        raise TypeError(f"baseline must be a PIAgent, got {type(baseline).__name__}.")
    layout, step = blueprint.layout, blueprint.model.sample_time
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


def start_baseline(baseline: PIAgent, blueprint: Blueprint, point: Point) -> Controller:
    """A copy that takes over at ``point`` without a bump. Its reference keeps to the limits."""
    model, layout, settings = blueprint.model, blueprint.layout, blueprint.settings
    agent, action = deepcopy(baseline), model.physical(layout.manipulated, point.action)
    measured = model.center[list(layout.measured)][: agent.feedforward.shape[1]]
    agent.bias = action - agent.feedforward @ measured
    agent.reset()

    def act(reference: Array, observation: Array, told: Told) -> tuple[Array, Health]:
        nonlocal action
        if "low_preview" in told:
            reference = reference.clip(told["low_preview"][0], told["high_preview"][0])
        agent.reference = np.minimum(np.maximum(reference, settings.y_min), settings.y_max)
        # As its bounds, the rate limit also stops the integral from winding up.
        agent.u_min = np.maximum(settings.u_min, action - settings.max_move)
        agent.u_max = np.minimum(settings.u_max, action + settings.max_move)
        action = agent.act(observation)
        return action, Health(HealthCode.OK)

    return act
