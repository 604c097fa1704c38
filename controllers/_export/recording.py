"""The steps that an export's self-test replays."""

from dataclasses import replace

import numpy as np

from controllers._check.episode import Told, run_stretches
from controllers._check.plant import Plant
from controllers._check.scenario import lay_out_stretches
from controllers._design.blueprint import Blueprint
from controllers._export.host import Built
from controllers._problem.health import Health, HealthCode
from controllers._problem.model import Array

N_STEPS = 200
MISSING_EVERY, WILD_EVERY = 13, 47
WILD = 30.0  # scales


def record(blueprint: Blueprint, built: Built) -> list[tuple[Array, Array, Array]]:
    """The reference, the observation and the action of each, on the model in a short scenario."""
    model, point = blueprint.model, blueprint.point()
    steps: list[tuple[Array, Array, Array]] = []

    def act(reference: Array, observation: Array, _: Told) -> tuple[Array, Health]:
        k = len(steps) + 1
        observation[0] += WILD * model.scale[0] * (k % WILD_EVERY == 0)
        observation[k % len(observation)] += np.nan if k % MISSING_EVERY == 0 else 0
        built.call("set_reference", reference)
        if steps:
            built.call("set_applied", steps[-1][2])
        action, status = built.step(observation)
        steps.append((reference, observation, action))
        return action, Health(HealthCode(status))

    stretches = [replace(each, noisy=True) for each in lay_out_stretches(blueprint, point)]
    plant, length = Plant(blueprint, point, model.parameters), max(N_STEPS // len(stretches), 5)
    run_stretches(act, plant, model, stretches, length, np.random.default_rng(0))
    return steps
