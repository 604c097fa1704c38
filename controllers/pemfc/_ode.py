"""The plant's true equations as a prediction model: the best that learning could give."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers._problem.model import Past, PredictionModel
from pemfc_gym import INPUTS, OUTPUTS, REFERENCE, derivatives

# Signals are the outputs, the inputs, then the tank. The physics wants inlet, tank, outlet.
_STATE, _INPUTS = (0, 5, 1), (2, 3, 4)
_LONGEST_STEP = 1.0  # s; a third of the plant's fastest time constant


@dataclass(frozen=True)
class _RungeKutta:
    dt: float

    def __call__(self, past: Past, parameters: Any) -> list[Any]:
        state, inputs = ([past(signal, 1) for signal in group] for group in (_STATE, _INPUTS))
        n_steps = math.ceil(self.dt / _LONGEST_STEP)
        step = self.dt / n_steps
        for _ in range(n_steps):
            k1 = derivatives(state, inputs)
            k2 = derivatives(_moved(state, k1, step / 2), inputs)
            k3 = derivatives(_moved(state, k2, step / 2), inputs)
            k4 = derivatives(_moved(state, k3, step), inputs)
            for rates, share in ((k1, 1 / 6), (k2, 1 / 3), (k3, 1 / 3), (k4, 1 / 6)):
                state = _moved(state, rates, share * step)
        inlet, tank, outlet = state
        return [inlet, outlet, tank]


def _moved(state: Any, rates: Any, time: float) -> list[Any]:
    return [value + time * rate for value, rate in zip(state, rates, strict=True)]


def true_model(dt: float, noise_std: float) -> PredictionModel:
    """The nominal plant. Its scales are about those of a log from `run_experiment`."""
    inlet, outlet = REFERENCE
    return PredictionModel(
        equations=_RungeKutta(dt),
        output_names=tuple(OUTPUTS),
        input_names=tuple(INPUTS),
        center=np.array([inlet, outlet, 35.0, 0.5, 160.0, outlet]),
        scale=np.array([2.5, 2.5, 14.0, 0.22, 46.0, 2.5]),
        measurement_std=np.full(2, noise_std),
        process_std=np.zeros(3),
        sample_time=dt,
    )
