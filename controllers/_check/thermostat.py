"""Two-point control in the controller's place: what most plants with a band have today."""

import numpy as np

from controllers._check.episode import Controller, Told
from controllers._design.blueprint import Blueprint
from controllers._design.draws import own_plant, step_responses
from controllers._design.point import Point
from controllers._problem.health import Health, HealthCode
from controllers._problem.levels import Rule
from controllers._problem.model import Array

WIDTH = 0.5  # scales from switching on to switching off, and at most a third of the band
FAINT = 0.01  # scales of effect, below which an actuator stays as it is


def start_thermostat(blueprint: Blueprint, point: Point) -> Controller:
    """Each actuator serves the output that it moves most, and is at its least or its most.

    It switches on half a width inside the limit from which it leads away, or on either side of a
    reference. With no such limit it switches off at the other. It keeps to ``min_hold`` and
    ``max_move``, and sees no preview but the next sample's limits.
    """
    model, layout, settings = blueprint.model, blueprint.layout, blueprint.settings
    p, rules = len(layout.outputs), settings.rules or [Rule()] * len(layout.manipulated)
    time = round(blueprint.tuning.response) + layout.longest_delay + 1
    watched = (settings.tracked | settings.limited)[:, None]
    gains = step_responses(own_plant(point), point, time)[0] * watched
    served = np.abs(gains).argmax(axis=0)
    gains = gains[served, range(len(served))]
    sense, scale = np.sign(gains), model.scale[served]
    ends = np.array([[rule.spans[0][0], rule.spans[-1][1]] for rule in rules]).T
    least, most = ends.clip(settings.u_min, settings.u_max)
    max_move = np.where([rule.levels != () for rule in rules], np.inf, settings.max_move)
    holds = np.array([rule.hold for rule in rules])
    action = model.physical(layout.manipulated, point.action)
    on, ages = action > (least + most) / 2, holds.copy()

    def act(reference: Array, observation: Array, told: Told) -> tuple[Array, Health]:
        nonlocal action, on, ages
        low, high = told["low_preview"][0][served], told["high_preview"][0][served]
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
