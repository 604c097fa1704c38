"""The closed loop, as every check and the export's self-test simulate it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from controllers._check.plant import Plant
from controllers._check.scenario import Stretch
from controllers._problem.health import Health
from controllers._problem.model import Array, PredictionModel

Told = dict[str, Array]
"""Further fields of a step's sample, such as a readback or previews."""

Controller = Callable[[Array, Array, Told], tuple[Array, Health]]
"""From the reference, the observation and those to the action and the health."""


class Moment(NamedTuple):
    """What befalls the loop at one sample. ``load`` adds to the actions unseen."""

    reference: Array
    measured: Array
    load: Array
    noise: Array
    told: Told


class Episode(NamedTuple):
    """Once the plant was given up, the outputs and actions are NaN, and the healths end."""

    outputs: Array
    actions: Array
    healths: list[Health]


def simulate(controller: Controller, plant: Plant, moments: Iterable[Moment], n: int) -> Episode:
    """``n`` is the number of moments, which are made as they are needed."""
    episode = Episode(
        np.full((n, plant.n_outputs), np.nan), np.full((n, plant.n_actions), np.nan), []
    )
    for k, (reference, measured, load, noise, told) in enumerate(moments):
        if plant.is_astray:
            break
        action, health = controller(reference, np.append(plant.read(noise), measured), told)
        episode.outputs[k], episode.actions[k] = plant.outputs, action
        episode.healths.append(health)
        plant.advance(np.append(action + load, measured))
    return episode


def run_stretches(
    controller: Controller,
    plant: Plant,
    model: PredictionModel,
    stretches: Sequence[Stretch],
    length: int,
    rng: np.random.Generator,
) -> Episode:
    """Its outputs and actions are by stretch and sample."""
    moments = (
        Moment(each.reference, each.measured, each.load, each.noisy * noise, {})
        for each in stretches
        for noise in model.measurement_std * rng.standard_normal((length, plant.n_outputs))
    )
    outputs, actions, healths = simulate(controller, plant, moments, len(stretches) * length)
    shape = len(stretches), length, -1
    return Episode(outputs.reshape(shape), actions.reshape(shape), healths)
