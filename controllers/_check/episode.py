"""The closed loop, as every check and the export's self-test simulate it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._check.plant import SimulatedPlant
from controllers._check.scenario import Stretch
from controllers._design.design import Design
from controllers._design.objectives import ripple
from controllers._design.operating_point import OperatingPoint
from controllers._problem.health import Health
from controllers._problem.model import Array, PredictionModel

Extras = dict[str, Array]
"""Further fields of a step's sample, such as a readback or previews."""

Controller = Callable[[Array, Array, Extras], tuple[Array, Health]]
"""From the reference, the observation and those to the action and the health."""


class ScenarioSample(NamedTuple):
    """What befalls the loop at one sample. ``load`` adds to the actions unseen."""

    reference: Array
    measured: Array
    load: Array
    noise: Array
    extras: Extras


class Episode(NamedTuple):
    """Once the plant was given up, the outputs and actions are NaN, and the healths end."""

    outputs: Array
    actions: Array
    healths: list[Health]


def simulate(
    controller: Controller, plant: SimulatedPlant, samples: Iterable[ScenarioSample], n: int
) -> Episode:
    """``n`` is the number of moments, which are made as they are needed."""
    episode = Episode(
        np.full((n, plant.n_outputs), np.nan), np.full((n, plant.n_actions), np.nan), []
    )
    for k, (reference, measured, load, noise, extras) in enumerate(samples):
        if plant.is_astray:
            break
        action, health = controller(reference, np.append(plant.read(noise), measured), extras)
        episode.outputs[k], episode.actions[k] = plant.outputs, action
        episode.healths.append(health)
        plant.advance(np.append(action + load, measured))
    return episode


def run_stretches(
    controller: Controller,
    plant: SimulatedPlant,
    model: PredictionModel,
    stretches: Sequence[Stretch],
    length: int,
    rng: np.random.Generator,
) -> Episode:
    """Its outputs and actions are by stretch and sample."""
    samples = (
        ScenarioSample(each.reference, each.measured, each.load, each.noisy * noise, {})
        for each in stretches
        for noise in model.measurement_std * rng.standard_normal((length, plant.n_outputs))
    )
    outputs, actions, healths = simulate(controller, plant, samples, len(stretches) * length)
    shape = len(stretches), length, -1
    return Episode(outputs.reshape(shape), actions.reshape(shape), healths)


@dataclass(frozen=True, eq=False)
class ErrorMeasure:
    """An output that floats errs only beyond its limits, and switching is allowed its ripple."""

    scale: Array
    tracked: NDArray[np.bool_]
    judged: NDArray[np.bool_]
    limits: Array
    ripple: Array

    @classmethod
    def of(cls, design: Design, point: OperatingPoint) -> "ErrorMeasure":
        model, settings = design.model, design.settings
        return cls(
            scale=model.scale[: len(settings.reference)],
            tracked=settings.tracked,
            judged=settings.tracked | settings.is_ranked,
            limits=np.array([settings.y_min, settings.y_max]),
            ripple=ripple(point, model, settings),
        )

    def errors(self, outputs: Array, reference: Array) -> Array:
        """In scales, of the outputs that are judged."""
        errors = (
            outputs - np.where(self.tracked, reference, outputs.clip(*self.limits))
        ) / self.scale
        return (errors - errors.clip(-self.ripple, self.ripple))[..., self.judged]
