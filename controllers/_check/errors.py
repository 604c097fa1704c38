"""What counts as an output's error in a trial."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controllers._design.blueprint import Blueprint
from controllers._design.objectives import ripple
from controllers._design.point import Point
from controllers._problem.model import Array


@dataclass(frozen=True, eq=False)
class Yardstick:
    """An output that floats errs only beyond its limits, and switching is allowed its ripple."""

    scale: Array
    tracked: NDArray[np.bool_]
    judged: NDArray[np.bool_]
    limits: Array
    ripple: Array

    @classmethod
    def of(cls, blueprint: Blueprint, point: Point) -> "Yardstick":
        model, settings = blueprint.model, blueprint.settings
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
