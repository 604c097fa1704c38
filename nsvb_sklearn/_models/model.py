"""Everything that a fit yields, as one value."""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.knowledge import Knowledge
from nsvb_sklearn._data.lags import Lags
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._models.interface import DynamicsT, StatePrior
from nsvb_sklearn._models.streaming import Stream, from_format_1
from nsvb_sklearn._models.support import Support


@dataclass(frozen=True)
class Signals:
    """How the user's signals came: their names if they had any, and whether ``y`` was 1-D."""

    n_outputs: int
    n_inputs: int
    given_outputs: list[str] | None
    given_inputs: list[str] | None
    flat: bool

    @classmethod
    def of(cls, record: Record) -> "Signals":
        names = record.output_names, record.input_names
        return cls(record.n_outputs, record.n_inputs, *names, record.flat)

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
    """A polynomial's choices. A ``horizon`` of 1 is the one-step fit, and None the free run."""

    lags: Lags
    degree: int
    n_candidates: int
    horizon: int | None

    @property
    def n_init(self) -> int:
        return max([1, *(lag for lags in self.lags for lag in lags)])


@dataclass(frozen=True)
class StateSpaceStructure:
    """What was chosen for a state-space model, besides its form."""

    horizon: int | None


Outline = StateSpaceStructure  # Released pickles look for it under this name.


@dataclass(frozen=True, eq=False)
class Model(Generic[DynamicsT]):
    """``offset_std`` is by how much the readings of a new run usually lie off the record's.

    A model from an older file has nothing ``given`` and no ``support``. Nor has the paper's fit
    any support, as it makes no forecasts. ``reading_interval`` is None unless an output is slow.
    """

    signals: Signals
    structure: Any  # Structure or StateSpaceStructure
    dynamics: DynamicsT
    prior: StatePrior
    stream: Stream
    offset_std: float = 0.0
    given: Knowledge | None = None
    support: Support | None = None
    reading_interval: Array | None = None

    @property
    def knowledge(self) -> Knowledge:
        return self.given or Knowledge.none(self.signals.n_outputs, self.signals.n_inputs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "state" not in (old := vars(self.stream)):
            vars(self)["stream"] = from_format_1(self.dynamics, **old)

    def scaled(self, outputs: Array, inputs: Array) -> Array:
        """Rows of scaled signals. Outputs that end early are filled up with NaN."""
        center, scale = self.dynamics.center, self.dynamics.scale
        rows = np.full((len(inputs), len(scale)), np.nan)
        for s, column in enumerate([*outputs.T, *inputs.T]):  # NumPy is slow along short rows.
            place = rows[: len(column), s]
            np.divide(np.subtract(column, center[s], out=place), scale[s], out=place)
        return rows

    def readings(self, scaled_outputs: Array) -> Array:
        """What the sensors would show, in physical units."""
        dynamics, p = self.dynamics, self.signals.n_outputs
        readings = np.clip(scaled_outputs, *dynamics.sensor)
        readings *= dynamics.scale[:p]
        readings += dynamics.center[:p]
        return readings
