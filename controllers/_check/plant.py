"""The model's equations with some parameters, run as a plant."""

import numpy as np

from controllers._check.scenario import ASTRAY
from controllers._design.design import Design
from controllers._design.operating_point import OperatingPoint
from controllers._problem.model import Array, unlimited
from controllers._problem.settings import reading_intervals


class SimulatedPlant:
    """It starts at rest at ``point``. If it ``has_stops``, it cannot run away for good."""

    def __init__(
        self, design: Design, point: OperatingPoint, parameters: Array, has_stops: bool = False
    ) -> None:
        model, layout = design.model, design.layout
        signals = list(range(len(model.center)))
        depth = 1 + max(age for _, age in layout.read)
        self._past = np.tile(model.physical(signals, point.values(signals))[:, None], depth)
        self._slots = tuple(np.transpose(layout.read))
        self._variables, self._inputs = list(layout.variables), list(layout.inputs)
        self.n_outputs, self.n_actions = len(layout.outputs), len(layout.manipulated)
        self._limits = unlimited(self.n_outputs) if model.limits is None else model.limits
        self._sensor = unlimited(self.n_outputs) if model.sensor is None else model.sensor
        self._center, self._reach = (
            model.center[: self.n_outputs],
            ASTRAY * model.scale[: self.n_outputs],
        )
        self._intervals, self._time = reading_intervals(design.settings).round(), 0
        if has_stops:
            stops = model.physical(layout.outputs, np.array([[-ASTRAY], [ASTRAY]]) / 2)
            self._limits = self._limits.clip(*stops)

        # A buffer spares CasADi's conversions, which would take longer than the controller.
        self._arrays = np.zeros(len(layout.read)), parameters.copy(), np.zeros(len(self._variables))
        self._buffer, self._evaluate = design.program.equations.function.buffer()
        self._buffer.set_arg(0, self._arrays[0].data)
        self._buffer.set_arg(1, self._arrays[1].data)
        self._buffer.set_res(0, self._arrays[2].data)

    @property
    def outputs(self) -> Array:
        return self._past[: self.n_outputs, 0].copy()

    @property
    def is_astray(self) -> bool:
        return not (np.abs(self._past[: self.n_outputs, 0] - self._center) < self._reach).all()

    def read(self, noise: Array) -> Array:
        """What the sensors show now. A slow one mostly shows nothing."""
        readings = np.minimum(np.maximum(self.outputs + noise, self._sensor[0]), self._sensor[1])
        readings[self._time % self._intervals > 0] = np.nan
        return readings

    def advance(self, inputs: Array) -> None:
        """By one sample, under the actions and then the measured inputs."""
        (read, _, following), past = self._arrays, self._past
        past[self._inputs, 0] = inputs
        read[:] = past[self._slots]
        self._evaluate()
        following[: self.n_outputs] = np.minimum(
            np.maximum(following[: self.n_outputs], self._limits[0]), self._limits[1]
        )
        self._time += 1
        past[:, 1:] = past[:, :-1]
        past[self._variables, 0] = following
