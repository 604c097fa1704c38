"""Load profiles: the stack current at each step of an episode of any length.

``currents`` gives a row for each plant's seed, or one row for all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pemfc_gym._physics import MAX_CURRENT, Array
from pemfc_gym._seeds import Seeds, generators

Steps = NDArray[np.int64]

RATED_CURRENT = 280.0

# The Fuel Cell Dynamic Load Cycle as (seconds, per cent of rated current): one urban part four
# times, then the extra-urban part. From table F.1 of the European Commission's Joint Research
# Centre report EUR 27632 EN, as given in github.com/affonsop/marapendi.
_URBAN = ((13, 12.5), (33, 5.0), (35, 26.7), (47, 5.0), (20, 41.7), (25, 29.2))
_EXTRA_URBAN = ((58, 58.3), (82, 41.7), (85, 58.3), (50, 83.3), (44, 100.0))
FC_DLC = ((15, 0.0), *(*_URBAN, (22, 5.0)) * 3, *_URBAN, (68, 5.0), *_EXTRA_URBAN, (21, 0.0))

# In seconds: a step whose time rounds to just below a change of load belongs after the change.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RandomSteps:
    """A current drawn anew from U(low, high) A every ``hold`` seconds."""

    low: float = 90.0
    high: float = 230.0
    hold: float = 30.0

    def currents(self, steps: Steps, dt: float, seeds: Seeds) -> Array:
        index = ((steps * dt + _ROUNDING) / self.hold).astype(np.int64)
        first, count, shares = int(index[0]), int(index[-1] - index[0]) + 1, []
        for stream in generators(seeds):
            if first:  # jumping ahead makes the load a function of time and seed alone
                stream.bit_generator.advance(first)  # type: ignore[attr-defined]
            shares.append(stream.random(count))
        return (self.low + (self.high - self.low) * np.array(shares)).take(index - first, axis=1)


@dataclass(frozen=True)
class Cycle:
    """Stretches of (seconds, per cent of rated current), repeated without end."""

    stretches: tuple[tuple[float, float], ...]

    def currents(self, steps: Steps, dt: float, seeds: Seeds) -> Array:
        seconds, per_cent = np.transpose(self.stretches)
        ends = np.cumsum(seconds)
        index = np.searchsorted(ends, (steps * dt + _ROUNDING) % ends[-1], side="right")
        return RATED_CURRENT / 100 * per_cent[index]


@dataclass(frozen=True, eq=False)
class Samples:
    """One current for each step; the last is held."""

    values: Array

    def currents(self, steps: Steps, dt: float, seeds: Seeds) -> Array:
        return self.values.take(steps, mode="clip")


@dataclass(frozen=True)
class Function:
    """The current as a function of the time in seconds."""

    function: Callable[[float], float]

    def currents(self, steps: Steps, dt: float, seeds: Seeds) -> Array:
        times = (steps * dt).round(9).tolist()
        values = _as_currents([self.function(time) for _ in seeds for time in times])
        _check_range(values, lambda index: f"at {times[index % len(times)]:g} s")
        return values.reshape(len(seeds), -1)


Load = RandomSteps | Cycle | Samples | Function
LoadLike = ArrayLike | Callable[[float], float]


def as_load(load: LoadLike) -> Load:
    """The profile for a user's number, array or function."""
    if callable(load):
        return Function(load)
    values = _as_currents(load)
    _check_range(values, "at step {}".format)
    return Samples(values)


def _as_currents(load: object) -> Array:
    expected = "load must be a current in A, one current for each step, or a function giving one"
    try:
        values = np.array(load, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}.") from None
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"{expected}, got shape {values.shape}.")
    return values


def _check_range(values: Array, place: Callable[[int], str]) -> None:
    valid = (values >= 0) & (values <= MAX_CURRENT)
    if not valid.all():
        first = int(valid.argmin())
        raise ValueError(
            f"load must be from 0 to {MAX_CURRENT:g} A, got {values[first]:g} {place(first)}."
        )
