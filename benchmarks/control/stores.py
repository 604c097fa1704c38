"""Three plants that store what they buy: a house, a water tower and an office.

Each has one output, which must stay in a band. A sample is a quarter of an hour. The equations take
numbers, arrays or symbols, so they also serve as the true model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.signal import lfilter

from controllers._problem.model import Array, Past, PredictionModel

SAMPLE_TIME, DAY = 900.0, 96


@dataclass(frozen=True, eq=False)
class Store:
    """``advance(state, actions, measured, load)`` gives the next state, whose head is the output.

    ``load`` is what nobody measures. ``schedule`` adds it, ``low``, ``high`` and any measured input
    to a table of the weather and the price.
    """

    output: str
    actions: tuple[str, ...]
    measured: tuple[str, ...]
    advance: Callable[..., list[Any]]
    schedule: Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
    start: tuple[float, ...]
    u_max: float
    noise: float
    usual_load: float
    rules: dict[str, Any] = field(default_factory=dict)

    def __call__(self, past: Past, _: Any) -> list[Any]:
        m, d = len(self.actions), len(self.measured)
        signals = [past(signal, 1) for signal in range(m + d + len(self.start))]
        state = [signals[0], *signals[1 + m + d :]]
        return self.advance(state, signals[1 : 1 + m], signals[1 + m : 1 + m + d], self.usual_load)

    def true_model(self, log: pd.DataFrame) -> PredictionModel:
        """With the scales of a log. It knows the load's mean, and nothing of its course."""
        signals, hidden = log[[self.output, *self.actions, *self.measured]], len(self.start) - 1
        return PredictionModel(
            self,
            (self.output,),
            (*self.actions, *self.measured),
            center=np.append(signals.mean(), self.start[1:]),
            scale=np.append(signals.std(), np.ones(hidden)),
            measurement_std=np.array([self.noise]),
            process_std=np.append(self.noise / 2, np.zeros(hidden)),
            sample_time=SAMPLE_TIME,
            measured=tuple(range(len(self.actions), len(self.actions) + len(self.measured))),
        )


def weather(days: int, seed: int, file: Path | None = None) -> pd.DataFrame:
    """``air`` in °C, ``sun`` in W/m² and ``price`` for a kWh: those three columns of a file, with
    the price for a MWh, or else a made-up late winter."""
    if file is not None:
        table = pd.read_csv(file).set_axis(["air", "sun", "price"], axis=1)
        return table.assign(price=table["price"] / 1000).iloc[: days * DAY]
    rng, hour = np.random.default_rng(seed), _hours(days * DAY)
    clear = rng.uniform(0.1, 1, days).repeat(DAY)
    sun = (
        420 * clear * np.maximum(np.cos((hour - 12.5) * np.pi / 10), 0) * (np.abs(hour - 12.5) < 5)
    )
    air = 3 + 3 * _wander(rng, len(hour), 3 * DAY) + 3.5 * clear * np.cos((hour - 15) * np.pi / 12)
    peaks = sum(np.exp(-(((hour // 1 - at) / 2.5) ** 2)) for at in (8, 18.5))
    price = 0.028 + 0.022 * peaks + 0.009 * _wander(rng, len(hour), DAY)[::4].repeat(4)
    return pd.DataFrame({"air": air, "sun": sun, "price": price})


def _hours(n: int) -> Array:
    return np.arange(n) % DAY * 24 / DAY


def _wander(rng: np.random.Generator, n: int, time: float) -> Array:
    pole = np.exp(-1 / time)
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(n))


def _network(capacities: Sequence[float], conductances: dict[tuple[int, int], float]) -> Array:
    """Heat flows between nodes, in kJ/K and kW/K, where the node after the last is the outside.

    The matrix takes the temperatures and the kW into each node to the temperatures a sample later.
    """
    n = len(capacities)
    flows = np.zeros((n + 1, n + 1))
    for (i, j), conductance in conductances.items():
        flows[[i, j], [j, i]] += conductance
        flows[[i, j], [i, j]] -= conductance
    rates = np.zeros((2 * n + 1, 2 * n + 1))
    rates[:n] = np.hstack([flows[:n], np.eye(n)]) / np.array(capacities)[:, None]
    return expm(SAMPLE_TIME * rates)[:n]


def _apply(matrix: Array, values: Sequence[Any]) -> list[Any]:
    return [sum(a * b for a, b in zip(row, values, strict=True)) for row in matrix.tolist()]


# The room, the walls and the water in the floor.
_HOUSE = _network([1700, 19_000, 3500], {(0, 1): 0.42, (0, 2): 0.55, (0, 3): 0.06, (1, 3): 0.38})


def _house(state: list[Any], actions: list[Any], measured: list[Any], load: Any) -> list[Any]:
    """A heat pump with 45% of Carnot's efficiency, which falls as the floor warms."""
    (air, sun), floor = measured, state[2]
    efficiency = 0.45 * (floor + 278) / ((floor + 8 - air) ** 2 + 100) ** 0.5
    return _apply(_HOUSE, [*state, air, load + 0.004 * sun, 0, efficiency * actions[0]])


def _household(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    evening = np.abs(_hours(len(table)) - 20) < 3
    load = 0.3 + 0.4 * evening + 0.05 * _wander(rng, len(table), 8)
    return table.assign(load=load, low=20.0, high=23.0)


def _tower(state: list[Any], actions: list[Any], measured: list[Any], load: Any) -> list[Any]:
    """The level in m of 150 m². Each pump gives 100 m³/h at 3.5 m, and less against more head."""
    inflow = actions[0] * (114 - 4 * state[0])
    return [state[0] + (inflow - measured[0] - load) / 4 / 150]


def _town(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The demand is metered and forecast, and a twentieth of the water leaks away unseen."""
    hour, n = _hours(len(table)), len(table)
    peaks = sum(np.exp(-(((hour - at) / 2.5) ** 2)) for at in (7.5, 19))
    demand = (45 + 85 * peaks) * (1 + 0.1 * _wander(rng, n, 20))
    tariff = np.where((hour >= 7) & (hour < 22), 0.22, 0.10)
    return table.assign(
        demand=demand, price=tariff, load=4 + 2 * _wander(rng, n, 30), low=2.0, high=5.0
    )


# The air with the furniture, and the structure.
_OFFICE = _network([6000, 60_000], {(0, 1): 1.6, (0, 2): 0.3, (1, 2): 0.1})


def _office(state: list[Any], actions: list[Any], measured: list[Any], load: Any) -> list[Any]:
    """A heater and a cooler, both in electrical kW."""
    (air, sun), (heater, cooler) = measured, actions
    return _apply(_OFFICE, [*state, air, 3 * heater - 2.5 * cooler + 0.03 * sun + load, 0])


def _working_days(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Six degrees milder, with a night setback. The people and their machines are not measured."""
    open_ = np.abs(_hours(len(table)) - 12.9) < 5
    return table.assign(
        air=table["air"] + 6,
        load=0.5 + open_ * (1.5 + 0.3 * _wander(rng, len(table), 8)),
        low=np.where(open_, 21.0, 16.0),
        high=np.where(open_, 24.0, 28.0),
    )


STORES = {
    "house": Store(
        "room", ("power",), ("air", "sun"), _house, _household, (21, 12.5, 29), 3, 0.05, 0.4
    ),
    "water tower": Store(
        "level", ("pumps",), ("demand",), _tower, _town, (3.5,), 2, 0.02, 4,
        rules={"u_levels": [0, 1, 2], "min_hold": 4},
    ),
    "office": Store(
        "room", ("heater", "cooler"), ("air", "sun"), _office, _working_days, (20, 19), 6, 0.05, 1.1
    ),
}  # fmt: skip
