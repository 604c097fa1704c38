"""One answer of the plant in the agent's terms."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._runtime.config import PlantConfig
from nsvb_cli._runtime.link import IOPoint, Reading

Array = NDArray[np.float64]

RENEWALS = 10  # of a time stamp, that show its rhythm
OVERDUE = 5  # times its longest interval


@dataclass(frozen=True, eq=False)
class PlantSample:
    """NaN is a missing value, or in ``reference`` one that the plant does not give."""

    observation: Array
    positions: Array  # of the actuators
    reference: Array
    auto: bool | None  # None if the switch cannot be read
    flaws: tuple[str, ...] = ()
    heartbeat: float = math.nan
    date: float = 0.0  # seconds since 1970
    arrays: Mapping[IOPoint, Reading] = field(default_factory=dict)


class StalenessCheck:
    """Whether a time stamp has stood still too long, by our own clock, as the plant's may be off.

    Many servers stamp only changes, so a steady value looks old. With no ``max_age``, a stamp is
    therefore overdue only if it had been renewed in a steady rhythm while the value stayed.
    """

    def __init__(self, max_age: float | None) -> None:
        self._max_age = max_age
        self._stamp: float | None = None
        self._value = 0.0
        self._renewed = 0.0
        self._intervals: deque[float] = deque(maxlen=RENEWALS)

    def is_stale(self, stamp: float | None, now: float, value: float = 0.0) -> bool:
        if stamp is None:
            return False
        if self._stamp is None:
            self._renewed = min(stamp, now)
        elif stamp != self._stamp:
            if value == self._value and not self._is_overdue(
                now
            ):  # an outage is no part of the rhythm
                self._intervals.append(now - self._renewed)
            self._renewed = now
        self._stamp, self._value = stamp, value
        return now - self._renewed > self._max_age if self._max_age else self._is_overdue(now)

    def _is_overdue(self, now: float) -> bool:
        seen = self._intervals
        steady = len(seen) == RENEWALS and max(seen) < 2.5 * min(seen)
        return steady and now - self._renewed > OVERDUE * max(seen)


class Sampler:
    def __init__(self, plant: PlantConfig) -> None:
        self._plant = plant
        self._checks = {signal.point: StalenessCheck(signal.max_age) for signal in plant.signals}

    def take(
        self, readings: Mapping[IOPoint, Reading], now: float, late: bool = False
    ) -> PlantSample:
        """``now`` is in seconds since 1970. A ``late`` answer is not this sample's observation."""
        plant, values, flaws = self._plant, {}, []
        for point, (value, stamp, flaw, _) in readings.items():
            check = self._checks.get(point)
            if not flaw and check and check.is_stale(stamp, now, value):
                value, flaw = math.nan, "stale, as its time stamp stands still"
            if flaw and point != plant.heartbeat and not point.is_array:
                flaws.append(f"{point.name} is {flaw}")
            values[point] = value
        observation = np.array([values[s.point] for s in (*plant.outputs, *plant.measured)])
        if late:
            observation[:] = np.nan
            flaws.append("the readings came after their sample had ended")
        switch = values[plant.auto] if plant.auto else 1.0
        return PlantSample(
            observation,
            np.array([values[s.point] for s in plant.manipulated]),
            np.array([values[s.reference] if s.reference else np.nan for s in plant.outputs]),
            None if math.isnan(switch) else switch == 1,
            tuple(flaws),
            values.get(plant.heartbeat, math.nan) if plant.heartbeat else math.nan,
            now,
            {point: reading for point, reading in readings.items() if point.is_array},
        )
