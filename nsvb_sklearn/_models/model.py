"""Everything that a fit yields, as one value."""

from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.lags import Lags
from nsvb_sklearn._models.filtering import StartPrior
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.streaming import Stream


@dataclass(frozen=True)
class Signals:
    """How the user's signals came: their names if they had any, and whether ``y`` was 1-D."""

    n_outputs: int
    n_inputs: int
    given_outputs: list[str] | None
    given_inputs: list[str] | None
    flat: bool

    @property
    def outputs(self) -> list[str]:
        return self.given_outputs or _numbered("y", self.n_outputs)

    @property
    def inputs(self) -> list[str]:
        return self.given_inputs or _numbered("u", self.n_inputs)

    @property
    def names(self) -> list[str]:
        return self.outputs + self.inputs

    def shaped(self, outputs: Array) -> Array:
        return outputs[:, 0] if self.flat else outputs


def _numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}{index}" for index in range(count)]


@dataclass(frozen=True)
class Structure:
    """What was chosen. A ``horizon`` of 1 is the one-step fit, and None the free run."""

    lags: Lags
    degree: int
    n_candidates: int
    horizon: int | None

    @property
    def n_init(self) -> int:
        return max([1, *(lag for lags in self.lags for lag in lags)])


@dataclass(frozen=True, eq=False)
class Model:
    signals: Signals
    structure: Structure
    dynamics: Dynamics
    prior: StartPrior
    stream: Stream

    def scaled(self, outputs: Array, inputs: Array) -> Array:
        """Rows of scaled signals. Outputs that end early are filled up with NaN."""
        rows = np.full((len(inputs), len(self.dynamics.scale)), np.nan)
        rows[: len(outputs), : outputs.shape[1]] = outputs
        rows[:, outputs.shape[1] :] = inputs
        return (rows - self.dynamics.center) / self.dynamics.scale

    def readings(self, scaled_outputs: Array) -> Array:
        """What the sensors would show, in physical units."""
        dynamics, p = self.dynamics, self.signals.n_outputs
        return np.clip(scaled_outputs, *dynamics.sensor) * dynamics.scale[:p] + dynamics.center[:p]
